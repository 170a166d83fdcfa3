"""A PyPSA network, saved or in memory. PyPSA itself opens the files and works out the impedances."""

import csv
import io
import logging
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.grid.case import BASE_MVA, Equipment, Row, numbers_for
from emberline.inputs.problems import refusing
from emberline.inputs.table import Table, column_key, read_table
from emberline.inputs.text import listing, quoted, read_text

_ELECTRIC = re.compile(r"|ac|dc|hv[ad]c|el|.*electric.*|.*voltage.*", re.IGNORECASE)
_SHEDDING = re.compile(r"load|voll|.*(load.?shed|lost.?load|unserved).*|shed(ding)?", re.IGNORECASE)
# A generator at a load may stand for lost load if its price per MWh is this high, and this many times the
# cheapest. It is taken to if its capacity is also this many times the whole load.
_SUSPECT_PRICE, _SUSPECT_PRICE_RATIO, _SUSPECT_SIZE_RATIO = 1000, 5, 10
_UNREADABLE = (
    "PyPSA cannot read this network ({error}). Save it again with export_to_netcdf or export_to_csv_folder."
)
_BRANCHES = ("Line", "Transformer")
_READ = (*_BRANCHES, "Load", "Generator", "Link")
_NO_POWER = ("Bus", "Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")
# The fields, and the time series, that get a warning if they are set, since the model does not apply them.
_UNAPPLIED = (
    *("ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max", "committable", "maintainable"),
    *("efficiency", "delay", "phase_shift_min", "phase_shift_max"),
)
_SERIES = ("p_min_pu", "p_max_pu", "s_max_pu", "phase_shift", "efficiency")

_LOAD_SERIES = "loads-p_set.csv"


def read_pypsa(source: Any, where: str, ac: bool = False) -> Equipment:
    """`source` is a netCDF file, a folder of CSV files, or a network, which is left as it is."""
    try:
        import pypsa
    except ImportError as error:
        raise InputError(
            f"{where}: a PyPSA network needs PyPSA. Install it with: pip install 'emberline[pypsa]'"
        ) from error
    # PyPSA would otherwise ask the internet for its latest version whenever it opens a file.
    offline = pypsa.option_context("general.allow_network_requests", False)
    # It passes on whatever pandas, xarray and netCDF raise.
    with refusing(where, _UNREADABLE, Exception), _quiet(), offline:
        own, equipment = pypsa.Network(), Equipment(where, susceptance="matpower")
        shunts = ["ShuntImpedance"] if ac else []
        if isinstance(source, Path) and source.is_dir():
            with TemporaryDirectory() as copy:
                components = (own.components[kind] for kind in ("Bus", *shunts, *_READ))
                _write_plain_folder(source, Path(copy), components, equipment)
                source = pypsa.Network(copy)
        given = pypsa.Network(source) if isinstance(source, Path) else source
        _check(given, where)
        for kind in ("Bus", "Line", "Transformer", *shunts, "LineType", "TransformerType"):
            own.components[kind].static = given.components[kind].static.copy()
        own.calculate_dependent_values()
        network = _Network(given, own, equipment)
        network.add_buses()
        network.add_branches()
        network.add_loads()
        network.add_generators()
        network.add_links()
        network.warn_of_unmodelled()
        if ac:
            network.add_ac_data()
        return equipment


@contextmanager
def _quiet() -> Iterator[None]:
    log = logging.getLogger("pypsa")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.setLevel(level)


def _check(network: Any, where: str) -> None:
    if network.has_scenarios or len(network.periods) > 1:
        raise InputError(
            f"{where}: the network has several scenarios or investment periods. Give one of them by itself."
        )
    buses = network.components["Bus"].static.index
    for kind in ("Bus", *_READ):
        table, known = network.components[kind].static, network.components[kind].defaults.index
        if near := [name for name in table if name not in known and column_key(str(name)) in known]:
            raise InputError(
                f"{where}: {kind}: PyPSA does not know the column {listing(map(quoted, near))}. "
                "Write it in lower case, with no spaces."
            )
        for end in {"bus", "bus0", "bus1"}.intersection(table):
            if len(stray := table.index[~table[end].isin(buses)]):
                raise InputError(
                    f"{where}: {kind} {listing(map(quoted, stray))}: its {end} is not one of the network's "
                    "buses. Correct it."
                )


