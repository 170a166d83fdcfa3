"""Why a problem has no plan: what is plain before solving, and what is likely after."""

from __future__ import annotations

import numpy as np

from emberline.errors import InfeasibleError
from emberline.inputs.contradictions import name_branches
from emberline.inputs.text import listing
from emberline.model.objectives import RatioCeiling, ShedCeiling
from emberline.model.problem import Problem
from emberline.study.classes import ROUNDING
from emberline.study.power_flow import islands
from emberline.study.study import conditions_of


def require_consistent_rules(problem: Problem) -> None:
    """Raise an `InfeasibleError` where the line rules, the budget and the cap plainly cannot all hold."""
    study, required = problem.study, problem.cheapest
    owed, treated = required.cost(study), "buried or treated" if study.measures else "buried"
    if owed > problem.budget * (1 + ROUNDING):
        raise InfeasibleError(
            f"The lines that must be {treated} cost ${owed:,.1f}M, "
            f"above the budget of ${problem.budget:,g}M: {name_branches(study.grid, required.treated)}. "
            "Raise the budget, or drop a must-bury or never-off rule."
        )
    if (stuck := study.rules.never_off & problem.utmost.classes(study).high.any(axis=0)).any():
        raise InfeasibleError(
            f"High-risk and never to be off, but not {treated}: {name_branches(study.grid, stuck)}."
        )
    for day, date in enumerate(study.risk.days):
        least = problem.utmost.classes(study, day).live_risk(~problem.space.always_on(day))
        if least > study.risk.cap * (1 + ROUNDING):
            raise InfeasibleError(
                f"On {date} the lines that must stay on have a risk of {least:.6g}, above the cap of "
                f"{study.risk.cap:.6g}. Raise risk.cap or the budget, lower risk.low, or drop a rule."
            )
    if stranded := _stranded_generation(problem, fewest_off=True):
        raise InfeasibleError(stranded)


def infeasible(problem: Problem) -> InfeasibleError:
    """The error for a problem that a solver has proven to have no plan, with the likely reasons."""
    reasons = [_stranded_generation(problem, fewest_off=False)]
    for policy in problem.model.policies:
        if isinstance(policy, ShedCeiling | RatioCeiling):
            reasons.append(f"The ceiling of {policy.limit:g} may be too low: raise it, or the budget.")
        else:
            reasons.append(f"The share of {problem.share_of(policy):g} for {policy.index} may be too high.")
    if not any(reasons):
        reasons.append("The lines that must stay on may break the cap or the grid's limits at this budget.")
    return InfeasibleError(
        " ".join(
            [f"No plan meets model {problem.model.name} at ${problem.budget:,g}M.", *filter(None, reasons)]
        )
    )


def _stranded_generation(problem: Problem, *, fewest_off: bool) -> str:
    """Name an island whose generator minimums exceed its load, with all or none of the open lines buried."""
    study, grid = problem.study, problem.study.grid
    if not (grid.generators.minimum > 0).any() or problem.space.most_charge:
        return ""
    for day in range(len(study.risk.days)):
        on = problem.space.possibly_on(day) & (fewest_off | ~problem.required.classes(study, day).high)
        island, periods = islands(grid, on & (grid.branches.susceptance != 0)), study.load.periods_of(day)
        size, conditions = island.max() + 1, conditions_of(study, periods)
        exports = np.bincount(island[grid.links.from_bus], grid.links.maximum.clip(min=0), size)
        exports = exports - np.bincount(island[grid.links.to_bus], grid.links.minimum.clip(max=0), size)
        for k, period in enumerate(periods):
            excess = np.bincount(island, conditions[k].least_supply - conditions[k].demand) - exports
            if excess.max() > 1e-6:
                members = np.flatnonzero(island == excess.argmax())
                names = listing(f"{grid.buses.name[bus]} (bus {grid.buses.id[bus]})" for bus in members)
                return (
                    f"At {study.load.times[period]} the island of {names} "
                    f"must generate {excess.max():,.1f} MW more than it can use. "
                    "Set generator minimums to zero in the study file, or take a unit there out of service."
                )
    return ""
