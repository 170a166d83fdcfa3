"""Islands that are dispatched apart from the rest of the grid."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from emberline.solving.dispatch.period import OVERLOAD_MW
from emberline.study import Floats, Ints, Mask
from emberline.study.grid import Branches, Buses, DcLinks, Grid
from emberline.study.power_flow import Network, regions
from emberline.study.study import Conditions

Table = TypeVar("Table", Buses, Branches, DcLinks)


@dataclass(frozen=True, eq=False)
class Piece:
    """Whole islands as a grid of their own, which may hold the same island in several periods.

    `buses`, `branches` and `links` give each item's position in the whole grid, and `bus_period` and
    `link_period` the period that it stands for.
    """

    network: Network
    buses: Ints
    branches: Ints
    links: Ints
    bus_period: Ints
    link_period: Ints

    @classmethod
    def of(cls, grid: Grid, on: Mask, chosen: Mask) -> Piece:
        """`chosen` is periods x buses, and must not part the ends of a DC link or of a branch that is on."""
        place = (np.cumsum(chosen) - 1).reshape(chosen.shape)

        def joining(table: Table, used: Mask | bool) -> tuple[Ints, Ints, Table]:
            assert not isinstance(table, Buses)
            period, items = np.nonzero(chosen[:, table.from_bus] & used)
            ends = {end: place[period, getattr(table, end)[items]] for end in ("from_bus", "to_bus")}
            return period, items, _rows(table, items, **ends)

        bus_period, buses = np.nonzero(chosen)
        _, branches, branch_table = joining(grid.branches, on)
        link_period, links, link_table = joining(grid.links, True)
        part = replace(grid, buses=_rows(grid.buses, buses), branches=branch_table, links=link_table)
        return cls(Network(part, branch_table.in_service), buses, branches, links, bus_period, link_period)

    def serve(self, now: Conditions, served: Floats, like: Floats) -> tuple[Floats, Floats, Mask]:
        """Try to meet `served` with no LP, by moving the supply `like` in proportion until it balances.

        All are periods x buses. Returns the supply, the links' MW, and the buses of the regions that fail.
        """
        network, island = self.network, self.network.island
        branches, links = network.grid.branches, network.grid.links
        carried = np.clip(0.0, links.minimum, links.maximum)
        drawn = served + np.bincount(links.from_bus, carried, len(island))
        drawn -= np.bincount(links.to_bus, carried, len(island))
        units = np.flatnonzero((now.most_supply != 0).any(axis=0) | (now.least_supply != 0).any(axis=0))
        least, most, at, size = (
            now.least_supply[:, units],
            now.most_supply[:, units],
            island[units],
            island.max() + 1,
        )
        output = like[:, units].clip(least, most)
        lacking = _totals(island, drawn, size) - _totals(at, output, size)
        room = np.where(lacking[:, at] > 0, most - output, output - least)
        all_room = _totals(at, room, size)
        supply = np.zeros(served.shape)
        supply[:, units] = output + room * (lacking / all_room.clip(min=OVERLOAD_MW))[:, at]
        unbalanced = np.abs(lacking) > np.where(all_room > OVERLOAD_MW, all_room, 0.0)
        flow, (lowest, highest) = network.flows(supply - drawn), branches.flow_limits
        period, line = np.nonzero((flow > highest + OVERLOAD_MW) | (flow < lowest - OVERLOAD_MW))
        region, region_of_island = regions(network.grid, island), np.zeros(size, dtype=np.int64)
        region_of_island[island] = region
        failed = _totals(region_of_island, unbalanced, size) > 0
        failed[period, region[branches.from_bus[line]]] = True
        return supply, carried, failed.take(region, axis=1)


def _totals(labels: Ints, values: Floats | Mask, size: int) -> Floats:
    """Each row's sum for each label."""
    return np.array([np.bincount(labels, row, size) for row in values], dtype=float)


def _rows(table: Table, items: Ints, **others: Ints) -> Table:
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    kept: dict[str, Any] = {name: of[items] for name, of in columns.items() if isinstance(of, np.ndarray)}
    kept.update(others)
    return replace(table, **kept)
