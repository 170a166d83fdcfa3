"""Everything in a results folder: a plan, a sweep, a frontier, an evaluation or a backtest."""

from __future__ import annotations

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from emberline.errors import InputError
from emberline.model.objectives import RiskTradeOff
from emberline.model.presets import PRESETS
from emberline.model.problem import OVERALL
from emberline.results.ac_check import AcCheck, checks_in
from emberline.results.files import (
    NO_BUDGET,
    STUDY_FILE,
    PlanFiles,
    Studies,
    further_plans,
    load_plan,
    read_file,
)
from emberline.results.folds import Fold, backtest_table, folds_of
from emberline.results.linking import linked
from emberline.results.manifest import Entry, Kind, Manifest, read_manifest
from emberline.results.plan import Plan
from emberline.results.snapshot import restore, snapshot_of
from emberline.results.summary import TABLES, frontier_table, summary_table
from emberline.storage import StrPath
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


def load_results(folder: StrPath) -> Results:
    """Read what `solve`, `sweep`, `frontier`, `evaluate` or `backtest` wrote, finished or not."""
    results = _load(Path(folder))
    return replace(results, ac_checks=checks_in(Path(folder), results.plans))


def _load(folder: Path) -> Results:
    if PlanFiles(folder).exists():
        results = results_of(load_plan(folder))
        with suppress(InputError):  # a plan stands without its run.json
            results = replace(results, further_missing=_further_missing(folder, read_manifest(folder)))
        return results
    manifest = read_manifest(folder)
    if manifest is None or manifest.kind not in TABLES:
        raise InputError(f"{folder}: there are no results here. Give the folder that a run wrote with --out.")
    return _load_runs(folder, manifest)


def _load_runs(folder: Path, manifest: Manifest) -> Results:
    study = restore(read_file(folder / STUDY_FILE), folder / STUDY_FILE)
    studies: Studies = {snapshot_of(study).fingerprint: study}
    plans, missing = {}, []
    for entry in manifest.runs:
        files, faults = PlanFiles(folder / entry.name), list[str]()
        is_run = manifest.kind != "frontier"
        plan = files.read_if_whole(studies, faults.append) if is_run else files.read_if_saved(studies)
        for fault in faults:
            logging.getLogger("emberline").warning("%s is left out. %s", entry.name, fault)
            reason = fault.replace(str(files.folder), entry.name).replace(os.sep, "/")
            entry = entry.model_copy(update={"status": "no_plan", "reason": reason})
        if plan is None:
            missing.append(entry)
        elif plan.study is study or manifest.kind == "backtest":
            plans[entry.name] = plan
        else:
            raise InputError(f"{files.folder} holds a plan for another study. Move it out of {folder}.")
    others = [*plans.values(), *further_plans(folder, studies)]
    others += filter(None, [PlanFiles(folder, NO_BUDGET).read_if_whole(studies)])
    plans = {name: linked(plan, others) for name, plan in plans.items()}
    if manifest.kind == "backtest":
        return Results("backtest", study, (), tuple(missing), folds=folds_of(manifest.runs, plans))
    baseline = next((plan for plan in plans.values() if plan.is_baseline), None)
    baseline = baseline or next((plan.no_budget for plan in plans.values()), None)
    results = Results(manifest.kind, study, tuple(plans.values()), tuple(missing), baseline)
    return replace(results, further_missing=_further_missing(folder, manifest))


def _further_missing(folder: Path, manifest: Manifest | None) -> tuple[Entry, ...]:
    further = manifest.further if manifest else ()
    return tuple(entry for entry in further if not PlanFiles(folder / entry.name).exists())
