"""A case file and its coordinates into a Grid."""

from emberline.inputs.grid.case import Case
from emberline.inputs.grid.network import build_grid, generator_rows, read_coordinates
from emberline.inputs.grid.reader import GridSection, open_case, read_case

__all__ = [
    "Case",
    "GridSection",
    "build_grid",
    "generator_rows",
    "open_case",
    "read_case",
    "read_coordinates",
]
