"""The prices for congestion rows: what the voltage law costs on the lines that are surely on, with no angles.

For any prices, `sum of price * (supply + shed - demand) = sum of (price[from] - price[to]) * flow`.
The prices of a DC dispatch make most of the right side a circulation, which the voltage law cancels.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from emberline.model.networks.big_m import big_m
from emberline.model.problem import Problem
from emberline.solving.backends.lp import SolverFailure
from emberline.solving.dispatch.period import PeriodLp
from emberline.study import DcLinks, Floats, Grid, Mask
from emberline.study.power_flow import Network, SingularNetworkError, regions
from emberline.study.study import Conditions

_SLIGHT_MW = 1.0  # a line that could change a row by less is given that much, and needs no flow of its own


@dataclass(frozen=True, eq=False)
class Congestion:
    """`price` is by bus, and `weight` is the most that a bus's shed counts for.

    By branch: `rise` is the price to less the price from, for those outside the voltage law, and `relief` is
    what the row loses if one inside it is off. `floor` is the least that those inside add up to.
    `flows` are the branches whose flows the row needs.
    """

    price: Floats
    weight: Floats
    rise: Floats
    relief: Floats
    floor: float
    flows: Mask


def congestion(
    problem: Problem, day: int, on: Mask, lawful: Mask, now: Conditions, weights: Floats
) -> Congestion | None:
    """From a dispatch with the voltage law on the `lawful` branches, and free flows on others `on`."""
    grid, limits = problem.study.grid, big_m(problem.space, day, lawful & ~problem.space.always_on(day))
    branches, least, most = grid.branches, limits.least_flow.clip(max=0), limits.most_flow.clip(min=0)
    with suppress(SingularNetworkError, SolverFailure):
        network = Network(_with_links(grid, on & ~lawful, least, most), lawful)
        supplied = (now.most_supply != 0) | (now.least_supply != 0)
        found = PeriodLp(network, supplied).solve(now, weights, prove=False)
        if not found.line_price.any():
            return None
        region = regions(network.grid, network.island)
        price = found.price * np.isin(region, region[branches.from_bus[found.line_price != 0]])
        rise, held = price[branches.to_bus] - price[branches.from_bus], found.line_price
        circulation = network.on * branches.susceptance * (rise + held)
        floor = np.minimum(held * least, held * most).sum() + circulation @ branches.shift
        relief = np.abs(circulation) * (limits.angle + np.abs(branches.shift)) * ~problem.space.always_on(day)
        rise = rise * (problem.space.possibly_on(day) & (branches.susceptance != 0) & ~network.on)
        flows = (np.abs(rise) * np.maximum(-least, most) > _SLIGHT_MW) & ~problem.space.switchable(day)
        return Congestion(price, np.minimum(price, weights).clip(min=0), rise, relief, float(floor), flows)
    return None


def _with_links(grid: Grid, lines: Mask, least: Floats, most: Floats) -> Grid:
    links, branches = grid.links, grid.branches
    ends = np.r_[links.from_bus, branches.from_bus[lines]], np.r_[links.to_bus, branches.to_bus[lines]]
    limits = np.r_[links.minimum, least[lines]], np.r_[links.maximum, most[lines]]
    return replace(grid, links=DcLinks(*ends, *limits))
