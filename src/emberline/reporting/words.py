"""Groups, models and line rules in plain words."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from emberline.model.investments import BURIAL_NAME
from emberline.model.objectives import (
    BudgetShare,
    GroupNorm,
    Policy,
    RatioCeiling,
    ReliefShare,
    RiskTradeOff,
    TotalShed,
    WeightedGroups,
)
from emberline.model.outages import horizon_of
from emberline.model.problem import OVERALL, Problem
from emberline.reporting import formats as fmt
from emberline.reporting.wording import network_wording
from emberline.results.metrics.groups import UNATTRIBUTED
from emberline.results.runs import Entry
from emberline.study import Study

_SPECIAL = {OVERALL: "Everyone", UNATTRIBUTED: "Unattributed"}
_ACRONYMS = re.compile(r"\b(cejst|svi)\b", re.IGNORECASE)
_BAND = re.compile(r"income_(under_\d+|\d+_to_\d+|\d+_up)")
_NAMED_LINES = 8

_STATUSES = {
    "within_gap": "Reached the requested gap",
    "time_limit": "Stopped at the time limit",
    "stalled": "Stopped making progress",
    "interrupted": "Interrupted",
    "infeasible": "Proven impossible",
    "no_plan": "No plan found in time",
    "not_run": "Not run yet",
}


def label(name: str) -> str:
    """`low_income` as `Low income`."""
    if name in _SPECIAL:
        return _SPECIAL[name]
    if band := _BAND.fullmatch(name):
        name = re.sub(r"\d+", lambda edge: f"${int(edge[0]):,}", band[1]).replace("_up", " and up")
    text = _ACRONYMS.sub(lambda found: found[0].upper(), name.replace("_", " ").strip()) or name
    return text[:1].upper() + text[1:]


def labels(names: Iterable[str]) -> list[str]:
    return [label(name) for name in names]


def shed(study: Study, amount: float) -> str:
    return f"{fmt.number(amount)} {study.terms.unit}"


def power(mw: float) -> str:
    return f"{fmt.compact(1000 * mw)} kW" if 0 < mw < 1 else f"{fmt.compact(mw)} MW"


def lost(study: Study) -> str:
    return f"{study.terms.demand.capitalize()} lost"


def share_lost(study: Study) -> str:
    return f"Share of {study.terms.demand} lost"


def worded(study: Study, text: str) -> str:
    """Fill in `{line}`, `{bus}` and the like with the study's terms. The text must never be a user's."""
    return text.format(Lines=lines_heading(study), **vars(study.terms))


def lines_heading(study: Study) -> str:
    return f"{study.terms.line.capitalize()}s"


def buses(study: Study, count: int) -> str:
    return f"{count:,} {study.terms.bus if count == 1 else study.terms.buses}"


def no_budget(problem: Problem) -> str:
    """How the baseline differs from this problem."""
    return "with no budget" + " and no weight on risk" * (problem.risk_weight > 0)


def lines(study: Study, count: int, kind: str = "") -> str:
    """`3 buried lines`, in the study's own word for them."""
    return fmt.counted(count, f"{kind} {study.terms.line}".strip())


def measure(name: str) -> str:
    return "Burial" if name == BURIAL_NAME else label(name)


def days(study: Study) -> str:
    """`2 days`, and how many they stand for if they have weights."""
    dates, weights = horizon_of(study)
    own = fmt.counted(len(dates), "day")
    return own if (weights == 1).all() else f"{own}, weighted to stand for {fmt.compact(weights.sum())}"


def buried_or_treated(study: Study) -> str:
    return "treated" if study.measures else "buried"


def investments(study: Study) -> str:
    """`buried lines`, or a wider word where sites may be built."""
    return "investments" if study.sites else f"{buried_or_treated(study)} {study.terms.line}s"


def numbered(study: Study, name: str, noun: str, number: int) -> str:
    """The name of a line or a bus, with its number if the network's names need one."""
    detail = network_wording(study).number(noun, number)
    return f"{name} ({detail})" if detail else name


def branch_title(study: Study, at: int) -> str:
    return numbered(study, study.grid.branch_name(at), study.terms.line, at + 1)


def named_lines(study: Study, branches: Sequence[int], most: int) -> str:
    """The first `most` of the branches at these positions by name, and a count of the rest."""
    names = [branch_title(study, at) for at in branches[:most]]
    return fmt.listed(names + [lines(study, len(branches) - most, "other")] * (len(branches) > most))


