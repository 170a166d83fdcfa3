"""A meshed transmission grid: the DC power flow (1), in MW, and the big-M limits that switch it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emberline.errors import InputError
from emberline.model.investments import Decisions
from emberline.model.networks.base import TOLERANCE_MW, Dispatch, NetworkModel, ShedTerm, Solvers, Variables
from emberline.model.program import ABSENT, Builder, Term, spread
from emberline.model.sites import add_output
from emberline.model.switching import SearchSpace
from emberline.study import Floats, Grid, Ints, Mask
from emberline.study.classes import Classes
from emberline.study.power_flow import Network, network_without
from emberline.study.study import Conditions, conditions_of

# Angles are in hundredths of a radian, so that a typical branch's coefficient is near 1.
_ANGLE_UNITS = 100.0

Cycle = tuple[tuple[int, int], ...]
"""Branches, each with +1 where the cycle runs from its first bus to its second, or else -1."""
_SOURCES_AT_ONCE = 256


class UnboundedFlowError(InputError):
    """Unrated negative reactances could drive loop flows of any size."""


@dataclass(frozen=True, eq=False)
class BigM:
    """What no feasible plan exceeds: a branch's flow while on, and its angle while off."""

    least_flow: Floats
    most_flow: Floats
    angle: Floats


class Meshed(NetworkModel):
    strategy, first_format = "power flow", 1

    def switching_matters(self, variables: Variables, day: int) -> bool:
        """Opening a line can relieve congestion."""
        return True

    def formulate(self, variables: Variables) -> list[ShedTerm]:
        builder, space, units, load = variables.builder, variables.space, variables.units, self.study.load
        grid, terms = self.study.grid, []
        output = add_output(builder, self.study, units, list(np.arange(len(load.hours))[:, np.newaxis]))
        for day, on in enumerate(variables.on):
            lines = space.possibly_on(day) & (grid.branches.susceptance != 0)
            limits = big_m(space, day, lines & (on != ABSENT))
            for period in load.periods_of(day):
                now = conditions_of(self.study, np.array([period]))[0]
                flow = add_branch_flows(builder, lines, on, limits)
                add_kvl(builder, grid, flow, on, limits)
                local = (units.bus, output.given[period], 1), (units.bus, output.taken[period], -1)
                shed = add_bus_balance(builder, grid, now, flow, *local)
                loaded = np.flatnonzero(shed != ABSENT)
                terms.append(ShedTerm(shed[loaded], loaded, float(load.counted_hours[period])))
        return terms

    def milp_size(self, classes: Classes) -> int:
        grid = self.study.grid
        return (len(grid.buses) + len(grid.branches)) * len(self.study.load.hours)

    def dispatch(self, decisions: Decisions, solvers: Solvers) -> Dispatch | None:
        return solvers.power_flow(decisions)

    def verify(self, periods: Ints, off: Mask, local: Floats, dispatch: Dispatch) -> list[str]:
        study, grid = self.study, self.study.grid
        dc, buses = grid.links, len(grid.buses)
        network, conditions = network_without(grid, off), conditions_of(study, periods)

        least, most = (limit[network.on] for limit in grid.branches.flow_limits)
        sheds, supplies = dispatch.shed[periods].toarray(), dispatch.supply[periods].toarray()
        faults = []
        for k, period in enumerate(periods):
            time = study.load.times[period]
            now, shed, supply, links = conditions[k], sheds[k], supplies[k], dispatch.links[period]
            delivered = np.bincount(dc.to_bus, links, buses) - np.bincount(dc.from_bus, links, buses)
            injection = supply + shed - now.demand + delivered
            flow, generated = network.flows(injection), supply - local[k]
            for what, excess in (
                ("shed", np.maximum(-shed, shed - now.demand)),
                ("generation", np.maximum(now.least_supply - generated, generated - now.most_supply)),
                ("a DC link", np.maximum(dc.minimum - links, links - dc.maximum)),
                ("a bus's balance", np.abs(network.incidence.T @ flow - injection)),
                ("a branch's flow", np.maximum(least - flow[network.on], flow[network.on] - most)),
            ):
                if not (excess <= TOLERANCE_MW).all():
                    faults.append(f"{time}: {what} is {excess.max():.4g} MW out of limits")
        return faults

    @property
    def charged_buses(self) -> tuple[Ints, Ints]:
        return self.study.grid.branches.from_bus, self.study.grid.branches.to_bus

    def substations(self) -> Ints:
        """Buses at one position are one substation."""
        buses = self.study.grid.buses
        return np.unique(buses.longitude + 1j * buses.latitude, return_inverse=True)[1]

    def standard_bus_order(self) -> Ints:
        return np.argsort(self.study.grid.buses.id, kind="stable")


