"""What a plan's figures rest on: the value of each investment, tie-break ranges and gap attribution."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from emberline.model.goal import Goal, fraction_weights
from emberline.model.investments import BURIAL, Decisions
from emberline.model.outages import live_risk
from emberline.model.problem import OVERALL, bus_shares
from emberline.results.solution import Explanation, GapShare, RuleOfThumb, demand_behind
from emberline.solving.backends.control import Stopped
from emberline.solving.bound.refinement import bottleneck
from emberline.solving.dispatch import column_generation
from emberline.solving.dispatch.column_generation import DantzigWolfeMaster, Prices
from emberline.solving.dispatch.day import Day, Topology
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.dispatch.ptdf import largest
from emberline.solving.search.investments import is_allowed, least_shed, rule_of_thumb
from emberline.solving.search.polishing import with_measure
from emberline.solving.state import Candidate, Run
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Study
from emberline.study.classes import ROUNDING

ReturningShed = dict[str, float] | None
"""None where the plan is not feasible without the investment."""

# These weights on a group break ties. The second is tried if the first adds total shed.
_TIE_WEIGHTS = (1e-6, 1e-8)
_PASSES = 15  # Each end of a range gets this many pricing passes, which dispatch the whole horizon.
_BUS_PERIODS_KEPT_IN_MEMORY = 6_000_000  # Above this size, the days' LPs are rebuilt to save memory.
_NAMED_LINES = 5  # Gap attribution names at most this many lines on a day.


def explain(
    run: Run, plan: Candidate, tie_ranges: Callable[[Run, Candidate], dict[str, tuple[float, float]]]
) -> Explanation:
    run.stage = "explaining the plan"
    least = least_shed(run, plan.decisions)
    assert least is not None
    without = line_values(run, plan.decisions)
    noise = 1e-7 * least.sum() + 1e-6
    idle = [line for line, added in without.items() if added is not None and added[OVERALL] <= noise]
    useless = _useless(run, plan.decisions, idle)
    avoidable = float(run.dispatcher.shed_mwh(plan.dispatch).sum() - least.sum())
    explanation = Explanation(
        avoidable_shed_mwh=avoidable if avoidable > noise else 0.0,
        returning_shed_mwh={line + 1: added for line, added in without.items()},
        useless=tuple(line + 1 for line in sorted(useless)),
        useless_spending=float(plan.decisions.investments.costs(run.study)[useless].sum()),
        tie_range={},
        rule_of_thumb=_rule_of_thumb(run, plan.decisions),
        site_shed_mwh=site_values(run, plan.decisions),
    )
    try:
        return replace(explanation, tie_range=tie_ranges(run, plan))
    except Stopped:
        if run.closed:
            raise
        return explanation  # A plan with an open gap is explained again when it is resumed.


def _useless(run: Run, decisions: Decisions, idle: list[int]) -> list[int]:
    """Drop the idle lines that remove no risk: all at once, or else one by one, dearest first.

    Two may each be idle only while the other is there.
    """

    def no_worse(trial: Decisions, weights: Floats) -> bool:
        before, after = least_shed(run, decisions, weights), least_shed(run, trial, weights)
        if before is None or after is None:
            return False
        return bool(weights @ after <= weights @ before * (1 + 1e-7) + 1e-12)

    def is_as_good(trial: Decisions) -> bool:
        is_as_safe = live_risk(study, trial) <= live_risk(study, decisions) * (1 + ROUNDING)
        return is_as_safe and no_worse(trial, run.goal.weights[0]) and no_worse(trial, run.search_weights)

    study, bought = run.study, decisions.investments
    removes_risk = run.problem.sources.first.returning_risk(decisions, run.problem.classes).sum(axis=0) > 0
    idle = [line for line in idle if not removes_risk[line]]
    others = bought.on_lines(~np.isin(np.arange(len(removes_risk)), idle))
    if not idle or is_as_good(decisions.under(study, others)):
        return idle
    useless: list[int] = []
    current, costs = decisions, bought.costs(study)
    for line in sorted(idle, key=lambda line: -costs[line]):
        if is_as_good(trial := with_measure(run.problem, current, line)):
            useless, current = [*useless, line], trial
    return useless


def _rule_of_thumb(run: Run, plan: Decisions) -> RuleOfThumb | None:
    problem, study, known = run.problem.budgeted_as(plan.investments), run.study, run.memory.rules_of_thumb
    if problem.kept is not None:
        return None
    if (key := (problem.budget, problem.only)) not in known:
        decisions = rule_of_thumb(problem)
        bought, shed = decisions.investments, least_shed(run, decisions)
        numbers = tuple((np.flatnonzero(bought.taken[BURIAL]) + 1).tolist())
        known[key] = None if shed is None else RuleOfThumb(numbers, bought.cost(study), _by_name(study, shed))
    return known[key]


def _by_name(study: Study, shed_mwh: Floats) -> dict[str, float]:
    return {name: float(shed_mwh @ bus_shares(study, name)) for name in _names(study)}


def line_values(run: Run, plan: Decisions) -> dict[int, ReturningShed]:
    study, lines = run.study, np.flatnonzero(plan.investments.treated).tolist()
    shares = np.array([bus_shares(study, name) for name in _names(study)]).T
    known = None if plan.investments.units.any() else run.problem.sources.returning_shed(plan, shares)
    if known is None:
        trials = [with_measure(run.problem, plan, line) for line in lines]
        return dict(zip(lines, _added_shed(run, plan, trials), strict=True))
    values = {line: dict(zip(_names(study), known[line].tolist(), strict=True)) for line in lines}
    return {line: None if np.isnan(known[line]).any() else values[line] for line in lines}


def site_values(run: Run, plan: Decisions) -> dict[str, dict[int, ReturningShed]]:
    """The shed that returns without all of a site's units at a bus, by site name and then bus id."""
    study, units = run.study, plan.investments.units
    places = np.flatnonzero(units)
    values: dict[str, dict[int, ReturningShed]] = {}
    others = (np.where(np.arange(units.size).reshape(units.shape) == place, 0, units) for place in places)
    trials = [replace(plan, investments=plan.investments.with_units(other)) for other in others]
    for (site, bus), value in zip(np.argwhere(units), _added_shed(run, plan, trials), strict=True):
        values.setdefault(study.sites[site].name, {})[int(study.grid.buses.id[bus])] = value
    return values


