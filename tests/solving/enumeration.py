"""The true optimum of a tiny problem, from every measure and switching, with none of the product's model."""

from functools import cache
from itertools import chain, combinations, product

import highspy
import numpy as np

from emberline.model.objectives import (
    BudgetShare,
    GroupNorm,
    RatioCeiling,
    ReliefShare,
    ShedCeiling,
    TotalShed,
    WeightedGroups,
)


def subsets(items):
    return map(frozenset, chain.from_iterable(combinations(items, size) for size in range(len(items) + 1)))


def block_diag(*blocks):
    """SciPy's `block_diag` and `linprog` take far longer to check these small arrays than to use them."""
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    whole = np.zeros(corners[-1])
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        whole[top:bottom, left:right] = block
    return whole


HIGHS = highspy.Highs()
HIGHS.setOptionValue("output_flag", False)
HIGHS.setOptionValue("threads", 1)


def minimiser(cost, rows, lower, upper, bounds):
    """The solution of an LP, or None if it has none."""
    row, column = np.nonzero(rows)
    HIGHS.clearModel()
    HIGHS.addVars(len(bounds), *bounds.T.copy())
    HIGHS.changeColsCost(len(cost), np.arange(len(cost)), cost)
    starts = np.searchsorted(row, np.arange(len(rows)))
    HIGHS.addRows(len(rows), lower, upper, len(row), starts, column, rows[row, column])
    HIGHS.run()
    if HIGHS.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(HIGHS.getSolution().col_value)


