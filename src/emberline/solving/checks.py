"""Why a problem cannot be solved as asked: faulty arguments, infeasibility, or too little memory."""

import math
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil

from emberline.errors import InfeasibleError, InputError
from emberline.inputs.lookup import name_branches
from emberline.inputs.text import listing
from emberline.model import objectives
from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL, Problem, bus_shares
from emberline.solving.state import Options
from emberline.study.classes import ROUNDING
from emberline.study.power_flow import islands
from emberline.study.study import conditions_of


def check_problem(problem: Problem) -> None:
    """Raise an `InputError` that lists everything wrong with the model or the budget."""
    faults = [*_objective_faults(problem), *_policy_faults(problem)]
    if not (problem.budget >= 0 and (problem.budget < math.inf or problem.in_millions)):
        faults.append(f"The budget is {problem.budget}. Give 0 or more, in millions of dollars.")
    if faults:
        raise InputError(*faults)


def check_options(options: Options) -> None:
    limit, workers, solver = options.time_limit, options.workers, options.solver
    checks = (
        (0 <= options.gap < 1, f"The gap is {options.gap}. Give a fraction below 1, such as 0.01 for 1%."),
        (
            0 <= options.absolute_gap < math.inf,
            f"The absolute gap is {options.absolute_gap}. Give 0 or more, in MWh or customer-hours.",
        ),
        (limit is None or limit >= 0, f"The time limit is {limit}. Give a number of seconds."),
        (workers is None or workers >= 1, f"The number of workers is {workers}. Give 1 or more."),
        (options.method in ("auto", "direct"), f"There is no method {options.method!r}. Use auto or direct."),
        (solver in ("highs", "gurobi"), f"There is no solver {solver!r}. Use highs or gurobi."),
        (
            solver != "gurobi" or find_spec("gurobipy") is not None,
            "Gurobi is not installed. Install Emberline's gurobi extra, or use --solver highs.",
        ),
    )
    if faults := [fault for holds, fault in checks if not holds]:
        raise InputError(*faults)


def _objective_faults(problem: Problem) -> Iterator[str]:
    objective = problem.model.objective
    if isinstance(objective, objectives.WeightedGroups):
        weights = list(objective.weights.values())
        if not all(0 <= weight < math.inf for weight in weights) or sum(weights) <= 0:
            yield "The groups' weights must be 0 or more, and at least one must be above 0."
        yield from _group_faults(problem, tuple(objective.weights))
    elif isinstance(objective, objectives.RiskTradeOff):
        if not 0 <= objective.weight <= 1:
            yield f"The risk weight is {objective.weight}. Give a fraction from 0 to 1, such as 0.5."
        elif not all_risk(problem.study) > 0:
            remedy = problem.sources.first.no_risk_remedy
            yield f"The study has no fire risk to weigh against shed. {remedy}, or another objective."
    elif isinstance(objective, objectives.NetBenefit):
        terms = problem.study.economics
        if terms is None or not terms.values_anything:
            key = "value_of_customer_hour" if problem.study.in_customer_hours else "value_of_lost_load"
            yield (
                f"Model {problem.model.name} sets costs against benefits, and the study values neither lost "
                f"power nor fire risk. Under [economics] in the study file, give {key} or value_of_risk."
            )
    elif isinstance(objective, objectives.LeastCost):
        if not any(isinstance(policy, objectives.Ceiling) for policy in problem.model.policies):
            yield (
                f"Model {problem.model.name} has no ceiling to meet, so it would build nothing. "
                "Give --max-risk, --max-shed or --no-worse-than."
            )
    elif not isinstance(objective, objectives.TotalShed):
        yield from _group_faults(problem, problem.groups_of(objective.groups))
    if isinstance(objective, objectives.GroupNorm) and not 1 <= objective.p < math.inf:
        yield f"The norm's p is {objective.p}. Give a finite number of 1 or more."


def _policy_faults(problem: Problem) -> Iterator[str]:
    for policy in problem.model.policies:
        if isinstance(policy, objectives.BudgetShare | objectives.ReliefShare):
            yield from _name_faults(problem, policy.index, "index")
            if not 0 <= problem.share_of(policy) <= 1:
                yield f"A policy's share is {problem.share_of(policy)}. Give a fraction from 0 to 1."
            continue
        if isinstance(policy, objectives.RiskCeiling):
            if not 0 <= policy.limit <= 1:
                yield f"The risk ceiling is {policy.limit:g}. Give a fraction from 0 to 1, as 0.7 for 70%."
            elif policy.limit < 1 and not all_risk(problem.study) > 0:
                remedy = problem.sources.first.no_risk_remedy
                yield f"The study has no fire risk to put a ceiling on. {remedy}, or leave the ceiling out."
            continue
        yield from _group_faults(problem, problem.groups_of(policy.groups))
        if isinstance(policy, objectives.ShedCeiling) and not 0 <= policy.limit <= 1:
            yield f"The shed ceiling is {policy.limit}. Give a fraction from 0 to 1, such as 0.02 for 2%."
        if isinstance(policy, objectives.RatioCeiling) and not 0 < policy.limit < math.inf:
            yield f"The ratio ceiling is {policy.limit}. Give a number above 0, such as 1.1."


def _group_faults(problem: Problem, groups: tuple[str, ...]) -> Iterator[str]:
    if not groups:
        yield f"Model {problem.model.name} needs groups. Name them under people.groups in the study file."
    for group in groups:
        yield from () if group == OVERALL else _name_faults(problem, group, "group")


def _name_faults(problem: Problem, name: str, what: str) -> Iterator[str]:
    known = list(problem.study.people.counts)
    if name not in known:
        hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, known, n=1))
        yield (
            f"Model {problem.model.name} needs the {what} {name!r}, and the study's people have only: "
            f"{', '.join(known) or 'a population'}.{hint} Add it to the people data, or choose another model."
        )
    elif what == "group" and not problem.study.demand_mwh @ bus_shares(problem.study, name) > 0:
        yield f"Nobody in the group {name!r} lives at a bus with load. Leave it out."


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
    for day, date in enumerate(() if study.risk.is_nil else study.risk.days):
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
        if isinstance(policy, objectives.Ceiling):
            figure = "the risk left" if isinstance(policy, objectives.RiskCeiling) else "shed"
            remedy = "raise it, or the budget" if problem.budget < math.inf else "raise it"
            reasons.append(f"The ceiling of {policy.limit:g} on {figure} may be too low: {remedy}.")
        else:
            reasons.append(f"The share of {problem.share_of(policy):g} for {policy.index} may be too high.")
    if not any(reasons):
        reasons.append("The lines that must stay on may break the cap or the grid's limits at this budget.")
    budget = f"${problem.budget:,g}M" if problem.budget < math.inf else "any cost"
    verdict = f"No plan meets model {problem.model.name} at {budget}."
    return InfeasibleError(" ".join([verdict, *filter(None, reasons)]))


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


def require_memory(problem: Problem, bytes_each: int, remedy: str) -> None:
    """`bytes_each` is per bus or branch in a period, or per segment that is off on a day."""
    needed = bytes_each * problem.sources.milp_size(problem.classes)
    available = _free_memory()
    if needed > available:
        raise InputError(
            f"The whole MILP of {problem.study.name!r} needs about {needed / 1e9:.1f} GB of memory, "
            f"and {available / 1e9:.1f} GB is free. {remedy}"
        )


def _free_memory() -> float:
    """What the machine has free, or what a container or a cluster job allows if that is less."""
    free = float(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        free = min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(AttributeError):
        allowed = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        free = min(free, allowed) if allowed > 0 else free
    return free
