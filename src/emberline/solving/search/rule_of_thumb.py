"""The plan that needs no optimisation: bury the most risk for each dollar, and switch off the riskiest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.model.investments import BURIAL, Decisions, measure_costs
from emberline.model.problem import Problem
from emberline.model.verify import investment_faults, switching_faults
from emberline.solving.search.capping import trim_to_cap
from emberline.solving.state.run import Run
from emberline.study import Floats


def rule_of_thumb(problem: Problem) -> Decisions:
    study, bought = problem.study, problem.cheapest
    costs, spare = measure_costs(study)[BURIAL], problem.budget - bought.cost(study)
    harm = problem.sources.harm(problem.classes)
    lines = np.flatnonzero(problem.choices[BURIAL] & ~bought.treated & ~np.isnan(harm))
    per_dollar, taken = (harm / costs.clip(min=1e-9))[lines], bought.taken.copy()
    for line in lines[np.argsort(-per_dollar, kind="stable")].tolist():
        if costs[line] <= spare:
            taken[BURIAL, line], spare = True, spare - costs[line]
    bought = replace(bought, taken=taken)
    days = (bought.classes(study, day) for day in range(len(study.risk.days)))
    return Decisions(bought, np.array([trim_to_cap(day, day.high, -day.exposure) for day in days]))


def least_shed(run: Run, decisions: Decisions, weights: Floats | None = None) -> Floats | None:
    """Each bus's MWh in the dispatch of least shed, or None where this switching is not feasible."""
    if not is_allowed(run.problem, decisions):
        return None
    dispatcher = run.memory.dispatcher
    found = dispatcher.dispatch(decisions, run.goal.weights[0] if weights is None else weights, run.control)
    return None if found is None else dispatcher.shed_mwh(found)


def is_allowed(problem: Problem, decisions: Decisions) -> bool:
    return not (switching_faults(problem, decisions) or (decisions.off & problem.study.rules.never_off).any())


def offer_rule_of_thumb(run: Run) -> None:
    """Where it meets the policies as it is, no plan may be worse."""
    decisions = rule_of_thumb(run.problem)
    if (
        not investment_faults(run.problem, decisions.investments)
        and (shed := least_shed(run, decisions)) is not None
    ):
        fractions = run.goal.weights @ shed
        value = run.goal.value(fractions) + run.problem.risk_term(decisions)
        if run.goal.allows(fractions, 1e-9) and (run.best is None or value < run.best.value):
            run.offer(decisions)
