"""Given work over some years: its order, and an evaluation of what is in service in each year."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from emberline.errors import InfeasibleError, InputError, NewerFormatError, NoPlanError
from emberline.inputs.lists.reader import Timetable
from emberline.inputs.text import listing
from emberline.model.goal import goal_of
from emberline.model.investments import Investments
from emberline.model.problem import Problem, bus_shares
from emberline.model.programme import Programme
from emberline.results.metrics.purchases import project_worths
from emberline.results.plan import Plan
from emberline.results.runs import ORDER_FILE, Entry, Results, scheduled
from emberline.results.schedule import FINISHED, Basis, Schedule, year_name
from emberline.runs.baseline import BASELINE_RUN
from emberline.runs.batch import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.runner import Question, Runner
from emberline.solving import best_order, check_problem, order_by_worth
from emberline.solving.backends.control import Control, cores
from emberline.solving.dispatch.column_generation import TOTAL_SHED_WEIGHT
from emberline.store.files import NO_BUDGET
from emberline.store.schedule import checksum, read_schedule, stated_programme
from emberline.study import Floats

_Order = TypeVar("_Order")
_ORDERING_SHARE = 0.5


class Scheduling(Question):
    """`timetable` is a list's own. `plan` is the finished work, if it was saved as a plan of this study."""

    def __init__(
        self, invocation: Invocation, programme: Programme, timetable: Timetable | None, plan: Plan | None
    ) -> None:
        check_problem(programme.finished)
        _check_limits(programme)
        if timetable and timetable.fault and not programme.is_limited:
            raise InputError(timetable.fault)
        for notice in _notices(programme, timetable):
            invocation.monitor.on_notice(notice)
        self._programme, self._plan, self._evaluated = programme, plan, {FINISHED}
        self._schedule: Schedule | None = None
        self._unexplained: list[str] = []
        self._first_year, self._listed = timetable.first_year if timetable else None, None
        if timetable and not timetable.fault:
            self._listed = np.array([programme.investments.of_lines(done) for done in timetable.done])
        request = {key.replace("_", " "): value for key, value in stated_programme(programme).items()}
        request["list of years"] = timetable and checksum({"done": np.asarray(self._listed).tolist()})
        request["first year"] = self._first_year
        years, orders = range(1, programme.years + 1), {False, self._listed is not None}
        names = [FINISHED, *(year_name(year, listed=listed) for listed in sorted(orders) for year in years)]
        super().__init__(invocation, "schedule", dict.fromkeys(names, programme.finished), request)
        self.prefixes = {BASELINE_RUN: NO_BUDGET}

    def resume(self, ledger: Ledger, earlier: Iterable[Entry]) -> None:
        ledger.load([BASELINE_RUN, *self.problems])
        if (out := self.invocation.out) and (out / ORDER_FILE).exists():
            try:
                self._schedule = replace(read_schedule(out, self.invocation.study), programme=self._programme)
            except NewerFormatError:
                raise
            except InputError as error:
                self.invocation.monitor.on_notice(f"The saved order is not used. {error}")

    def pose(self, runner: Runner) -> None:
        saved = self._schedule
        if saved is None or (saved.basis == "proven" and (saved.gap or 0) > self.invocation.options.gap):
            self._schedule = self._first_order()
        assert self._schedule
        runs = self._runs()
        self.invocation.monitor.on_runs(len(runs) + 1)
        runner.solve_baseline(1 / (len(runs) + 2), explain=False)
        runner.run({FINISHED: self._programme.finished}, 2 / (len(runs) + 1))
        runner.batch.require(FINISHED)
        while self._schedule.unsettled > 1:
            if (reordered := self._reordered(self._schedule, runner)) is None:
                return
            self._schedule = reordered
            runner.ledger.on_change()
        if self._unexplained:
            self.invocation.monitor.on_notice(
                "There was no time to find what each project is worth in "
                f"{listing(dict.fromkeys(self._unexplained))}, so the order is rougher. For a better one, "
                "raise --time-limit and add --overwrite."
            )
        runs = self._runs()
        self.invocation.monitor.on_runs(len(runs) + 1)
        runner.run({name: runs[name] for name in runs if name not in self._evaluated}, explain=False)

    def results(self, ledger: Ledger) -> Results | None:
        if self._schedule is None:
            return None
        entries = {name: Entry.of(name, problem) for name, problem in self._runs().items()}
        schedule = replace(self._schedule, plans=dict(ledger.plans))
        return scheduled(schedule, ledger.missing(entries), ledger.plans.get(BASELINE_RUN))

    def listed(self, ledger: Ledger, results: Results) -> Iterable[Entry]:
        return ledger.as_they_stand({name: Entry.of(name, problem) for name, problem in self._runs().items()})

    def _runs(self) -> dict[str, Problem]:
        assert self._schedule
        return {name: self._keeping(name, bought) for name, bought in self._schedule.runs.values()}

    def _keeping(self, name: str, bought: Investments) -> Problem:
        finished = self._programme.finished
        if name == FINISHED:
            return finished
        model = replace(finished.model, name=name)
        return replace(finished, model=model, budget=bought.cost(finished.study), kept=bought)

    def _first_order(self) -> Schedule:
        programme, listed = self._programme, self._listed
        if listed is not None and not programme.is_limited:
            return Schedule(programme, listed, "list", first_year=self._first_year)
        ordered = partial(Schedule, programme, listed_progress=listed, first_year=self._first_year)
        self.invocation.monitor.on_stage("Ordering the work")
        if programme.helps_in_parts:
            progress, bound = self._in_time(partial(best_order, programme))
            return ordered(progress, "proven", bound)
        # Until an evaluation says what each project is worth, the rule of thumb's measure stands for it.
        harm = np.nan_to_num(programme.finished.sources.harm(programme.finished.classes))
        worth = programme.investments.of_projects(programme.investments.extent * harm)
        basis: Basis = "rule_of_thumb"
        if self._plan and self._plan.explanation:
            basis, worth = "worth", _worth(programme, self._plan, self._plan.no_budget)
        progress = self._in_time(
            partial(order_by_worth, programme, worth, np.ones(len(worth)), programme.years)
        )
        return ordered(progress, basis, unsettled=programme.years)

    def _reordered(self, schedule: Schedule, runner: Runner) -> Schedule | None:
        """Settle the latest open year, by what each project is worth when only the earlier ones are there.

        Going backwards, a line that is of no use without a later one is then worth nothing, and waits too.
        It gives None if the time runs out or the run is stopped.
        """
        programme, years = self._programme, schedule.unsettled
        name, bought = schedule.runs[schedule.in_service[years].key]
        if name not in self._evaluated:
            runner.run({name: self._keeping(name, bought)}, 1 / (len(schedule.runs) - len(self._evaluated)))
            self._evaluated.add(name)
        if self.invocation.clock.is_over:
            return None
        plan, progress = runner.batch.incumbent(name, self._keeping(name, bought)), schedule.progress.copy()
        if plan and plan.explanation:
            last, worth = progress[years - 1], np.zeros(progress.shape[1])
            worth[last == 1] = _worth(programme, plan, runner.ledger.plans.get(BASELINE_RUN))
            try:
                progress[:years] = self._in_time(partial(order_by_worth, programme, worth, last, years))
            except (KeyboardInterrupt, NoPlanError):
                return None
            schedule = replace(schedule, basis="worth") if name == FINISHED else schedule
        elif plan:
            self._unexplained.append(name)
        return replace(schedule, progress=progress, unsettled=years - 1)

    def _in_time(self, order: Callable[[Control], _Order]) -> _Order:
        clock = self.invocation.clock
        control = Control(self.invocation.options.workers or cores(), clock.part(_ORDERING_SHARE).deadline)
        try:
            return clock.wait_for(
                partial(order, control), "The time ran out while ordering. Raise --time-limit."
            )
        except KeyboardInterrupt:
            clock.stop.set()
            raise
        finally:
            control.cancelled.set()


