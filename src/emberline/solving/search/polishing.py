"""Polishing: among plans of equal value, prefer the cheaper, and then the one with fewer branches off."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emberline.model.investments import Decisions, Investments, measure_costs, risk_removed
from emberline.model.outages import risk_by_day
from emberline.model.problem import Problem
from emberline.model.sites import drawn_mwh, ratings
from emberline.model.verify import breaks_risk_ceiling, investment_faults
from emberline.solving.backends.milp import Request
from emberline.solving.bound.formulation import build_relaxed_milp, freed_days
from emberline.solving.bound.snapshot import Resolution
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.search.capping import filled
from emberline.solving.search.switching import DaySearch, daily_caps, plan_shutoffs
from emberline.solving.state import Candidate, Run
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Ints, Mask
from emberline.study.power_flow import islands

_Screen = Callable[[Run, Decisions], bool]
"""A quick test of whether other decisions could be as good as the plan, and so deserve a dispatch."""


def polish_with_power_flow(run: Run) -> None:
    if run.is_small:
        # A solver's switching may ignore total shed, which is the secondary objective.
        plan_shutoffs(run, _plan(run), TUNING.patience)
    _cut_spending(run, _may_be_as_good)
    if run.problem.counts_risk:
        return
    if run.problem.choices.sum() <= TUNING.few_choices:
        _find_cheaper_lines(run)
    else:
        _swap_for_cheaper_lines(run)
    _restore_branches(run)


def polish_without_power_flow(run: Run) -> None:
    sufficient = run.problem.sources.sufficient_measures(_plan(run))
    if sufficient is not None:
        _take_only_what_is_needed(run, sufficient)
        return
    if not run.problem.in_millions:  # There the MILP has weighed each cost already.
        _cut_spending(run, _is_allowed_and_as_safe)
    if not run.problem.risk_price:
        _restore_segments(run)


def _cut_spending(run: Run, worth_trying: _Screen) -> None:
    _drop_idle_units(run)
    _drop_idle_lines(run, worth_trying)
    _take_cheaper_measures(run, worth_trying)


def with_measure(problem: Problem, decisions: Decisions, line: int, measure: int | None = None) -> Decisions:
    """The plan with this measure on the line, or none. It is off if high, over the cap or off by choice."""
    investments, off = decisions.investments.changed(line, measure), decisions.off.copy()
    for day in np.flatnonzero(problem.classes.high[:, line] | problem.classes.medium[:, line]).tolist():
        today = investments.classes(problem.study, day)
        by_choice = off[day, line] and decisions.investments.classes(problem.study, day).medium[line]
        off[day, line] = False
        opened = today.medium[line] and (by_choice or not today.within_cap(off[day]))
        off[day, line] = today.high[line] or opened
    return Decisions(investments, off)


def _best(run: Run) -> Candidate:
    assert run.incumbent is not None
    return run.incumbent


def _plan(run: Run) -> Decisions:
    return _best(run).decisions


def _dearest_first(run: Run) -> list[int]:
    """The lines that might do with less. Under a weight on risk, one that removes live risk cannot."""
    problem, investments = run.problem, _plan(run).investments
    optional = investments.treated & ~problem.required.treated
    if problem.risk_weight:
        optional &= problem.sources.first.returning_risk(_plan(run), problem.classes).sum(axis=0) <= 0
    lines = np.flatnonzero(optional)
    return list(lines[np.argsort(-investments.costs(run.study)[lines], kind="stable")].tolist())


def _take_only_what_is_needed(run: Run, sufficient: Mask) -> None:
    """Give each line the cheapest of its `sufficient` measures, or none if the last row allows that."""
    problem, study, plan, needs_none = run.problem, run.study, _plan(run), sufficient[-1]
    risk = risk_by_day(study).sum(axis=0) * problem.counts_risk
    removed = risk * (1 - plan.investments.risk_left(study))
    needs_none = needs_none & (removed == 0)
    enough = (
        problem.choices & sufficient[:-1] & ~needs_none & (np.outer(risk_removed(study), risk) >= removed)
    )
    cheapest, leaner = Investments.least(enough, measure_costs(study)), plan.investments
    is_cheaper = cheapest.costs(study) < leaner.costs(study)
    for line in _dearest_first(run):
        if is_cheaper[line]:
            measure = None if needs_none[line] else int(cheapest.taken[:, line].argmax())
            swapped = leaner.changed(line, measure)
            leaner = leaner if investment_faults(problem, swapped) else swapped
    run.offer(replace(plan, investments=leaner), if_equal=True)


def _drop_idle_units(run: Run) -> None:
    """First all that the schedule leaves unused, and then one unit at a time."""
    study, plan, output = run.study, _plan(run), _best(run).dispatch.sites
    if output is None or run.problem.kept is not None:
        return
    units, rated = plan.investments.units.copy(), ratings(study, plan.investments)
    hours = np.array([study.sites[site].hours or np.inf for site in np.nonzero(units)[0]])
    power = ((output.given + output.taken) / rated.clip(min=1e-12)).max(axis=0)
    energy = drawn_mwh(study, plan.investments, output).max(axis=0) / (rated.max(axis=0) + 1e-12) / hours
    units[units > 0] = np.ceil(units[units > 0] * np.maximum(power, energy) - 1e-6)
    if (units != plan.investments.units).any():
        run.offer(replace(plan, investments=plan.investments.with_units(units)), if_equal=True)
    for site, bus in np.argwhere(_plan(run).investments.units)[: None if run.is_small else 0]:
        while (units := _plan(run).investments.units_in(study).copy())[site, bus]:
            units[site, bus] -= 1
            fewer = replace(_plan(run), investments=_plan(run).investments.with_units(units))
            if not run.offer(fewer, if_equal=True):
                break


def _drop_idle_lines(run: Run, worth_trying: _Screen) -> None:
    def may_be_idle(line: int) -> bool:
        return worth_trying(run, with_measure(run.problem, _plan(run), line))

    lines = _dearest_first(run)
    for line, may_be in zip(lines, run.control.map(may_be_idle, lines), strict=True):
        if may_be:
            run.offer(with_measure(run.problem, _plan(run), line), if_equal=True)


def _take_cheaper_measures(run: Run, worth_trying: _Screen) -> None:
    problem, costs = run.problem, measure_costs(run.study)
    for line in _dearest_first(run):
        paid = _plan(run).investments.costs(problem.study)[line]
        for measure in np.argsort(costs[:, line], kind="stable").tolist():
            if problem.choices[measure, line] and costs[measure, line] < paid:
                swapped = with_measure(problem, _plan(run), line, measure)
                if worth_trying(run, swapped) and run.offer(swapped, if_equal=True):
                    break


def _swap_for_cheaper_lines(run: Run) -> None:
    for line in _dearest_first(run):
        without = with_measure(run.problem, _plan(run), line)
        cost = _plan(run).investments.costs(run.study)[line]
        for measure, other in _substitutes(run.problem, without, line, cost)[: TUNING.short_patience]:
            swapped = with_measure(run.problem, without, other, measure)
            if _may_be_as_good(run, swapped) and run.offer(swapped, if_equal=True):
                break


def _substitutes(problem: Problem, without: Decisions, line: int, cost: float) -> Ints:
    """The cheaper (measure, line) that join the same two islands whenever this one is off, cheapest first."""
    grid, branches = problem.study.grid, problem.study.grid.branches
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    days = without.off[without.off[:, line]]
    joined = (np.sort(islands(grid, branches.in_service & ~off)[ends]) for off in days)
    bridges = [(pairs == pairs[line]).all(axis=1) for pairs in joined if pairs[line, 0] != pairs[line, 1]]
    # A line that joins no islands adds capacity, as only its neighbours are likely to.
    alike = np.all(bridges, axis=0) if bridges else np.isin(ends, ends[line]).any(axis=1)
    costs = measure_costs(problem.study)
    still_high = problem.classes.high & ~freed_days(problem)
    brought_on = (days & ~still_high[:, without.off[:, line]]).any(axis=1)
    cheaper = problem.choices & (costs < cost) & alike & brought_on & ~without.investments.treated
    return np.argwhere(cheaper)[np.argsort(costs[cheaper], kind="stable")]


def _is_allowed_and_as_safe(run: Run, decisions: Decisions) -> bool:
    problem = run.problem
    if investment_faults(problem, decisions.investments) or breaks_risk_ceiling(problem, decisions):
        return False
    return problem.fixed_term(decisions) <= problem.fixed_term(_plan(run))


def _may_be_as_good(run: Run, decisions: Decisions) -> bool:
    return _is_allowed_and_as_safe(run, decisions) and not _sheds_more(run, decisions)


def _sheds_more(run: Run, decisions: Decisions) -> bool:
    """A quick test at each day's peak, which spares most lines a dispatch of the whole horizon."""
    weights, before, off = normalised(run.search_weights), _plan(run).off, decisions.off
    for day in np.flatnonzero((off != before).any(axis=1) & (run.study.load.weights > 0)).tolist():
        run.control.check()
        today = Day.with_approximate_sites(run.study, day, decisions.investments)
        if decisions.investments.units.any():  # Their output is approximate, so it must be so on both sides.
            most = old.cost if (old := today.at_peak(before[day], weights)) else -np.inf
        else:
            most = (_best(run).dispatch.shed[today.periods[today.by_load[:1]]] @ weights).item()
        new = today.at_peak(off[day], weights)
        if new is None or new.cost > most * (1 + TOLERANCE.rough) + TOLERANCE.noise:
            return True
    return False


