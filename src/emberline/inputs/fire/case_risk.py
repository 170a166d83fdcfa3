"""The risk that a case holds for its own branches, as PowerModelsWildfire.jl keeps it."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from emberline.errors import InputError
from emberline.inputs.grid import Case
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Grid

CASE_SUFFIXES = {".m", ".mat", ".json"}


class CaseRisk:
    """It has no dates, so it holds on each of `days`."""

    def __init__(self, case: Case, days: Sequence[date], grid: Grid, sources: Sources) -> None:
        self.where, self.days = case.where, tuple(days)
        if case.risk is None:
            raise InputError(
                f"{self.where}: the case gives its branches no power_risk. "
                "Add that column, or give a table of date, branch and risk."
            )
        if not days:
            raise InputError(
                f"{self.where}: the case's risk is the same on every day, so it cannot choose the days. "
                "Give the horizon a `start` and `days`."
            )
        _check_branches(case, grid)
        live = grid.branches.in_service
        if (bad := np.flatnonzero(live & ~(np.isfinite(case.risk) & (case.risk >= 0)))).size:
            raise InputError(
                f"{self.where}: branch {listing(bad + 1)}: power_risk is missing or negative. Give 0 or more."
            )
        self._risk = case.risk
        sources.assumptions["Fire risk"] = "Each branch's power_risk in the case, the same on every day."

    def values(self, days: Sequence[date]) -> Floats:
        return np.tile(self._risk, (len(days), 1))


def _check_branches(case: Case, grid: Grid) -> None:
    """The risk may come from another file than the grid."""
    branches, live = grid.branches, grid.branches.in_service
    if len(case.branches["from_id"]) != len(branches) or not all(
        np.array_equal(case.branches[side][live], grid.buses.id[end[live]])
        for side, end in (("from_id", branches.from_bus), ("to_id", branches.to_bus))
    ):
        raise InputError(
            f"{case.where}: its branches are not those of grid.case, in the same order. Name the same case."
        )
