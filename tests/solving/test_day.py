"""Dispatching region by region, against one LP of the whole grid for each period."""

import numpy as np
import pytest

from emberline.solving.backends.control import Control
from emberline.solving.dispatch import day as day_module
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import Dispatcher, normalised
from emberline.solving.dispatch.period import PeriodLp
from emberline.solving.dispatch.ties import break_ties
from tests.grids import line, random_study, switching, tiny_study


def ringed(seed, buses=200):
    """A large region that is congested near its peak, and two small ones that each hang on a line."""
    rng = np.random.default_rng(seed)
    pairs = [(bus, (bus + 1) % buses) for bus in range(buses)]
    pairs += [(bus, (bus + int(rng.integers(2, 30))) % buses) for bus in range(0, buses, 2)]
    lines = [line(*pair, x=rng.uniform(0.05, 0.2), rating=rng.integers(40, 120)) for pair in pairs]
    lines += [line(buses, buses + 1, rating=9), line(buses, buses + 2), line(buses + 3, buses + 4)]
    lines += [line(3, buses), line(9, buses + 3)]
    supply = {**dict.fromkeys(range(0, buses, 10), 300), buses: 22}
    load = [*rng.integers(0, 25, buses), 0, 10, 15, 5, 5]
    return tiny_study(load, supply, lines, factors=[[0.3, 0.5, 1.1, 0.7, 0.35, 0.2]])


def whole_grid_mwh(study, off, weights):
    shed = 0
    for number, branches in enumerate(off):
        day = Day.of(study, number)
        lp = day.lp(branches)
        for period, hours in enumerate(day.hours):
            now = day.conditions[period]
            best = lp.solve(now, normalised(weights))
            if best.violation:
                return None
            shed = shed + hours * break_ties(lp, now, normalised(weights), best).shed
    return shed


def shutoffs(study):
    off = study.risk.values >= study.risk.high
    off[:, -2:] = True
    return off


STUDIES = [*map(random_study, range(12)), ringed(0), ringed(1)]


@pytest.mark.parametrize("choices", [[1.0], [0.0, 0.3, 1.0], [-0.2, 0.5, 0.5, 1.0]])
@pytest.mark.parametrize("study", STUDIES)
def test_each_bus_sheds_what_the_whole_grids_lp_gives(monkeypatch, study, choices):
    monkeypatch.setattr(day_module, "_STACKED_BUSES", 12)
    off, dispatcher = shutoffs(study), Dispatcher(study)
    weights = np.random.default_rng(0).choice(choices, len(study.grid.buses))
    found, truth = (
        dispatcher.dispatch(switching(study, off), weights, Control()),
        whole_grid_mwh(study, off, weights),
    )
    assert (found is None) == (truth is None)
    if truth is not None:
        assert dispatcher.shed_mwh(found) == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("study", STUDIES)
def test_the_shed_that_a_change_adds_is_that_of_dispatching_afresh(study):
    off, ones = shutoffs(study), np.ones(len(study.grid.buses))
    before, count = whole_grid_mwh(study, off, ones), off.shape[1]
    others = [off ^ (np.arange(count) == branch) for branch in (0, 1, 2, count - 3, count - 2, count - 1)]
    plan, *plans = (switching(study, each) for each in (off, *others))
    for other, added in zip(others, Dispatcher(study).added_shed_mwh(plan, plans, Control()), strict=True):
        after = whole_grid_mwh(study, other, ones)
        assert (added is None) == (after is None)
        if after is not None:
            assert added == pytest.approx(after - before, abs=0.01)


def test_an_answer_does_not_depend_on_what_was_asked_before():
    study = ringed(2)
    off, used = shutoffs(study), Dispatcher(study)
    first, second = np.random.default_rng(0).uniform(-0.1, 1, (2, len(study.grid.buses)))
    used.dispatch(switching(study, off), first, Control())
    one, other = (
        dispatcher.dispatch(switching(study, off), second, Control())
        for dispatcher in (used, Dispatcher(study))
    )
    assert np.array_equal(one.shed.toarray(), other.shed.toarray())


def test_periods_with_room_to_spare_need_no_lp(monkeypatch):
    study, solved, solve = ringed(0), [], PeriodLp.solve
    monkeypatch.setattr(PeriodLp, "solve", lambda *given: solved.append(1) or solve(*given))
    Dispatcher(study).dispatch(
        switching(study, np.zeros_like(shutoffs(study))), np.ones(len(study.grid.buses)), Control()
    )
    assert 0 < len(solved) < len(study.load.hours)
