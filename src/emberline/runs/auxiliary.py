"""The auxiliary runs, which follow a question's own: each measure alone, and every day of a season.

A plan from representative days is first topped up: what it leaves of its budget is spent on the other days.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from emberline.errors import InputError
from emberline.model.investments import Investments, choice_names, measure_costs, risk_removed
from emberline.model.objectives import LeastCost, Model, NetBenefit, TotalShed
from emberline.model.problem import Problem, baseline_problem
from emberline.results.plan import EVALUATED, Plan, unlinked
from emberline.results.runs import EVERY_DAY, Entry, name_of
from emberline.results.solution import disproves
from emberline.runs.baseline import BASELINE_RUN
from emberline.runs.batch import Batch, Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.reuse import adopt, is_proven, may_invest_as, same_investments, with_warnings
from emberline.store.files import PLANNING
from emberline.store.older_plans import is_old_evaluation
from emberline.study import Study
from emberline.study.classes import ROUNDING

_SEASON_SHARE = 0.6
"""The share of the time for the work on every day, as those far outnumber the representative days."""
_TOPPING_UP_SHARE = 0.6
"""The part of that share for topping up, whose shutoffs are then the evaluations' warm starts."""
_REPLANNING_SHARE = 0.3
"""The share of the time left after topping up that goes to planning the few representative days again."""
_BEYOND_THE_BOUND = (
    "The gap is against plans that treat only lines at risk on the representative days. This plan beats "
    "them all by treating others too, so there may be a better one of its kind. Use more days."
)


def keeping(study: Study, investments: Investments, model: Model, budget: float) -> Problem:
    """Only the model's objective counts. Its policies held for the planning days.

    The cost is settled, so in place of the least cost the shutoffs serve the least shed.
    """
    name, objective = model.name.removesuffix(EVALUATED) + EVALUATED, model.objective
    if isinstance(objective, LeastCost):
        objective = TotalShed()
    if budget == np.inf and not isinstance(objective, NetBenefit):
        budget = investments.cost(study)
    return Problem(study, Model(objective, (), name), budget, kept=investments)


def _is_warm_start(found: Plan, evaluation: Problem) -> bool:
    """Whether a top-up's plan is one for this evaluation. Its bound then holds too, as it had more choice."""
    same_lines = evaluation.kept is not None and found.investments.key == evaluation.kept.key
    return same_lines and found.problem.model.objective == evaluation.model.objective


class Auxiliary:
    """`problems` are the question's own, by the names of their runs. `entries` lists the auxiliary ones."""

    def __init__(self, invocation: Invocation, problems: Mapping[str, Problem]) -> None:
        if invocation.each_measure and len(choice_names(invocation.study)) == 1:
            raise InputError(
                "--each-measure: this study has no measure but burial. Add [[measures]] to the study file."
            )
        self._invocation = invocation
        self._season_plans: list[Plan] = []
        runs = self._alone(problems)
        if invocation.season is not None:
            every = {**problems, BASELINE_RUN: baseline_problem(invocation.study)}
            runs |= {name + EVERY_DAY: problem for name, problem in every.items()}
        self.entries = {name: Entry.of(name, problem) for name, problem in runs.items()}
        self.count = len(runs)

    @property
    def own_share(self) -> float:
        """The part of the time that is for the question's own runs. The mix gets twice a measure's."""
        measures = len(choice_names(self._invocation.study)) if self._invocation.each_measure else 0
        return self._before_the_season * 2 / (2 + measures)

    @property
    def _before_the_season(self) -> float:
        return 1.0 if self._invocation.season is None else 1 - _SEASON_SHARE

    def resume(self, ledger: Ledger, earlier: Iterable[Entry]) -> None:
        self.entries = {entry.name: entry for entry in earlier} | self.entries
        for name, entry in self.entries.items():
            ledger.load([name], None if entry.only else self._invocation.season)

    def solve_alone(self, batch: Batch, runs: Mapping[str, Problem]) -> None:
        """A mix that ran out of time then carries on, from the best of these."""
        plans = batch.ledger.plans
        solved = {name: problem for name, problem in runs.items() if name in plans}
        if alone := self._alone(solved):
            cut_short = {name: solved[name] for name in solved if plans[name].status == "time_limit"}
            batch.run(alone | cut_short, share=self._before_the_season)

    def top_up(self, batch: Batch) -> None:
        season, plans = self._invocation.season, batch.ledger.plans
        if season is not None:
            evaluated = {each.investments.key for each in plans.values() if is_old_evaluation(each, season)}
            own = (name for name, plan in plans.items() if plan.study is not season)
            seasons = {name: season for name in own if plans[name].investments.key not in evaluated}
            self._season_plans = top_up(batch, seasons, _TOPPING_UP_SHARE)

    def evaluate_every_day(self, batch: Batch, plans: Mapping[str, Plan]) -> None:
        """These are left unexplained, which would take a power flow of the season for each line and group."""
        invocation, season = self._invocation, self._invocation.season
        if season is None:
            return
        runs = {
            name + EVERY_DAY: keeping(season, plan.investments, plan.problem.model, plan.problem.budget)
            for name, plan in plans.items()
            if not plan.is_baseline
        }
        runs[BASELINE_RUN + EVERY_DAY] = baseline_problem(season)
        for name, problem in runs.items():
            self.entries.setdefault(name, Entry.of(name, problem))
            for found in self._season_plans:
                if _is_warm_start(found, problem) and batch.incumbent(name, problem) is None:
                    batch.ledger.put(name, replace(found, problem=problem, status="interrupted"))
        batch.run(runs, options=replace(invocation.options, explain=False))
        for name, plan in plans.items():
            if batch.incumbent(name + EVERY_DAY, runs[name + EVERY_DAY]) is None:
                failure = batch.ledger.failures.get(name + EVERY_DAY)
                reason = failure.reason if failure else "The same command carries on from here."
                invocation.monitor.on_notice(f"{name} has not been evaluated on every day. {reason}")
            elif not plan.is_baseline:
                batch.ledger.write(name + EVERY_DAY, unlinked(plan), PLANNING)

    def _alone(self, problems: Mapping[str, Problem]) -> dict[str, Problem]:
        names = choice_names(self._invocation.study) if self._invocation.each_measure else []
        funded = (problem for problem in problems.values() if not problem.model.is_baseline)
        alone = (replace(problem, only=name) for problem in funded for name in names)
        return {name_of(problem): problem for problem in alone}


