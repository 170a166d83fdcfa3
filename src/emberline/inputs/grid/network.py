"""From a case's rows to the Grid: where its buses are, what is left out, and what each code means.

Coordinates are checked closely, since wrong ones would make lines free to bury, or far too costly.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from emberline.errors import InputError
from emberline.inputs.grid.case import UNLIMITED_MW, Case, Columns, Susceptance
from emberline.inputs.grid.reader import GridSection
from emberline.inputs.lookup import BUS_COLUMNS, Names, positions
from emberline.inputs.problems import Problems, both, gather
from emberline.inputs.sources import Sources
from emberline.inputs.table import Table, read_table
from emberline.inputs.text import listing, remark
from emberline.study import Branches, Buses, DcLinks, Floats, Generators, Grid, Ints, Mask
from emberline.study.grid import KM_PER_MILE, haversine_km

JUMPER_REACTANCE = 1e-7  # per unit, for a branch whose susceptance would be infinite
# Above this ratio of capacity to load, or this angle across a fully loaded line, the units are likely wrong.
_SUSPECT_RATIO, _SUSPECT_RADIANS = 50, 3.0

_SUSCEPTANCE = {
    "series": "Each branch's susceptance is x / (r^2 + x^2); taps and phase shifts are ignored.",
    "matpower": "Each branch's susceptance is 1 / (x * tap), and phase shifts apply, as in MATPOWER.",
}
_MINIMUMS = {
    False: "Every generator in service can run at any output from 0 to its maximum.",
    True: "Every generator in service must run at or above the minimum that the case gives it.",
}

_LATITUDE = ("latitude", "lat", "y")
_LONGITUDE = ("longitude", "lon", "lng", "long", "x")
SOUTHERN_LIMIT = -60.0  # degrees of latitude; no grid lies further south
_LONGEST_BRANCH_KM = 3000.0
# A location is suspect if even its shortest branch is this long, and this many times the median.
_REMOTE_KM, _REMOTE_TIMES = 300.0, 20.0


def build_grid(case: Case, coordinates: Floats, section: GridSection, sources: Sources) -> Grid:
    """The grid, with straight-line lengths. The cost of burying each branch is left at 0."""
    _check_values(case)
    buses, susceptance = _buses(case, coordinates), section.susceptance or case.susceptance
    grid = Grid(
        buses=buses,
        branches=_branches(case, buses, susceptance),
        generators=_generators(case, buses, section),
        links=_links(case, buses),
    )
    _check_flow_limits(grid.branches, case.where)
    sources.isolated_buses.update(np.setdiff1d(case.buses["id"], buses.id).astype(int).tolist())
    sources.warnings += [*case.warnings, *_modelling_warnings(case, grid)]
    sources.warnings += _length_warnings(case, grid) + _unit_warnings(case, grid)
    assumptions = sources.assumptions
    assumptions["Power flow"] = f"DC, with no losses. {_SUSCEPTANCE[susceptance]}"
    assumptions["Generators"] = _MINIMUMS[section.generator_minimums]
    if len(grid.links.from_bus):
        assumptions["DC lines"] = "Each is lossless, controllable within its limits and free of fire risk."
    if (buses.load < 0).any():
        assumptions["Negative loads"] = "Each is an injection that may be curtailed, and is not demand."
    return grid


def generator_rows(case: Case) -> Ints:
    """The position in the case's generator table of each unit that the grid keeps."""
    return np.flatnonzero(case.is_live(case.generators, "bus"))


def bus_totals(table: Columns, key: str, ids: Ints | Floats) -> Floats:
    """The column's total at each of these buses, over the rows in service."""
    at = positions(ids, table["bus"])
    kept = (table["in_service"] > 0) & (at >= 0)
    return np.bincount(at[kept], table[key][kept], len(ids)).astype(float)


