"""Which medium branches to keep on a day when together they break the cap, by slope scaling."""

from collections.abc import Iterator

import numpy as np

from emberline.model.program import Builder, Program
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Lp
from emberline.solving.dispatch.day import Day
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask
from emberline.study.classes import Classes

# These shares of each rating are free to use in turn, since lines that a flow LP fills overload under KVL.
_HEADROOMS = (0.6, 0.68, 0.76, 0.85, 1.0)
_ROUNDS_EACH = 4  # The flows have mostly settled after this many rounds of slope scaling at a headroom.
_FIRST_PRICE = 1e-3  # All the risk is first priced at this share of the peak load, too low to cause shed.
PRICE_STEP = 1.5  # The price of risk is multiplied by this until the cap holds.
_CROWDING_COST = 0.1  # Using headroom costs this share of a MW of shed, so it is used only to serve load.
_BASE_LOAD_COST = 4.0  # Shedding the lower half of a bus's load costs this much more, since it lasts longer.


def fit_under_cap(today: Day, classes: Classes, weights: Floats, control: Control) -> Iterator[Mask]:
    """Choices of branches to have off, from a flow LP that prices each MW on a line at risk / its last flow.

    Flow gathers on few lines, and the idle ones go off. Headroom is given up, and then the price
    raised, until the rest fit. Spare risk goes to the lines that power would naturally take.
    """
    grid, risk = today.study.grid, classes.exposure.clip(min=1e-12)
    high, optional = classes.high, classes.medium
    lines = np.flatnonzero(grid.branches.in_service & ~high & (grid.branches.susceptance != 0))
    program, arcs = _transport(today, lines, weights / weights.mean())
    lp, cost, upper = Lp(program), program.cost.copy(), program.upper.copy()
    natural = _natural_flow(today, high)
    carried, flow = natural + natural.mean() / 10 + 1e-3, np.zeros(len(risk))
    price = _FIRST_PRICE * (today.peak.demand.sum() + 1) / risk[optional].sum()
    steps = [(headroom, _ROUNDS_EACH, price) for headroom in _HEADROOMS]
    steps += [(1.0, 1, price * PRICE_STEP**k) for k in range(1, 2 * TUNING.tries)]
    for headroom, rounds, price in steps:
        upper[arcs[0]] = program.upper[arcs[0]] * headroom
        upper[arcs[1]] = program.upper[arcs[1]] * (1 - headroom) if headroom < 1 else 0.0
        lp.set_bounds(program.lower, upper)
        for _ in range(rounds):
            control.check()
            cost[arcs] = (
                program.cost[arcs] + TOLERANCE.cost_units * (price * risk * optional / carried)[lines]
            )
            lp.set_costs(cost)
            if (found := lp.solve()) is not None:
                flow[lines] = found.x[arcs].sum(axis=(0, 1))
                carried = np.where(flow > TOLERANCE.noise, flow, carried)
        off = high | (optional & (flow <= TOLERANCE.noise))
        fits = classes.within_cap(off)
        if fits or headroom == 1:
            yield filled(classes, trim_to_cap(classes, off, flow / risk), natural**2 / risk)
        if fits:
            return


def _natural_flow(today: Day, off: Mask) -> Floats:
    """The peak MW on each line if every island ran all its units at one fraction of their maximum."""
    lp = today.lp(off)
    if lp is None:
        return np.ones(len(off))
    island, now = lp.network.island, today.peak
    supply, demand = (np.bincount(island, mw)[island] for mw in (now.most_supply, now.demand))
    share = now.most_supply / supply.clip(min=1e-9) - now.demand / demand.clip(min=1e-9)
    return np.abs(lp.network.flows(share * np.minimum(supply, demand)))


def filled(classes: Classes, off: Mask, worth: Floats) -> Mask:
    """Switch medium branches back on, most `worth` first, while they fit under the cap."""
    lines = np.flatnonzero(off & classes.medium)
    lines = lines[np.argsort(-worth[lines], kind="stable")]
    filled = off.copy()
    filled[lines[np.cumsum(classes.exposure[lines]) <= classes.room(off)]] = False
    return filled


def trim_to_cap(classes: Classes, off: Mask, worth: Floats) -> Mask:
    """Switch off more medium branches, least `worth` first, until the cap holds or none is left.

    The limit on switching comes first: where `off` breaks it, those of most `worth` go back on.
    """
    risk, trimmed = classes.exposure, off.copy()
    limited = np.flatnonzero(off & classes.limited)
    trimmed[limited[np.lexsort((-risk[limited], worth[limited]))][classes.most_switched :]] = False
    if classes.within_cap(trimmed):
        return trimmed
    lines = np.flatnonzero(classes.medium & ~trimmed & (risk > 0))
    lines = lines[np.argsort(worth[lines], kind="stable")]
    counts = classes.limited[lines]
    lines = lines[~counts | (np.cumsum(counts) <= classes.switchings_left(trimmed))]
    trimmed[lines[: np.searchsorted(np.cumsum(risk[lines]), -classes.room(trimmed)) + 1]] = True
    return trimmed


def _transport(today: Day, lines: Ints, weights: Floats) -> tuple[Program, Ints]:
    """The peak with no KVL. Its arcs are (free, crowded) x (forward, backward) x lines.

    A bus's base load is dearer to shed than the rest, or a bus shed at the peak would be cut off all day.
    """
    builder, grid, now = Builder(), today.study.grid, today.peak
    start, end, bus = grid.branches.from_bus[lines], grid.branches.to_bus[lines], np.arange(len(grid.buses))
    least, most = (limit[lines] for limit in grid.branches.flow_limits)
    limit = np.concatenate([most, -least]).clip(min=0)
    costs = TOLERANCE.cost_units * np.array([0.0, _CROWDING_COST])
    tiers = [builder.variables("arc", len(limit), 0, limit, cost=cost) for cost in costs]
    arcs = np.array(tiers).reshape(2, 2, -1)
    forward, backward = arcs[:, 0], arcs[:, 1]
    shed = [
        builder.variables("shed", len(bus), 0, now.demand / 2, cost=TOLERANCE.cost_units * cost * weights)
        for cost in (_BASE_LOAD_COST, 1.0)
    ]
    link = builder.variables("dc_link", len(grid.links.minimum), grid.links.minimum, grid.links.maximum)
    builder.rows(
        "balance",
        len(bus),
        (bus, np.array(shed), 1),
        (end, forward, 1),
        (start, forward, -1),
        (start, backward, 1),
        (end, backward, -1),
        (grid.links.to_bus, link, 1),
        (grid.links.from_bus, link, -1),
        lower=now.demand - now.most_supply,
        upper=now.demand - now.least_supply,
    )
    return builder.build(), arcs