class Enumeration:
    def __init__(self, study):
        self.study, self.lines = study, range(len(study.grid.branches))
        self.load = study.load.mw.series[:, study.load.mw.column] * study.load.mw.scale
        self.risk = study.risk.values * ~study.rules.already_buried
        weights = study.load.day_weights
        self.hours = study.load.hours * (1 if weights is None else weights[study.load.day])
        self.day_lp = cache(self._day_lp)
        self.least = cache(self._least)
        self.shutoffs = cache(self._shutoffs)

    def share(self, name):
        people = self.study.people
        return np.ones(len(people.population)) if name is None else people.counts[name] / people.population

    def fraction(self, name):
        """What a MWh of shed at each bus adds to this group's shed fraction."""
        return self.share(name) / (self.hours @ self.load.clip(0) @ self.share(name))

    def options(self, k):
        """The (cost, part of its risk left) of each thing that may be done to a line."""
        rules, burial = self.study.rules, (self.study.grid.branches.cost[k], 0.0)
        if rules.must_bury[k]:
            return [burial]
        others = [(m.cost[k], 1 - m.risk_removed) for m in self.study.measures if m.allowed[k]]
        measures = others if rules.never_bury[k] else [burial, *others]
        return [(0.0, 1.0), *(measures if (self.risk[:, k] >= self.study.risk.low).any() else [])]

    def investments(self, problem):
        """The part of its risk that each line keeps, for each way to spend the budget."""
        branches = self.study.grid.branches
        for chosen in product(*map(self.options, self.lines)):
            paid, left = np.array(chosen).T
            allowed = paid.sum() <= problem.budget
            for policy in problem.model.policies:
                if allowed and isinstance(policy, BudgetShare):
                    v = self.share(policy.index)
                    theirs = paid @ (v[branches.from_bus] + v[branches.to_bus]) / 2
                    allowed &= theirs >= self.study.policy_share * problem.budget - 1e-9
            if allowed:
                yield tuple(left)

    def _shutoffs(self, left, day):
        limits, before, most = self.study.risk, self.risk[day], self.study.most_switched
        risk, found = before * left, []
        has_limit = most is not None and before[before < limits.high].sum() <= limits.cap
        high = frozenset(k for k in self.lines if risk[k] >= limits.high)
        for chosen in subsets([k for k in self.lines if limits.low <= risk[k] < limits.high]):
            off = high | chosen
            if has_limit and sum(before[k] < limits.high for k in chosen) > most:
                continue
            exposed = sum(risk[k] for k in self.lines if k not in off)
            if exposed <= limits.cap and not self.study.rules.never_off[list(off)].any():
                found.append(off)
        return found

    def _day_lp(self, day, off):
        """Equalities, inequalities and bounds over each period's shed, output, link flows and angles."""
        grid, n = self.study.grid, len(self.study.grid.buses)
        b, units, links, eye = grid.branches, grid.generators, grid.links, np.eye(len(grid.buses))
        on = [k for k in self.lines if k not in off]
        across = eye[b.from_bus[on]] - eye[b.to_bus[on]]
        flow, offset = b.susceptance[on, None] * across, b.susceptance[on] * b.shift[on]
        carried = (eye[links.to_bus] - eye[links.from_bus]).T
        balance = np.hstack([eye, eye[units.bus].T, carried, -across.T @ flow])
        limit = np.r_[b.rating[on] + offset, b.rating[on] - offset, b.angle_max[on], -b.angle_min[on]]
        limited = np.vstack([flow, -flow, across, -across])[np.isfinite(limit)]
        limited = np.hstack([np.zeros((len(limited), balance.shape[1] - n)), limited])
        periods = np.flatnonzero(self.study.load.day == day)
        bounds = []
        for period in periods:
            bounds += [(min(0, mw), max(0, mw)) for mw in self.load[period]]
            bounds += [*zip(units.minimum, units.maximum, strict=True)]
            bounds += [*zip(links.minimum, links.maximum, strict=True), *[(-np.inf, np.inf)] * n]
        # Curtailing an injection is a negative "shed" that counts for nothing.
        counted = [np.diag(self.hours[t] * (self.load[t] > 0)) for t in periods]
        return (
            block_diag(*[balance] * len(periods)),
            np.concatenate([self.load[t] - across.T @ offset for t in periods]),
            block_diag(*[limited] * len(periods)),
            np.tile(limit[np.isfinite(limit)], len(periods)),
            bounds,
            np.hstack([np.hstack([mwh, np.zeros((n, balance.shape[1] - n))]) for mwh in counted]),
        )

    def solve(self, days, pieces, rows=(), limits=()):
        """The least `max(pieces @ MWh by bus)` with `rows @ MWh <= limits`, and those MWh."""
        equal, right, below, most, bounds, mwh = zip(*(self.day_lp(*day) for day in days), strict=True)
        equal, below, mwh = block_diag(*equal), block_diag(*below), np.hstack(mwh)
        scale = 1e4
        coupled = scale * np.array([*pieces, *rows]) @ mwh
        level = np.r_[np.zeros(len(below)), -np.ones(len(pieces)), np.zeros(len(rows))]
        limits = np.concatenate([*most, np.zeros(len(pieces)), scale * np.array(limits) + 1e-7])
        x = minimiser(
            np.r_[np.zeros(mwh.shape[1]), 1],
            np.c_[np.vstack([below, coupled, equal]), np.r_[level, np.zeros(len(equal))]],
            np.concatenate([np.full(len(limits), -np.inf), *right]),
            np.concatenate([limits, *right]),
            np.array([*chain(*bounds), (-np.inf, np.inf)]),
        )
        return (np.inf, None) if x is None else (x[-1] / scale, mwh @ x[:-1])

    def _least(self, day, off, name):
        return self.solve([(day, off)], [self.fraction(name)])[0]

    def policy_rows(self, problem):
        total, rows = self.fraction(None), []
        for policy in problem.model.policies:
            if isinstance(policy, ReliefShare):
                share, before = self.study.policy_share, problem.baseline
                owed = before.vulnerable_shed_mwh[policy.index] - share * before.shed_mwh
                rows += [
                    ((self.share(policy.index) - share) * total, owed * total[0]),
                    (total, before.shed_mwh * total[0]),
                ]
            if isinstance(policy, ShedCeiling):
                rows += [(self.fraction(group), policy.limit) for group in self.study.people.groups]
            if isinstance(policy, RatioCeiling):
                rows += [
                    (self.fraction(group) - policy.limit * total, 0) for group in self.study.people.groups
                ]
        return [row for row, _ in rows], [limit for _, limit in rows]

    def value(self, problem, offs):
        """The objective on these daily topologies."""
        objective, days, policies = problem.model.objective, list(enumerate(offs)), self.policy_rows(problem)
        groups = np.array([self.fraction(group) for group in self.study.people.groups])
        if isinstance(objective, TotalShed):
            return self.solve(days, [self.fraction(None)], *policies)[0]
        if isinstance(objective, WeightedGroups):
            mean = sum(weight * self.fraction(group) for group, weight in objective.weights.items())
            return self.solve(days, [mean / sum(objective.weights.values())], *policies)[0]
        if not isinstance(objective, GroupNorm):
            return self.solve(days, groups, *policies)[0]
        # A norm is the most of its tangents, so add the one at each answer until nothing is left out.
        tangents = [groups.mean(axis=0)]
        while True:
            floor, mwh = self.solve(days, tangents, *policies)
            fractions = (groups @ mwh).clip(0) if mwh is not None else 0
            norm = np.mean(fractions**objective.p) ** (1 / objective.p)
            if norm <= floor * (1 + 1e-7) + 1e-11:
                return floor
            tangents.append((fractions / norm) ** (objective.p - 1) @ groups / len(groups))

    def optimum(self, problem):
        """Infinite where there is no plan. Only topologies that cannot win are skipped."""
        days, objective = range(len(self.risk)), problem.model.objective
        plans = {
            offs
            for left in self.investments(problem)
            for offs in product(*(self.shutoffs(left, d) for d in days))
        }

        def floor(offs):
            def least(name):
                return sum(self.least(day, off, name) for day, off in enumerate(offs))

            if isinstance(objective, TotalShed):
                return least(None)
            groups = [least(group) for group in self.study.people.groups]
            return min(groups) if isinstance(objective, WeightedGroups) else np.mean(groups)

        best = np.inf
        for offs in sorted(plans, key=floor):
            if floor(offs) >= best - 1e-12:
                break
            best = min(best, self.value(problem, offs))
        return best
