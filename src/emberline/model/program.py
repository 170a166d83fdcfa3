"""A mixed-integer linear program, assembled from named blocks of variables and rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from emberline.study import Floats, Ints, Mask

ABSENT = -1
"""In place of a variable's index: there is no such variable, and terms on it are left out."""

Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows within a block, variables and coefficients, broadcast against each other."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x` over `lower <= x <= upper` and `row_lower <= matrix @ x <= row_upper`."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats

    def priced(self, variables: Ints, cost: Floats) -> Program:
        """With only these variables in the objective."""
        real = variables != ABSENT
        return replace(self, cost=np.bincount(variables[real], cost[real], len(self.cost)).astype(float))

    def settled(self, variables: Mask, x: Floats) -> Program:
        """With these variables' terms, as they are in `x`, taken off the rows' limits. Use it with `part`."""
        terms = self.matrix @ np.where(variables, x, 0.0)
        return replace(self, row_lower=self.row_lower - terms, row_upper=self.row_upper - terms)

    def part(self, rows: Ints, variables: Ints) -> Program:
        columns = self.cost[variables], self.lower[variables], self.upper[variables], self.integer[variables]
        matrix = sparse.csr_array(self.matrix[rows][:, variables])
        return Program(*columns, matrix, self.row_lower[rows], self.row_upper[rows])


class Builder:
    def __init__(self) -> None:
        self.variable_blocks: list[tuple[str, int]] = []
        self.row_blocks: list[tuple[str, int]] = []
        self.variable_count = 0
        self.row_count = 0
        self._variables: list[Floats] = [np.zeros((4, 0))]
        self._limits: list[Floats] = [np.zeros((2, 0))]
        self._places: list[Ints] = [np.zeros((2, 0), dtype=np.int64)]
        self._coefficients: list[Floats] = [np.zeros(0)]

    def variables(
        self,
        name: str,
        count: int,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        cost: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Ints:
        """Add a block of variables and return their indices."""
        self._variables.append(_stack(count, cost, lower, upper, integer))
        self.variable_blocks.append((name, count))
        self.variable_count += count
        return np.arange(self.variable_count - count, self.variable_count)

    def rows(
        self, name: str, count: int, *terms: Term, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Ints:
        """Add a block of rows, each the sum of its terms, and return their indices."""
        for term in terms:
            shape = np.broadcast(*term).shape
            places, coefficient = np.empty((2, *shape), dtype=np.int64), np.empty(shape)
            places[0], places[1], coefficient[...] = term
            real = (places[0] != ABSENT) & (places[1] != ABSENT) & (coefficient != 0)
            self._places.append(np.array([places[0][real] + self.row_count, places[1][real]]))
            self._coefficients.append(coefficient[real])
        self._limits.append(_stack(count, lower, upper))
        self.row_blocks.append((name, count))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def each(
        self,
        name: str,
        *terms: tuple[Ints, ArrayLike],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> Ints:
        """Add one row per position in the terms' equally long arrays of variables."""
        row = np.arange(len(terms[0][0]))
        return self.rows(name, len(row), *((row, *term) for term in terms), lower=lower, upper=upper)

    def build(self) -> Program:
        cost, lower, upper, integer = np.hstack(self._variables)
        row_lower, row_upper = np.hstack(self._limits)
        entries = np.concatenate(self._coefficients), tuple(np.hstack(self._places))
        matrix = sparse.csr_array(entries, shape=(self.row_count, self.variable_count))
        matrix.eliminate_zeros()
        return Program(cost, lower, upper, integer > 0, matrix, row_lower, row_upper)


def spread(variables: Ints, where: Mask) -> Ints:
    """The variables laid out at the true places of `where`, with `ABSENT` elsewhere."""
    placed = np.full(where.shape, ABSENT, dtype=np.int64)
    placed[where] = variables
    return placed


def _stack(count: int, *columns: ArrayLike) -> Floats:
    stacked = np.empty((len(columns), count))
    for row, column in zip(stacked, columns, strict=True):
        row[:] = column
    return stacked