def _added_shed(run: Run, plan: Decisions, trials: list[Decisions]) -> list[ReturningShed]:
    allowed = [trial for trial in trials if is_allowed(run.problem, trial)]
    if not allowed:
        return [None] * len(trials)
    added = dict(zip(allowed, run.dispatcher.added_shed_mwh(plan, allowed, run.control), strict=True))
    sheds = (added.get(trial) for trial in trials)
    return [
        None if shed is None else _by_name(run.study, shed * (abs(shed) > TOLERANCE.noise)) for shed in sheds
    ]


def _names(study: Study) -> tuple[str, ...]:
    return OVERALL, *study.people.counts


def no_ties(run: Run, plan: Candidate) -> dict[str, tuple[float, float]]:
    """The ranges where the switching settles the shed: each is a single value."""
    goal, _ = _with_every_count(run.study, run.goal, plan.prices)
    fractions = goal.weights @ run.dispatcher.shed_mwh(plan.dispatch)
    return {name: (each, each) for name, each in zip(goal.names, fractions.tolist(), strict=True)}


def tie_ranges(run: Run, plan: Candidate) -> dict[str, tuple[float, float]]:
    """Each group's least and most shed among tied dispatches, by a tiny weight for and against it."""
    goal, prices = _with_every_count(run.study, run.goal, plan.prices)
    solve_pricing, secondary = _warm_pricing(run, plan), column_generation.secondary_objective(goal)
    master = DantzigWolfeMaster(goal, solve_pricing)
    reported = master.include(run.dispatcher.shed_mwh(plan.dispatch))
    passes = 4 * _PASSES if run.is_small else _PASSES
    settled = master.solve(prices, secondary, tolerance=1e-10, passes=3 * passes)
    most_total = settled.fractions[0] * (1 + TOLERANCE.rough)
    unsure: set[str] = set()

    def extreme(position: int, sign: int) -> float:
        if not position or reported[0] <= 0:
            return float(reported[position])
        furthest, converged = reported[position], False
        for tie_weight in _TIE_WEIGHTS:
            extra = secondary + sign * tie_weight * np.eye(len(reported))[position]
            found = master.solve(
                settled.prices, extra, tolerance=tie_weight / 1e4, passes=passes, nearby=True
            )
            if found.parts is not None and found.fractions[0] <= most_total:
                furthest, converged = found.fractions[position], found.converged
                break
        if not converged:
            unsure.add(goal.names[position])
        return sign * float(min(sign * furthest, sign * reported[position]))

    ranges = {name: (extreme(position, 1), extreme(position, -1)) for position, name in enumerate(goal.names)}
    if unsure:
        message = f"The tie-break range may be wider than shown for: {', '.join(sorted(unsure))}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return ranges


