"""What toggling each branch would save, to first order in the dispatch's prices."""

from __future__ import annotations

import numpy as np

from emberline.solving.dispatch.day import Day
from emberline.solving.search.controls import largest
from emberline.solving.search.trials import Trial
from emberline.study import Floats, Ints, Mask

_SHORTLIST = 150  # branches that are judged closely, each by a solve with the grid's factors
_BRIDGE = 1e-6  # a branch with less of a bypass is the only way
_DETOUR_COST = 0.01  # of each MW that must go round, for the overloads that prices do not foresee
_SLIGHT_RISE = 1e-3  # in price: less is only the friction of the redispatch


class Promises:
    """Keeps each branch's own share of a transfer between its ends, which few toggles change much."""

    def __init__(self, day: Day, weights: Floats) -> None:
        self._day, self._weights, self._branches = day, weights, day.study.grid.branches
        self._own_share = np.full((2, len(self._branches)), np.nan)

    def forget(self) -> None:
        self._own_share[:] = np.nan

    def of(self, trial: Trial, allowed: Mask, reward: Floats) -> Floats:
        """Periods x branches, and -inf where it is not worked out. `reward` is for having a branch off."""
        start, end, island = self._branches.from_bus, self._branches.to_bus, trial.grid.network.island
        points, hours = [period.point for period in trial.periods], trial.hours[:, np.newaxis]
        dead = np.bincount(island, self._day.supplied)[island] == 0
        price = np.where(dead, self._weights, [point.price for point in points])
        lines = np.flatnonzero(allowed)
        flow = np.array([point.flow[lines] for point in points])
        held = np.array([point.line_price[lines] for point in points])
        rise, off, reward = price[:, end[lines]] - price[:, start[lines]], trial.off[lines], reward[lines]
        gain = np.full((len(points), len(start)), -np.inf)

        # Switching off pays where a branch carries power downhill in price, or is itself the bottleneck.
        rough = (hours * (2 * np.abs(held * flow) - flow * rise)).sum(axis=0) + reward
        rough -= _DETOUR_COST * (hours * np.abs(flow)).sum(axis=0) * (reward > 0)
        top = largest(rough * ~off, _SHORTLIST)
        bypass, carried = 1 - self._shares(trial, lines[top]), np.abs(flow[:, top])
        relief = flow[:, top] * (-rise[:, top] - held[:, top] * (1 - bypass))
        relief -= _DETOUR_COST * carried * (reward[top] > 0)
        cut_off = carried * (self._weights[start[lines[top]]] - price[:, start[lines[top]]]).clip(min=0)
        is_bridge = np.abs(bypass) < _BRIDGE
        gain[:, lines[top]] = np.where(
            is_bridge, -cut_off, np.maximum(relief / (bypass + is_bridge), -carried)
        )

        # Switching on pays where it would carry power uphill in price, or join two islands.
        rating = self._branches.rating[lines]
        typical = reward.sum() / max(len(reward), 1) + 1e-9
        top = largest((np.abs(rise).max(axis=0) - _SLIGHT_RISE) * off / (reward + typical), _SHORTLIST)
        ends, uphill = trial.grid.islands_of(lines[top]), rise[:, top]
        drawn = flow[:, top] / (1 + self._shares(trial, lines[top])).clip(min=_BRIDGE)
        # A weak branch across a wide angle would overload at once, and throttle its neighbours.
        drawn *= np.minimum(1, rating[top] / np.abs(drawn).clip(min=1e-9)) ** 2
        short = np.array([self._shortage(trial, place) for place in range(len(points))])
        room = np.minimum(rating[top], np.take_along_axis(short, np.where(uphill > 0, ends[1], ends[0]), 1))
        gain[:, lines[top]] = np.where(
            ends[0] != ends[1], room * np.abs(uphill), drawn.clip(-room, room) * uphill
        )
        return np.asarray(gain * hours)

    def _shortage(self, trial: Trial, place: int) -> Floats:
        """Each island's shed, or all that any misses of its limits may be worth."""
        point, island = trial.periods[place].point, trial.grid.network.island
        controls = point.controls
        missed = max(point.cost - float(controls.cost @ point.setting), 0.0)
        shed = np.bincount(island[controls.into], point.setting * (controls.cost > 0), island.max() + 1)
        return np.asarray(shed + missed)

    def _shares(self, trial: Trial, lines: Ints) -> Floats:
        state, was = trial.off[lines].astype(int), trial.grid.off[lines]
        new = np.isnan(self._own_share[state, lines])
        share = trial.grid.own_share(lines[new])
        # One that was toggled since the factorisation has joined or left the paths that it is set against.
        other = share / np.where(was[new], 1 + share, (1 - share).clip(min=_BRIDGE))
        self._own_share[state[new], lines[new]] = np.where(state[new] == was[new], share, other)
        return np.asarray(self._own_share[state, lines])
