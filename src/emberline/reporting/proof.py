"""How sure a plan is, in a planner's words. The terminal and the report say the same."""

from __future__ import annotations

from emberline.model.objectives import RiskTradeOff, TotalShed, WorstGroup
from emberline.model.outages import all_risk
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.results.metrics.shares import NO_SHED
from emberline.results.plan import Plan
from emberline.results.solution import GapShare

_DAYS_NAMED, _LINES_NAMED = 3, 3
_TRIFLE = 0.01


def at_stake(plan: Plan) -> str:
    """The absolute gap, and whose shed it is."""
    amount, objective = words.shed(plan.study, plan.absolute_gap), plan.problem.model.objective
    if weight := plan.problem.risk_weight:
        risk = (plan.objective - plan.bound) / weight * all_risk(plan.study) if plan.gap >= NO_SHED else 0.0
        return f"{amount} of loss, or " * (weight < 1) + f"{fmt.compact(risk)} of live risk"
    if isinstance(objective, TotalShed | RiskTradeOff):
        return amount
    whose = "the worst-off group's" if isinstance(objective, WorstGroup) else "the groups' average"
    return f"{amount} of {whose} {words.demand(plan.study)}"


def where_the_doubt_lies(plan: Plan) -> str:
    if plan.status == "within_gap" or not plan.gap_shares:
        return ""
    doubts = sorted(plan.gap_shares, key=lambda doubt: -doubt.mwh)
    sentences = ["Other shutoffs might lose less."]
    sentences += [_one_day(plan, doubt) for doubt in doubts[:_DAYS_NAMED]]
    if rest := doubts[_DAYS_NAMED:]:
        amount = words.shed(plan.study, sum(doubt.mwh for doubt in rest))
        sentences.append(f"A further {amount} is at stake on {fmt.counted(len(rest), 'other day')}.")
    elsewhere = plan.absolute_gap - sum(doubt.mwh for doubt in doubts)
    if elsewhere > _TRIFLE * plan.absolute_gap and plan.problem.kept is None and plan.budget:
        sentences.append(f"The other {words.shed(plan.study, elsewhere)} lies in the choice of investments.")
    return " ".join(sentences)


def _one_day(plan: Plan, doubt: GapShare) -> str:
    study = plan.study
    start = f"On {fmt.day(study.risk.days[doubt.day])}, {words.shed(study, doubt.mwh)} is at stake"
    if not doubt.lines:
        return f"{start}."
    return f"{start}, and turns on {words.named_lines(study, doubt.lines, _LINES_NAMED)}."