def _with_every_count(study: Study, goal: Goal, prices: Prices) -> tuple[Goal, Prices]:
    names = tuple(dict.fromkeys([*goal.names, *study.people.counts]))
    padding = (0, len(names) - len(goal.names))
    pieces, rows = (np.pad(matrix, ((0, 0), padding)) for matrix in (goal.pieces, goal.rows))
    wider = replace(goal, names=names, weights=fraction_weights(study, names), pieces=pieces, rows=rows)
    return wider, Prices(np.pad(prices.objective, padding), prices.policies)


def _warm_pricing(run: Run, plan: Candidate) -> Callable[[Floats], Floats]:
    """Dispatches the plan many times at slightly different weights, with site output fixed."""
    study, dispatcher = run.study, run.dispatcher
    warm: dict[int, Topology] = {}

    def shed_mwh(weights: Floats, day: int) -> Floats:
        off = plan.decisions.off[day]
        local = dispatcher.local(day, plan.decisions.investments, plan.dispatch.sites)
        topology = warm.get(day) or Topology(Day.of(study, day, local, local), off, run.control, rough=True)
        if len(study.grid.buses) * len(study.load.hours) <= _BUS_PERIODS_KEPT_IN_MEMORY:
            warm[day] = topology
        least = dispatcher.day(day, off, run.control, local=local)
        found = least and topology.reweighted(least, normalised(weights))
        assert found is not None
        return np.asarray(found.dispatch.shed.T @ topology.day.counted_hours)

    return lambda weights: np.sum(run.control.map(partial(shed_mwh, weights), run.days), axis=0)


def attribute_gap(run: Run, plan: Candidate) -> tuple[GapShare, ...]:
    """Attribute the gap to days, largest first, by the most that other switching could save on each.

    The rest of the gap lies in the choice of investments.
    """
    run.stage = "finding where the doubt lies"
    study, decisions = run.study, plan.decisions
    at_stake = (plan.value - run.bound_for(plan)) * demand_behind(run.problem, plan.fractions)

    def day_share(number: int) -> GapShare:
        local = run.dispatcher.local(number, decisions.investments, plan.dispatch.sites)
        day, high = Day.of(study, number, local, local), decisions.investments.classes(study, number).high
        on, shed = study.grid.branches.in_service & ~high, plan.dispatch.shed[day.periods].sum(axis=1)
        excess = 0.0
        for band in filter(len, np.array_split(day.by_load, TUNING.bands)):
            run.control.check()
            now = day.conditions[band].mean(day.hours[band])
            demand = now.demand - now.most_supply.clip(max=0)
            short, _ = bottleneck(study.grid, on.astype(float), now.most_supply, demand)
            excess += float(day.counted_hours[band] @ (shed[band] - short))
        if excess <= TUNING.slight * at_stake:
            return GapShare(number, 0.0, ())
        off = decisions.off[number]
        peak = day.at_peak(off, normalised(run.search_weights))
        if peak is None:
            return GapShare(number, excess, ())
        # Name the congested lines, and then those that are off between buses whose prices differ.
        rise = np.abs(peak.price[study.grid.branches.to_bus] - peak.price[study.grid.branches.from_bus])
        full = largest(np.abs(peak.line_price * peak.flow), _NAMED_LINES)
        lines = [*full.tolist(), *largest(rise * (off & ~high), _NAMED_LINES).tolist()]
        return GapShare(number, excess, tuple(lines[:_NAMED_LINES]))

    found = [each for each in run.control.map(day_share, run.days) if each.mwh]
    share = min(1.0, at_stake / (sum(each.mwh for each in found) or 1.0))
    return tuple(replace(each, mwh=each.mwh * share) for each in sorted(found, key=lambda each: -each.mwh))
