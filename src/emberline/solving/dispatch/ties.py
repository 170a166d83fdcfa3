"""The tie-break: among a period's best dispatches, the one with the least sum of shed^2 / demand.

That sum is strictly convex, so there is one answer whatever the order of the buses, and buses in
the same position shed in proportion to their load. The quadratic program's feasible set is often a
point or very thin, so more than one method is tried.
"""

from dataclasses import dataclass, replace

import numpy as np
import piqp
from scipy import sparse

from emberline.model.program import Program
from emberline.solving.backends.lp import Lp, SolverFailure
from emberline.solving.dispatch.period import Operation, PeriodLp
from emberline.solving.dispatch.ptdf import NONE, injected
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask
from emberline.study.power_flow import regions
from emberline.study.study import Conditions

_EXACT_GAP = 1e-13  # If Wolfe's method reaches this relative gap, the interior-point method is skipped.
_FEW_LOADS = 25  # With more, the interior point is quicker than Wolfe's method, unless the set is thin.


def break_ties(lp: PeriodLp, now: Conditions, weights: Floats, optimum: Operation) -> Operation:
    """By complementary slackness, the best dispatches differ only where cost equals price."""
    tied = lp.live & (now.demand > 0) & (np.abs(weights - optimum.price) <= TOLERANCE.tie)
    region = regions(lp.network.grid, lp.network.island)
    tied &= np.bincount(region, tied * optimum.shed)[region] > 0
    if not tied.any():
        return optimum
    shared, settled = _share_in_proportion(lp, now, weights, optimum, tied, region)
    for number in np.unique(region[tied & ~settled]):
        shared = _least_squares(lp, now, shared, tied & (region == number), region == number)
    return shared


def _share_in_proportion(
    lp: PeriodLp, now: Conditions, weights: Floats, optimum: Operation, tied: Mask, region: Ints
) -> tuple[Operation, Mask]:
    """Share shed by load where an island's tied buses weigh alike. That is optimal if no line overloads."""
    island, size = lp.network.island, region.max() + 1
    heaviest, lightest = np.full(size, -np.inf), np.full(size, np.inf)
    np.maximum.at(heaviest, region[tied], weights[tied])
    np.minimum.at(lightest, region[tied], weights[tied])
    settled = ((heaviest == lightest) & (np.abs(lightest) > TOLERANCE.tie))[region]
    across_links = tied & (np.bincount(island, tied)[island] < np.bincount(region, tied)[region])
    settled &= ~np.isin(region, region[across_links])
    part = np.bincount(island, optimum.shed * tied) / np.bincount(island, now.demand * tied).clip(min=1e-300)
    change = np.where(tied & settled, now.demand * part[island] - optimum.shed, 0.0)
    moved = lp.network.transfers(change)
    blocked = region[lp.network.grid.branches.from_bus[lp.ptdfs.overloaded(optimum.flow + moved)]]
    if len(blocked):
        settled &= ~np.isin(region, blocked)
        change *= settled
        moved = lp.network.transfers(change)
    return replace(optimum, shed=optimum.shed + change, flow=optimum.flow + moved), settled


def _least_squares(lp: PeriodLp, now: Conditions, optimum: Operation, tied: Mask, area: Mask) -> Operation:
    """Move the tied shed, and the supply and links that are free to move, holding each priced line's flow."""
    network, links = lp.network, lp.network.grid.links
    loads = np.flatnonzero(tied)
    can_move = area & (now.most_supply > now.least_supply)
    units = np.flatnonzero(can_move & (np.abs(optimum.price) <= TOLERANCE.tie))
    level = np.abs(optimum.price[links.to_bus] - optimum.price[links.from_bus]) <= TOLERANCE.tie
    free = np.flatnonzero(level & area[links.to_bus] & (links.maximum > links.minimum))
    start = np.concatenate([optimum.shed[loads], optimum.supply[units], optimum.links[free]])
    lower = np.concatenate([np.zeros(len(loads)), now.least_supply[units], links.minimum[free]])
    upper = np.concatenate([now.demand[loads], now.most_supply[units], links.maximum[free]])
    ends = np.array([np.r_[loads, units, links.to_bus[free]], np.full(len(start), NONE)])
    first_link = len(start) - len(free)
    ends[1, first_link:] = links.from_bus[free]
    into, out_of = lp.ptdfs.island[ends][:, np.newaxis] == np.unique(network.island[area])[:, np.newaxis]
    balances = 1.0 * into - out_of
    curvature = np.concatenate([1 / now.demand[loads], np.zeros(len(start) - len(loads))])
    lines = np.union1d(
        np.flatnonzero(np.abs(optimum.line_price) > TOLERANCE.tie), lp.nearly_full(optimum.flow)
    )
    lines = lines[area[network.grid.branches.from_bus[lines]]]
    while True:
        effect = lp.ptdfs.effects(lines, ends)
        held = np.abs(optimum.line_price[lines]) > TOLERANCE.tie
        room = tuple(lp.ptdfs.limits[:, lines[~held]] - optimum.flow[lines[~held]])
        fixed = np.vstack([balances, effect[held]])
        step = best_step(Step(curvature, start, (lower - start, upper - start), fixed, effect[~held], room))
        if step is None:
            return replace(optimum, ties_unbroken=True)
        if not step.any():
            return optimum
        flow = optimum.flow + network.transfers(injected(ends, step, len(area)))
        missed = np.setdiff1d(lp.ptdfs.overloaded(flow), lines)
        missed = missed[area[network.grid.branches.from_bus[missed]]]
        if not len(missed):
            break
        lines = np.concatenate([lines, missed])
    x = (start + step).clip(lower, upper)
    shed, supply, carried = optimum.shed.copy(), optimum.supply.copy(), optimum.links.copy()
    shed[loads], supply[units], carried[free] = np.split(x, [len(loads), first_link])
    shed[shed < TOLERANCE.tie] = 0.0
    return replace(optimum, shed=shed, supply=supply, links=carried, flow=flow)