def _find_cheaper_lines(run: Run) -> None:
    """Try the sets of lines that the flow relaxation finds as good for less, cheapest first."""
    problem, incumbent = run.problem, _best(run)
    if not (incumbent.decisions.investments.taken & problem.choices).any():
        return
    apart = problem.study.grid.branches.in_service & (
        len(problem.study.grid.branches) <= 10 * TUNING.few_choices
    )
    resolutions = {day: Resolution.coarsest(problem, day, apart) for day in run.days}
    model = build_relaxed_milp(problem, run.goal, run.goal.first_pieces(), resolutions, False)
    builder, invest = model.builder, model.invest
    as_good = np.array([incumbent.value, incumbent.fractions[0]]) * model.unit * (1 + 1e-7) + 1e-7
    builder.each("as_good", (np.array([model.level, model.fractions[0]]), 1), upper=as_good)
    spent = incumbent.decisions.investments.cost(problem.study) - problem.required.cost(problem.study)
    builder.rows("cheaper", 1, (0, *model.purchases.spending()), upper=spent - 1e-4)
    for _ in range(TUNING.tries):
        program = builder.build().priced(*model.purchases.spending())
        if (x := run.solve_milp(program, Request.quick(TOLERANCE.noise, spent + 1)).x) is None:
            return
        investments = model.decisions(x).investments
        if run.offer(_searched(run, investments), if_equal=True):
            return
        chosen = investments.taken & problem.choices
        builder.rows("not_again", 1, (0, invest, np.where(chosen, -1, 1)), lower=1 - chosen.sum())