def _worth(programme: Programme, plan: Plan, nothing: Plan | None) -> Floats:
    """What each of the plan's projects saves on the aim, with the groups weighed as they are half way."""
    problem, study = programme.finished, programme.study
    goal = goal_of(problem)
    weights = goal.tangent(goal.weights @ (plan.bus_shed_mwh + (nothing or plan).bus_shed_mwh))
    weights = weights + TOTAL_SHED_WEIGHT * np.eye(len(weights))[0]
    demand = np.array([study.demand_mwh @ bus_shares(study, name) for name in goal.names])
    shed, risk = project_worths(plan, goal.names)
    return np.asarray(weights / np.where(demand > 0, demand, np.inf) @ shed + problem.risk_price * risk)


def _check_limits(programme: Programme) -> None:
    if not len(programme.capital):
        raise InputError(
            "The plan builds nothing, so there is no work to schedule. Give another plan or list."
        )
    (cost, miles), needed, years = programme.needs.sum(axis=1), programme.years_needed, programme.years
    if needed.max() <= years:
        return
    spans = (
        f"${cost:,.1f}M at ${programme.yearly_budget:,g}M",
        f"{miles:,.1f} miles at {programme.yearly_miles:,g}",
    )
    least = np.ceil(np.array([cost, miles]) / years * 100) / 100
    flags = f"--yearly-budget to {least[0]:.2f}", f"--yearly-miles to {least[1]:.2f}"
    raise InfeasibleError(
        f"The work needs {needed.max():.0f} years, not {years}: it is {spans[needed.argmax()]} a year. Give "
        f"--years {needed.max():.0f}, or raise {' and '.join(np.array(flags)[needed > years])}."
    )


def _notices(programme: Programme, timetable: Timetable | None) -> Iterator[str]:
    if timetable is None and not programme.is_limited:
        yield "With no --yearly-budget or --yearly-miles, all the work can be done in year 1."
    if timetable and timetable.fault:
        yield f"The list's own order is not set beside the new one. {timetable.fault}"
    terms = programme.study.economics
    if terms and (terms.cost_of_capital is None) != (terms.ratepayers is None):
        yield "There are no bills, which need both economics.cost_of_capital and economics.ratepayers."