def top_up(batch: Batch, seasons: Mapping[str, Study], share: float) -> list[Plan]:
    """Add to each of these runs' plans whatever does most on its season. Returns the plans for the seasons.

    A plan's own investments stay, or give way to stronger measures, so its own days lose nothing.
    """
    ledger, options = batch.ledger, batch.invocation.options
    problems: dict[str, Problem] = {}
    asked_as: dict[str, str] = {}
    for name, season in seasons.items():
        plan = ledger.plans[name]
        model = Model(plan.problem.model.objective, (), plan.model)
        problem = Problem(season, model, plan.problem.budget, at_least=plan.investments)
        if _is_due(plan) and _can_buy_more(problem, plan.investments):
            asked_as[name] = next((other for other in problems if _alike(problems[other], problem)), name)
            problems.setdefault(asked_as[name], problem)
    if not problems:
        return []
    batch.invocation.monitor.on_stage("Spending the rest of the budget on the other days")
    found = batch.run_unsaved(problems, {}, share=share, options=replace(options, explain=False))
    seasonal = {name: found[run] for name, run in asked_as.items() if run in found}

    replans, starts = {}, {}
    for name, season_plan in seasonal.items():
        plan, bought = ledger.plans[name], season_plan.investments
        if bought.key != plan.investments.key:
            replans[name] = replace(plan.problem, kept=bought)
            starts[name] = plan.decisions.under(plan.study, bought)
    replanned = batch.run_unsaved(replans, starts, share=_REPLANNING_SHARE, options=options)
    for name, season_plan in seasonal.items():
        plan = ledger.plans[name]
        if name in replans:
            plan = _with_more(batch, name, replanned.get(name))
        if season_plan.status in ("within_gap", "stalled") and not batch.invocation.clock.is_over:
            plan = replace(plan, provenance={**plan.provenance, "topped_up_to": plan.cost})
        ledger.put(name, plan)
    return list(found.values())


def _is_due(plan: Plan) -> bool:
    """Whether the plan may be topped up, and has not been already. One that counts its cost may not."""
    is_free_to_choose = not (plan.is_baseline or plan.problem.only or plan.problem.in_millions)
    return is_free_to_choose and plan.provenance.get("topped_up_to") != plan.cost


def _can_buy_more(problem: Problem, bought: Investments) -> bool:
    study = problem.study
    left, removed = problem.budget * (1 + ROUNDING) - bought.cost(study), risk_removed(study)
    stronger = problem.eligible & (removed[:, np.newaxis] > removed @ bought.taken)
    room = problem.most_units > bought.units_in(study)
    return bool((measure_costs(study) - bought.costs(study) <= left)[stronger].any()) or any(
        buses.any() and site.cost <= left for site, buses in zip(study.sites, room, strict=True)
    )


def _with_more(batch: Batch, name: str, replanned: Plan | None) -> Plan:
    """The run's plan with the further investments, unless they would spoil it on its own days."""
    plan, options = batch.ledger.plans[name], batch.invocation.options
    if replanned is not None:
        # Lines that are at risk only on other days are outside the problem that the bound was proven for.
        run = plan
        if not may_invest_as(plan.problem, replanned) and disproves(replanned.objective, plan.bound):
            run = with_warnings(replace(plan, bound=replanned.objective), [_BEYOND_THE_BOUND])
        topped = adopt(_explained_as(plan, replanned), run, options)
        if is_proven(topped, options) or topped.objective <= plan.objective * (1 + 1e-6):
            return topped
    if not batch.invocation.clock.is_over:
        batch.invocation.monitor.on_notice(
            f"{name} leaves money unspent that would lower the shed on other days, since spending it "
            "would break a policy or raise the shed on the representative days. Use more days."
        )
    return plan


def _explained_as(plan: Plan, replanned: Plan) -> Plan:
    """A line that was bought for the other days is not useless for doing nothing on these."""
    if (explanation := replanned.explanation) is None:
        return replanned
    same = (plan.investments.taken == replanned.investments.taken).all(axis=0)
    useless = tuple(number for number in explanation.useless if same[number - 1])
    explanation = replace(
        explanation,
        useless=useless,
        useless_spending=float(plan.investments.costs(plan.study)[[k - 1 for k in useless]].sum()),
        rule_of_thumb=plan.explanation.rule_of_thumb if plan.explanation else None,
    )
    return replace(replanned, explanation=explanation)


def _alike(one: Problem, other: Problem) -> bool:
    same_aim = (one.model.objective, one.budget) == (other.model.objective, other.budget)
    return same_aim and one.study is other.study and same_investments(one.at_least, other.at_least)
