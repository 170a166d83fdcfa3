"""Primal heuristics for the investments: the rule of thumb, meeting a budget policy, and exchanges."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from emberline.errors import InfeasibleError
from emberline.model.investments import (
    BURIAL,
    Decisions,
    Investments,
    classes_by_measure,
    measure_costs,
    risk_removed,
)
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder
from emberline.model.purchases import add_budget_policies, add_investments
from emberline.model.sites import add_units
from emberline.model.verify import decision_faults, investment_faults, switching_faults
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.solving.dispatch.ptdf import largest
from emberline.solving.search.capping import trim_to_cap
from emberline.solving.search.switching import DaySearch, Trial, cheapest, daily_caps
from emberline.solving.state import Run
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask

_NEW_LINES_PER_EXCHANGE = 2  # Few lines are added at once, since values measured one by one seldom add up.
_RECOVERABLE_LOSS = 0.02  # New switching may still make good a loss of this share of the shed.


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
    if not problem.sources.first.plans_shutoffs:
        return Decisions(bought, np.zeros(study.risk.values.shape, dtype=bool))
    days = (bought.classes(study, day) for day in range(len(study.risk.days)))
    return Decisions(bought, np.array([trim_to_cap(day, day.high, -day.exposure) for day in days]))


def least_shed(run: Run, decisions: Decisions, weights: Floats | None = None) -> Floats | None:
    """Each bus's MWh in the dispatch of least shed, or None where this switching is not feasible."""
    if not is_allowed(run.problem, decisions):
        return None
    weights = run.goal.weights[0] if weights is None else weights
    return run.dispatcher.least_shed_mwh(decisions, weights, run.control)


def is_allowed(problem: Problem, decisions: Decisions) -> bool:
    return not (switching_faults(problem, decisions) or (decisions.off & problem.study.rules.never_off).any())


def offer_rule_of_thumb(run: Run) -> None:
    """Where it meets the policies as it is, no plan may be worse."""
    decisions = rule_of_thumb(run.problem)
    if decision_faults(run.problem, decisions) or (shed := least_shed(run, decisions)) is None:
        return
    fractions = run.goal.weights @ shed
    value = run.goal.value(fractions) + run.problem.fixed_term(decisions)
    if run.goal.allows(fractions, 1e-9) and (run.incumbent is None or value < run.incumbent.value):
        run.offer(decisions)


def complete(run: Run, investments: Investments, *, prove: bool = False) -> Investments | None:
    """These, and the cheapest further ones that meet the line rules and budget policies, or None.

    A line may get a stronger measure. With `prove`, an `InfeasibleError` says that there are none.
    """
    problem, builder = run.problem, Builder()
    if not investment_faults(problem, investments):
        return investments
    least_units = np.maximum(investments.units_in(problem.study), problem.least_units)
    purchases = add_investments(builder, problem, units=add_units(builder, least_units, problem.most_units))
    add_budget_policies(builder, purchases)
    removed, lines = risk_removed(problem.study), (investments.taken & problem.choices).any(axis=0)
    as_strong = np.where(removed[:, np.newaxis] >= removed @ investments.taken, purchases.lines, ABSENT)
    builder.each("kept", *((measure[lines], 1) for measure in as_strong), lower=1)
    request = Request(gap=2 * TOLERANCE.loose, nodes=None if prove else TUNING.quick_nodes, strict=True)
    result = _knapsack(run, builder, *purchases.spending(), request)
    if prove and result.ending is Ending.INFEASIBLE:
        raise InfeasibleError(" ".join(_shortfalls(run)))
    return None if result.x is None else purchases.chosen(result.x)


def _shortfalls(run: Run) -> list[str]:
    problem, messages = run.problem, []
    if problem.budget == np.inf:
        return ["The lines that must be treated leave no way to meet the budget policy. Lower its share."]
    for policy in problem.budget_policies:
        builder = Builder()
        purchases = add_investments(builder, problem)
        invest, theirs = purchases.spending(policy.index)
        # The highest share is shown to a hundredth of a percent.
        x = _knapsack(run, builder, invest, -theirs, Request(gap=TOLERANCE.rough / 10, strict=True)).x
        best = problem.required if x is None else purchases.chosen(x)
        most = problem.spent_on(policy.index, best) / problem.budget
        messages.append(
            f"The budget policy cannot be met at ${problem.budget:,g}M: it asks that "
            f"{problem.share_of(policy):.1%} go to {policy.index} communities, and the highest share "
            f"that can is {np.floor(most * 1e4 + 1e-6) / 1e4:.2%}."
        )
    return [*messages, "Lower the policy's share, or change the budget."]


def _knapsack(run: Run, builder: Builder, invest: Ints, cost: Floats, request: Request) -> MilpResult:
    builder.variables("never_empty", 1, 0, 0)
    return run.solve_milp(builder.build().priced(invest, cost), request)


@dataclass(frozen=True, eq=False)
class _Searched:
    """Investments, with each day's search and its best topology.

    `cost` is over the weighted days, with any price of the investments. `unit` is the objective's in it.
    """

    investments: Investments
    searches: list[DaySearch]
    trials: list[Trial]
    cost: float
    unit: float

    @property
    def decisions(self) -> Decisions:
        return Decisions(self.investments, np.array([trial.off for trial in self.trials]))


