"""Exchanging investments for others, by what each is worth under the voltage law and the cap."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from emberline.model.investments import Decisions, Investments, classes_by_measure, measure_costs
from emberline.model.milp import add_budget_policies, add_investments
from emberline.model.program import Builder
from emberline.model.sites import add_units
from emberline.solving.backends.milp import Request, solve_milp
from emberline.solving.search.controls import largest
from emberline.solving.search.planning import STEADY, cheapest
from emberline.solving.search.switching import DaySearch
from emberline.solving.search.trials import Trial
from emberline.solving.state.run import Run
from emberline.study import Floats, Mask

_CANDIDATES = 50  # untreated lines that are tried, the most promising for their cost
_FEW_NEW = 2  # lines in one exchange: their worths are measured apart, and seldom add up
_NEARLY = 0.02  # of the shed: a measured loss that new switching may still make good
_KNAPSACK = Request(gap=1e-3, nodes=500, strict=True)


@dataclass(frozen=True, eq=False)
class _Searched:
    """Investments, with each day's search and its best topology. `cost` is over the weighted days."""

    investments: Investments
    searches: list[DaySearch]
    trials: list[Trial]
    cost: float

    @property
    def decisions(self) -> Decisions:
        return Decisions(self.investments, np.array([trial.off for trial in self.trials]))


def exchange_lines(run: Run, start: Decisions, patience: int, tried: set[bytes]) -> Investments:
    """Offer better and better plans, until `patience` exchanges in a row fail. None is `tried` twice."""
    weights, reach, reached = run.search_weights, _FEW_NEW, start.investments
    current = _searched(run, start, weights, None)
    while current is not None and not run.closed:
        reached, better = current.investments, None
        tried.add(reached.key)
        untried = (other for other in _exchanges(run, current, reach) if other.key not in tried)
        for investments in islice(untried, patience):
            tried.add(investments.key)
            found = _searched(run, current.decisions.under(run.problem.study, investments), weights, current)
            if found and found.cost < current.cost and (run.offer(found.decisions) or run.goal.is_separable):
                better, reach = found, 2 * reach
                break
            reach = _FEW_NEW
        if better and not run.goal.is_separable:
            weights = run.search_weights
            better = _searched(run, better.decisions, weights, None)
        current = better
    return reached


def _searched(run: Run, plan: Decisions, weights: Floats, rival: _Searched | None) -> _Searched | None:
    """Days that the change leaves alone keep the `rival`'s topology. A near miss is searched afresh too."""
    study, days = run.problem.study, range(len(plan.off))
    searches = [DaySearch(run, day, plan.investments, weights) for day in days]
    counts = np.array([study.load.weight_of(day) for day in days])

    def is_unchanged(day: int) -> bool:
        same = rival is not None and (rival.trials[day].off == plan.off[day]).all()
        return bool(same and not searches[day].cap_binds)

    def resumed(day: int) -> Trial | None:
        if rival is not None and is_unchanged(day):
            return rival.trials[day]
        search = searches[day]
        if (trial := search.trial(plan.off[day])) is None:
            return None
        return search.traded(trial, STEADY) if search.cap_binds else search.improved(trial, STEADY)

    def afresh(day: int) -> Trial:
        search, trial = searches[day], trials[day]
        if is_unchanged(day) or search.cap_binds or search.is_settled(trial):
            return trial
        return cheapest(trial, search.shaken(trial, STEADY, 0)) or trial

    trials = [trial for trial in run.control.map(resumed, days) if trial is not None]
    if len(trials) < len(days):
        return None
    if rival and rival.cost <= counts @ [trial.cost for trial in trials] < rival.cost * (1 + _NEARLY):
        trials = run.control.map(afresh, days)
    return _Searched(plan.investments, searches, trials, float(counts @ [trial.cost for trial in trials]))


def _exchanges(run: Run, current: _Searched, reach: int) -> Iterator[Investments]:
    """Other investments with up to `reach` new ones, the best first if their worths added up."""
    problem, taken, builder = run.problem, current.investments.taken, Builder()
    worth, lines = _worths(run, current)
    built = current.investments.units_in(problem.study)
    units = add_units(builder, built, built)
    purchases = add_investments(builder, problem, offered=lines & (taken | (worth > 0)), units=units)
    add_budget_policies(builder, purchases)
    invest = purchases.lines
    builder.rows("reach", 1, (0, invest[~taken], 1), lower=1, upper=reach)
    while True:
        program = builder.build().priced(invest, -worth / (np.abs(worth).max() or 1.0))
        if not program.integer.any():
            return
        if (x := solve_milp(program, _KNAPSACK, run.options.solver, run.control).x) is None:
            return
        found = purchases.chosen(x)
        if worth[found.taken].sum() < worth[taken].sum() - _NEARLY * current.cost:
            return
        yield found
        new = found.taken & ~taken
        builder.rows("not_again", 1, (0, invest[new], 1), upper=new.sum() - 1)


def _worths(run: Run, current: _Searched) -> tuple[Floats, Mask]:
    """Measures x branches: the weighted shed that each saves against no measure; and the lines judged."""
    problem, study, days = run.problem, run.problem.study, range(len(current.trials))
    lines = current.investments.treated & problem.choices.any(axis=0)
    untreated = problem.choices.any(axis=0) & ~lines

    def worth(day: int, saved: Floats) -> Floats:
        """`saved` is what each branch saves by being on."""
        price, before = current.searches[day].risk_price, problem.required.classes(study, day)
        values = []
        for under in (before, *classes_by_measure(study, day)):
            on = saved - price * under.exposure
            values.append(np.where(under.high, 0.0, np.where(under.medium, on.clip(min=0), on)))
        return np.asarray(study.load.weight_of(day) * (np.array(values[1:]) - values[0]))

    def promised(day: int) -> Floats:
        search, trial = current.searches[day], current.trials[day]
        promise = search.promises.of(trial, untreated & trial.off, np.zeros(len(lines))).sum(axis=0)
        return np.where(trial.off, promise.clip(min=0), search.risk_price * search.classes.exposure)

    def measured(day: int) -> Floats:
        search, saved = current.searches[day], np.zeros(len(lines))
        before = problem.required.classes(study, day)
        matters = before.high | (before.medium & search.cap_binds)
        for line in np.flatnonzero(lines & matters).tolist():
            run.control.check()
            saved[line] = _saving(current.trials[day], line)
        return worth(day, saved)

    promise = np.sum([worth(day, saved) for day, saved in enumerate(run.control.map(promised, days))], axis=0)
    per_cost = (promise * problem.choices / measure_costs(study).clip(min=1e-9)).max(axis=0)
    lines[largest(per_cost * untreated, _CANDIDATES)] = True
    return np.sum(run.control.map(measured, days), axis=0), lines


def _saving(trial: Trial, line: int) -> float:
    """What the branch saves by being on. The harm of a new one is left out: switching may undo it."""
    if trial.off[line]:
        other = trial.toggled(line, trial.cost)
        return 0.0 if other is None else trial.cost - other.cost
    other = trial.toggled(line, np.inf)
    return trial.cost if other is None else other.cost - trial.cost
