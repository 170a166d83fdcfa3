"""A period's dispatch as the search holds it: the settings of all that can move power."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.solving.dispatch.period import Operation
from emberline.solving.search.sensitivities import NO_BUS, injected
from emberline.study import Floats, Grid, Ints
from emberline.study.study import Conditions

_INSIDE_MW = 1e-6  # the solver's tolerance


@dataclass(frozen=True, eq=False)
class Controls:
    """Each bus's supply and shed, and each DC link, as a transfer `into` one bus and `out_of` another."""

    into: Ints
    out_of: Ints
    cost: Floats
    least: Floats
    most: Floats
    demand: Floats

    def injection(self, setting: Floats) -> Floats:
        return injected(self.into, self.out_of, setting, len(self.demand)) - self.demand


@dataclass(frozen=True, eq=False)
class Point:
    """A dispatch and its prices. The `marginal` controls are those most likely to move next.

    The `flow` of a branch that is off is what the angles across it would drive.
    """

    controls: Controls
    setting: Floats
    cost: float
    flow: Floats
    price: Floats
    line_price: Floats
    marginal: Ints

    @classmethod
    def of(cls, grid: Grid, now: Conditions, weights: Floats, at: Operation) -> Point:
        supplied = np.flatnonzero((now.most_supply != 0) | (now.least_supply != 0))
        loaded, links = np.flatnonzero(now.demand > 0), grid.links
        controls = Controls(
            into=np.r_[supplied, loaded, links.to_bus],
            out_of=np.r_[np.full(len(supplied) + len(loaded), NO_BUS), links.from_bus],
            cost=np.r_[np.zeros(len(supplied)), weights[loaded], np.zeros(len(links.minimum))],
            least=np.r_[now.least_supply[supplied], np.zeros(len(loaded)), links.minimum],
            most=np.r_[now.most_supply[supplied], now.demand[loaded], links.maximum],
            demand=now.demand,
        )
        setting = np.r_[at.supply[supplied], at.shed[loaded], at.links]
        inside = np.minimum(setting - controls.least, controls.most - setting) > _INSIDE_MW
        return cls(controls, setting, at.cost, at.flow, at.price, at.line_price, np.flatnonzero(inside))


def largest(score: Floats, count: int) -> Ints:
    """The places of up to this many positive scores, largest first."""
    positive = np.flatnonzero(score > 0)
    return positive[np.argsort(-score[positive], kind="stable")[:count]]
