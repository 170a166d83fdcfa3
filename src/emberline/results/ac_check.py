"""The result of checking a plan against the AC equations."""

from dataclasses import dataclass

import pandas as pd

from emberline.results.plan import Plan

SOLVED, FAILED = "solved", "failed"
PERIOD_COLUMNS = (
    *("time", "status", "dc_shed_mw", "ac_shed_mw"),
    *("all_on_status", "all_on_dc_shed_mw", "all_on_ac_shed_mw"),
    *("demand_mw", "reason", "all_on_reason"),
)
GROUP_COLUMNS = (
    *("group", "kind", "dc_shed_fraction", "ac_shed_fraction"),
    *("all_on_dc_shed_fraction", "all_on_ac_shed_fraction", "change"),
)
LOCAL_SOLVE = (
    "Each AC figure comes from a local solve, confirmed against the equations and limits: "
    "it is a shed that is enough, not the least possible."
)


@dataclass(frozen=True, eq=False, repr=False)
class AcCheck:
    """`periods` is ac.csv, and `groups` is ac_groups.csv. A figure is NaN where a solve failed.

    `notes` says what was assumed, or left out, of the case's AC data and the plan's sites.
    """

    plan: Plan
    periods: pd.DataFrame
    groups: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def failures(self) -> list[str]:
        """A sentence for each solve that failed."""
        return [
            f"{row['time']}, {grid}: {row[key]}."
            for row in self.periods.to_dict("records")
            for key, grid in (("reason", "under the plan"), ("all_on_reason", "with every line on"))
            if row[key]
        ]

    def __repr__(self) -> str:
        return f"<AC check of {self.plan.model}: {len(self.periods)} periods, {len(self.failures)} failures>"
