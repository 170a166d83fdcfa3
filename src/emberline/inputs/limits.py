"""How large an input may be. Each limit is far above real use, and is checked before the work starts."""

from dataclasses import dataclass

from emberline.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    remedy: str

    def check(self, size: float, where: object) -> None:
        """Refuse a `size` above the limit. `where` names the file or the key."""
        if size > self.most:
            raise InputError(
                f"{where}: {size:,.0f} {self.unit} is above the limit of {self.most:,}. {self.remedy}"
            )


_SHORTEN = "Keep only the days, the region and the columns that the study needs."

STUDY_FILE_BYTES = Limit(10**7, "bytes", "Give the study's .toml file here, and keep data in tables.")
CASE_BYTES = Limit(200 * 10**6, "bytes", "Export only the region that the study needs.")
TABLE_BYTES = Limit(10**9, "bytes", _SHORTEN)
TABLE_CELLS = Limit(10**8, "cells", _SHORTEN)
FILE_BYTES = Limit(8 * 10**9, "bytes", _SHORTEN)
UNZIPPED_MEMBER_BYTES = Limit(10**9, "bytes unzipped in one member", _SHORTEN)
UNZIPPED_BYTES = Limit(20 * 10**9, "bytes unzipped", _SHORTEN)
ZIP_MEMBERS = Limit(100_000, "members", _SHORTEN)
BUSES = Limit(200_000, "buses", "Export only the region that the study needs.")
BRANCHES = Limit(400_000, "branches", "Export only the region that the study needs.")
SEGMENTS = Limit(400_000, "segments", "Split the network into several studies, or merge short segments.")
DAYS = Limit(3_660, "days", "Split the period into several studies.")
BRANCH_DAYS = Limit(2 * 10**8, "branch-days", "Split the period into several studies.")
RASTER_PIXELS = Limit(10**9, "pixels", "Clip the raster to the grid, or resample it to larger pixels.")