def add_branch_flows(builder: Builder, lines: Mask, on: Ints, limits: BigM) -> Ints:
    """`least * z <= flow <= most * z`: thermal and angle limits, and no flow on a branch that is off."""
    gated = lines & (on != ABSENT)
    lower = np.where(gated, limits.least_flow.clip(max=0), limits.least_flow)
    upper = np.where(gated, limits.most_flow.clip(min=0), limits.most_flow)
    flow = spread(builder.variables("flow", int(lines.sum()), lower[lines], upper[lines]), lines)
    builder.each("most_flow", (flow[gated], 1), (on[gated], -limits.most_flow[gated]), upper=0)
    builder.each("least_flow", (flow[gated], 1), (on[gated], -limits.least_flow[gated]), lower=0)
    return flow


def add_kvl(builder: Builder, grid: Grid, flow: Ints, on: Ints, limits: BigM) -> None:
    """KVL: `|flow / b - (angle[from] - angle[to] - shift)| <= M * (1 - z)` for each branch with a flow."""
    branches, lines = grid.branches, flow != ABSENT
    touched = np.zeros(len(grid.buses), dtype=bool)
    touched[branches.from_bus[lines]] = touched[branches.to_bus[lines]] = True
    angle = spread(builder.variables("angle", int(touched.sum()), -np.inf, np.inf), touched)

    def mismatch(where: Mask) -> list[tuple[Ints, np.typing.ArrayLike]]:
        return [
            (flow[where], _ANGLE_UNITS / branches.susceptance[where]),
            (angle[branches.from_bus[where]], -1),
            (angle[branches.to_bus[where]], 1),
        ]

    shift = _ANGLE_UNITS * branches.shift
    fixed, gated = lines & (on == ABSENT), lines & (on != ABSENT)
    slack = (_ANGLE_UNITS * limits.angle + np.abs(shift))[gated]
    builder.each("voltage_law", *mismatch(fixed), lower=-shift[fixed], upper=-shift[fixed])
    builder.each("voltage_law_upper", *mismatch(gated), (on[gated], slack), upper=slack - shift[gated])
    builder.each("voltage_law_lower", *mismatch(gated), (on[gated], -slack), lower=-slack - shift[gated])


def add_cycle(builder: Builder, grid: Grid, cycle: Cycle, flow: Ints, on: Ints, limits: BigM) -> None:
    """KVL round one cycle, with no angles: `|sum of +-(flow / b + shift)| <= sum of M[k] * (1 - z[k])`."""
    lines, sign = np.array(cycle).T
    susceptance = grid.branches.susceptance[lines]
    unit = np.abs(susceptance).min()
    for way in (sign * unit, -sign * unit):
        reactance, shift = way / susceptance, float(way @ grid.branches.shift[lines])
        most = np.maximum(reactance * limits.least_flow[lines], reactance * limits.most_flow[lines]).clip(0)
        slack = (most.sum() - most + shift).clip(min=0) * (on[lines] != ABSENT)
        terms = (0, flow[lines], reactance), (0, on[lines], slack)
        builder.rows("cycle", 1, *terms, upper=slack.sum() - shift)


def add_bus_balance(builder: Builder, grid: Grid, now: Conditions, flow: Ints, *local: Term) -> Ints:
    """`supply + shed + flow in - flow out = demand`, with `0 <= shed <= demand`. Returns the shed.

    `local` are further injections, by bus.
    """
    loaded, supplied = now.demand > 0, (now.most_supply != 0) | (now.least_supply != 0)
    shed = spread(builder.variables("shed", int(loaded.sum()), 0, now.demand[loaded]), loaded)
    least, most = now.least_supply[supplied], now.most_supply[supplied]
    supply = builder.variables("supply", len(most), least, most)
    link = builder.variables("dc_link", len(grid.links.minimum), grid.links.minimum, grid.links.maximum)
    builder.rows(
        "balance",
        len(grid.buses),
        (np.arange(len(grid.buses)), shed, 1),
        (np.flatnonzero(supplied), supply, 1),
        (grid.branches.to_bus, flow, 1),
        (grid.branches.from_bus, flow, -1),
        (grid.links.to_bus, link, 1),
        (grid.links.from_bus, link, -1),
        *local,
        lower=now.demand,
        upper=now.demand,
    )
    return shed


