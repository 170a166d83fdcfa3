"""Line risk from a raster for each day. What each raster gives is cached by content."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath

import numpy as np

from emberline.errors import InputError
from emberline.inputs.cache import Arrays, cached, content_key
from emberline.inputs.fire.dates import spans
from emberline.inputs.fire.rasters import metrics
from emberline.inputs.fire.rasters.catalogue import RasterFile, find_rasters
from emberline.inputs.fire.rasters.sampling import Sample, sample
from emberline.inputs.fire.rasters.tracing import lines_of, trace
from emberline.inputs.fire.sections import RiskSection
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Grid

METHOD_VERSION = 5  # raise it with any change to what a raster gives, or the cache will hide the change
_REPLACE = "Replace those rasters, or choose other days."


class RasterRisk:
    def __init__(self, section: RiskSection, grid: Grid, sources: Sources) -> None:
        self._section, self._grid, self._sources = section, grid, sources
        self._files = find_rasters(section.rasters, sources)
        self._digests: dict[Path, str] = {}
        lines = sources.overhead or lines_of(grid)
        self._lines_key = content_key(lines.branch, lines.start, lines.end, lines.branches)
        self._traced = lru_cache(maxsize=2)(partial(trace, lines))
        self.where = f"{sources.study_file}: risk.rasters"
        self.days = tuple(self._files)

    def values(self, days: Sequence[date]) -> Floats:
        metric = self._section.metric
        threshold = self._threshold() if metric == "high_risk_integral" else 0.0

        def risk_of(found: Sample) -> Floats:
            return metrics.branch_risk(found.trace, found.values, metric, threshold)

        results = self._each_day(days, risk_of, f"{metric} from {threshold!r}")
        self._report_gaps(results)
        self._sources.assumptions["Line risk"] = f"From daily rasters: {metrics.DEFINITIONS[metric]}."
        if facts := _distinct(results, "facts"):
            self._sources.assumptions["Fire rasters"] = " ".join(facts[:5])
        return np.array([result["value"] for result in results.values()])

    def _threshold(self) -> float:
        """The least value of a high-risk pixel: as given, or the mean plus one standard deviation (16)."""
        threshold, origin = self._section.threshold, "as the study sets it"
        if threshold is None:
            days = self._calibration_days()
            results = self._each_day(days, lambda found: metrics.moments(found.values), "moments")
            moments = np.array([result["value"] for result in results.values()])
            mean, deviation = metrics.pooled(moments)
            threshold = mean + deviation
            origin = (
                f"the mean ({mean:.4g}) plus one standard deviation ({deviation:.4g}) "
                f"of the pixels along the lines on {spans(days)}"
            )
            if not moments[:, 0].any() and self._section.calibration:
                raise InputError(
                    f"{self.where}: no pixel under the lines has a value on {spans(days)}. {_REPLACE}"
                )
        self._sources.assumptions["High-risk pixels"] = f"At or above {threshold:.5g}: {origin}."
        return threshold

    def _calibration_days(self) -> Sequence[date]:
        wanted = {day for period in self._section.calibration for day in period.days()} or set(self.days)
        if missing := wanted.difference(self.days):
            gap = f"there is no raster for {spans(missing)} of risk.calibration"
            if missing == wanted:
                raise InputError(f"{self.where}: {gap}. Add them, or calibrate on {spans(self.days)}.")
            self._warn(f"The high-risk level rests on {len(wanted - missing)} of {len(wanted)} days: {gap}.")
        return sorted(wanted - missing)

    def _each_day(
        self, days: Sequence[date], reduce: Callable[[Sample], Floats], label: str
    ) -> dict[date, Arrays]:
        """`reduce` of each day's sample, which `label` must identify, with what was noticed on the way."""
        problems, results = Problems(), {}
        for day in days:
            with problems.gathering():
                key = content_key(METHOD_VERSION, label, self._day_key(day))
                results[day] = cached("fire", key, partial(self._compute, day, reduce))
            if len(problems.found) >= 10:
                break
        problems.raise_any()
        for warning in _distinct(results, "warnings"):
            self._warn(warning)
        return results

    def _day_key(self, day: date) -> str:
        files = self._files[day]
        digests = [self._digest(file, path) for file in files for path in file.files_on_disk().values()]
        names = [name for file in files for name in (file.path.name, *file.members)]
        return content_key(self._lines_key, self._section.max_value, *digests, *names)

    def _digest(self, file: RasterFile, path: Path) -> str:
        if path not in self._digests:
            name = str(PurePosixPath(file.name).with_name(path.name))
            self._sources.file(name, "risk.rasters")
            self._digests[path] = self._sources.hashes[name]
        return self._digests[path]

    def _compute(self, day: date, reduce: Callable[[Sample], Floats]) -> Arrays:
        rasters = [raster for file in self._files[day] for raster in file.rasters()]
        if strays := [raster for raster in rasters if raster.day != day]:
            raise InputError(f"{listing(strays, 3)}: not of the day in the zip file's name. Unzip it.")
        found = sample(rasters[0], self._traced, self._section.max_value)
        for other in rasters[1:]:
            again = sample(other, self._traced, self._section.max_value)
            if not np.array_equal(found.values, again.values, equal_nan=True):
                raise InputError(
                    f"{rasters[0]} and {other}: two different rasters for {day}. Narrow risk.rasters to one "
                    "product, as in *forecast-1*, or merge tiles into one raster."
                )
        return {
            "value": reduce(found),
            "outside": np.flatnonzero(found.trace.outside),
            "no_data": np.unique(found.trace.branch[found.no_data]),
            "blank": np.array(found.no_data.all() and (found.no_data.size > 0 or found.trace.outside.any())),
            "codes_only": np.array(found.values.size > 0 and np.isnan(found.values).all()),
            "facts": np.array(found.facts, dtype=str),
            "warnings": np.array(found.warnings, dtype=str),
        }

    def _report_gaps(self, results: dict[date, Arrays]) -> None:
        """Missing fire data never passes for safety without a word."""
        if outside := self._affected(results, "outside"):
            if not self._section.allow_outside:
                raise InputError(
                    f"{self.where}: lines leave the raster on {outside}. Check the coordinates and use "
                    "rasters that cover the grid, or set risk.allow_outside = true to count the parts inside."
                )
            self._warn(f"Lines leave the raster on {outside}. The parts outside count as no risk.")
        if blank := [day for day, result in results.items() if result["blank"]]:
            raise InputError(f"{self.where}: there is no data under any line on {spans(blank)}. {_REPLACE}")
        if coded := [day for day, result in results.items() if result["codes_only"]]:
            self._warn(
                f"The lines cross only land-cover codes on {spans(coded)}, and so have no risk. "
                "Check that those rasters have fire danger for the grid's region."
            )
        if no_data := self._affected(results, "no_data"):
            self._warn(f"Lines cross pixels with no data on {no_data}. Those pixels count as no risk.")

    def _affected(self, results: dict[date, Arrays], fault: str) -> str:
        days = [day for day, result in results.items() if result[fault].size]
        if not days:
            return ""
        branches = np.unique(np.concatenate([results[day][fault] for day in days]))
        names = (f"{branch + 1} ({self._grid.branch_name(branch)})" for branch in branches)
        return f"{spans(days)}: branch {listing(names)}"

    def _warn(self, warning: str) -> None:
        if warning not in self._sources.warnings:
            self._sources.warnings.append(warning)


def _distinct(results: dict[date, Arrays], name: str) -> list[str]:
    return list(dict.fromkeys(text for result in results.values() for text in result[name].tolist()))