def miles_between(buses: Buses, start: Ints, end: Ints) -> Floats:
    """The great circle between the buses at these positions."""
    latitude, longitude = buses.latitude, buses.longitude
    return haversine_km(latitude[start], longitude[start], latitude[end], longitude[end]) / KM_PER_MILE


def _check_values(case: Case) -> None:
    if not 1e-6 < case.base_mva < 1e9:
        raise InputError(
            f"{case.where}: the base MVA is {case.base_mva:g}. Give the case's base, usually 100."
        )
    if not case.buses["in_service"].any():
        raise InputError(f"{case.where}: every bus is of type 4, isolated. Put the buses in service.")
    problems = Problems()

    def refuse(kind: str, table: Columns, bad: Mask, problem: str) -> None:
        if (rows := np.flatnonzero(bad & (table["in_service"] > 0))).size:
            numbers = table["bus"][rows].astype(int) if kind == "bus" else rows + 1
            problems.add(f"{case.where}: {kind} {listing(numbers)}: {problem}. Correct it.")

    branches, loads = case.branches, case.loads
    refuse("bus", loads, ~(np.abs(loads["p"]) < 1e9), "the load is not a usable number")
    for name in ("r", "x", "tap", "shift"):
        refuse("branch", branches, ~(np.abs(branches[name]) < 1e12), f"{name} is not a usable number")
    refuse("branch", branches, ~(branches["rate_a"] >= 0), "the rating is negative or not a number")
    refuse("branch", branches, ~(branches["angmin"] <= branches["angmax"]), "the angle limits leave no range")
    units, links = case.generators, case.links
    refuse("generator", units, np.isnan(units["pmin"]) | np.isnan(units["pmax"]), "a limit is not a number")
    refuse("DC line", links, ~(links["pmin"] <= links["pmax"]), "the limits leave no range")
    for kind, table, ends in (("generator", units, ["bus"]), ("DC line", links, ["from", "to"])):
        for end in ends:
            refuse(kind, table, ~np.isin(table[end], case.buses["id"]), "the case has no such bus")
    problems.raise_any()


def _check_flow_limits(branches: Branches, where: str) -> None:
    least, most = branches.flow_limits
    if (rows := np.flatnonzero(branches.in_service & (least > most))).size:
        raise InputError(
            f"{where}: branch {listing(rows + 1)}: its angle limits, after any phase shift, force more power "
            "through it than its rating allows. Widen the angle limits, or correct the shift or the rating."
        )


def _buses(case: Case, coordinates: Floats) -> Buses:
    kept = np.flatnonzero(case.buses["in_service"])
    ids = case.buses["id"][kept]
    return Buses(
        id=ids.astype(np.int64),
        name=tuple(case.names[bus] for bus in kept),
        area=case.buses["area"][kept].clip(max=1e15).astype(np.int64),
        load=bus_totals(case.loads, "p", ids),
        latitude=coordinates[kept, 0],
        longitude=coordinates[kept, 1],
    )


def _branches(case: Case, buses: Buses, susceptance: Susceptance) -> Branches:
    live = case.is_live(case.branches, "from_id", "to_id")
    start, end = (positions(buses.id, case.branches[side]) for side in ("from_id", "to_id"))
    start, end = np.where(start < 0, end, start).clip(min=0), np.where(end < 0, start, end).clip(min=0)
    # A row that is out of service was not checked, and may hold anything.
    rows = {name: np.where(live | (np.abs(row) < 1e12), row, 0.0) for name, row in case.branches.items()}
    low, high = rows["angmin"], rows["angmax"]
    unlimited = (low == 0) & (high == 0)
    return Branches(
        from_bus=start,
        to_bus=end,
        in_service=live,
        susceptance=case.base_mva * _susceptance(rows, susceptance) * (start != end),
        shift=np.radians(rows["shift"]) if susceptance == "matpower" else np.zeros(len(live)),
        rating=np.where(rows["rate_a"] > 0, rows["rate_a"], np.inf),
        angle_min=np.where(unlimited | (np.abs(low) >= 360), -np.inf, np.radians(low)),
        angle_max=np.where(unlimited | (np.abs(high) >= 360), np.inf, np.radians(high)),
        miles=miles_between(buses, start, end),
        cost=np.zeros(len(live)),
        name=case.branch_names,
    )


