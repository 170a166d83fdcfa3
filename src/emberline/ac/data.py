"""A study's voltage limits, reactive power, charging and shunts: read from its case, and checked."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs.document import as_document, read_toml
from emberline.inputs.grid.case import Case, Columns
from emberline.inputs.grid.network import bus_totals, generator_rows
from emberline.inputs.grid.reader import GridSection, open_ac_case
from emberline.inputs.lookup import positions
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing, remark
from emberline.storage import StrPath
from emberline.study import Buses, Floats, Ints, Mask, Study
from emberline.study.grid import AcData, Phasors

_USUAL_VOLTAGE = (0.9, 1.1)
_INTERNAL_VOLTAGE = (0.5, 1.5)  # of a star point or a DC bus, which serves no one
JUMPER_REACTANCE = 1e-5  # per unit; at the DC model's 1e-7, Ipopt's equations are ill-conditioned


def read_ac(source: StrPath | Mapping[str, Any], study: Study) -> AcData:
    """The AC data of the case that `study` was loaded with from `source`, a study file or its tables."""
    if isinstance(source, Mapping):
        sources = Sources(Path("study"))
        with TemporaryDirectory() as scratch:
            tables = as_document({"grid": source.get("grid")}, sources, Path(scratch))
    else:
        sources = Sources(Path(source) / "study.toml" if Path(source).is_dir() else Path(source))
        tables = dict(read_toml(sources.study_file))
    return _ac_data(open_ac_case(GridSection.model_validate(tables["grid"]), sources), study)


def _ac_data(case: Case, study: Study) -> AcData:
    base, buses, live = case.base_mva, study.grid.buses, study.grid.branches.in_service
    ids, units, links = buses.id, generator_rows(case), case.is_live(case.links, "from", "to")
    voltage, assumed = _voltages(case, buses)
    supply = _stacked(case.generators, "qmin", "qmax")[:, units]
    converters = _stacked(case.links, "qminf", "qmaxf", "qmint", "qmaxt")[:, links].reshape(2, 2, links.sum())
    lossy = links & _stacked(case.links, "loss0", "loss1").any(axis=0)
    charging = np.where(live, _stacked(case.branches, "g_fr", "g_to", "b_fr", "b_to"), 0.0)
    load = bus_totals(case.loads, "q", ids)
    conductance, susceptance = (bus_totals(case.shunts, key, ids) for key in "gb")

    if not (load.any() or supply.any()):
        raise InputError(
            f"{case.where}: every reactive load and every generator's reactive limit is 0, so the case holds "
            "no AC data. Give them, or export the case again from an AC model."
        )
    problems = Problems()

    def require(kind: str, numbers: Ints, valid: Mask | np.bool, problem: str) -> None:
        if not valid.all():
            problems.add(f"{case.where}: {kind} {listing(numbers[~valid])}: {problem}. Correct it.")

    require("bus", ids, _is_range(voltage) & (voltage[1] > 0), "the voltage limits leave no range")
    usable = np.isfinite([load, conductance, susceptance]).all(axis=0)
    require("bus", ids, usable, "the reactive load or the shunt is not a number")
    usable = np.isfinite(charging).all(axis=0)
    require("branch", np.arange(len(live)) + 1, usable, "the charging is not a number")
    require("generator", units + 1, _is_range(supply), "the reactive limits leave no range")
    link_numbers, valid = np.flatnonzero(links) + 1, _is_range(converters[0]) & _is_range(converters[1])
    require("DC line", link_numbers, valid, "the reactive limits leave no range")
    problems.raise_any()

    impedance, ratio = _series(case, live)
    jumpers = live & (np.abs(impedance) < JUMPER_REACTANCE)
    unloaded = (study.demand_mwh > 0) & (buses.load == 0)
    notes, (low, high) = list(case.ac_notes), _USUAL_VOLTAGE
    for kind, found, finding in (
        ("Bus", ids[unloaded], "the case has no load there, so it has no power factor to keep"),
        ("Bus", ids[assumed], f"it lacks a voltage limit, so {low} and {high} per unit apply"),
        ("Generator", units[np.isinf(supply).any(axis=0)] + 1, "its reactive power has no limit"),
        ("Branch", np.flatnonzero(jumpers) + 1, f"its impedance is raised to {JUMPER_REACTANCE:g} per unit"),
        ("DC line", np.flatnonzero(lossy) + 1, "its losses are left out"),
        ("DC line", link_numbers[~converters.any(axis=(0, 1))], "it gives and draws no reactive power"),
    ):
        notes += remark(kind, found, finding)
    if not load.any():
        notes.append("The case has no reactive load, so the check is kinder than a real grid would be.")
    return AcData(
        base_mva=base,
        voltage=voltage,
        reactive_load=load / base,
        shunt=np.asarray((conductance + 1j * susceptance) / base),
        impedance=np.where(jumpers, 1j * JUMPER_REACTANCE, impedance),
        ratio=ratio,
        charging=np.asarray(charging[:2] + 1j * charging[2:]),
        reactive_supply=supply / base,
        converters=converters / base,
        notes=tuple(notes),
    )


def _is_range(limits: Floats) -> Mask:
    return np.asarray((limits[0] <= limits[1]) & (limits[0] < np.inf) & (limits[1] > -np.inf))


def _stacked(table: Columns, *names: str) -> Floats:
    return np.array([table[name] for name in names])


def _voltages(case: Case, buses: Buses) -> tuple[Floats, Mask]:
    """Each bus's range, and whether it was assumed. Formats write 0 or infinity for no limit."""
    rows = positions(case.buses["id"], buses.id)
    stated = _stacked(case.buses, "vmin", "vmax")[:, rows]
    absent = (stated == 0) | np.isinf(stated)
    internal = (case.buses["site"][rows] != buses.id) & (buses.load == 0)
    default = np.where(internal, np.c_[list(_INTERNAL_VOLTAGE)], np.c_[list(_USUAL_VOLTAGE)])
    return np.where(absent, default, stated), absent.any(axis=0) & ~internal


def _series(case: Case, live: Mask) -> tuple[Phasors, Phasors]:
    """Each branch's impedance and ratio. A row out of service was not checked, and may hold anything."""
    r, x, tap, shift = np.where(live, _stacked(case.branches, "r", "x", "tap", "shift"), 1.0)
    in_ac = _stacked(case.branches, "ac_r", "ac_x")
    r, x = np.where(live & np.isfinite(in_ac), in_ac, [r, x])
    return np.asarray(r + 1j * x), np.where(tap == 0, 1.0, tap) * np.exp(1j * np.radians(shift))
