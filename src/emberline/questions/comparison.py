"""Plans of one study side by side: saved ones as they are, or a filing beside the plans that challenge it."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from emberline.errors import InputError
from emberline.model.investments import BURIAL, Investments, choice_names
from emberline.model.objectives import (
    BudgetShare,
    LeastCost,
    Model,
    NetBenefit,
    Objective,
    Policy,
    RiskCeiling,
    RiskTradeOff,
    ShedCeiling,
    TotalShed,
    WorstGroup,
    definition_of,
)
from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL, Problem, baseline_problem
from emberline.results.plan import Plan, unlinked
from emberline.results.runs import FILING, ONLY, Entry, Kind, Results
from emberline.runs.baseline import BASELINE_RUN
from emberline.runs.batch import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.matching import same_values
from emberline.runs.reuse import share_plans
from emberline.runs.runner import Question, Runner
from emberline.solving import check_problem
from emberline.store.files import NO_BUDGET
from emberline.study import Study

_BASELINE_SHARE, _FILING_SHARE = 0.12, 0.15


class Comparison(Question):
    """A run's folder and its model have one name. The `given` plans are kept as they are, not solved."""

    def __init__(
        self,
        invocation: Invocation,
        given: Mapping[str, Plan],
        to_solve: Mapping[str, Problem] | None = None,
        kind: Kind = "comparison",
    ) -> None:
        self._given = {name: carried_to(invocation.study, plan, name) for name, plan in given.items()}
        problems = {name: plan.problem for name, plan in self._given.items()} | dict(to_solve or {})
        compared = {name: _digest(problems[name], self._given.get(name)) for name in self._given or [FILING]}
        request = {"comparison": compared, "list": invocation.listed and dict(invocation.listed)}
        super().__init__(invocation, kind, problems, request)
        self.prefixes = {BASELINE_RUN: NO_BUDGET}
        baselines = (plan if plan.is_baseline else plan.no_budget for plan in given.values())
        self._baseline = min(filter(None, baselines), key=lambda plan: plan.objective, default=None)

    def resume(self, ledger: Ledger, earlier: Iterable[Entry]) -> None:
        self.entries |= {entry.name: entry for entry in earlier if entry.name not in self.entries}
        ledger.load([BASELINE_RUN, *self.entries])

    def pose(self, runner: Runner) -> None:
        if self._baseline is None:
            runner.solve_baseline(_BASELINE_SHARE, explain=False)
        elif BASELINE_RUN not in runner.ledger.plans:
            problem = baseline_problem(self.invocation.study)
            runner.ledger.put(BASELINE_RUN, replace(unlinked(self._baseline), problem=problem))
        for name, plan in self._given.items():
            runner.ledger.put(name, plan)

    def results(self, ledger: Ledger) -> Results:
        plans, missing = tuple(self.plans(ledger).values()), ledger.missing(self.entries)
        return Results(self.kind, self.invocation.study, plans, missing, ledger.plans.get(BASELINE_RUN))


class Challenge(Comparison):
    """`filing` is a plan of this study, or else the problem that evaluates its investments."""

    def __init__(self, invocation: Invocation, filing: Plan | Problem, *, each_measure: bool) -> None:
        study, bought = invocation.study, filing.investments if isinstance(filing, Plan) else filing.kept
        assert bought is not None
        self._bought, self._each_measure = bought, each_measure
        rivals = self._rivals(study, ShedCeiling(1.0, (OVERALL,)), RiskCeiling(1.0))
        for problem in rivals.values():
            check_problem(problem)
        if isinstance(filing, Plan):
            super().__init__(invocation, {FILING: filing}, rivals, "challenge")
        else:
            filing = replace(filing, model=replace(filing.model, name=FILING))
            super().__init__(invocation, {}, {FILING: filing} | rivals, "challenge")
        for notice in _notices(study, bought, each_measure):
            invocation.monitor.on_notice(notice)

    def pose(self, runner: Runner) -> None:
        self.invocation.monitor.on_runs(len(self.problems) - len(self._given) + (self._baseline is None))
        super().pose(runner)
        if FILING not in self._given:
            runner.run({FILING: self.problems[FILING]}, _FILING_SHARE)
        filing = runner.batch.require(FILING, " So the filing cannot be scored.")
        rivals = self._rivals(filing.study, *ceilings_at(filing))
        # On a large grid the least risk may never close its gap, so it must not hold the others up.
        runner.run(dict(sorted(rivals.items(), key=lambda run: run[1].risk_weight)))
        share_plans(runner.ledger, self.invocation.options)

    def _rivals(self, study: Study, shed: Policy, risk: Policy | None = None) -> dict[str, Problem]:
        """The study's other plans for the filing's money. Only those that it has the data for are posed."""
        cost, has_risk, terms = self._bought.cost(study), all_risk(study) > 0, study.economics
        safe = (risk,) if risk and has_risk else ()

        def rival(name: str, objective: Objective, *ceilings: Policy, budget: float = cost) -> Problem:
            return Problem(study, Model(objective, ceilings, name), budget, filing=self._bought)

        problems = [rival("least-outage", TotalShed(), *safe)]
        problems += [rival("least-risk", RiskTradeOff(1.0), shed)] * has_risk
        problems += [rival("least-cost", LeastCost(), *safe, shed, budget=np.inf)]
        problems += [rival("fairest", WorstGroup(), *safe)] * bool(study.people.groups)
        problems += [rival("best-value", NetBenefit())] * bool(terms and terms.values_anything)
        aim, objective = ("least-risk", RiskTradeOff(1.0)) if has_risk else ("least-outage", TotalShed())
        for name in choice_names(study) if self._each_measure else ():
            problems.append(
                Problem(study, Model(objective, (), aim + ONLY + name.replace(" ", "_")), cost, only=name)
            )
        return {problem.model.name: problem for problem in problems}