def big_m(space: SearchSpace, day: int, wanted: Mask) -> BigM:
    """The limits for this day, with `angle` worked out for the `wanted` branches.

    The ends of a branch that is off are joined by a path of branches that are always on, or else by
    some path with no bus twice (islands can be turned until they agree along a tree of off branches).
    Either way the angle across it is at most the sum of the most that each step allows.
    """
    grid = space.study.grid
    branches = grid.branches
    usable = space.possibly_on(day) & (branches.susceptance != 0)
    ceiling = _flow_ceiling(space, day, usable)
    least, most = (limit.clip(-ceiling, ceiling) for limit in branches.flow_limits)
    span = np.maximum(-least, most) / np.where(usable, np.abs(branches.susceptance), np.inf)
    span = span + np.abs(branches.shift) * usable
    angle = np.full(len(branches), np.sort(span)[::-1][: len(grid.buses) - 1].sum())
    angle[wanted] = np.minimum(angle[wanted], _detours(grid, span, usable & space.always_on(day), wanted))
    return BigM(least, most, angle)


def has_big_m(space: SearchSpace, day: int) -> bool:
    try:
        big_m(space, day, np.zeros_like(space.study.grid.branches.in_service))
    except UnboundedFlowError:
        return False
    return True


def _detours(grid: Grid, span: Floats, joined: Mask, wanted: Mask) -> Floats:
    """The shortest path between the ends of each wanted branch, along the `joined` ones."""
    start, end = grid.branches.from_bus, grid.branches.to_bus
    order = np.flatnonzero(joined)[np.argsort(span[joined])]
    shortest = order[np.unique(start[order] * len(grid.buses) + end[order], return_index=True)[1]]
    ends = start[shortest], end[shortest]
    graph = sparse.csr_array((span[shortest] + 1e-12, ends), shape=(len(grid.buses),) * 2)
    lines = np.flatnonzero(wanted)
    lengths = np.zeros(len(lines))
    for first in range(0, len(lines), _SOURCES_AT_ONCE):
        batch = lines[first : first + _SOURCES_AT_ONCE]
        distance = dijkstra(graph, directed=False, indices=start[batch])
        lengths[first : first + len(batch)] = distance[np.arange(len(batch)), end[batch]]
    return lengths


def _flow_ceiling(space: SearchSpace, day: int, usable: Mask) -> float:
    """The most MW that any branch can carry under any switching.

    Where all reactances are positive, power runs downhill and no branch carries more than is
    injected. Phase shifters, DC links and rated negative reactances count as further injections.
    """
    study = space.study
    branches, links = study.grid.branches, study.grid.links
    now = conditions_of(study, study.load.periods_of(day))
    rated = np.maximum(-branches.flow_limits[0], branches.flow_limits[1])
    if np.isfinite(rated[usable]).all():
        return float(rated[usable].max(initial=0.0))
    negative = usable & (branches.susceptance < 0)
    shifted = np.abs(branches.susceptance * branches.shift)[usable].sum()
    injected = (
        (now.demand - now.least_supply.clip(max=0)).sum(axis=1).max()
        + space.most_charge
        + np.maximum(-links.minimum, links.maximum).sum()
        + rated[negative & np.isfinite(rated)].sum()
        + shifted
    )
    unrated = negative & ~np.isfinite(rated)
    gain = _resonance(study.grid, usable & (~negative | unrated), unrated) if unrated.any() else 0.0
    return float(max(injected * (1 + gain) + shifted, rated[usable & np.isfinite(rated)].max(initial=0.0)))


def _resonance(grid: Grid, on: Mask, negative: Mask) -> float:
    """The most MW on the `negative` branches together, per MW injected (docs/method.md)."""
    susceptance = np.abs(grid.branches.susceptance)
    mirrored = Network(replace(grid, branches=replace(grid.branches, susceptance=susceptance)), on)
    lines = np.flatnonzero(negative)
    transfer = mirrored.ptdf_rows(lines) @ mirrored.incidence[lines].T
    around_the_loop = float(np.linalg.eigvals(np.eye(len(lines)) - transfer).real.max())
    if around_the_loop >= 0.5 - 1e-6:
        raise UnboundedFlowError(
            "The case has negative reactances with no rating that could drive loop flows of any size, "
            "so the whole MILP has no valid big-M. Give those branches a rating, or use --method auto."
        )
    reactance = 1 / susceptance[lines]
    return float(np.sqrt(reactance.sum() / reactance).sum() / (1 - 2 * around_the_loop))