def exchange_lines(run: Run, start: Decisions, tried: set[bytes]) -> Iterator[Investments]:
    """Offer better plans until several exchanges in a row fail, and yield the best lines after each try.

    No lines are `tried` twice.
    """
    weights, reach = run.search_weights, _NEW_LINES_PER_EXCHANGE
    current = _searched(run, start, weights, None)
    while current is not None:
        better = None
        tried.add(current.investments.key)
        untried = (other for other in _exchanges(run, current, reach) if other.key not in tried)
        for investments in islice(untried, TUNING.short_patience):
            tried.add(investments.key)
            found = _searched(run, current.decisions.under(run.study, investments), weights, current)
            if found and found.cost < current.cost and (run.offer(found.decisions) or run.goal.is_separable):
                better, reach = found, 2 * reach
                yield investments
                break
            reach = _NEW_LINES_PER_EXCHANGE
            yield current.investments
        if better and not run.goal.is_separable:
            weights = run.search_weights
            better = _searched(run, better.decisions, weights, None)
        current = better


def _searched(run: Run, plan: Decisions, weights: Floats, rival: _Searched | None) -> _Searched | None:
    """Days that the change leaves alone keep the `rival`'s topology. A near miss is searched afresh too."""
    caps = daily_caps(run, plan)
    searches = [DaySearch(run, day, plan.investments, weights, caps[day]) for day in run.days]
    counts = np.array([run.study.load.weight_of(day) for day in run.days])

    def is_unchanged(day: int) -> bool:
        same = rival is not None and (rival.trials[day].off == plan.off[day]).all()
        return bool(same and not searches[day].cap_binds)

    def resumed(day: int) -> Trial | None:
        if rival is not None and is_unchanged(day):
            return rival.trials[day]
        search = searches[day]
        if (trial := search.trial(plan.off[day])) is None:
            return None
        return (search.with_priced_risk if search.cap_binds else search.improved)(trial, TUNING.patience)

    def afresh(day: int) -> Trial:
        search, trial = searches[day], trials[day]
        if is_unchanged(day) or search.cap_binds or search.is_settled(trial):
            return trial
        return cheapest(trial, search.perturbed(trial, TUNING.patience, 0)) or trial

    trials = [trial for trial in run.control.map(resumed, run.days) if trial is not None]
    if len(trials) < len(run.days):
        return None
    unit = 1 / float(np.abs(weights).max())
    paid = run.problem.pricing.of_purchases(plan.investments) * unit
    cost = counts @ [trial.cost for trial in trials] + paid
    if rival and rival.cost <= cost < rival.cost * (1 + _RECOVERABLE_LOSS):
        trials = run.control.map(afresh, run.days)
        cost = counts @ [trial.cost for trial in trials] + paid
    return _Searched(plan.investments, searches, trials, float(cost), unit)


def _exchanges(run: Run, current: _Searched, reach: int) -> Iterator[Investments]:
    """Other investments with up to `reach` new ones, the best first if their values were additive."""
    problem, taken, builder = run.problem, current.investments.taken, Builder()
    worth, lines = _measure_values(run, current)
    worth = worth - problem.pricing.lines * current.unit
    built = current.investments.units_in(problem.study)
    units = add_units(builder, built, built)
    purchases = add_investments(builder, problem, offered=lines & (taken | (worth > 0)), units=units)
    add_budget_policies(builder, purchases)
    invest, request = purchases.lines, Request(TOLERANCE.loose, nodes=TUNING.quick_nodes, strict=True)
    builder.rows("reach", 1, (0, invest[~taken], 1), lower=1, upper=reach)
    while True:
        program = builder.build().priced(invest, -worth / (np.abs(worth).max() or 1.0))
        if not program.integer.any():
            return
        if (x := run.solve_milp(program, request).x) is None:
            return
        found = purchases.chosen(x)
        if worth[found.taken].sum() < worth[taken].sum() - _RECOVERABLE_LOSS * current.cost:
            return
        yield found
        new = found.taken & ~taken
        builder.rows("not_again", 1, (0, invest[new], 1), upper=new.sum() - 1)


def _measure_values(run: Run, current: _Searched) -> tuple[Floats, Mask]:
    """Measures x branches: the weighted shed that each saves against no measure; and the lines judged."""
    problem, study, days = run.problem, run.study, run.days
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

    def estimated(day: int) -> Floats:
        search, trial = current.searches[day], current.trials[day]
        estimate = search.gain_estimates.of(trial, untreated & trial.off, np.zeros(len(lines))).sum(axis=0)
        saved = np.where(trial.off, estimate.clip(min=0), search.risk_price * search.classes.exposure)
        return worth(day, saved)

    def measured(day: int) -> Floats:
        search, saved = current.searches[day], np.zeros(len(lines))
        before = problem.required.classes(study, day)
        matters = before.high | (before.medium & search.cap_binds)
        for line in np.flatnonzero(lines & matters).tolist():
            run.control.check()
            saved[line] = _saving(current.trials[day], line)
        return worth(day, saved)

    estimate = np.sum(run.control.map(estimated, days), axis=0)
    per_cost = (estimate * problem.choices / measure_costs(study).clip(min=1e-9)).max(axis=0)
    lines[largest(per_cost * untreated, TUNING.shortlist // 2)] = True
    return np.sum(run.control.map(measured, days), axis=0), lines


def _saving(trial: Trial, line: int) -> float:
    """What the branch saves by being on. The harm of a new one is left out: switching may undo it."""
    if trial.off[line]:
        other = trial.toggled(line, trial.cost)
        return 0.0 if other is None else trial.cost - other.cost
    other = trial.toggled(line, np.inf)
    return trial.cost if other is None else other.cost - trial.cost
