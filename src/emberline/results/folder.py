"""The `Results` of one command: a plan, a sweep, a frontier, an evaluation or a backtest."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from emberline.model.objectives import PRESETS, RiskTradeOff
from emberline.model.problem import OVERALL
from emberline.results.ac_check import AcCheck
from emberline.results.folds import Fold, backtest_table
from emberline.results.plan import Plan
from emberline.results.runs import Entry, Kind, frontier_table, summary_table
from emberline.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The plans of one command. A frontier's run from the least total shed to the fairest.

    `missing` holds the runs that gave no plan, `baseline` the study's no-budget plan, and `planning`
    the plan whose lines an evaluation keeps, on its own days. `further_missing` holds the runs for one
    measure alone, or for every day, that gave no plan. A backtest has its plans in `folds`.
    """

    kind: Kind
    study: Study
    plans: tuple[Plan, ...]
    missing: tuple[Entry, ...] = ()
    baseline: Plan | None = None
    planning: Plan | None = None
    ac_checks: tuple[AcCheck, ...] = ()
    further_missing: tuple[Entry, ...] = ()
    folds: tuple[Fold, ...] = ()

    @property
    def traces_risk(self) -> bool:
        """Whether this is a frontier of shed against live risk, which ends at the least risk."""
        objectives = (plan.problem.model.objective for plan in self.plans)
        return self.kind == "frontier" and any(isinstance(each, RiskTradeOff) for each in objectives)

    @property
    def price_of_fairness(self) -> float | None:
        """How much more load a frontier's fairest plan sheds than its first: 0.05 is 5% more."""
        lacks_an_end = any(entry.model in PRESETS for entry in self.missing)
        if self.kind != "frontier" or not self.plans or lacks_an_end or self.traces_risk:
            return None
        least, fair = (plan.shed_fraction[OVERALL] for plan in (self.plans[0], self.plans[-1]))
        return fair / least - 1 if least > 0 else 0.0

    @property
    def table(self) -> pd.DataFrame:
        """A row for each run, as in summary.csv or frontier.csv, or for each block of a backtest."""
        if self.kind == "backtest":
            return backtest_table(self.folds)
        return (
            frontier_table(self.plans) if self.kind == "frontier" else summary_table(self.plans, self.missing)
        )

    def __repr__(self) -> str:
        count = f"{len(self.folds)} blocks" if self.folds else f"{len(self.plans)} plans"
        return f"<Results: {self.kind} of {self.study.name!r}, {count}>"

    def _repr_html_(self) -> str:
        return str(self.table.to_html(index=False))


def results_of(plan: Plan) -> Results:
    """One plan as Results."""
    baseline = plan if plan.is_baseline else plan.no_budget
    evaluated = plan.problem.kept is not None and not plan.is_baseline
    return Results("evaluation" if evaluated else "plan", plan.study, (plan,), (), baseline, plan.planning)
