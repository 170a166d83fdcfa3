"""The auxiliary runs, which follow a question's own: each measure alone, and every day of a season."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from emberline.errors import InputError
from emberline.model.investments import Investments, choice_names
from emberline.model.objectives import Model
from emberline.model.problem import Problem, baseline_problem
from emberline.results.plan import EVALUATED, Plan, unlinked
from emberline.results.runs import EVERY_DAY, Entry, name_of
from emberline.runs.baseline import BASELINE_RUN
from emberline.runs.batch import Batch
from emberline.runs.invocation import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.topping_up import top_up
from emberline.store.files import PLANNING
from emberline.store.older_plans import is_old_evaluation
from emberline.study import Study

_SEASON_SHARE = 0.6  # of the time: there are far more days to evaluate than were planned on
_TOPPING_UP_SHARE = 0.6  # of that: it plans every day's shutoffs too, and the evaluations start from them


def keeping(study: Study, investments: Investments, model: Model, budget: float) -> Problem:
    """Only the model's objective counts. Its policies held for the planning days."""
    name = model.name.removesuffix(EVALUATED) + EVALUATED
    return Problem(study, Model(model.objective, (), name), budget, kept=investments)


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
            cut_short = {
                name: problem for name, problem in solved.items() if plans[name].status == "time_limit"
            }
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
            name + EVERY_DAY: keeping(season, plan.investments, plan.problem.model, plan.budget)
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
