"""BL-M0 invests in nothing, and does not depend on the order of the case's rows."""

from dataclasses import fields, replace

import numpy as np
import pytest

from emberline.model.problem import baseline_problem
from emberline.solving import Options, solve_problem
from tests.grids import HIGH, line, tiny_study


def tied_grid(seed):
    """Towns of equal load and different people, on more medium lines than the cap allows."""
    rng = np.random.default_rng(seed)
    ends = [(0, bus) for bus in range(1, 8)] + [rng.choice(8, 2, replace=False) for _ in range(3)]
    lines = [
        line(*pair, risk=10, rating=15, shift=0.002 * (k % 2), angle=(-0.01, 0.2))
        for k, pair in enumerate(ends)
    ]
    counts = {"all": [100] * 8, "cejst": rng.permutation(100)[:8]}
    return tiny_study([0] + [10] * 7, {0: 60, 3: 5}, lines, counts=counts, cap=45, links=[(5, 2, -1, 2)])


def shuffled(study, rng):
    """The same grid from other rows, with some branches listed from their other end."""

    def rows(table, order):
        columns = {field.name: getattr(table, field.name) for field in fields(table)}
        return replace(table, **{k: v[order] for k, v in columns.items() if isinstance(v, np.ndarray)})

    grid, buses, lines = study.grid, rng.permutation(8), rng.permutation(10)
    place, b, turn = np.argsort(buses), rows(grid.branches, lines), rng.random(10) < 0.5
    start, end = place[np.where(turn, [b.to_bus, b.from_bus], [b.from_bus, b.to_bus])]
    least, most = np.where(turn, [-b.angle_max, -b.angle_min], [b.angle_min, b.angle_max])
    shift = np.where(turn, -b.shift, b.shift)
    grid = replace(
        grid,
        buses=rows(grid.buses, buses),
        branches=replace(b, from_bus=start, to_bus=end, shift=shift, angle_min=least, angle_max=most),
        generators=rows(replace(grid.generators, bus=place[grid.generators.bus]), rng.permutation(2)),
        links=replace(grid.links, from_bus=place[grid.links.from_bus], to_bus=place[grid.links.to_bus]),
    )
    load = replace(study.load, mw=replace(study.load.mw, scale=study.load.mw.scale[buses]))
    people = replace(study.people, counts={k: v[buses] for k, v in study.people.counts.items()})
    return replace(study, grid=grid, load=load, people=people), buses, lines


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_rows_gives_the_same_baseline(seed, method):
    study, options = tied_grid(seed), Options(method=method, explain=False)
    first = solve_problem(baseline_problem(study), options)
    assert first.objective > 0
    for order in range(3):
        other, buses, lines = shuffled(study, np.random.default_rng(order))
        seen = []
        plan = solve_problem(baseline_problem(other), options, on_plan=seen.append)
        assert plan.study is seen[0].study is other
        assert plan.bus_shed_mwh.tolist() == first.bus_shed_mwh[buses].tolist()
        assert plan.decisions.off[:, np.argsort(lines)].tolist() == first.decisions.off.tolist()
        assert plan.bound == first.bound


def test_the_baseline_leaves_even_a_free_line_above_ground():
    study = tiny_study([0, 30, 10], {0: 100}, [line(0, 1, risk=HIGH, cost=0), line(0, 2)])
    plan = solve_problem(baseline_problem(study), Options())
    assert (plan.underground, plan.objective) == ([], pytest.approx(0.75))