def _susceptance(rows: Columns, susceptance: Susceptance) -> Floats:
    """Each branch's susceptance, in per unit."""
    r, x = rows["r"], rows["x"]
    with np.errstate(all="ignore"):
        if susceptance == "matpower":
            value = 1 / (x * np.where(rows["tap"] == 0, 1.0, rows["tap"]))
        else:
            value = x / (r**2 + x**2)
    return np.where(np.isfinite(value), value, 1 / JUMPER_REACTANCE)


def _generators(case: Case, buses: Buses, section: GridSection) -> Generators:
    rows, units = generator_rows(case), case.generators
    maximum = units["pmax"][rows].clip(0, UNLIMITED_MW)
    minimum = units["pmin"][rows].clip(0, maximum) * section.generator_minimums
    return Generators(bus=positions(buses.id, units["bus"][rows]), minimum=minimum, maximum=maximum)


def _links(case: Case, buses: Buses) -> DcLinks:
    live, links = case.is_live(case.links, "from", "to"), case.links
    return DcLinks(
        from_bus=positions(buses.id, links["from"][live]),
        to_bus=positions(buses.id, links["to"][live]),
        minimum=links["pmin"][live].clip(-UNLIMITED_MW, UNLIMITED_MW),
        maximum=links["pmax"][live].clip(-UNLIMITED_MW, UNLIMITED_MW),
    )


def _length_warnings(case: Case, grid: Grid) -> list[str]:
    """Compare stated lengths with distances, since a diagram's coordinates can pass for degrees."""
    stated = case.branches["km"]
    known = grid.branches.in_service & (stated > 0)
    km, between = stated[known].sum(), grid.branches.miles[known].sum() * KM_PER_MILE
    if between == 0 or 0.8 * between <= km <= 1.5 * between:
        return []
    return [
        f"{case.where}: its lines are {km:,.0f} km long in all, but their buses are {between:,.0f} km apart. "
        "Costs follow the distances, unless the study gives routes or lengths. Check that the coordinates "
        "are not those of a diagram, or give the lengths in lines.table."
    ]


def _unit_warnings(case: Case, grid: Grid) -> list[str]:
    load, supply = grid.buses.load.clip(min=0).sum(), grid.generators.maximum.sum()
    rated = grid.branches.in_service & np.isfinite(grid.branches.rating)
    warnings = []
    if rated.any() and 0 < _SUSPECT_RATIO * load < min(supply, np.median(grid.branches.rating[rated])):
        warnings.append(
            f"its whole load is {load:,.3g} MW, beside {supply:,.0f} MW of generators and far more than that "
            "on a single line. If the loads are in per unit, give them in MW."
        )
    radians = np.abs(case.branches["x"][rated]) * grid.branches.rating[rated] / case.base_mva
    if rated.any() and np.median(radians) > _SUSPECT_RADIANS and load > case.base_mva / 2:
        warnings.append(
            f"a typical branch has a reactance of {np.median(case.branches['x'][rated]):,.3g}, too much to "
            "carry its rating. If the reactances are in ohms, give them in per unit."
        )
    return [f"{case.where}: {warning}" for warning in warnings]