def ceilings_at(plan: Plan) -> tuple[Policy, ...]:
    """No more shed than this plan's, and where the study has any fire risk, no more of that."""
    shed = ShedCeiling(plan.shed_fraction[OVERALL], (OVERALL,))
    return (shed, RiskCeiling(min(plan.risk_left, 1.0))) if all_risk(plan.study) > 0 else (shed,)


def _notices(study: Study, bought: Investments, each_measure: bool) -> Iterator[str]:
    if not all_risk(study) > 0:
        alone = " Each measure alone is planned for the least outage." * each_measure
        yield f"The study has no fire risk, so the plans are compared on lost power and cost only.{alone}"
    if ignored := int((study.rules.must_bury & (bought.extent[BURIAL] < 1)).sum()):
        yield f"The filing does not bury {ignored:,} of lines.must_bury, so its rivals need not either."


def is_of_study(plan: Plan, study: Study) -> bool:
    """Whether the plan's shed and risk hold in this study, which may differ in a list's costs and parts."""
    plain = (replace(each, listed_costs=None, divisible=False) for each in (plan.study, study))
    return same_values(*plain)


def common_study(plans: Mapping[str, Plan]) -> tuple[Study, list[str]]:
    """The plans' study with the costs that their lists set, and notices of what that changes."""
    (first, plan), *others = plans.items()
    for name, other in others:
        if not is_of_study(other, plan.study):
            raise InputError(
                f"{name} and {first} are plans for different studies, or for one that has been changed. "
                f"Score one on the other's study with `emberline evaluate`, and compare that."
            )
    study, notices = plan.study, []
    for name, other in others:
        ours, theirs = study.listed_costs, other.study.listed_costs
        if ours is not None and theirs is not None:
            if (np.abs(ours - theirs) > 1e-9 * ours).any():
                notices.append(
                    f"{name} and an earlier list cost the same work differently. The earlier counts."
                )
            theirs = np.where(np.isnan(ours), theirs, ours)
        study = replace(study, listed_costs=ours if theirs is None else theirs)
    study = replace(study, divisible=any(each.study.divisible for each in plans.values()))
    study = next((each.study for each in plans.values() if same_values(each.study, study)), study)
    for name, each in plans.items():
        if not np.isclose(cost := each.investments.cost(study), each.cost):
            notices.append(
                f"At the costs that a list sets, {name} costs ${cost:,.1f}M, not ${each.cost:,.1f}M."
            )
    return study, notices


def carried_to(study: Study, plan: Plan, name: str) -> Plan:
    """The plan under another name, in a study that `is_of_study` accepts.

    Its bound was proven at its own study's costs. At others, it holds only among plans with the same
    investments, so those are then `kept`, and the bound moves by just as much as their price.
    """
    problem = replace(plan.problem, study=study, model=replace(plan.problem.model, name=name))
    moved = replace(unlinked(plan), problem=problem, provenance={**plan.provenance, "model": plan.model})
    if same_values(plan.study, study):
        return moved
    policies = tuple(each for each in problem.model.policies if not isinstance(each, BudgetShare))
    model, explanation = replace(problem.model, policies=policies), plan.explanation
    moved = replace(moved, problem=replace(problem, model=model, budget=moved.cost, kept=plan.investments))
    if explanation is not None:
        useless = moved.investments.costs(study)[[number - 1 for number in explanation.useless]]
        explanation = replace(explanation, useless_spending=float(useless.sum()), rule_of_thumb=None)
    bound = max(plan.bound + moved.objective - plan.objective, 0.0)
    return replace(moved, bound=min(bound, moved.objective), explanation=explanation)


def _digest(problem: Problem, plan: Plan | None) -> str:
    """What tells one plan, or one evaluation, from another when a folder is resumed."""
    bought = plan.investments if plan else problem.kept
    assert bought is not None
    off = np.packbits(plan.decisions.off).tobytes() if plan else b""
    return hashlib.sha256(bought.key + off + repr(definition_of(problem.model)).encode()).hexdigest()
