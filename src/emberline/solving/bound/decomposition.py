"""The LP of a large radial network, by Dantzig-Wolfe decomposition.

Only a few rows link the circuits, such as the budget and the shed fractions. With those priced, each block of
circuits is a small LP of its own. A master LP finds the best convex combination of the blocks' solutions so
far, and its duals are the next prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emberline.model.program import Program
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Basis, Lp, Vectors
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask

_BLOCKS = 300  # More blocks take fewer rounds, and make the master larger.


@dataclass(eq=False)
class _Block:
    """`linking` has its variables' entries in the linking rows, `columns` its solutions' in the master."""

    variables: Ints
    linking: sparse.csr_array
    program: Program
    basis: Basis | None = None
    solutions: list[sparse.csr_array] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)

    def best_at(self, duals: Floats) -> Floats | None:
        """Only the basis is kept between rounds, as a solver for every block would take a gigabyte."""
        prices, lp = -duals @ self.linking, Lp(self.program, presolve="off")
        lp.set_costs(prices * (TOLERANCE.cost_units / (np.abs(prices).max() or 1.0)))
        if self.basis is not None:
            lp.start_from(self.basis)
        found, self.basis = lp.solve(), lp.basis()
        return None if found is None else found.x


class Decomposition:
    """The objective must be on the master's own variables: the unbounded ones that only `linking` rows hold.

    `block` is each variable's, or -1 for those and the fixed ones. After a round, `x` is the master's
    solution, and `unrest` says how often and how lately each variable has changed.
    """

    def __init__(self, program: Program, linking: Mask, control: Control) -> None:
        self._control = control
        free, local = program.lower < program.upper, program.matrix[~linking]
        self._own = free & np.isinf(program.upper) & (np.bincount(local.indices, minlength=len(free)) == 0)
        self.block = _blocks(local, free & ~self._own)
        self.x, self.unrest = np.where(free, 0.0, program.lower), np.zeros(len(free))

        rest, entries = program.settled(~free, self.x), sparse.coo_array(local)
        row_block = np.full(local.shape[0], -1)
        np.maximum.at(row_block, entries.row, self.block[entries.col])
        rows, links = np.flatnonzero(~linking), program.matrix[linking].tocsc()
        self._blocks = []
        for number in range(self.block.max() + 1):
            inside = np.flatnonzero(self.block == number)
            part = rest.part(rows[row_block == number], inside)
            self._blocks.append(_Block(inside, sparse.csr_array(links[:, inside]), part))
        self._links = rest.part(np.flatnonzero(linking), np.flatnonzero(self._own))
        self._master = _master(self._links, len(self._blocks))
        self._size = len(self._links.cost) + 2 * len(self._links.row_lower)

    def rounds(self) -> Iterator[tuple[float, float]]:
        """A proven bound and the master's value after each round, until they meet.

        The first rounds only seek to meet the linking rows. Where nothing can, the bound is infinite.
        """
        master, own, rows = self._master, len(self._links.cost), len(self._links.row_lower)
        missed, seeking = np.arange(own, own + 2 * rows), True
        duals, value = np.r_[np.zeros(rows), np.full(len(self._blocks), np.inf)], 0.0
        master.set_costs(np.r_[np.zeros(own), np.ones(2 * rows)])
        for number in range(1, TUNING.rounds):
            gain = self._add_columns(duals[:rows], duals[rows:])
            if gain is None or (seeking and value - gain > TOLERANCE.rough):
                yield np.inf, np.inf
                return
            if not seeking:
                yield value - gain, value
            if gain <= TOLERANCE.zero * (value + 1):
                return
            found = master.solve()
            if found is not None and seeking and found.objective <= TOLERANCE.feasible:
                master.set_bounds(np.zeros(2 * rows), found.x[missed].clip(min=0), missed)
                master.set_costs(np.r_[self._links.cost, np.zeros(2 * rows)])
                found, seeking = master.solve(), False
            if found is None:
                return
            duals, value, before = found.duals, found.objective, self.x.copy()
            self.x[self._own] = found.x[:own]
            for block in self._blocks:
                self.x[block.variables] = found.x[block.columns] @ sparse.vstack(block.solutions)
            self.unrest += number * (np.abs(self.x - before) > 1e-6)

    def _add_columns(self, duals: Floats, worths: Floats) -> float | None:
        """Give the master each block's best solution, if it beats the `worths` of those that it has.

        Returns the most that they could gain, or None if a block has no solution.
        """

        def best(block: _Block) -> Floats | None:
            self._control.check()
            return block.best_at(duals)

        added: list[Floats] = []
        total, found = 0.0, self._control.map(best, self._blocks, heavy=True)
        for at, (block, x) in enumerate(zip(self._blocks, found, strict=True)):
            if x is None:
                return None
            column = block.linking @ x
            if (gain := float(duals @ column + worths[at])) > 0:
                block.solutions.append(sparse.csr_array(x[np.newaxis]))
                block.columns.append(self._size + len(added))
                added.append(np.r_[column, np.arange(len(found)) == at])
                total += gain
        if added:
            new, self._size = np.arange(self._size, self._size + len(added)), self._size + len(added)
            self._master.add_columns(Vectors.of(np.array(added)))
            self._master.set_bounds(np.zeros(len(new)), np.full(len(new), np.inf), new)
        return total


def _master(links: Program, blocks: int) -> Lp:
    """The linking rows, each of which may be missed either way, then a row for each block's weights."""
    rows = len(links.row_lower)
    matrix = sparse.hstack([links.matrix, sparse.eye_array(rows), -sparse.eye_array(rows)], format="csr")
    matrix.resize((rows + blocks, matrix.shape[1]))
    lower, upper = np.r_[links.lower, np.zeros(2 * rows)], np.r_[links.upper, np.full(2 * rows, np.inf)]
    row_lower, row_upper = (np.r_[each, np.ones(blocks)] for each in (links.row_lower, links.row_upper))
    return Lp(Program(0 * lower, lower, upper, lower < 0, matrix, row_lower, row_upper), presolve="off")


def _blocks(local: sparse.csr_array, variables: Mask) -> Ints:
    """Variables that share a local row are in one block, and neighbours are packed to a like size."""
    held = local[:, np.flatnonzero(variables)]
    graph = sparse.block_array([[None, held.T], [held, None]], format="csr")
    component = connected_components(graph, directed=False)[1][: held.shape[1]]
    sizes = np.bincount(component)
    packed = (np.cumsum(sizes) - sizes) * _BLOCKS // max(sizes.sum(), 1)
    block = np.full(len(variables), -1)
    block[variables] = np.unique(packed[component], return_inverse=True)[1]
    return block
