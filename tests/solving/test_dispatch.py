"""The dispatch and its tie-break, on random grids."""

from dataclasses import replace

import numpy as np
import pytest

from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.results.plan import baseline_from
from emberline.solving import Options, explaining, solve_problem
from emberline.solving.backends.control import Control
from emberline.solving.dispatch import ties
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.solving.tuning import TUNING
from emberline.study import Profile
from tests.grids import line, random_study, switching, tiny_study
from tests.solving.enumeration import Enumeration

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def meshed(seed, buses=180):
    """Large enough that shed columns and line rows have to be priced in."""
    rng = np.random.default_rng(seed)
    pairs = [(int(rng.integers(max(0, bus - 8), bus)), bus) for bus in range(1, buses)]
    pairs += [(bus - int(rng.integers(1, 12)), bus) for bus in rng.integers(12, buses, 50)]
    lines = [line(*pair, x=rng.uniform(0.02, 0.3), rating=rng.integers(20, 150)) for pair in pairs]
    supply = {int(bus): 400 for bus in rng.choice(buses, 12, replace=False)}
    small = rng.choice([0, 10, 60], buses)
    counts = {"small": small, "large": 100 - small}
    return tiny_study(rng.integers(0, 25, buses), supply, lines, counts=counts, factors=[[0.7, 1.1]])


def reordered(study, order):
    """The same study with its buses listed in this order."""
    place, grid, people = np.argsort(order), study.grid, study.people
    mw = study.load.mw

    def moved(ends):
        return replace(ends, from_bus=place[ends.from_bus], to_bus=place[ends.to_bus])

    units = replace(grid.generators, bus=place[grid.generators.bus])
    return replace(
        study,
        grid=replace(grid, branches=moved(grid.branches), links=moved(grid.links), generators=units),
        load=replace(study.load, mw=Profile(mw.series, mw.column[order], mw.scale[order])),
        people=replace(people, counts={name: count[order] for name, count in people.counts.items()}),
    )


def least_shed(study):
    off, dispatcher = study.risk.values >= study.risk.high, Dispatcher(study)
    return dispatcher.shed_mwh(
        dispatcher.dispatch(switching(study, off), np.ones(len(study.grid.buses)), Control())
    )


@pytest.mark.parametrize("seed", range(4))
def test_adding_rows_and_columns_lazily_finds_the_whole_lps_optimum(seed):
    study = meshed(seed)
    truth = Enumeration(study)
    assert least_shed(study) @ truth.fraction(None) == pytest.approx(
        truth.least(0, frozenset(), None), rel=1e-7
    )


@pytest.mark.parametrize("study", [*map(random_study, range(20)), meshed(5), meshed(6)])
def test_each_buss_shed_does_not_depend_on_row_order(study):
    order = np.random.default_rng(0).permutation(len(study.grid.buses))
    assert least_shed(reordered(study, order)) == pytest.approx(least_shed(study)[order], abs=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_min_max_keeps_its_level_with_the_least_total_shed(seed):
    study = meshed(seed)
    plan, truth = (
        solve_problem(Problem(study, PRESETS["E-M6"], 0), Options(gap=0, explain=False)),
        Enumeration(study),
    )
    groups, day = [truth.fraction(group) for group in study.people.groups], [(0, frozenset())]
    assert plan.objective == pytest.approx(truth.solve(day, groups)[0], rel=1e-6)
    least_total = truth.solve(day, [truth.fraction(None)], groups, [plan.objective] * 2)[0]
    assert plan.shed_fraction["overall"] == pytest.approx(least_total, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["BL-M1", "M3", "E-M6", "E-M8"])
@pytest.mark.parametrize("seed", (0, 2, 3, 6))
def test_tie_ranges_are_the_least_and_most_over_equally_good_dispatches(seed, model):
    study = random_study(seed)
    baseline = baseline_from(solve_problem(Problem(study, PRESETS["BL-M0"], 0), Options(explain=False)))
    problem = Problem(study, PRESETS[model], 8, baseline)
    plan, truth = solve_problem(problem, Options(gap=0)), Enumeration(study)
    days = [(day, frozenset(np.flatnonzero(off))) for day, off in enumerate(plan.decisions.off)]
    groups = study.people.groups if model.startswith("E-") else ()
    rows, limits = truth.policy_rows(problem)
    rows += [truth.fraction(name) for name in (None, *groups)]
    limits = np.array([*limits, plan.shed_fraction["overall"], *[plan.objective] * len(groups)]) + 1e-9
    for name in ("small", "large", "svi"):
        least, most = (
            sign * truth.solve(days, [sign * truth.fraction(name)], rows, limits)[0] for sign in (1, -1)
        )
        assert plan.explanation.tie_range[name] == pytest.approx((least, most), abs=1e-4)


def test_a_tie_range_whose_search_is_cut_short_says_so(monkeypatch):
    # Three groups share a shortage, and the fourth count is spread over two towns of one group.
    counts = {
        "a": [0, 100, 0, 0, 0],
        "b": [0, 0, 100, 0, 0],
        "c": [0, 0, 0, 100, 100],
        "svi": [0, 0, 0, 100, 0],
    }
    study = tiny_study([0, 20, 30, 25, 25], {0: 60}, [line(0, bus) for bus in range(1, 5)], counts=counts)
    problem = Problem(study, PRESETS["E-M6"], 0)
    assert solve_problem(problem, Options()).explanation.tie_range["svi"] == pytest.approx((0, 0.8), abs=1e-5)
    monkeypatch.setattr(explaining, "_PASSES", 1)
    monkeypatch.setattr(TUNING, "few_bus_periods", 0)
    with pytest.warns(RuntimeWarning, match="wider than shown for: .*svi"):
        solve_problem(problem, Options())


def sharing(*rows):
    """Towns of 10 and 30 MW that shed 8 and 0, and a unit that may move 1 MW either way."""
    bounds = np.array([-8.0, 0, -1]), np.array([2.0, 30, 1])
    nothing = np.zeros(0)
    curvature, start = np.array([1 / 10, 1 / 30, 0]), np.array([8.0, 0, 5])
    return ties.Step(curvature, start, bounds, np.array(rows), np.zeros((0, 3)), (nothing, nothing))


@pytest.mark.parametrize("failing", ["_by_interior_point", "_by_wolfe"])
@pytest.mark.parametrize(
    ("rows", "moved"),
    [
        ([(1.0, 1, 0)], 6),  # in proportion to load
        ([(1.0, 1, 0), (0.5, 0, 1)], 2),  # as far as the unit can hold a line's flow
        ([(1.0, 1, 0), (0.5, 0, 0)], 0),  # where nothing can
    ],
)
def test_either_method_alone_breaks_a_tie(monkeypatch, failing, rows, moved):
    monkeypatch.setattr(ties, failing, lambda *args, **options: None)
    assert ties.best_step(sharing(*rows))[:2] == pytest.approx([-moved, moved], abs=1e-6)
