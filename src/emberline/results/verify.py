"""The check that every plan passes before anyone sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from emberline.errors import VerificationError
from emberline.model.goal import goal_of
from emberline.model.investments import Investments
from emberline.model.problem import Decisions, Problem
from emberline.model.radial import outages_left
from emberline.model.rules import investment_faults, switching_faults
from emberline.model.sites import SiteOutput, output_faults
from emberline.study import Floats, Ints, Mask, Outages, Segments, Study
from emberline.study.conditions import Conditions, conditions_of
from emberline.study.network import islands, network_without

TOLERANCE_MW = 1e-3
_TOLERANCE_CUSTOMER_HOURS = 1e-3  # on a day


@dataclass(frozen=True, eq=False)
class Dispatch:
    """MW of shed and supply (periods x buses), and on each DC link (periods x links).

    The supply includes the net output of the `sites`.
    """

    shed: sparse.csr_array
    supply: sparse.csr_array
    links: Floats
    ties_unbroken: bool = False
    sites: SiteOutput | None = None


def verify(problem: Problem, decisions: Decisions, dispatch: Dispatch) -> None:
    """Raise unless the decisions are allowed, and the dispatch can flow and meets the policies."""
    study, goal = problem.study, goal_of(problem)
    faults = investment_faults(problem, decisions.investments) + switching_faults(problem, decisions)
    if not goal.allows(goal.weights @ (dispatch.shed.T @ study.load.counted_hours), tolerance=1e-6):
        faults.append("its shed breaks a policy")
    if dispatch.sites is not None:
        faults += output_faults(study, decisions.investments, dispatch.sites, TOLERANCE_MW)
    if study.outages is not None:
        faults += _recorded_faults(study, study.outages, decisions.investments, dispatch)
    for day in range(len(decisions.off) if study.outages is None else 0):
        periods, local = study.load.periods_of(day), np.zeros(1)
        if dispatch.sites is not None:
            local = dispatch.sites.net(decisions.investments, len(study.grid.buses), periods)
        check = _power_flow_faults if study.segments is None else _radial_faults
        faults += check(study, periods, decisions.off[day], local, dispatch)
    if faults:
        raise VerificationError(f"A plan failed verification and was not kept: {'; '.join(faults[:5])}.")


def _recorded_faults(study: Study, outages: Outages, bought: Investments, dispatch: Dispatch) -> list[str]:
    """A record keeps the most that is left of the shutoffs, on its day, of its segment and those above it.

    This walks the tree in its own way, so that it shares no mistake with the dispatch.
    """
    assert study.segments is not None
    count, left = len(study.segments), outages_left(study, bought)[outages.segment]
    first, size = _subtrees(study.segments)
    place = outages.day * count + first[outages.segment]
    remains = np.zeros(len(place))
    for part in np.unique(left):
        starts, ends = place[left == part], (place + size[outages.segment])[left == part]
        begun, ended = (np.searchsorted(np.sort(each), place, side="right") for each in (starts, ends))
        remains[begun > ended] = part
    mw = remains * outages.customer_hours / study.load.hours[outages.day]
    error = abs(dispatch.shed - sparse.csr_array((mw, (outages.day, outages.segment)), dispatch.shed.shape))
    lost = error.sum(axis=1) * study.load.hours
    days = (study.risk.days[day] for day in np.flatnonzero(~(lost <= _TOLERANCE_CUSTOMER_HOURS)))
    return [f"{day}: the shed does not follow from the recorded shutoffs" for day in days]


@lru_cache(maxsize=1)
def _subtrees(segments: Segments) -> tuple[Ints, Ints]:
    """Each segment's place in a depth-first order, and how many from there on are itself or below it."""
    count, parent = len(segments), segments.parent
    above = np.where(parent < 0, count, parent)
    tree = sparse.csr_array((np.ones(count), (above, np.arange(count))), (count + 1, count + 1))
    order = depth_first_order(tree, count, return_predecessors=False)[1:]
    size, feeder = [1] * (count + 1), above.tolist()
    for segment in order[::-1].tolist():
        size[feeder[segment]] += size[segment]
    return np.argsort(order), np.array(size[:count])


def _radial_faults(study: Study, periods: Ints, off: Mask, local: Floats, dispatch: Dispatch) -> list[str]:
    """A segment is served whole from the source, or else by its own sites alone unless it is off itself."""
    island, demand = islands(study.grid, ~off), study.load.mw.at(periods).clip(min=0)
    is_fed, served = island == island[-1], demand - dispatch.shed[periods].toarray()
    wrong = np.abs(served - np.where(is_fed, demand, local)) > TOLERANCE_MW
    wrong |= (np.abs(served - served.clip(0, demand * np.append(~off, True))) > TOLERANCE_MW).any(axis=0)
    times = (study.load.times[period] for period in periods[wrong.any(axis=1)])
    return [f"{time}: a segment's shed does not follow from what feeds it" for time in times]


def _power_flow_faults(
    study: Study, periods: Ints, off: Mask, local: Floats, dispatch: Dispatch
) -> list[str]:
    grid, buses = study.grid, len(study.grid.buses)
    network, conditions = network_without(grid, off), conditions_of(study, periods)
    conditions = Conditions(
        conditions.demand, conditions.least_supply + local, conditions.most_supply + local
    )
    least, most = (limit[network.on] for limit in grid.branches.flow_limits)
    sheds, supplies = dispatch.shed[periods].toarray(), dispatch.supply[periods].toarray()
    faults = []
    for k, period in enumerate(periods):
        now, shed, supply, links = conditions[k], sheds[k], supplies[k], dispatch.links[period]
        delivered = np.bincount(grid.links.to_bus, links, buses) - np.bincount(
            grid.links.from_bus, links, buses
        )
        injection = supply + shed - now.demand + delivered
        flow = network.flows(injection)
        for what, excess in (
            ("shed", np.maximum(-shed, shed - now.demand)),
            ("generation", np.maximum(now.least_supply - supply, supply - now.most_supply)),
            ("a DC link", np.maximum(grid.links.minimum - links, links - grid.links.maximum)),
            ("a bus's balance", np.abs(network.incidence.T @ flow - injection)),
            ("a branch's flow", np.maximum(least - flow[network.on], flow[network.on] - most)),
        ):
            if not (excess <= TOLERANCE_MW).all():
                faults.append(f"{study.load.times[period]}: {what} is {excess.max():.4g} MW out of limits")
    return faults