class _Network:
    """`impedances` is a copy of the network's passive parts, in which PyPSA has computed per-unit values."""

    def __init__(self, network: Any, impedances: Any, equipment: Equipment) -> None:
        self.network, self.impedances, self.equipment = network, impedances, equipment
        self.buses = network.components["Bus"].static
        self.number = numbers_for(list(self.buses.index))
        optima = (("Generator", "p_nom_opt"), ("Link", "p_nom_opt"), ("Line", "s_nom_opt"))
        self.optimised = any((network.components[kind].static[size] > 0).any() for kind, size in optima)
        wired = [row[end] for kind in _BRANCHES for row in self.rows(kind) for end in ("bus0", "bus1")]
        carriers = set(self.buses["carrier"][wired]) | set(filter(_ELECTRIC.fullmatch, self.buses["carrier"]))
        self.electric = set(self.buses.index[self.buses["carrier"].isin(carriers)])

    def rows(self, kind: str) -> list[Row]:
        table = (self.impedances if kind in _BRANCHES else self.network).components[kind].static
        rows = [row | {"name": name, "kind": kind} for name, row in table.to_dict("index").items()]
        for year in self.network.periods if "build_year" in table else ():
            for row in rows:
                if not row["build_year"] <= year < row["build_year"] + row["lifetime"]:
                    self.warn(row, f"it is not yet built or is retired in {year}, so it is left out")
                    row["active"] = False
        return rows

    def warn(self, row: Row, finding: str) -> None:
        if row.get("active", True):
            self.equipment.warn_by_name(row["kind"], [row["name"]], finding)

    def capacity(self, row: Row, key: str) -> float:
        if row[f"{key}_extendable"]:
            key += "_opt" * self.optimised
            self.warn(row, f"it is extendable, and is taken at its {key}")
        return float(row[key])

    def add_buses(self) -> None:
        from pyproj import Transformer

        x, y = (self.buses[axis].to_numpy(float) for axis in "xy")
        unset = (x == 0) & (y == 0)
        to_degrees = Transformer.from_crs(self.network.crs, 4326, always_xy=True)
        places = np.where(unset, np.nan, to_degrees.transform(x, y))
        for bus, (longitude, latitude) in zip(self.rows("Bus"), places.T, strict=True):
            if not (electric := bus["name"] in self.electric):
                finding = "its carrier is not electricity, so it is left out with all that is joined to it"
                self.warn(bus, finding)
            row = {"id": self.number[bus["name"]], "name": bus["name"], "in_service": electric}
            self.equipment.buses.append(row | {"latitude": latitude, "longitude": longitude})

    def add_branches(self) -> None:
        mounting = self.network.components["LineType"].static["mounting"].to_dict()
        for row in self.rows("Line") + self.rows("Transformer"):
            size = self.capacity(row, "s_nom")
            absent = row["s_max_pu"] == 0 or (size == 0 and row["s_nom_extendable"])
            if row["type"] and row["num_parallel"] == 0:
                absent = True
                self.warn(row, "num_parallel is 0, so it has no circuits, and is left out")
            elif absent:
                self.warn(row, "it has no capacity, and is left out")
            elif size == 0 and row["kind"] == "Transformer" and row["active"]:
                raise InputError(
                    f"{self.equipment.where}: Transformer {quoted(row['name'])}: s_nom is 0, "
                    "and it is the base of the impedance. Give it."
                )
            elif size == 0:
                self.warn(row, "s_nom is 0, which is taken as no limit")
            if row["v_ang_min"] > -360 and row["v_ang_min"] != -row["v_ang_max"]:
                self.warn(row, "v_ang_min is not applied; v_ang_max holds in both directions")
            # Between DC buses, power divides by resistance.
            is_dc = self.buses.at[row["bus0"], "carrier"] == "DC"
            r, x = (0, row["r_pu_eff"]) if is_dc else (row["r_pu_eff"], row["x_pu_eff"])
            tap = row.get("tap_ratio", 1) or np.nan
            branch: Row = {"from_id": self.number[row["bus0"]], "to_id": self.number[row["bus1"]]}
            branch.update(name=row["name"], in_service=row["active"] and not absent)
            branch.update(r=r * BASE_MVA / tap, x=x * BASE_MVA / tap, km=row.get("length") or np.nan)
            branch.update(tap=tap, shift=row.get("phase_shift", 0))
            branch.update(angmin=-row["v_ang_max"], angmax=row["v_ang_max"], rate_a=size * row["s_max_pu"])
            branch["cable"] = self.equipment.is_cable(row["name"], row, mounting.get(row["type"], ""))
            self.equipment.branches.append(branch)

    def add_loads(self) -> None:
        loads, series = self.rows("Load"), self.network.components["Load"].dynamic["p_set"]
        counted = [row["name"] for row in loads if row["active"] and row["bus"] in self.electric]
        series = series.loc[:, series.columns.isin(counted)]
        peak = series.sum(axis=1).idxmax() if series.size else None
        for row in loads:
            if row["name"] in series:
                row["p_set"] = series.at[peak, row["name"]]
                if len(series) > 1:
                    finding = f"p_set is taken at the peak, {peak}. To use the series, give it as load.bus_mw"
                    self.warn(row, finding)
            at = {"bus": self.number[row["bus"]], "in_service": row["active"]}
            self.equipment.loads.append(at | {"p": -row["sign"] * row["p_set"]})

    def add_generators(self) -> None:
        rows, series = self.rows("Generator"), self.network.components["Generator"].dynamic["marginal_cost"]
        costs = {row["name"]: row["marginal_cost"] for row in rows} | series.mean().to_dict()
        prices = [costs[row["name"]] / (abs(row["sign"]) or 1) for row in rows]
        suspect_price = max(_SUSPECT_PRICE, _SUSPECT_PRICE_RATIO * min(prices, default=0))
        loads = [load for load in self.equipment.loads if load["in_service"] and load["p"] > 0]
        loaded, demand = {load["bus"] for load in loads}, sum(load["p"] for load in loads)
        for row, price in zip(rows, prices, strict=True):
            if not (size := self.capacity(row, "p_nom")):
                self.warn(row, "p_nom is 0, so it supplies nothing, whatever its p_set")
            least, most = sorted(_share(size, row["sign"] * row[key]) for key in ("p_min_pu", "p_max_pu"))
            is_suspect = price >= suspect_price and most > 0 and self.number[row["bus"]] in loaded
            is_named = _SHEDDING.fullmatch(row["carrier"]) or _SHEDDING.fullmatch(row["name"])
            if shedding := is_named or (is_suspect and most >= _SUSPECT_SIZE_RATIO * demand):
                self.warn(row, "it stands for lost load, which it would hide, so it is left out")
            elif is_suspect:
                finding = "it is at a load and so dear that it may stand for lost load, which it would hide"
                self.warn(row, f"{finding}. It is kept. If it does, give it the carrier 'load'")
            at = {"bus": self.number[row["bus"]], "in_service": row["active"] and not shedding}
            self.equipment.generators.append(at | {"pmin": least, "pmax": most, "fuel": row["carrier"]})

    def add_links(self) -> None:
        for row in self.rows("Link"):
            ends = [bus for key, bus in row.items() if re.fullmatch(r"bus\d+", key) and bus in self.number]
            if not {row["bus0"], row["bus1"]} <= self.electric and self.electric.intersection(ends):
                self.warn(row, "it converts another carrier, so the power that it gives or takes is left out")
            elif len(ends) > 2:
                self.warn(row, "only its bus0 and bus1 are joined")
            size = self.capacity(row, "p_nom")
            least, most = (_share(size, row[key]) for key in ("p_min_pu", "p_max_pu"))
            start, end = self.number[row["bus0"]], self.number[row["bus1"]]
            self.equipment.add_link(start, end, least, most, row["active"])

    def add_ac_data(self) -> None:
        """PyPSA has no reactive limits, so the generators get none."""
        equipment = self.equipment
        tables = (self.impedances.components[kind].static for kind in (*_BRANCHES, "ShuntImpedance"))
        lines, transformers, shunts = (table.to_dict("records") for table in tables)
        if any(line["active"] and self.buses.at[line["bus0"], "carrier"] == "DC" for line in lines):
            raise InputError(
                f"{equipment.where}: the AC check cannot solve lines between DC buses. "
                "Give each of them as a link."
            )
        if any(row["tap_side"] and row["tap_ratio"] != 1 for row in transformers):
            raise InputError(
                f"{equipment.where}: the AC check takes a transformer's tap at bus0 only. "
                "Where tap_side is 1, swap bus0 and bus1, negate phase_shift, and set tap_side to 0."
            )
        for bus, row in zip(equipment.buses, self.rows("Bus"), strict=True):
            bus.update(vmin=row["v_mag_pu_min"], vmax=row["v_mag_pu_max"])
        for load, row in zip(equipment.loads, self.rows("Load"), strict=True):
            load["q"] = -row["sign"] * row["q_set"]
        if self.network.components["Load"].dynamic["q_set"].size:
            note = "The loads' series of q_set is not applied. Each load has its static q_set."
            equipment.ac_notes.append(note)
        for row in shunts:
            at = {"bus": self.number.get(row["bus"], -1), "in_service": row["active"]}
            equipment.shunts.append(at | {"g": row["g_pu"], "b": row["b_pu"]})
        for branch, row in zip(equipment.branches, lines + transformers, strict=True):
            g, b = (row[f"{part}_pu"] / BASE_MVA / 2 for part in "gb")
            branch.update(g_fr=g, g_to=g, b_fr=b, b_to=b)
            # A transformer's T model changes its series impedance.
            branch.update(ac_r=row["r_pu"] * BASE_MVA, ac_x=row["x_pu"] * BASE_MVA)

    def warn_of_unmodelled(self) -> None:
        warn = self.equipment.warn_by_name
        for component in self.network.components.values():
            kind, table = component.name, component.static
            live = table[table["active"].astype(bool)] if "active" in table else table
            if kind == "ShuntImpedance":
                warn(kind, live.index[live["g"] != 0], "what it draws is left out, like other losses")
            elif kind in _READ:
                self._warn_of_unapplied_fields(component, live)
            elif kind not in _NO_POWER:
                warn(kind, live.index, "this kind of component is not modelled, and is left out")

    def _warn_of_unapplied_fields(self, component: Any, live: Any) -> None:
        kind = component.name
        dispatched = ("p_set",) if kind in {"Generator", "Link"} else ()
        # A generator's efficiency bears only on its fuel.
        unused = {"efficiency"} if kind == "Generator" else set()
        for key in (key for key in (*_UNAPPLIED, *dispatched) if key in live and key not in unused):
            default = component.defaults["default"].get(key)
            is_set = live[key].notna() & (live[key] != default)
            self.equipment.warn_by_name(kind, live.index[is_set], f"{key} is not applied")
        for key in (key for key in (*_SERIES, *dispatched) if key in component.dynamic and key not in unused):
            finding = f"its series of {key} is not applied"
            if (kind, key) == ("Generator", "p_max_pu"):
                finding += ". To use it, give it as load.availability"
            varying = component.dynamic[key].columns.intersection(live.index)
            self.equipment.warn_by_name(kind, varying, finding)