def _searched(run: Run, investments: Investments) -> Decisions:
    off = []
    for day, before in enumerate(_plan(run).off):
        search = DaySearch(run, day, investments, run.search_weights)
        start = search.best_of([search.adapted(before), search.high, search.most_off])
        found = start and search.improved(start, 2 * TUNING.short_patience)
        off.append(found.off if found else search.high)
    return Decisions(investments, np.array(off))


def _restore_segments(run: Run) -> None:
    """On a radial network one more segment on adds no shed, so all go on that fit under the cap."""
    plan = _plan(run)
    caps = np.minimum(daily_caps(run, plan), run.study.risk.cap)
    classes = (replace(plan.investments.classes(run.study, day), cap=caps[day]) for day in run.days)
    off = [filled(today, off, -today.exposure) for today, off in zip(classes, plan.off, strict=True)]
    run.offer(replace(plan, off=np.array(off)), if_equal=True)


def _restore_branches(run: Run) -> None:
    plan = _plan(run)
    off = np.array(run.control.map(lambda day: _restored_day(run, plan, day), run.days))
    changed = np.flatnonzero((off != plan.off).any(axis=1))
    if len(changed) and not run.offer(replace(plan, off=off), if_equal=True) and len(changed) > 1:
        for day in changed:
            one_day = np.where(np.arange(len(off))[:, np.newaxis] == day, off, _plan(run).off)
            run.offer(replace(plan, off=one_day), if_equal=True)


def _restored_day(run: Run, plan: Decisions, day: int) -> Mask:
    """Switch on as many as fit under the cap, least risky first, halving any batch that adds shed."""
    today = plan.investments.classes(run.study, day)
    risk, lines = today.exposure, np.flatnonzero(plan.off[day] & today.medium)
    if not len(lines):
        return np.asarray(plan.off[day])
    weights, hours = normalised(run.search_weights), run.study.load.hours[run.study.load.periods_of(day)]
    local = run.dispatcher.local(day, plan.investments, _best(run).dispatch.sites)

    def cost(off: Mask) -> float:
        found = run.dispatcher.day(day, off, run.control, weights, local)
        return np.inf if found is None else float(hours @ (found.dispatch.shed @ weights))

    current, before, tries = np.asarray(plan.off[day]), cost(plan.off[day]), 0
    batches: list[Ints] = [lines[np.argsort(risk[lines], kind="stable")]]
    while batches and tries < 3 * TUNING.tries:
        whole = batches.pop()
        batch = whole[np.cumsum(risk[whole]) <= today.room(current)]
        if not len(batch):
            continue
        off, tries = current & ~np.isin(np.arange(len(current)), batch), tries + 1
        if cost(off) <= before * (1 + 1e-9) + 1e-9:
            current = off
        elif len(batch) > 1:
            batches += [whole[len(batch) // 2 :], whole[: len(batch) // 2]]
        else:
            batches.append(whole[1:])
    return current