@dataclass(frozen=True, eq=False)
class Step:
    """Minimise `curvature @ (start + step) ** 2`, where a step of 0 is feasible.

    The step is within `bounds`, `held @ step` is 0, and `limited @ step` is within `room`.
    """

    curvature: Floats
    start: Floats
    bounds: tuple[Floats, Floats]
    held: Floats
    limited: Floats
    room: tuple[Floats, Floats]


def best_step(step: Step) -> Floats | None:
    """None where no method converges."""
    program = _limits(step)
    loads = int(np.count_nonzero(step.curvature))
    iterations = 3 + (2 * loads if loads <= _FEW_LOADS else 0)  # It takes about one for each load.
    found = _by_wolfe(step, program, tolerance=_EXACT_GAP, iterations=iterations)
    if found is None:
        found = _by_interior_point(step, program)
    if found is None:
        found = _by_wolfe(step, program, tolerance=TOLERANCE.noise, iterations=10 * TUNING.rounds)
    return found


def _limits(step: Step) -> Program:
    rows, zeros = np.vstack([step.held, step.limited]), np.zeros(len(step.held))
    return Program(
        cost=step.curvature * step.start,
        lower=step.bounds[0].clip(max=0),
        upper=step.bounds[1].clip(min=0),
        integer=np.zeros(len(step.start), dtype=bool),
        matrix=sparse.csr_array(np.where(np.abs(rows) > 1e-10, rows, 0.0)),
        row_lower=np.concatenate([zeros, step.room[0].clip(max=0)]),
        row_upper=np.concatenate([zeros, step.room[1].clip(min=0)]),
    )


def _by_interior_point(step: Step, program: Program) -> Floats | None:
    held = len(step.held)
    # The best dispatches have no interior, which can stall the solver. Shorter steps get past that.
    for tolerance, stride in ((1e-9, 0.99), (1e-9, 0.9), (1e-7, 0.8), (1e-5, 0.95)):
        solver = piqp.SparseSolver()
        solver.settings.tau, solver.settings.iterative_refinement_always_enabled = stride, True
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
        solver.settings.max_iter = 80
        solver.setup(
            sparse.csc_matrix(sparse.diags_array(step.curvature)),
            program.cost,
            sparse.csc_matrix(program.matrix[:held]),
            np.zeros(held),
            sparse.csc_matrix(program.matrix[held:]),
            program.row_lower[held:],
            program.row_upper[held:],
            program.lower,
            program.upper,
        )
        solved, info = solver.solve() == piqp.PIQP_SOLVED, solver.result.info
        feasible = max(info.primal_res, info.dual_res) <= 1e-7
        if solved or (feasible and info.duality_gap <= TOLERANCE.noise * (program.cost @ step.start)):
            return np.array(solver.result.x)
    return None


def _by_wolfe(step: Step, program: Program, *, tolerance: float, iterations: int) -> Floats | None:
    """Wolfe's method: the gradient at the best convex combination of vertices gives the next vertex."""
    from scipy.optimize import nnls  # It is slow to import, and many runs never get here.

    lp, x = Lp(program, presolve="off"), np.zeros(len(step.start))
    vertices, curved = [x], step.curvature > 0
    for _ in range(iterations):
        slope = step.curvature * (step.start + x)
        lp.set_costs(TOLERANCE.cost_units * slope)
        try:
            vertex = lp.solve()
        except SolverFailure:
            return None
        if vertex is None:
            return None
        size = slope @ (step.start + x)
        if slope @ (x - vertex.x) <= tolerance * size:
            return x
        vertices.append(vertex.x)
        points = ((step.start + vertices) * np.sqrt(step.curvature / size))[:, curved]
        # Least squares asks only that the parts sum to about 1, but their proportions are optimal.
        try:
            parts = nnls(np.vstack([points.T, np.ones(len(points))]), np.r_[np.zeros(curved.sum()), 1.0])[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        x = parts @ vertices / parts.sum()
    return None