def _share(size: float, per_unit: float) -> float:
    """A share of a capacity. A share of 0 gives 0, even of an infinite capacity."""
    return size * per_unit if per_unit else 0.0


def is_pypsa_folder(folder: Path) -> bool:
    """A study's own folder may well have a buses.csv and a lines.csv, but no bus0 in the latter."""
    tables = filter(Path.is_file, (folder / "lines.csv", folder / "transformers.csv"))
    heads = (read_text(path, limits.CASE_BYTES)[:10_000] for path in tables)
    return (folder / "buses.csv").is_file() and any(re.search(r"(?i)\bbus0\b", head) for head in heads)


def _write_plain_folder(folder: Path, copy: Path, components: Iterable[Any], equipment: Equipment) -> None:
    """Copy a folder, with the tables of these components rewritten so that PyPSA reads them as meant.

    People edit them in spreadsheets. PyPSA takes the first column for the names whatever it holds, and
    silently gives a cell such as `n/a` the default.
    """
    import pandas as pd

    for path in (*folder.glob("*.csv"), *folder.glob("*.json")):
        shutil.copyfile(path, copy / path.name)
    for component in components:
        if (path := folder / f"{component.list_name}.csv").is_file():
            columns = _columns(read_table(path, expect=component.defaults.index), component, equipment)
            pd.DataFrame(columns).to_csv(copy / path.name, index=False)
            if component.name == "Load" and (folder / _LOAD_SERIES).is_file():
                series = _plain_series(folder / _LOAD_SERIES, set(columns["name"]))
                (copy / _LOAD_SERIES).write_text(series, encoding="utf-8")


