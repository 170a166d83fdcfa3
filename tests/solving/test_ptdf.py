"""The lazy PTDF LP and its three users, against an LP in angles that has every row and column."""

import numpy as np
import pytest

from emberline.model.program import Builder
from emberline.solving.backends.lp import Lp
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.period import Controls
from emberline.solving.dispatch.ptdf import NONE, PtdfRows, Ptdfs
from emberline.solving.search.redispatch import Point, Redispatch
from emberline.solving.tuning import TUNING
from emberline.study.power_flow import network_without
from tests.grids import ladder_study, line, tiny_study
from tests.solving.enumeration import Enumeration


@pytest.fixture(autouse=True)
def lazily(monkeypatch):
    monkeypatch.setattr(TUNING, "few_buses", 0)
    monkeypatch.setattr(TUNING, "batch", 2)


def least_shed_mw(study, off):
    share = Enumeration(study).least(0, frozenset(np.flatnonzero(off).tolist()), None)
    return share * study.demand_mwh.sum() / 24


def case(seed):
    study = ladder_study(4 * seed, buses=30, periods=1)
    off = np.random.default_rng(seed).random(len(study.grid.branches)) < 0.2
    return study, Day.of(study, 0), off, np.ones(30)


@pytest.mark.parametrize("seed", range(6))
def test_a_period_has_the_whole_lps_shed_with_few_of_its_rows(seed):
    study, day, off, weights = case(seed)
    lp = day.lp(off)
    assert lp.solve(day.peak, weights).shed.sum() == pytest.approx(least_shed_mw(study, off))
    assert 0 < (lp.line != NONE).sum() < (~off).sum()


def test_a_price_is_what_one_more_megawatt_would_shed():
    # Half of what reaches the town takes the 20 MW line, so a MW more on that line would serve two.
    study = tiny_study([0, 100], {0: 200}, [line(0, 1, rating=20), line(0, 1, rating=100)])
    found = Day.of(study, 0).at_peak(np.zeros(2, dtype=bool), np.ones(2))
    assert (found.cost, *found.price, *found.line_price) == pytest.approx((60, 0, 1, -2, 0))


@pytest.mark.parametrize("seed", range(6))
def test_toggles_cost_what_a_fresh_dispatch_of_their_topology_does(seed):
    study, day, off, weights = case(seed)
    lp = day.lp(off)
    start = Redispatch(
        lp.ptdfs, Point.of(study.grid, day.peak, weights, lp.solve(day.peak, weights)), np.arange(0)
    )
    for first in range(len(off)):
        now, state = start, off.copy()
        for toggle in (first, (first + 7) % len(off)):
            now, state[toggle] = now.toggled(toggle, np.inf), not state[toggle]
            truth = least_shed_mw(study, state)
            assert now.point.cost == pytest.approx(truth, rel=1e-3, abs=0.02), (first, toggle)
            if np.ptp(lp.ptdfs.islands_of(np.array([toggle]))):
                break  # Joining two islands ties their angles, so the search factorises afresh.


def test_a_toggle_that_cannot_pay_is_given_up():
    study = tiny_study([0, 100], {0: 200}, [line(0, 1, rating=20), line(0, 1, rating=90)])
    day, weights = Day.of(study, 0), np.ones(2)
    lp = day.lp(np.zeros(2, dtype=bool))
    start = Redispatch(
        lp.ptdfs, Point.of(study.grid, day.peak, weights, lp.solve(day.peak, weights)), np.arange(0)
    )
    assert start.toggled(1, below=60) is None
    assert start.toggled(0, below=60).point.cost == pytest.approx(10)
    assert start.point.cost == pytest.approx(60)


@pytest.mark.parametrize("seed", range(3))
def test_several_periods_can_keep_their_rows_in_one_lp(seed):
    study, day, off, weights = case(seed)
    controls, builder = Controls(study.grid, np.flatnonzero(day.supplied), np.arange(30)), Builder()
    cost, least, most = controls.terms(day.peak, weights)
    columns = [builder.variables("control", len(cost), least, most, cost=cost) for _ in range(2)]
    lp, periods, topologies = Lp(builder.build()), [], (off, off & False)
    for own, topology in zip(columns, topologies, strict=True):
        ptdfs = Ptdfs(network_without(study.grid, topology), topology)
        periods.append(PtdfRows(ptdfs, lp, -day.peak.demand, own, controls.ends))
        periods[-1].add_islands(np.unique(ptdfs.network.island))
    for _ in off:
        found = lp.solve()
        for rows in periods:
            rows.add_lines(rows.missing_lines(rows.flows(found.x)))
    assert found.objective == pytest.approx(sum(least_shed_mw(study, topology) for topology in topologies))