def status(code: str) -> str:
    return _STATUSES[code]


def why_no_plan(run: Entry) -> str:
    return f"{status(run.status)}. {run.reason}"


def model_title(problem: Problem) -> str:
    """A few words to stand beside the model's code."""
    model, objective = problem.model, problem.model.objective
    if model.is_baseline and problem.budget == 0:
        return "No budget"
    if isinstance(objective, TotalShed):
        aim = "Least total loss"
    elif isinstance(objective, RiskTradeOff):
        aim = f"Weigh loss against fire risk (weight {objective.weight:g})"
    elif isinstance(objective, WeightedGroups):
        aim = "Least weighted loss"
    elif isinstance(objective, GroupNorm):
        aim = f"Balance the groups (p = {objective.p:g})"
    else:
        aim = "Protect the worst-off group"
    alone = [f"{measure(problem.only).lower()} alone"] if problem.only else []
    return ", ".join([aim, *(_policy_title(problem, policy) for policy in model.policies), *alone])


def aim(problem: Problem) -> str:
    """What the objective measures, as a noun phrase."""
    objective, whole = problem.model.objective, problem.study.terms.demand
    if isinstance(objective, TotalShed):
        return f"the share of all {whole} that is lost"
    if isinstance(objective, RiskTradeOff):
        risk = f"the share of fire risk that stays live ({fmt.setting(objective.weight)})"
        loss = f"the share of {whole} that is lost ({fmt.setting(1 - objective.weight)})"
        return f"a weighted average of {loss} and {risk}"
    if isinstance(objective, WeightedGroups):
        total = sum(objective.weights.values())
        parts = (f"{label(name)} {fmt.setting(part / total)}" for name, part in objective.weights.items())
        return f"a weighted average of the groups' losses ({', '.join(parts)})"
    groups = _groups(problem, objective.groups)
    if isinstance(objective, GroupNorm):
        leaning = "counts each alike" if objective.p == 1 else "counts larger losses more"
        return f"an average of the losses of {groups} that {leaning} (p = {objective.p:g})"
    return f"the loss of the worst-off among {groups}"


def model_description(problem: Problem) -> str:
    rules = (_policy_sentence(problem, policy) for policy in problem.model.policies)
    return " ".join([f"{model_title(problem)}.", f"Minimises {aim(problem)}.", *rules])


def line_rules(study: Study) -> list[str]:
    """A sentence for each kind of rule that the planner set on single lines."""
    rules, sentences = study.rules, []
    for mask, rule in (
        (rules.already_buried, "Already underground, at no cost and no risk"),
        (rules.must_bury, "Must be buried"),
        (rules.never_bury, "May not be buried"),
        (rules.never_off, "May never be switched off"),
    ):
        if mask.any():
            sentences.append(f"{rule}: {named_lines(study, np.flatnonzero(mask).tolist(), _NAMED_LINES)}.")
    return sentences


def _groups(problem: Problem, named: tuple[str, ...] | None) -> str:
    names = problem.groups_of(named)
    return f"the {fmt.listed(map(label, names))} group{'' if len(names) == 1 else 's'}"


def _policy_title(problem: Problem, policy: Policy) -> str:
    if isinstance(policy, BudgetShare | ReliefShare):
        what = "budget" if isinstance(policy, BudgetShare) else "relief"
        return f"{fmt.setting(problem.share_of(policy))} of {what} to {label(policy.index)} areas"
    who = "each group" if policy.groups is None else fmt.listed(map(label, policy.groups))
    if isinstance(policy, RatioCeiling):
        return f"{who} at most {policy.limit:g}{fmt.TIMES} the overall loss"
    return f"{who} at most {fmt.ceiling(policy.limit)}"


def _policy_sentence(problem: Problem, policy: Policy) -> str:
    if isinstance(policy, BudgetShare | ReliefShare):
        least = f"At least {fmt.setting(problem.share_of(policy))} of the"
        whom = f"the {problem.study.terms.people} whom {label(policy.index)} counts as vulnerable"
        if isinstance(policy, BudgetShare):
            return f"{least} budget must be spent on {whom}."
        return f"{least} power saved, against having no budget, must go to {whom}."
    groups = _groups(problem, policy.groups)
    if isinstance(policy, RatioCeiling):
        return f"The loss of {groups} may not exceed {policy.limit:g} times the overall loss."
    limit = f"{fmt.ceiling(policy.limit)} of their {problem.study.terms.demand}"
    return f"The loss of {groups} may not exceed {limit}."