def _modelling_warnings(case: Case, grid: Grid) -> list[str]:
    branches, units, rows = grid.branches, case.generators, generator_rows(case)
    loops = branches.from_bus == branches.to_bus
    least, most = branches.flow_limits
    dead, jumper = branches.susceptance == 0, case.branches["x"] == 0
    warnings = []
    for odd, finding in (
        (dead & ~loops, "with resistance but no reactance, it carries nothing. Give it a reactance"),
        (jumper & ~dead, f"with no reactance, it is given one of {JUMPER_REACTANCE:g} per unit"),
        (loops, "it joins a bus to itself, and carries nothing"),
        ((least > 0) | (most < 0), "its angle limits force power through it whenever it is on"),
    ):
        warnings += remark("Branch", np.flatnonzero(branches.in_service & odd) + 1, finding)
    pumps = rows[np.minimum(units["pmin"], units["pmax"])[rows] < 0] + 1
    finding = "a negative limit is taken as 0, since no generator is modelled as drawing power"
    return warnings + remark("Generator", pumps, finding)


def read_coordinates(
    path: Path | None, case: Case, warnings: list[str] | None = None, names: Names | None = None
) -> Floats:
    """(latitude, longitude) for each bus of the case, from the table or else from the case itself.

    Coordinates that are possible but unlikely are added to `warnings`.
    """
    coordinates = np.column_stack([case.buses["latitude"], case.buses["longitude"]])
    problems, where = Problems(), str(path or case.where)
    if path is not None:
        table = read_table(path, expect=(*BUS_COLUMNS, *_LATITUDE, *_LONGITUDE))
        coordinates = _from_table(table, case, names or Names("bus"), problems)
    elif np.isnan(coordinates).all():
        raise InputError(
            f"{where}: the case has no coordinates. "
            "Give grid.coordinates: a table of bus, latitude and longitude."
        )
    coordinates = coordinates[positions(case.buses["id"], case.buses["site"])]
    _check_coordinates(coordinates, case, where, problems)
    problems.raise_any()
    ids, live = case.buses["id"], case.is_live(case.branches, "from_id", "to_id")
    ends = positions(ids, np.array([case.branches["from_id"][live], case.branches["to_id"][live]]))
    km = haversine_km(*coordinates[ends[0]].T, *coordinates[ends[1]].T)
    if (far := np.flatnonzero(km > _LONGEST_BRANCH_KM)).size:
        start, end = ids[ends]
        pairs = dict.fromkeys(f"{start[k]:.0f} and {end[k]:.0f} ({km[k]:,.0f} km)" for k in far)
        raise InputError(
            f"{where}: buses {listing(pairs)} are too far apart for the branch between them. "
            "Look for coordinates of 0, a lost minus sign, or latitude and longitude swapped."
        )
    if warnings is not None:
        warnings += _unlikely_units(coordinates, case, where)
        warnings += _remote_buses(coordinates, ids, ends, km, where)
    return coordinates


def _from_table(table: Table, case: Case, bus_names: Names, problems: Problems) -> Floats:
    table = _with_named_index(table.named_if_bare("bus", "latitude", "longitude"))
    table = bus_names.numbered(table, *BUS_COLUMNS, table.columns[0])
    bus = table.find(*BUS_COLUMNS) or table.columns[0]
    if len(table.columns) == 3 and not any(name in table for name in (*_LATITUDE, *_LONGITUDE)):
        # Latitude then longitude, unless a name such as `Longitude (deg)` says otherwise.
        names = list(table.columns[1:])
        if "lon" in names[0].lower() or "lat" in names[1].lower():
            names.reverse()
    else:
        names = [_column(table, spellings) for spellings in (_LATITUDE, _LONGITUDE)]
    read_degrees = partial(table.numbers, blank=np.nan)
    ids, degrees = both(lambda: table.integers(bus), lambda: gather(read_degrees, names))
    rows = positions(case.buses["id"], ids)
    problems.attempt(table.refuse, rows < 0, bus, "the case has no such bus. Remove or correct the row.")
    problems.attempt(table.refuse_duplicates, bus, ids)
    coordinates = np.full((len(case.names), 2), np.nan)
    coordinates[rows[rows >= 0]] = np.array(degrees).T[rows >= 0]
    coordinates[:, 1] -= 360 * ((coordinates[:, 1] > 180) & (coordinates[:, 1] <= 360))
    return coordinates


