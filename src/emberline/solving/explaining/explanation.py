"""The further power flows that tell a reader what a plan's figures rest on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emberline.model.investments import BURIAL, Decisions
from emberline.model.problem import OVERALL
from emberline.results.solution import Explanation, RuleOfThumb
from emberline.solving.backends.control import Stopped
from emberline.solving.explaining.worths import by_name, line_worths, site_worths
from emberline.solving.search.polishing import with_measure
from emberline.solving.search.rule_of_thumb import least_shed, rule_of_thumb
from emberline.solving.state.memory import Candidate
from emberline.solving.state.run import Run
from emberline.study import Floats


def explain(
    run: Run, plan: Candidate, tie_ranges: Callable[[Run, Candidate], dict[str, tuple[float, float]]]
) -> Explanation:
    run.stage = "explaining the plan"
    study = run.problem.study
    least = least_shed(run, plan.decisions)
    assert least is not None
    without = line_worths(run, plan.decisions)
    noise = 1e-7 * least.sum() + 1e-6
    idle = [line for line, added in without.items() if added is not None and added[OVERALL] <= noise]
    useless = _useless(run, plan.decisions, idle)
    avoidable = float(run.memory.dispatcher.shed_mwh(plan.dispatch).sum() - least.sum())
    explanation = Explanation(
        avoidable_shed_mwh=avoidable if avoidable > noise else 0.0,
        returning_shed_mwh={line + 1: added for line, added in without.items()},
        useless=tuple(line + 1 for line in sorted(useless)),
        useless_spending=float(plan.decisions.investments.costs(study)[useless].sum()),
        tie_range={},
        rule_of_thumb=_rule_of_thumb(run),
        site_shed_mwh=site_worths(run, plan.decisions),
    )
    try:
        return replace(explanation, tie_range=tie_ranges(run, plan))
    except Stopped:
        if run.closed:
            raise
        return explanation  # an open plan is taken up again whole, so it may keep the part that is done


def _useless(run: Run, decisions: Decisions, idle: list[int]) -> list[int]:
    """Drop the idle lines one by one, dearest first: two may each be idle only while the other is there."""

    def no_worse(trial: Decisions, weights: Floats) -> bool:
        before, after = least_shed(run, decisions, weights), least_shed(run, trial, weights)
        if before is None or after is None:
            return False
        return bool(weights @ after <= weights @ before * (1 + 1e-7) + 1e-12)

    useless: list[int] = []
    current, costs = decisions, decisions.investments.costs(run.problem.study)
    for line in sorted(idle, key=lambda line: -costs[line]):
        trial = with_measure(run.problem, current, line)
        if run.problem.risk_term(trial) > run.problem.risk_term(current):
            continue
        if no_worse(trial, run.goal.weights[0]) and no_worse(trial, run.search_weights):
            useless, current = [*useless, line], trial
    return useless


def _rule_of_thumb(run: Run) -> RuleOfThumb | None:
    problem, study, known = run.problem, run.problem.study, run.memory.rules_of_thumb
    if problem.kept is not None:
        return None
    if (key := (problem.budget, problem.only)) not in known:
        decisions = rule_of_thumb(problem)
        bought, shed = decisions.investments, least_shed(run, decisions)
        numbers = tuple((np.flatnonzero(bought.taken[BURIAL]) + 1).tolist())
        known[key] = None if shed is None else RuleOfThumb(numbers, bought.cost(study), by_name(study, shed))
    return known[key]
