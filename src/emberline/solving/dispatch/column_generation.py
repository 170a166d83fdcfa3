"""The best dispatch under rules that span the periods, by column generation.

Min-max fairness, norms, ceilings and the relief policy see only a few shed fractions. Pricing
those fractions turns each period into a weighted dispatch, and a small Dantzig-Wolfe master finds the
best convex combination of the dispatches made so far. Its duals are the next prices. A convex combination
of feasible dispatches is feasible.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emberline.model.goal import Goal
from emberline.model.networks.base import Dispatch
from emberline.model.program import Builder
from emberline.model.sites import SiteOutput
from emberline.solving.backends.lp import Lp, SolverFailure
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats

TOTAL_SHED_WEIGHT = 1e-4
"""Total shed counts this much beside the objective, which makes it the secondary objective."""

_ABOVE_ANY_OBJECTIVE = 2.0  # A shed fraction is at most 1, so a dual bound above this proves infeasibility.
_PENALTY_RISE = 4  # The penalty on a missed policy is multiplied by this whenever its dual reaches it.
_SMOOTHING = 0.9  # Dual smoothing gives this weight to the duals of the best bound so far.


@dataclass(frozen=True, eq=False)
class Prices:
    """Duals of the objective (a row over the fractions that never exceeds it) and of the policies."""

    objective: Floats
    policies: Floats

    def on_fractions(self, goal: Goal, extra: Floats) -> Floats:
        return np.asarray(self.objective + self.policies @ goal.rows + extra)

    def smoothed_towards(self, other: Prices, smoothing: float) -> Prices:
        objective = self.objective + smoothing * (other.objective - self.objective)
        return Prices(objective, self.policies + smoothing * (other.policies - self.policies))


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """`parts` weighs the dispatches made so far. It is None where none is feasible or beats the cutoff."""

    parts: Floats | None
    fractions: Floats
    prices: Prices
    converged: bool = False


def secondary_objective(goal: Goal) -> Floats:
    """The row over the fractions that is added to the objective."""
    return np.asarray(TOTAL_SHED_WEIGHT * np.eye(len(goal.names))[0])


def bus_weights(goal: Goal, row: Floats) -> Floats:
    """Total shed alone always gets the same weights, so that models share those dispatches."""
    return np.asarray(row @ goal.weights if row[1:].any() or row[0] < 0 else goal.weights[0])


def _same(one: Floats, other: Floats) -> bool:
    return bool(np.allclose(one, other, rtol=1e-10, atol=1e-13))


class DantzigWolfeMaster:
    """Finds the best convex combination of dispatches for one set of daily topologies.

    `solve_pricing` gives each bus's MWh of shed in the best dispatch at some weights, or None if infeasible.
    """

    def __init__(self, goal: Goal, solve_pricing: Callable[[Floats], Floats | None]) -> None:
        self._goal, self._solve_pricing = goal, solve_pricing
        self._fractions: list[Floats] = []
        self._pieces = goal.first_pieces()

    def include(self, shed_mwh: Floats) -> Floats:
        self._fractions.append(self._goal.weights @ shed_mwh)
        return self._fractions[-1]

    def solve(
        self,
        prices: Prices,
        extra: Floats,
        *,
        tolerance: float,
        cutoff: float = np.inf,
        passes: int = TUNING.rounds,
        nearby: bool = False,
    ) -> MasterSolution:
        """Minimise the objective plus `extra @ fractions`, unless that is proven to exceed `cutoff`.

        `nearby` says that the prices are almost right, and need no smoothing.
        """
        goal, dual_bound, centre, most_smoothing = self._goal, -np.inf, prices, 0.0 if nearby else _SMOOTHING
        smoothing = most_smoothing if prices.policies.any() else 0.0
        # A policy may be missed at a penalty that grows, which keeps the first prices moderate.
        penalty, suggested = np.maximum(2 * prices.policies, 1.0), prices
        for _ in range(passes):
            row = prices.on_fractions(goal, extra)
            shed_mwh = self._solve_pricing(bus_weights(goal, row))
            if shed_mwh is None:
                return MasterSolution(None, 0 * row, prices)
            bound = float(row @ self.include(shed_mwh) - prices.policies @ goal.limits)
            dual_bound, centre = (bound, prices) if bound >= dual_bound else (dual_bound, centre)
            if dual_bound > min(cutoff, _ABOVE_ANY_OBJECTIVE):
                return MasterSolution(None, self._fractions[-1], centre)
            before, (parts, suggested) = suggested, self._solve_with_tangents(extra, penalty)
            fractions = parts @ np.array(self._fractions)
            value = goal.value(fractions) + extra @ fractions
            allowed = goal.allows(fractions, TOLERANCE.feasible)
            settled = _same(suggested.on_fractions(goal, extra), row)
            if allowed and (settled or value - dual_bound <= tolerance * abs(value) + 1e-13):
                return MasterSolution(parts, fractions, centre, converged=True)
            if not allowed and penalty.max() > 1 / TOLERANCE.tie:  # The duals are noise beyond that.
                break
            penalty = np.where(suggested.policies >= penalty * (1 - 1e-9), _PENALTY_RISE * penalty, penalty)
            # The master's duals oscillate, so smooth them for as long as that yields useful columns.
            if _same(suggested.on_fractions(goal, extra), before.on_fractions(goal, extra)):
                smoothing = max(smoothing - _SMOOTHING / 3, 0.0)
            prices = suggested.smoothed_towards(centre, smoothing)
            smoothing = most_smoothing if bound < dual_bound else smoothing
        return MasterSolution(parts if allowed else None, fractions, centre)

    def _solve_with_tangents(self, extra: Floats, penalty: Floats) -> tuple[Floats, Prices]:
        goal, made = self._goal, np.array(self._fractions)
        if len(made) == 1 and not len(goal.rows):
            return np.ones(1), Prices(goal.tangent(made[0]), np.zeros(0))
        for _ in range(TUNING.rounds):
            parts, prices = self._solve_lp(made, extra, penalty)
            fractions = parts @ made
            if goal.value(fractions) <= (self._pieces @ fractions).max() * (1 + 1e-9) + 1e-15:
                break
            self._pieces = np.vstack([self._pieces, goal.tangent(fractions)])
        return parts, prices

    def _solve_lp(self, made: Floats, extra: Floats, penalty: Floats) -> tuple[Floats, Prices]:
        goal, builder = self._goal, Builder()
        unit = 1e4 / max(made.max(axis=1).min(), 1e-5)
        part = builder.variables("part", len(made), cost=made @ extra * unit)
        level = builder.variables("objective", 1, -np.inf, cost=1.0)
        missed = builder.variables("missed", len(goal.rows), cost=penalty)
        piece, policy = np.arange(len(self._pieces)), np.arange(len(goal.rows))
        values, excess = self._pieces @ made.T, goal.rows @ made.T - goal.limits[:, np.newaxis]
        terms = (piece[:, None], part, values * unit), (piece, level, -1)
        pieces = builder.rows("piece", len(piece), *terms, upper=0)
        terms = (policy[:, None], part, excess * unit), (policy, missed, -1)
        policies = builder.rows("policy", len(policy), *terms, upper=0)
        builder.rows("whole", 1, (0, part, 1), lower=1, upper=1)
        found = Lp(builder.build(), presolve="off").solve()
        if found is None:
            raise SolverFailure("HiGHS could not blend the dispatches.")
        parts, shares = found.x[part].clip(min=0), (-found.duals[pieces]).clip(min=0)
        prices = Prices(shares / shares.sum() @ self._pieces, (-found.duals[policies]).clip(min=0))
        return parts / parts.sum(), prices


def convex_combination(parts: Floats, dispatches: Sequence[Dispatch]) -> Dispatch:
    used = [(part, made) for part, made in zip(parts, dispatches, strict=True) if part > 0]
    sites = [part * np.array([made.sites.given, made.sites.taken]) for part, made in used if made.sites]
    return Dispatch(
        sum(part * made.shed for part, made in used),
        sum(part * made.supply for part, made in used),
        np.sum([part * made.links for part, made in used], axis=0),
        any(made.ties_unbroken for _, made in used),
        SiteOutput(*np.sum(sites, axis=0)) if sites else None,
    )