def _columns(table: Table, component: Any, equipment: Equipment) -> dict[str, Any]:
    names = table.text("name") if "name" in table else table.cells[:, 0].tolist()
    if "name" in table:
        table.refuse_duplicates("name", names)
    elif column_key(table.header[0]) in component.defaults.index:
        table.require("name")
    columns: dict[str, Any] = {"name": names}
    for name in table.columns:
        key = column_key(name)
        default = component.defaults["default"].get(key)
        if isinstance(default, bool):
            columns[key] = table.flags(name, blank=default) > 0
        elif isinstance(default, int | float):
            columns[key] = _numbers(table, name)
            if np.isfinite(default):
                blank = np.array(names)[np.isnan(columns[key])]
                finding = f"{key} is blank, so PyPSA's default of {default:g} is used"
                equipment.warn_by_name(component.name, blank, finding)
        else:
            columns[key] = table.text(name)
    return columns


def _numbers(table: Table, name: str) -> Any:
    """A column of numbers that may be infinite, with NaN for a blank."""
    values = np.array([{"inf": np.inf, "-inf": -np.inf}.get(cell.lower(), 0.0) for cell in table.text(name)])
    values[values == 0] = table.select(values == 0).numbers(name, blank=np.nan)
    return values


def _plain_series(path: Path, loads: set[str]) -> str:
    header, _, body = read_text(path, limits.CASE_BYTES).partition("\n")
    index, *names = [name.strip() for name in next(csv.reader([header]), None) or [""]]
    if (unknown := [name for name in names if name not in loads]) or not names:
        raise InputError(
            f"{path}: loads.csv has no load {listing(map(quoted, unknown or [index]))}. "
            "Head each column after the first with a load's name, and separate them by commas."
        )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow([index, *names])
    return text.getvalue() + body
