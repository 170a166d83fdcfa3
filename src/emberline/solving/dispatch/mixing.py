"""The best dispatch under rules that span the periods, by column generation.

Min-max fairness, norms, ceilings and the relief policy see only a few shed fractions. Pricing
those fractions turns each period into a weighted dispatch, and a tiny LP finds the best blend of
the dispatches made so far and the next prices. A blend of feasible dispatches is feasible.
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
from emberline.study import Floats

TOTAL_SHED_WEIGHT = 1e-4
"""Total shed counts this much beside the objective, which makes it the second aim."""

_POLICY_TOLERANCE = 1e-7  # a tenth of what verification allows
_ABOVE_ANY_OBJECTIVE = 2.0  # a shed fraction is at most 1, so such a floor proves that no blend is feasible
_PENALTY_RISE, _MOST_PENALTY = 4, 1e8  # beyond which the LP's prices are noise
_PULL, _EASING = 0.9, 0.3  # towards the best prices so far, and gone after three passes that teach nothing
_PASSES, _FORESEEING_PASSES, _TANGENTS = 120, 80, 200  # backstops for loops that converge far sooner


@dataclass(frozen=True, eq=False)
class Prices:
    """Duals of the objective (a row over the fractions that never exceeds it) and of the policies."""

    objective: Floats
    policies: Floats

    def on_fractions(self, goal: Goal, extra: Floats) -> Floats:
        return np.asarray(self.objective + self.policies @ goal.rows + extra)

    def towards(self, other: Prices, pull: float) -> Prices:
        return Prices(
            self.objective + pull * (other.objective - self.objective),
            self.policies + pull * (other.policies - self.policies),
        )


@dataclass(frozen=True, eq=False)
class Blend:
    """`parts` weighs the dispatches made so far. It is None where none is feasible or beats the cutoff."""

    parts: Floats | None
    fractions: Floats
    prices: Prices
    converged: bool = False


def second_aim(goal: Goal) -> Floats:
    """The row over the fractions that is added to the objective."""
    return np.asarray(TOTAL_SHED_WEIGHT * np.eye(len(goal.names))[0])


def first_prices(goal: Goal) -> Prices:
    return Prices(goal.pieces.mean(axis=0), np.zeros(len(goal.rows)))


def bus_weights(goal: Goal, row: Floats) -> Floats:
    """Total shed alone always gets the same weights, so that models share those dispatches."""
    return np.asarray(row @ goal.weights if row[1:].any() or row[0] < 0 else goal.weights[0])


def foresee(goal: Goal, needed_mwh: Floats, demand_mwh: Floats, prices: Prices, extra: Floats) -> Prices:
    """Nearly the right prices where a policy rewards shed, at no cost in power flows.

    They are right if the shed that is needed stays put, and any bus can shed the rest of its load.
    """
    blender = Blender(goal, lambda weights: np.where(weights < 0, demand_mwh, needed_mwh))
    found = blender.best(prices, extra, tolerance=1e-10, passes=_FORESEEING_PASSES)
    return prices if found.parts is None else found.prices


def _same(one: Floats, other: Floats) -> bool:
    return bool(np.allclose(one, other, rtol=1e-10, atol=1e-13))


class Blender:
    """Blends the dispatches of one set of daily topologies.

    `respond` gives each bus's MWh of shed in the best dispatch at some weights, or None if there is none.
    """

    def __init__(self, goal: Goal, respond: Callable[[Floats], Floats | None]) -> None:
        self._goal, self._respond = goal, respond
        self._fractions: list[Floats] = []
        self._pieces = goal.first_pieces()

    def include(self, shed_mwh: Floats) -> Floats:
        self._fractions.append(self._goal.weights @ shed_mwh)
        return self._fractions[-1]

    def best(
        self,
        prices: Prices,
        extra: Floats,
        *,
        tolerance: float,
        cutoff: float = np.inf,
        passes: int = _PASSES,
        nearby: bool = False,
    ) -> Blend:
        """Minimise the objective plus `extra @ fractions`, unless that is proven to exceed `cutoff`.

        `nearby` says that the prices are almost right, and need no steadying.
        """
        goal, floor, centre, most_pull = self._goal, -np.inf, prices, 0.0 if nearby else _PULL
        pull = most_pull if prices.policies.any() else 0.0
        # A policy may be missed at a penalty that grows, which keeps the first prices moderate.
        penalty, suggested = np.maximum(2 * prices.policies, 1.0), prices
        for _ in range(passes):
            row = prices.on_fractions(goal, extra)
            shed_mwh = self._respond(bus_weights(goal, row))
            if shed_mwh is None:
                return Blend(None, 0 * row, prices)
            bound = float(row @ self.include(shed_mwh) - prices.policies @ goal.limits)
            floor, centre = (bound, prices) if bound >= floor else (floor, centre)
            if floor > min(cutoff, _ABOVE_ANY_OBJECTIVE):
                return Blend(None, self._fractions[-1], centre)
            before, (parts, suggested) = suggested, self._blend(extra, penalty)
            fractions = parts @ np.array(self._fractions)
            value = goal.value(fractions) + extra @ fractions
            allowed = goal.allows(fractions, _POLICY_TOLERANCE)
            settled = _same(suggested.on_fractions(goal, extra), row)
            if allowed and (settled or value - floor <= tolerance * abs(value) + 1e-13):
                return Blend(parts, fractions, centre, converged=True)
            if not allowed and penalty.max() > _MOST_PENALTY:
                break
            penalty = np.where(suggested.policies >= penalty * (1 - 1e-9), _PENALTY_RISE * penalty, penalty)
            # The LP's prices swing wildly, so pull them towards the best so far, while that teaches it.
            if _same(suggested.on_fractions(goal, extra), before.on_fractions(goal, extra)):
                pull = max(pull - _EASING, 0.0)
            prices = suggested.towards(centre, pull)
            pull = most_pull if bound < floor else pull
        return Blend(parts if allowed else None, fractions, centre)

    def _blend(self, extra: Floats, penalty: Floats) -> tuple[Floats, Prices]:
        goal, made = self._goal, np.array(self._fractions)
        if len(made) == 1 and not len(goal.rows):
            return np.ones(1), Prices(goal.tangent(made[0]), np.zeros(0))
        for _ in range(_TANGENTS):
            parts, prices = self._solve_blend(made, extra, penalty)
            fractions = parts @ made
            if goal.value(fractions) <= (self._pieces @ fractions).max() * (1 + 1e-9) + 1e-15:
                break
            self._pieces = np.vstack([self._pieces, goal.tangent(fractions)])
        return parts, prices

    def _solve_blend(self, made: Floats, extra: Floats, penalty: Floats) -> tuple[Floats, Prices]:
        goal, builder = self._goal, Builder()
        unit = 1e4 / max(made.max(axis=1).min(), 1e-5)
        part = builder.variables("part", len(made), cost=made @ extra * unit)
        level = builder.variables("objective", 1, -np.inf, cost=1.0)
        missed = builder.variables("missed", len(goal.rows), cost=penalty)
        piece, policy = np.arange(len(self._pieces)), np.arange(len(goal.rows))
        values, excess = self._pieces @ made.T, goal.rows @ made.T - goal.limits[:, np.newaxis]
        pieces = builder.rows(
            "piece", len(piece), (piece[:, None], part, values * unit), (piece, level, -1), upper=0
        )
        policies = builder.rows(
            "policy", len(policy), (policy[:, None], part, excess * unit), (policy, missed, -1), upper=0
        )
        builder.rows("whole", 1, (0, part, 1), lower=1, upper=1)
        found = Lp(builder.build(), presolve="off").solve()
        if found is None:
            raise SolverFailure("HiGHS could not blend the dispatches.")
        parts, shares = found.x[part].clip(min=0), (-found.duals[pieces]).clip(min=0)
        return parts / parts.sum(), Prices(
            shares / shares.sum() @ self._pieces, (-found.duals[policies]).clip(min=0)
        )


def blended(parts: Floats, dispatches: Sequence[Dispatch]) -> Dispatch:
    used = [(part, made) for part, made in zip(parts, dispatches, strict=True) if part > 0]
    sites = [part * np.array([made.sites.given, made.sites.taken]) for part, made in used if made.sites]
    return Dispatch(
        sum(part * made.shed for part, made in used),
        sum(part * made.supply for part, made in used),
        np.sum([part * made.links for part, made in used], axis=0),
        any(made.ties_unbroken for _, made in used),
        SiteOutput(*np.sum(sites, axis=0)) if sites else None,
    )
