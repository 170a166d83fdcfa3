"""The tie-break: among a period's best dispatches, the one with the least sum of shed^2 / demand.

That sum is strictly convex, so there is one answer whatever the order of the buses, and buses in
the same position shed in proportion to their load.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.solving.dispatch.period import Operation, PeriodLp
from emberline.solving.dispatch.quadratic import Step, best_step
from emberline.study import Floats, Ints, Mask
from emberline.study.power_flow import regions
from emberline.study.study import Conditions

_SAME_PRICE = 1e-8  # above the noise in the duals, and below any weight
_NOISE_MW = 1e-8  # what an interior point leaves in place of 0


def break_ties(lp: PeriodLp, now: Conditions, weights: Floats, best: Operation) -> Operation:
    """By complementary slackness, the best dispatches differ only where cost equals price."""
    tied = lp.live & (now.demand > 0) & (np.abs(weights - best.price) <= _SAME_PRICE)
    region = regions(lp.network.grid, lp.network.island)
    tied &= np.bincount(region, tied * best.shed)[region] > 0
    if not tied.any():
        return best
    shared, settled = _share_in_proportion(lp, now, weights, best, tied, region)
    for number in np.unique(region[tied & ~settled]):
        shared = _least_squares(lp, now, shared, tied & (region == number), region == number)
    return shared


def _share_in_proportion(
    lp: PeriodLp, now: Conditions, weights: Floats, best: Operation, tied: Mask, region: Ints
) -> tuple[Operation, Mask]:
    """Where an island's tied buses weigh alike their total is fixed, so this is the answer if it flows."""
    island, size = lp.network.island, region.max() + 1
    heaviest, lightest = np.full(size, -np.inf), np.full(size, np.inf)
    np.maximum.at(heaviest, region[tied], weights[tied])
    np.minimum.at(lightest, region[tied], weights[tied])
    settled = ((heaviest == lightest) & (np.abs(lightest) > _SAME_PRICE))[region]
    across_links = tied & (np.bincount(island, tied)[island] < np.bincount(region, tied)[region])
    settled &= ~np.isin(region, region[across_links])
    part = np.bincount(island, best.shed * tied) / np.bincount(island, now.demand * tied).clip(min=1e-300)
    change = np.where(tied & settled, now.demand * part[island] - best.shed, 0.0)
    moved = lp.network.transfers(change)
    blocked = region[lp.network.grid.branches.from_bus[lp.overloaded(best.flow + moved)]]
    if len(blocked):
        settled &= ~np.isin(region, blocked)
        change *= settled
        moved = lp.network.transfers(change)
    return replace(best, shed=best.shed + change, flow=best.flow + moved), settled


def _least_squares(lp: PeriodLp, now: Conditions, best: Operation, tied: Mask, area: Mask) -> Operation:
    """Move the tied shed, and the supply and links that are free to move, holding each priced line's flow."""
    network, links = lp.network, lp.network.grid.links
    loads = np.flatnonzero(tied)
    units = np.flatnonzero(area & (now.most_supply > now.least_supply) & (np.abs(best.price) <= _SAME_PRICE))
    level = np.abs(best.price[links.to_bus] - best.price[links.from_bus]) <= _SAME_PRICE
    free = np.flatnonzero(level & area[links.to_bus] & (links.maximum > links.minimum))
    start = np.concatenate([best.shed[loads], best.supply[units], best.links[free]])
    lower = np.concatenate([np.zeros(len(loads)), now.least_supply[units], links.minimum[free]])
    upper = np.concatenate([now.demand[loads], now.most_supply[units], links.maximum[free]])
    into, out_of = np.concatenate([loads, units, links.to_bus[free]]), links.from_bus[free]
    first_link = len(start) - len(free)

    def effects(per_bus: Floats) -> Floats:
        found = per_bus[:, into]
        found[:, first_link:] -= per_bus[:, out_of]
        return found

    balances = effects(1.0 * (network.island == np.unique(network.island[area])[:, np.newaxis]))
    curvature = np.concatenate([1 / now.demand[loads], np.zeros(len(start) - len(loads))])
    lines = np.union1d(np.flatnonzero(np.abs(best.line_price) > _SAME_PRICE), lp.nearly_full(best.flow))
    lines = lines[area[network.grid.branches.from_bus[lines]]]
    while True:
        effect = effects(lp.sensitivities(lines))
        held = np.abs(best.line_price[lines]) > _SAME_PRICE
        room = (lp.least - best.flow)[lines[~held]], (lp.most - best.flow)[lines[~held]]
        fixed = np.vstack([balances, effect[held]])
        step = best_step(Step(curvature, start, (lower - start, upper - start), fixed, effect[~held], room))
        if step is None:
            return replace(best, ties_unbroken=True)
        if not step.any():
            return best
        moved = np.bincount(into, step, len(area)) - np.bincount(out_of, step[first_link:], len(area))
        flow = best.flow + network.transfers(moved.astype(float))
        missed = np.setdiff1d(lp.overloaded(flow), lines)
        missed = missed[area[network.grid.branches.from_bus[missed]]]
        if not len(missed):
            break
        lines = np.concatenate([lines, missed])
    x = (start + step).clip(lower, upper)
    shed, supply, carried = best.shed.copy(), best.supply.copy(), best.links.copy()
    shed[loads], supply[units], carried[free] = np.split(x, [len(loads), first_link])
    shed[shed < _NOISE_MW] = 0.0
    return replace(best, shed=shed, supply=supply, links=carried, flow=flow)
