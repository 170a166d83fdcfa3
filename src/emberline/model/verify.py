"""The check that every plan passes before anyone sees it."""

import numpy as np

from emberline.errors import VerificationError
from emberline.model.goal import goal_of
from emberline.model.investments import Decisions, Investments
from emberline.model.networks.base import TOLERANCE_MW, Dispatch
from emberline.model.outages import all_risk, live_risk
from emberline.model.problem import Problem
from emberline.model.sites import output_faults
from emberline.study import Mask
from emberline.study.classes import ROUNDING


def verify(problem: Problem, decisions: Decisions, dispatch: Dispatch) -> None:
    """Raise unless the decisions are allowed, and the dispatch can flow and meets the policies."""
    study, goal = problem.study, goal_of(problem)
    faults = decision_faults(problem, decisions)
    if not goal.allows(goal.weights @ (dispatch.shed.T @ study.load.counted_hours), tolerance=1e-6):
        faults.append("its shed breaks a policy")
    if dispatch.sites is not None:
        faults += output_faults(study, decisions.investments, dispatch.sites, TOLERANCE_MW)
    faults += problem.sources.verify(decisions, dispatch)
    if faults:
        raise VerificationError(f"A plan failed verification and was not kept: {'; '.join(faults[:5])}.")


def decision_faults(problem: Problem, decisions: Decisions) -> list[str]:
    faults = investment_faults(problem, decisions.investments) + switching_faults(problem, decisions)
    return faults + ["its live risk is above the ceiling"] * breaks_risk_ceiling(problem, decisions)


def breaks_risk_ceiling(problem: Problem, decisions: Decisions) -> bool:
    study, limit = problem.study, problem.risk_ceiling + ROUNDING
    return limit < np.inf and live_risk(study, decisions) > limit * all_risk(study)


def investment_faults(problem: Problem, investments: Investments) -> list[str]:
    faults, cost = [], investments.cost(problem.study)
    if cost > problem.budget * (1 + ROUNDING):
        faults.append(f"it spends {cost:.6f} of a budget of {problem.budget:g}")
    if investments.parts is not None and not problem.study.divisible and problem.kept is None:
        faults.append("it treats a part of a branch, which it may not")
    if (twice := investments.extent.sum(axis=0) > 1 + ROUNDING).any():
        faults.append(f"it gives branches {_numbers(twice)} more than one measure")
    if (barred := Investments(investments.taken & ~problem.allowed).treated).any():
        faults.append(f"it buries or treats branches {_numbers(barred)}, which it may not")
    missing = (investments.extent < problem.required.extent).any(axis=0)
    missing |= problem.owed & ~investments.treated
    if missing.any():
        faults.append(f"it does not bury or treat branches {_numbers(missing)}, which it must")
    units = investments.units_in(problem.study)
    if ((units < problem.least_units) | (units > problem.most_units)).any():
        faults.append("it builds a number of units at a bus that it may not")
    for policy in problem.budget_policies:
        theirs = problem.spent_on(policy.index, investments)
        if theirs < problem.owed_to(policy, investments) * (1 - ROUNDING):
            faults.append(f"it spends only {theirs:.6f} on {policy.index}")
    return faults


def switching_faults(problem: Problem, decisions: Decisions) -> list[str]:
    if not problem.sources.first.plans_shutoffs:
        return ["it switches off branches, though its outages are recorded"] * bool(decisions.off.any())
    faults = []
    for day, (date, off) in enumerate(zip(problem.study.risk.days, decisions.off, strict=True)):
        classes = decisions.investments.classes(problem.study, day)
        for wrong, what in (
            (off & decisions.buried, "are buried but off"),
            (off & ~decisions.buried & classes.stays_on, "are off but must stay on"),
            (~off & classes.high, "are high-risk, on and above ground"),
        ):
            if wrong.any():
                faults.append(f"{date}: branches {_numbers(wrong)} {what}")
        if not classes.within_cap(off):
            faults.append(f"{date}: a risk of {classes.live_risk(off):.9g} is above the cap")
        if classes.switchings_left(off) < 0:
            faults.append(f"{date}: more medium branches are off than the limit of {classes.most_switched}")
    return faults


def _numbers(branches: Mask) -> str:
    return ", ".join(str(branch + 1) for branch in np.flatnonzero(branches)[:10])
