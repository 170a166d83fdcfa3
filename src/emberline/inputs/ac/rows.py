"""The AC columns that each format's reader fills in, and the AcData that they make with their Case."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from emberline.errors import InputError
from emberline.inputs.grid import Case, generator_rows
from emberline.inputs.grid.equipment import Row
from emberline.inputs.lookup import positions
from emberline.inputs.problems import Problems
from emberline.inputs.text import listing, quoted, remark
from emberline.study import Buses, Floats, Grid, Ints, Mask
from emberline.study.ac import AcData, Phasors

USUAL_VOLTAGE = (0.9, 1.1)
INNER_VOLTAGE = (0.5, 1.5)  # of a star point or a DC bus, which serves no one
JUMPER_REACTANCE = 1e-5  # per unit; at the DC model's 1e-7, Ipopt's equations are ill-conditioned


@dataclass
class AcRows:
    """Rows under powerio's names, in MW, MVAr and, for charging, per unit.

    `branches`, `generators` and `links` follow the Case's rows, and may stop short of the last. Any
    value that is left out is 0, except that a generator's reactive limit is then infinite. A branch
    has `ac_r` and `ac_x` where its impedance is not quite the Case's.
    """

    buses: list[Row] = field(default_factory=list)
    loads: list[Row] = field(default_factory=list)
    shunts: list[Row] = field(default_factory=list)
    branches: list[Row] = field(default_factory=list)
    generators: list[Row] = field(default_factory=list)
    links: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def ac_data(rows: AcRows, case: Case, grid: Grid) -> AcData:
    base, ids, live = case.base_mva, grid.buses.id, grid.branches.in_service
    voltage, assumed = _voltages(rows, case, grid.buses)
    units = generator_rows(case)
    supply = _columns(rows.generators, len(case.generators["bus"]), qmin=-np.inf, qmax=np.inf)[:, units]
    links = (case.links["in_service"] > 0) & np.isin([case.links["from"], case.links["to"]], ids).all(axis=0)
    converters = _columns(rows.links, len(links), qminf=0, qmaxf=0, qmint=0, qmaxt=0)[:, links]
    converters = converters.reshape(2, 2, links.sum())
    lossy = links & _columns(rows.links, len(links), loss0=0, loss1=0).any(axis=0)
    ends = _columns(rows.branches, len(live), g_fr=0, g_to=0, b_fr=0, b_to=0)
    ends = np.where(live, ends, 0.0)
    load, conductance, susceptance = (
        _by_bus(table, key, ids) for table, key in ((rows.loads, "q"), (rows.shunts, "g"), (rows.shunts, "b"))
    )

    if not (load.any() or supply.any()):
        raise InputError(
            f"{case.where}: every reactive load and every generator's reactive limit is 0, so the case holds "
            "no AC data. Give them, or export the case again from an AC model."
        )
    problems = Problems()

    def require(kind: str, numbers: Ints, sound: Mask | np.bool, fault: str) -> None:
        if not sound.all():
            problems.add(f"{case.where}: {kind} {listing(numbers[~sound])}: {fault}. Correct it.")

    require("bus", ids, _is_range(voltage) & (voltage[1] > 0), "the voltage limits leave no range")
    usable = np.isfinite([load, conductance, susceptance]).all(axis=0)
    require("bus", ids, usable, "the reactive load or the shunt is not a number")
    require("branch", np.arange(len(live)) + 1, np.isfinite(ends).all(axis=0), "the charging is not a number")
    require("generator", units + 1, _is_range(supply), "the reactive limits leave no range")
    sound = _is_range(converters[0]) & _is_range(converters[1])
    require("DC line", np.flatnonzero(links) + 1, sound, "the reactive limits leave no range")
    problems.raise_any()

    impedance, ratio = _series(rows, case, live)
    jumpers = live & (np.abs(impedance) < JUMPER_REACTANCE)
    notes = [
        *rows.notes,
        *remark(
            "Bus",
            ids[assumed],
            "it lacks a voltage limit, so {} and {} per unit apply".format(*USUAL_VOLTAGE),
        ),
        *remark("Generator", units[np.isinf(supply).any(axis=0)] + 1, "its reactive power has no limit"),
        *remark(
            "Branch", np.flatnonzero(jumpers) + 1, f"its impedance is raised to {JUMPER_REACTANCE:g} per unit"
        ),
        *remark("DC line", np.flatnonzero(lossy) + 1, "its losses are left out"),
        *remark(
            "DC line",
            np.flatnonzero(links)[~converters.any(axis=(0, 1))] + 1,
            "it gives and draws no reactive power",
        ),
    ]
    if not load.any():
        notes.append("The case has no reactive load, so the check is kinder than a real grid would be.")
    return AcData(
        base_mva=base,
        voltage=voltage,
        reactive_load=load / base,
        shunt=np.asarray((conductance + 1j * susceptance) / base),
        impedance=np.where(jumpers, 1j * JUMPER_REACTANCE, impedance),
        ratio=ratio,
        charging=np.asarray(ends[:2] + 1j * ends[2:]),
        reactive_supply=supply / base,
        converters=converters / base,
        notes=tuple(notes),
    )


def _is_range(limits: Floats) -> Mask:
    return np.asarray((limits[0] <= limits[1]) & (limits[0] < np.inf) & (limits[1] > -np.inf))


def _columns(rows: list[Row], count: int, **defaults: float) -> Floats:
    rows = [*rows, *[Row()] * (count - len(rows))]
    values = [
        [default if row.get(key) is None else row[key] for row in rows] for key, default in defaults.items()
    ]
    return np.array(values, dtype=float)


def _by_bus(rows: list[Row], key: str, ids: Ints) -> Floats:
    bus, live, value = _columns(rows, len(rows), bus=-1, in_service=1, **{key: 0})
    at = positions(ids, bus)
    kept = (live > 0) & (at >= 0)
    return np.bincount(at[kept], value[kept], len(ids)).astype(float)


def _voltages(rows: AcRows, case: Case, buses: Buses) -> tuple[Floats, Mask]:
    """Each bus's range, and whether it was assumed. Formats write 0 or infinity for no limit."""
    ids, by_id = buses.id, {row["id"]: row for row in rows.buses}
    stated = _columns([by_id.get(bus, {}) for bus in ids.tolist()], len(ids), vmin=0, vmax=0)
    absent = (stated == 0) | np.isinf(stated)
    inner = (case.buses["site"][positions(case.buses["id"], ids)] != ids) & (buses.load == 0)
    otherwise = np.where(inner, np.c_[list(INNER_VOLTAGE)], np.c_[list(USUAL_VOLTAGE)])
    return np.where(absent, otherwise, stated), absent.any(axis=0) & ~inner


def _series(rows: AcRows, case: Case, live: Mask) -> tuple[Phasors, Phasors]:
    """A row that is out of service was not checked, and may hold anything."""
    r, x, tap, shift = (np.where(live, case.branches[key], 1.0) for key in ("r", "x", "tap", "shift"))
    own = _columns(rows.branches, len(live), ac_r=np.nan, ac_x=np.nan)
    r, x = np.where(live & np.isfinite(own), own, [r, x])
    return np.asarray(r + 1j * x), np.where(tap == 0, 1.0, tap) * np.exp(1j * np.radians(shift))


def number_in(row: Row, key: str, place: str, default: float = 0.0) -> float:
    """A field that the DC model passes over, and so has not been checked yet."""
    if row.get(key) in (None, ""):
        return default
    try:
        return float(str(row[key]).lower().replace("d", "e"))  # Fortran writes 1D-3
    except ValueError:
        raise InputError(f"{place}: {key} is {quoted(str(row[key]))}, not a number. Correct it.") from None
