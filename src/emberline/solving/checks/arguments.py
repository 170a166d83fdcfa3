"""The faults of a model, a budget or the options, found before solving."""

from __future__ import annotations

import math
from collections.abc import Iterator
from difflib import get_close_matches
from importlib.util import find_spec

from emberline.errors import InputError
from emberline.model.objectives import (
    BudgetShare,
    GroupNorm,
    RatioCeiling,
    ReliefShare,
    RiskTradeOff,
    ShedCeiling,
    TotalShed,
    WeightedGroups,
)
from emberline.model.outages import all_risk
from emberline.model.problem import Problem, bus_shares
from emberline.solving.state.options import Options


def check_problem(problem: Problem) -> None:
    """Raise an `InputError` that lists everything wrong with the model or the budget."""
    faults = [*_objective_faults(problem), *_policy_faults(problem)]
    if not (math.isfinite(problem.budget) and problem.budget >= 0):
        faults.append(f"The budget is {problem.budget}. Give 0 or more, in millions of dollars.")
    if faults:
        raise InputError(*faults)


def check_options(options: Options) -> None:
    limit, workers = options.time_limit, options.workers
    checks = (
        (0 <= options.gap < 1, f"The gap is {options.gap}. Give a fraction below 1, such as 0.01 for 1%."),
        (
            0 <= options.absolute_gap < math.inf,
            f"The absolute gap is {options.absolute_gap}. Give 0 or more, in MWh or customer-hours.",
        ),
        (limit is None or limit >= 0, f"The time limit is {limit}. Give a number of seconds."),
        (workers is None or workers >= 1, f"The number of workers is {workers}. Give 1 or more."),
        (options.method in ("auto", "direct"), f"There is no method {options.method!r}. Use auto or direct."),
        (
            options.solver in ("highs", "gurobi"),
            f"There is no solver {options.solver!r}. Use highs or gurobi.",
        ),
        (
            options.solver != "gurobi" or find_spec("gurobipy") is not None,
            "Gurobi is not installed. Install Emberline's gurobi extra, or use --solver highs.",
        ),
    )
    if faults := [fault for holds, fault in checks if not holds]:
        raise InputError(*faults)


def _objective_faults(problem: Problem) -> Iterator[str]:
    objective = problem.model.objective
    if isinstance(objective, WeightedGroups):
        weights = list(objective.weights.values())
        if not all(0 <= weight < math.inf for weight in weights) or sum(weights) <= 0:
            yield "The groups' weights must be 0 or more, and at least one must be above 0."
        yield from _group_faults(problem, tuple(objective.weights))
    elif isinstance(objective, RiskTradeOff):
        if not 0 <= objective.weight <= 1:
            yield f"The risk weight is {objective.weight}. Give a fraction from 0 to 1, such as 0.5."
        elif not all_risk(problem.study) > 0:
            remedy = problem.sources.first.no_risk_remedy
            yield f"The study has no fire risk to weigh against shed. {remedy}, or another objective."
    elif not isinstance(objective, TotalShed):
        yield from _group_faults(problem, problem.groups_of(objective.groups))
    if isinstance(objective, GroupNorm) and not 1 <= objective.p < math.inf:
        yield f"The norm's p is {objective.p}. Give a finite number of 1 or more."


def _policy_faults(problem: Problem) -> Iterator[str]:
    for policy in problem.model.policies:
        if isinstance(policy, BudgetShare | ReliefShare):
            yield from _name_faults(problem, policy.index, "index")
            if not 0 <= problem.share_of(policy) <= 1:
                yield f"A policy's share is {problem.share_of(policy)}. Give a fraction from 0 to 1."
            continue
        yield from _group_faults(problem, problem.groups_of(policy.groups))
        if isinstance(policy, ShedCeiling) and not 0 <= policy.limit <= 1:
            yield f"The shed ceiling is {policy.limit}. Give a fraction from 0 to 1, such as 0.02 for 2%."
        if isinstance(policy, RatioCeiling) and not 0 < policy.limit < math.inf:
            yield f"The ratio ceiling is {policy.limit}. Give a number above 0, such as 1.1."


def _group_faults(problem: Problem, groups: tuple[str, ...]) -> Iterator[str]:
    if not groups:
        yield f"Model {problem.model.name} needs groups. Name them under people.groups in the study file."
    for group in groups:
        yield from _name_faults(problem, group, "group")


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
