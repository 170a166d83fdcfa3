"""A plan that the user gives as the baseline, checked against the study."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emberline.errors import InputError
from emberline.model.networks import network_of
from emberline.model.outages import OutageSources
from emberline.results.plan import Plan, baseline_from, unlinked
from emberline.results.snapshot import snapshot_of
from emberline.running.invocation import FixedBaseline
from emberline.running.monitor import Monitor
from emberline.storage import StrPath
from emberline.store.loading import load_plan
from emberline.study import Floats, Study
from emberline.study.conditions import conditions_of


def read_baseline(given: Plan | StrPath, study: Study, monitor: Monitor) -> FixedBaseline:
    """Its study may differ from this one in line rules, costs, people and the order of rows, and no more."""
    plan = given if isinstance(given, Plan) else load_plan(given)
    label = "The baseline" if isinstance(given, Plan) else f"The baseline {given}"
    fingerprint = snapshot_of(plan.study).fingerprint
    is_same_study = fingerprint == snapshot_of(study).fingerprint
    if not is_same_study and (difference := next(_differences(plan.study, study), None)):
        raise InputError(
            f"{label} is a plan for another study, with other {difference}. "
            "Give a plan for this study's grid, days, load and fire risk."
        )
    order = np.argsort(plan.study.grid.buses.id)[np.argsort(np.argsort(study.grid.buses.id))]
    here = replace(unlinked(plan), problem=replace(plan.problem, study=study))
    figures = baseline_from(replace(here, shed_mw=plan.shed_mw[:, order]))
    if not plan.is_baseline or not is_same_study:
        monitor.on_notice(
            f"{label} is {plan.model} at ${plan.budget:,g}M for {plan.study.name!r}, not this study's own "
            f"no-budget plan. Relief is counted from its shed of {figures.shed_mwh:,.0f} {study.terms.unit}."
        )
    origin = {
        "model": plan.model,
        "budget": plan.budget,
        "study": plan.study.name,
        "fingerprint": fingerprint,
    }
    return FixedBaseline(figures, origin, here if is_same_study and plan.is_baseline else None)


def _differences(theirs: Study, ours: Study) -> Iterator[str]:
    if not np.array_equal(np.sort(theirs.grid.buses.id), np.sort(ours.grid.buses.id)):
        yield "buses"
    if network_of(theirs).names != network_of(ours).names:
        yield "segments"
    if _differ(_record(theirs), _record(ours)):
        yield "recorded shutoffs"
    if tuple(theirs.load.times) != tuple(ours.load.times):
        yield "days or periods"
    if _differ(theirs.load.counted_hours, ours.load.counted_hours):
        yield "day weights"
    for what, table in (("branches", _branches), ("DC links", _links), ("fire risk", _risk)):
        if _differ(table(theirs), table(ours)):
            yield what
    for day in range(len(ours.risk.days)):
        before, now = (conditions_of(study, study.load.periods_of(day)) for study in (theirs, ours))
        for what, name in (("load", "demand"), ("generation", "most_supply"), ("generation", "least_supply")):
            pairs = (theirs, before), (ours, now)
            if _differ(*(getattr(each, name)[:, np.argsort(study.grid.buses.id)] for study, each in pairs)):
                yield what
    if _differ(
        *(np.array([s.risk.cap, s.risk.high, s.risk.low, s.risk.skip_calm_days]) for s in (theirs, ours))
    ):
        yield "risk thresholds"


def _record(study: Study) -> Floats:
    return np.concatenate([source.record().ravel() for source in OutageSources(study).each])


def _branches(study: Study, *more: Floats) -> Floats:
    branches = study.grid.branches
    ends = np.sort(study.grid.buses.id[np.c_[branches.from_bus, branches.to_bus]])
    columns = ends, branches.susceptance, branches.rating, np.abs(branches.shift), *more
    return _in_order(np.column_stack(columns)[branches.in_service])


def _risk(study: Study) -> Floats:
    return _branches(study, study.risk.values.T)


def _links(study: Study) -> Floats:
    links, ids = study.grid.links, study.grid.buses.id
    return _in_order(np.column_stack([ids[links.from_bus], ids[links.to_bus], links.minimum, links.maximum]))


def _in_order(rows: Floats) -> Floats:
    return np.asarray(rows[np.lexsort(rows.astype(np.float32).T[::-1])])


def _differ(one: Floats, other: Floats) -> bool:
    return one.shape != other.shape or not np.allclose(one, other, rtol=1e-7, atol=1e-9)
