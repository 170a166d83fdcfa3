"""Keeping a plan's investments, and planning only the shutoffs for other days."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.analysis.further import keeping
from emberline.analysis.single import solve_one
from emberline.errors import InputError
from emberline.inputs.lookup import segment_key
from emberline.model.investments import Investments
from emberline.model.networks import network_of
from emberline.model.presets import Model
from emberline.results.plan import Plan, unlinked
from emberline.results.snapshot import snapshot_of
from emberline.running.invocation import Invocation
from emberline.store.plan_json import investments_from, stated_investments
from emberline.study import Grid, Study


def run_evaluation(invocation: Invocation, given: Plan | Investments, model: Model) -> Plan:
    study = invocation.study
    planning = unlinked(given) if isinstance(given, Plan) else None
    if planning is not None:
        _check_same_segments(planning.study, study)
        _check_same_grid(planning.study.grid, study.grid)
        _note_other_lines(invocation, planning)
    bought = _carried_over(invocation, given) if isinstance(given, Plan) else given
    kept = replace(bought, taken=bought.taken & ~study.rules.already_buried)
    cost, listed = kept.cost(study), stated_investments(kept, study)
    problem = keeping(study, kept, model, max(planning.budget, cost) if planning else cost)
    request = {
        "list of buried lines": listed.pop("underground"),
        "planning study": planning and snapshot_of(planning.study).fingerprint,
    }
    return solve_one(invocation, problem, "evaluation", planning, **request, **listed)


def _carried_over(invocation: Invocation, plan: Plan) -> Investments:
    """Each measure takes the cost and the effect that this study gives to its name."""
    try:
        bought = investments_from(stated_investments(plan.investments, plan.study), invocation.study)
    except ValueError as error:
        raise InputError(f"The plan cannot be kept: {error}. Add it under [[measures]].") from error
    now = {measure.name: measure.risk_removed for measure in invocation.study.measures}
    for measure in plan.study.measures:
        if plan.measures[measure.name] and now[measure.name] != measure.risk_removed:
            invocation.monitor.on_notice(
                f"{measure.name} removes {now[measure.name]:g} of a line's risk in this study. "
                f"The plan was made with {measure.risk_removed:g}."
            )
    sizes = {
        site.name: (site.kind, site.unit_mw, site.hours, site.efficiency) for site in invocation.study.sites
    }
    for site in plan.study.sites:
        if plan.sites[site.name] and sizes[site.name] != (
            site.kind,
            site.unit_mw,
            site.hours,
            site.efficiency,
        ):
            invocation.monitor.on_notice(
                f"A unit of {site.name} differs in this study from the one that the plan was made with. "
                "The plan's numbers of units are kept."
            )
    return bought


def _check_same_segments(before: Study, study: Study) -> None:
    """A plan numbers segments by row, and circuits that have no parents differ in nothing but their names."""
    planned, names = network_of(before).names, network_of(study).names
    if bool(planned) != bool(names):
        raise InputError(
            "The plan is for another grid: only one of the two studies is of a distribution network."
        )
    if list(map(segment_key, planned)) != list(map(segment_key, names)):
        raise InputError(
            "The plan is for another network: its segments are not this study's, in the same order. To "
            "keep its lines by name, give the treated_lines.csv that `emberline report --tables` writes."
        )


def _check_same_grid(planned: Grid, given: Grid) -> None:
    """Branch numbers mean the same only where every row joins the same two buses."""
    remedy = "Evaluate it on a study with the same case file, or give a list of this grid's branch numbers."
    if len(planned.branches) != len(given.branches):
        counts = f"{len(planned.branches)} branches, and this study's has {len(given.branches)}"
        raise InputError(f"The plan is for another grid: it has {counts}. {remedy}")
    before, now = (
        np.sort(grid.buses.id[np.c_[grid.branches.from_bus, grid.branches.to_bus]])
        for grid in (planned, given)
    )
    moved = np.flatnonzero(
        (before != now).any(axis=1) & planned.branches.in_service & given.branches.in_service
    )
    if len(moved):
        row = moved[0]
        ends = f"buses {before[row, 0]} and {before[row, 1]} there, and {now[row, 0]} and {now[row, 1]} here"
        raise InputError(f"The plan is for another grid: branch {row + 1} joins {ends}. {remedy}")


def _note_other_lines(invocation: Invocation, planning: Plan) -> None:
    lost = np.flatnonzero(planning.study.rules.already_buried & ~invocation.study.rules.already_buried) + 1
    if len(lost):
        invocation.monitor.on_notice(
            f"The plan's study had {len(lost)} lines already buried, such as branch {lost[0]}, that this "
            "study has above ground. List them in this study too if they should count."
        )
