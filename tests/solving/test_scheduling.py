"""Schedules under recorded outages, against an enumeration that shares no code with them.

A year's loss is linear between a few planes, so the best order lies where enough of them meet. Every such
corner is tried. Under an aim for groups, the best may also lie on the line between two corners.
"""

from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import emberline
from emberline import GroupNorm, Model, NetBenefit, RiskTradeOff, TotalShed, WeightedGroups, WorstGroup
from emberline.study import Economics, Measure
from tests.grids import tree_study, with_records

SEGMENTS, PROJECTS, YEARS, DAYS = 4, 3, 3, 3
HOUR, RISK = 900, 40_000  # their values, in dollars
AIMS = {
    "total": TotalShed(),
    "worst": WorstGroup(),
    "value": NetBenefit(),
    "risk": RiskTradeOff(0.3),
    "weighted": WeightedGroups({"a": 1, "b": 3}),
    "norm": GroupNorm(3),
}


class Case:
    def __init__(self, seed):
        rng = np.random.default_rng([seed, 25])
        self.parents = [int(rng.integers(-1, k)) if seed % 3 else -1 for k in range(SEGMENTS)]
        self.customers, self.risk = rng.integers(5, 50, SEGMENTS), rng.uniform(0, 3, SEGMENTS)
        self.of_a, self.rate = rng.integers(1, 100, SEGMENTS) / 100, rng.choice([0, 0.06, 0.4])
        shape = 2, DAYS, SEGMENTS
        self.hours = rng.integers(1, 24, shape) * (rng.random(shape) < 0.6)
        self.hours[:, 0, -1] = 5
        # A row for burial and one for the other measure: the risk removed, and then each record's outages.
        self.effects = np.array([[1, 1, 1], [0.5, 0.4, rng.choice([0.7, 0, -0.5])]])
        self.cost, self.miles = rng.uniform(2, 9, (2, SEGMENTS)), rng.uniform(1, 5, SEGMENTS)
        self.measure, self.segment = np.divmod(rng.choice(2 * SEGMENTS, PROJECTS, replace=False), SEGMENTS)
        is_shared = np.bincount(self.segment)[self.segment] > 1
        self.part = np.where(is_shared, 0.5, rng.choice([0.6, 1, 1], PROJECTS))
        self.needs = self.part * np.array([self.cost[self.measure, self.segment], self.miles[self.segment]])
        self.limits = self.needs.sum(axis=1) / rng.choice([1.6, 2.4, YEARS], 2)
        self.limits[rng.integers(2)] *= rng.choice([1, np.inf])

    def study(self):
        records = [[(d, s, hours[d, s]) for d, s in np.argwhere(hours)] for hours in self.hours]
        counts = {"a": [*100 * self.of_a, 0], "b": [*100 - 100 * self.of_a, 0]}
        given = {"cost": self.cost[0], "yearly_risk": self.risk, "factors": [(1.0,)] * DAYS, "counts": counts}
        study = tree_study(self.parents, self.customers, records=records[0], **given)
        risk, *outages = self.effects[1]
        other = Measure("other", self.cost[1], risk, self.miles > 0, outages_removed=tuple(outages))
        grid = replace(study.grid, branches=replace(study.grid.branches, miles=self.miles))
        terms = Economics(2, self.rate, 30, value_of_customer_hour=HOUR, value_of_risk=RISK)
        study = replace(study, grid=grid, measures=(other,), economics=terms)
        return with_records(study, first=records[0], second=records[1])

    def listing(self):
        rows = zip(self.segment, np.array(["underground", "other"])[self.measure], self.part, strict=True)
        return "segment,measure,part\n" + "".join(f"S{s},{name},{part}\n" for s, name, part in rows)

    def above(self, segment):
        return [segment, *self.above(self.parents[segment])] if segment >= 0 else []

    def removed(self, effect):
        """Segments x projects: the part of the risk (0), or of a record's outages, that each removes."""
        return (np.arange(SEGMENTS)[:, None] == self.segment) * self.part * self.effects[self.measure, effect]

    def corners(self):
        """Each has the progress after year 1, and then after year 2."""
        eye, none = np.eye(PROJECTS), np.zeros((PROJECTS, PROJECTS))
        work = np.array([np.c_[eye, none], np.c_[-eye, eye], np.c_[none, -eye]])  # and all, in the last year
        rows, most = list(-work.reshape(-1, 2 * PROJECTS)), list(np.repeat([0, 0, 1], PROJECTS))
        for needs, limit in zip(self.needs, self.limits, strict=True):
            if limit < np.inf:
                rows, most = [*rows, *needs @ work], [*most, limit, limit, limit - needs.sum()]
        bends = {
            tuple(self.removed(record)[s] - self.removed(record)[a])
            for record, s in product((1, 2), range(SEGMENTS))
            for a in self.above(s)
        }
        bends = [np.kron(year, bend) for bend in bends if min(bend) < 0 < max(bend) for year in np.eye(2)]
        planes, sides = np.array([*rows, *bends]), np.r_[most, np.zeros(len(bends))]
        meeting = np.array(list(combinations(range(len(planes)), 2 * PROJECTS)))
        meeting = meeting[np.abs(np.linalg.det(planes[meeting])) > 1e-9]
        points = np.linalg.solve(planes[meeting], sides[meeting][..., None])[..., 0]
        return np.unique(points[(points @ np.transpose(rows) <= np.add(most, 1e-9)).all(axis=1)], axis=0)

    def sums(self, points):
        """For each point, the discounted sums of each segment's customer-hours and of the risk."""
        lost, risk = np.zeros((len(points), SEGMENTS)), 0
        for year, done in enumerate([0 * points[:, :PROJECTS], *np.split(points, 2, axis=1)]):
            discount = (1 + self.rate) ** -year
            risk += discount * (1 - done @ self.removed(0).T) @ self.risk
            for record, day, s in np.argwhere(self.hours):
                dark = [a for a in self.above(s) if self.hours[record, day, a]]
                left = (1 - done @ self.removed(record + 1).T)[:, dark].max(axis=1)
                lost[:, s] += discount * left * self.hours[record, day, s] * self.customers[s]
        return lost, risk

    def least(self, aim, points):
        (lost, risk), demand = self.sums(points), self.customers * 24 * DAYS
        total = lost.sum(axis=1) / demand.sum()
        groups = np.transpose([lost @ share / (demand @ share) for share in (self.of_a, 1 - self.of_a)])
        if aim in ("worst", "norm") and len(points) > 2:
            edges = groups[ConvexHull(groups, qhull_options="QJ").simplices]
            apart = edges[..., 0] - edges[..., 1]
            level = np.nan_to_num(apart[:, :1] / (apart[:, :1] - apart[:, 1:] + 1e-300)).clip(0, 1)
            along = np.c_[level, np.tile(np.linspace(0, 1, 2001), (len(edges), 1))][..., None]
            groups = (edges[:, :1] * (1 - along) + edges[:, 1:] * along).reshape(-1, 2)
        return {
            "total": total,
            "worst": groups.max(axis=1),
            "value": (lost.sum(axis=1) * HOUR / 2 + risk * RISK) / 1e6,
            "risk": 0.7 * total + 0.3 * risk / self.risk.sum(),
            "weighted": groups @ [0.25, 0.75],
            "norm": (groups**3).mean(axis=1) ** (1 / 3),
        }[aim].min()


