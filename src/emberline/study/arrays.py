"""Array types, and the base class that makes a record's arrays read-only."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Frozen:
    """A record that threads and caches can share, since nothing in it can change."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def reordered(self, order: Ints) -> Self:
        """For a record whose arrays and tuples are the columns of a table: the table in another order."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        for name, column in columns.items():
            if isinstance(column, np.ndarray):
                columns[name] = column[order]
            elif isinstance(column, tuple) and column:
                columns[name] = tuple(column[row] for row in order)
        return replace(self, **columns)