def _column(table: Table, spellings: tuple[str, ...]) -> str:
    """Columns of degrees must agree with each other. `x` and `y` need not, as they are often projected."""
    *degrees, _ = spellings
    return table.agreed(*degrees, within=0.01) if table.find(*degrees) else table.column(*spellings)


def _with_named_index(table: Table) -> Table:
    """pandas saves an index with no header. It is taken for the bus, unless the next column can be that."""
    if table.header[0] or table.find(*BUS_COLUMNS):
        return table
    first = table.columns[0]
    is_coordinate = len(table.columns) == 2 or first in (table.find(*_LATITUDE), table.find(*_LONGITUDE))
    if is_coordinate or Problems().attempt(table.integers, first) is None:
        return replace(table, header=("bus", *table.header[1:]))
    return table


def _check_coordinates(coordinates: Floats, case: Case, where: str, problems: Problems) -> None:
    latitude, longitude = coordinates.T
    needed = (case.buses["in_service"] > 0) & (case.buses["site"] == case.buses["id"])
    absent = np.isnan(coordinates).any(axis=1) | (not np.nan_to_num(coordinates).any())
    off_the_map = ~absent & (np.abs(coordinates) > 360).any(axis=1) | (np.abs(longitude) > 180)
    swapped = ~absent & ~off_the_map & ((latitude > 90) | (latitude < SOUTHERN_LIMIT))
    for bad, problem in (
        (absent, "no coordinates, so the lines there would be free to bury. Give latitude and longitude."),
        (off_the_map, "the coordinates are not in degrees. Give latitude and longitude, as in 31.9, -102.3."),
        (swapped, "no grid lies at that latitude. Latitude and longitude look swapped; exchange them."),
    ):
        if (bad & needed).any():
            problems.add(f"{where}: bus {listing(case.buses['id'][bad & needed].astype(int))}: {problem}")


def _unlikely_units(coordinates: Floats, case: Case, where: str) -> list[str]:
    latitude, longitude = np.abs(coordinates[case.buses["in_service"] > 0]).T
    if not latitude.size:
        return []
    if latitude.max() <= np.pi / 2 and longitude.max() <= 2 * np.pi:
        return [
            f"{where}: every bus lies in the sea near latitude 0, longitude 0. The coordinates look like "
            "radians or a diagram's own units, which makes lengths and costs wrong. Give degrees."
        ]
    # PyPSA fills a missing x or y with 0.
    return [
        f"{where}: every {axis} is 0, which makes lengths and costs wrong. Give each bus's {axis}."
        for axis, degrees in (("latitude", latitude), ("longitude", longitude))
        if not degrees.any()
    ]


def _remote_buses(coordinates: Floats, ids: Floats, ends: Ints, km: Floats, where: str) -> list[str]:
    """Buses far from all their neighbours. Those of one substation are judged together, as one location.

    `ends` and `km` are the buses' positions and the length of each live branch.
    """
    if not (apart := km > 0).any():
        return []
    site = np.unique(np.nan_to_num(coordinates), axis=0, return_inverse=True)[1].ravel()
    shortest = np.full(len(coordinates), np.nan)
    for side in ends:
        np.fmin.at(shortest, site[side[apart]], km[apart])
    # The median is over locations, since one wrong location can lengthen most branches of a small grid.
    usual = np.nanpercentile(shortest, 50, method="lower")
    remote = np.flatnonzero(shortest[site] > max(_REMOTE_KM, _REMOTE_TIMES * usual))
    if not remote.size:
        return []
    buses = listing(f"{ids[bus]:.0f} ({shortest[site[bus]]:,.0f} km)" for bus in remote)
    return [
        f"{where}: bus {buses} is far from every bus that it is joined to, where {usual:,.1f} km is usual. "
        "Look for a typo in its latitude or longitude, such as a misplaced decimal point."
    ]