@cache
def enumerated(seed):
    case = Case(seed)
    return case, case.study(), case.corners()


@pytest.mark.parametrize("seed", range(18))
def test_each_aim_agrees_with_enumeration(seed, tmp_path):
    case, study, corners = enumerated(seed)
    (listed := tmp_path / "list.csv").write_text(case.listing())
    budget, miles = (limit if limit < np.inf else None for limit in case.limits)
    for aim, objective in AIMS.items():
        options = {"yearly_budget": budget, "yearly_miles": miles, "model": Model(objective)}
        schedule, least = (
            emberline.schedule(study, listed, YEARS, **options).schedule,
            case.least(aim, corners),
        )
        assert schedule.objective == pytest.approx(least, rel=2e-6), aim
        assert least * (1 - 2e-6) <= schedule.bound <= least * (1 + 1e-9), aim

        done = np.zeros((YEARS, PROJECTS))
        for row in schedule.work.itertuples():
            project = (case.segment == row.row - 1) & (case.measure == (row.measure == "other"))
            done[row.year - 1] += project * row.cost / case.needs[0]
        assert done.sum(axis=0) == pytest.approx(1)
        assert (done @ case.needs.T <= case.limits + 1e-7).all()
        assert case.least(aim, done.cumsum(axis=0)[:2].reshape(1, -1)) == pytest.approx(least, rel=2e-6), aim


def test_the_cases_have_parents_that_matter_and_aims_that_disagree():
    def best(case, corners, aim):
        return min(corners, key=lambda point: case.least(aim, point[None]))[None]

    with_parents = disagreeing = 0
    for case, _, corners in map(enumerated, range(18)):
        corners = np.unique(corners.round(9), axis=0)
        flat = Case.__new__(Case)
        vars(flat).update(vars(case), parents=[-1] * SEGMENTS)
        least = case.least("total", corners)
        with_parents += case.least("total", best(flat, corners, "total")) > least * 1.001
        disagreeing += case.least("total", best(case, corners, "risk")) > least * 1.001
    assert min(with_parents, disagreeing) >= 4
