"""A grid as its source gives it: the rows that each format's reader fills in, and the Case that they make.

The rows take their names from powerio, a library that parses several of the formats. It is called only here.
"""

import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.table import FLAGS, column_key
from emberline.inputs.text import listing, printable, quoted, remark
from emberline.study import Floats, Mask

Columns = dict[str, Floats]
Susceptance = Literal["series", "matpower"]
Row = dict[str, Any]

BASE_MVA = 100.0
UNLIMITED_MW = 1e6  # for an infinite generator or DC line, since the solver's bounds must be finite

# The columns of a Case, and what a row that leaves one out means.
_BUS = {"id": np.nan, "in_service": 1, "area": 1, "site": np.nan, "latitude": np.nan, "longitude": np.nan}
_LOAD = {"bus": np.nan, "in_service": 1, "p": 0}
_BRANCH = {"from_id": np.nan, "to_id": np.nan, "in_service": 1, "r": 0, "x": 0, "rate_a": 0, "km": np.nan}
_BRANCH |= {"tap": 1, "shift": 0, "angmin": -360, "angmax": 360, "cable": 0}
_GENERATOR = {"bus": np.nan, "in_service": 1, "pmin": 0, "pmax": 0}
_LINK = {"from": np.nan, "to": np.nan, "in_service": 1, "pmin": 0, "pmax": 0}
# The columns that only the AC check reads. A voltage limit of 0 means that the case gives none.
# A branch has `ac_r` and `ac_x` where its impedance in AC differs from the one in the DC model.
_AC_BUS = {"vmin": 0, "vmax": 0}
_AC_LOAD = {"q": 0}
_AC_BRANCH = {"g_fr": 0, "b_fr": 0, "g_to": 0, "b_to": 0, "ac_r": np.nan, "ac_x": np.nan}
_AC_GENERATOR = {"qmin": -np.inf, "qmax": np.inf}
_AC_LINK = {"qminf": 0, "qmaxf": 0, "qmint": 0, "qmaxt": 0, "loss0": 0, "loss1": 0}
_AC_SHUNT = {"bus": -1, "in_service": 1, "g": 0, "b": 0}

CABLE_COLUMNS = ("underground", "is_underground", "buried", "cable", "is_cable")
_CABLE_WORDS = FLAGS | dict.fromkeys(("cs", "ug", "cable", "underground", "buried"), 1.0)
_CABLE_WORDS |= dict.fromkeys(("ol", "oh", "overhead", "", "nan", "none", "<na>"), 0.0)

# How powerio reports a table that it does not model.
_UNREAD_TABLE = re.compile(
    r"PowerWorld \.aux DATA (\S+) has (\d+) row\(s\) not modeled.*|(.+ data): (\d+) record\(s\) retained.*"
)


@dataclass(frozen=True)
class Case:
    """Every row of the case, in MW, MVAr, degrees and per unit, under powerio's names for the columns.

    A star bus stands for the centre of a three-winding transformer. Its `site` is the bus whose
    coordinates it takes; any other bus is its own site.

    `branch_names` has a name for every branch, or is empty. `risk` is each branch's wildfire risk,
    where the case itself holds one. `susceptance` applies unless the study chooses another. `branches`
    has the columns `km`, the length where the source states one, and `cable`, 1 where it is buried.

    Only a case that was read for the AC check has the AC columns, `shunts`, and `ac_notes` on what AC data
    was left out.
    """

    where: str
    base_mva: float
    buses: Columns
    names: tuple[str, ...]
    loads: Columns
    branches: Columns
    generators: Columns
    fuels: tuple[str, ...]
    links: Columns
    warnings: tuple[str, ...]
    branch_names: tuple[str, ...]
    risk: Floats | None
    susceptance: Susceptance
    shunts: Columns
    ac_notes: tuple[str, ...]

    def is_live(self, table: Columns, *ends: str) -> Mask:
        """Whether each row of the table is in service, with none of these ends at an isolated bus."""
        kept = self.buses["id"][self.buses["in_service"] > 0]
        return (table["in_service"] > 0) & np.isin([table[end] for end in ends], kept).all(axis=0)


@dataclass
class Equipment:
    """Rows under powerio's names. Buses and branches may have a `name`, and generators a `fuel`.

    `transformers` are those with three windings. `unread` names each table that is not modelled.
    """

    where: str
    base_mva: float = BASE_MVA
    susceptance: Susceptance = "series"
    buses: list[Row] = field(default_factory=list)
    loads: list[Row] = field(default_factory=list)
    generators: list[Row] = field(default_factory=list)
    branches: list[Row] = field(default_factory=list)
    transformers: list[Row] = field(default_factory=list)
    switches: list[Row] = field(default_factory=list)
    links: list[Row] = field(default_factory=list)
    shunts: list[Row] = field(default_factory=list)
    ac_notes: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: dict[tuple[str, str], list[object]] = field(default_factory=dict)

    def warn(self, kind: str, found: Iterable[object], finding: str) -> None:
        """Add these elements to the one warning that lists all those with this finding."""
        self.findings.setdefault((kind, finding), []).extend(found)

    def warn_by_name(self, kind: str, names: Iterable[object], finding: str) -> None:
        self.warn(f"{self.where}: {kind}", (quoted(str(name)) for name in names), finding)

    def is_cable(self, name: object, columns: Mapping[str, Any], kind: object = "") -> bool:
        """Whether a branch is buried, by one of `CABLE_COLUMNS` or by the format's word for its `kind`."""
        stated = {key: value for key, value in columns.items() if column_key(str(key)) in CABLE_COLUMNS}
        words = {key: str(value).strip("\"' ").lower() for key, value in stated.items()}
        for key in (key for key, word in words.items() if word not in _CABLE_WORDS):
            finding = f"its {key} is neither true nor false, so it is not taken to say that it is buried"
            self.warn_by_name("branch", [name], finding)
        return any(_CABLE_WORDS.get(word) for word in (*words.values(), str(kind).strip().lower()))

    def add_link(self, start: float, end: float, least: float, most: float, in_service: bool = True) -> None:
        self.links.append({"from": start, "to": end, "in_service": in_service, "pmin": least, "pmax": most})

    def as_case(self, *, ac: bool = False) -> Case:
        """Three-winding transformers and switches become branches, which follow the others in that order."""

        def columns(rows: list[Row], defaults: Row, ac_defaults: Row) -> Columns:
            table = {name: [row.get(name, default) for row in rows] for name, default in defaults.items()}
            for name, default in ac_defaults.items() if ac else ():
                table[name] = [default if row.get(name) is None else row[name] for row in rows]
            return {name: np.array(values, dtype=float) for name, values in table.items()}

        self._check_ends()
        buses = [{"site": bus["id"]} | bus for bus in self.buses]
        stars, windings = _star_equivalents(self.transformers, buses)
        switches = [
            switch | {"in_service": switch["closed"], "rate_a": switch["thermal_rating"] or 0.0}
            for switch in self.switches
        ]
        buses, branches = buses + stars, self.branches + windings + switches
        if not buses or not branches:
            lacking = "branches" if buses else "buses"
            raise InputError(f"{self.where}: the network has no {lacking}. Give the whole network.")
        limits.BUSES.check(len(self.buses), self.where)
        limits.BRANCHES.check(len(self.branches), self.where)
        unrated = (k for k, branch in enumerate(branches, 1) if _has_only_other_ratings(branch))
        finding = "it has no first rating in MVA, so it has no thermal limit. Its other ratings are not used"
        self.warn("Branch", unrated, finding)
        for (kind, finding), found in self.findings.items():
            self.warnings += remark(kind, found, finding)
        if self.unread:
            tables = printable(", ".join(self.unread))
            self.warnings.append(f"These parts of the case are not modelled, and are left out: {tables}.")
        names = tuple(name or f"Branch {k}" for k, name in enumerate(_texts(branches, "name"), 1))
        has_risk = any("risk" in branch for branch in branches)
        return Case(
            where=self.where,
            base_mva=self.base_mva,
            buses=columns(buses, _BUS, _AC_BUS),
            names=tuple(printable(bus.get("name") or "") or f"Bus {bus['id']}" for bus in buses),
            loads=columns(self.loads, _LOAD, _AC_LOAD),
            branches=columns(branches, _BRANCH, _AC_BRANCH),
            generators=columns(self.generators, _GENERATOR, _AC_GENERATOR),
            fuels=_texts(self.generators, "fuel"),
            links=columns(self.links, _LINK, _AC_LINK),
            warnings=tuple(dict.fromkeys(self.warnings)),
            branch_names=names,
            risk=np.array([branch.get("risk") for branch in branches], dtype=float) if has_risk else None,
            susceptance=self.susceptance,
            shunts=columns(self.shunts, {}, _AC_SHUNT),
            ac_notes=tuple(self.ac_notes),
        )

    def _check_ends(self) -> None:
        ends = {row[end] for row in self.branches + self.switches for end in ("from_id", "to_id")}
        ends.update(winding["bus"] for row in self.transformers for winding in row["windings"])
        if unknown := ends - {bus["id"] for bus in self.buses}:
            raise InputError(
                f"{self.where}: a transformer or a switch names unknown bus {listing(sorted(unknown))}. "
                "Correct that, or export the case again."
            )


def parse(text: str, form: str, where: str, *, with_names: bool = False) -> Equipment:
    """powerio's rows, with its diagnostics as warnings. `with_names` adds buses' names and coordinates."""
    import powerio

    try:
        module = powerio.parse(io.StringIO(text), format=form)
    except ValueError as error:
        problem = re.sub(r"^[A-Z_.]+: (.* read error: )?", "", str(error))[:300]
        problem = re.sub(r"^(\w+) (\d+) references", lambda row: f"{row[1]} {int(row[2]) + 1} names", problem)
        raise InputError(f"{where}: {problem}. Correct that, or export the case again.") from error
    network: Any = module.value
    if not isinstance(module.value, powerio.BalancedNetwork) or not network.n_buses:
        raise InputError(f"{where}: the case has no buses. Export the whole network.")
    limits.BUSES.check(network.n_buses, where)
    limits.BRANCHES.check(network.n_branches, where)
    equipment = Equipment(
        where=where,
        base_mva=network.base_mva,
        buses=network.buses,
        loads=network.loads,
        generators=network.generators,
        branches=network.branches,
        transformers=network.transformers_3w,
        switches=network.switches,
        links=network.hvdc,
        shunts=network.shunts,
    )
    for bus in equipment.buses:
        bus.update(name=None, in_service=bus["kind"] != "ISOLATED")
    if with_names:  # which powerio gives only in its serialised form
        details = json.loads(powerio.serialize(module).text or "")["value"]["data"]["buses"]
        for bus, detail in zip(equipment.buses, details, strict=True):
            location = detail.get("location") or {}
            bus.update(name=detail.get("name"), latitude=location.get("y"), longitude=location.get("x"))
    for finding in module.diagnostics:
        if table := _UNREAD_TABLE.fullmatch(finding.message):
            equipment.unread.append(f"{table[1] or table[3]} ({table[2] or table[4]})")
        else:
            equipment.warnings.append(f"The case was not read in full: {printable(finding.message)}.")
    for kind, count in (("storage", network.n_storage), ("SVCs", network.n_static_var_compensators)):
        if count:
            equipment.unread.append(f"{kind} ({count})")
    if conductance := sum(abs(shunt["g"]) for shunt in equipment.shunts if shunt["in_service"]):
        warning = f"The case's shunts draw {conductance:,.1f} MW, which is left out like other losses."
        equipment.warnings.append(warning)
    return equipment


def circuit_name(ends: Iterable[object], circuit: str) -> str:
    """A name such as `1-2 circuit 1`, for a branch that has none of its own."""
    return f"{'-'.join(map(str, ends))} circuit {circuit.strip() or 1}"


def as_number(value: Any, what: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} is {quoted(str(value))}, not a number. Correct it.") from None


def ac_number(row: Mapping[str, Any], key: str, place: str, default: float = 0.0) -> float:
    """The number in a field that the DC model does not use, and so has not checked."""
    if row.get(key) in (None, ""):
        return default
    try:
        return float(str(row[key]).lower().replace("d", "e"))  # Fortran writes 1D-3
    except ValueError:
        raise InputError(f"{place}: {key} is {quoted(str(row[key]))}, not a number. Correct it.") from None


def numbers_for(names: Sequence[str]) -> dict[str, int]:
    """A number for each name. A whole number stands for itself, and the others follow the highest."""
    numbers = {name: int(name) for name in names if re.fullmatch(r"0|[1-9][0-9]{0,14}", name)}
    others = dict.fromkeys(name for name in names if name not in numbers)
    return numbers | {name: k for k, name in enumerate(others, max(numbers.values(), default=0) + 1)}


def scaled_impedance(impedance: Row, factor: complex) -> Row:
    """The resistance and reactance, times a factor."""
    value = complex(impedance["r"], impedance["x"])
    value = value if factor == 1 else value * factor
    return {"r": value.real, "x": value.imag}


def _star_equivalents(transformers: list[Row], buses: list[Row]) -> tuple[list[Row], list[Row]]:
    """A new bus at the centre of each three-winding transformer, and a branch for each winding.

    A winding's `correction` multiplies its own impedance.
    """
    by_id = {bus["id"]: bus for bus in buses}
    stars, branches = [], []
    for star, transformer in enumerate(transformers, max(by_id, default=0) + 1):
        windings, pairs = transformer["windings"], transformer["z"]
        # The other two windings can stay in service when the first one's bus is isolated.
        site = max((by_id[winding["bus"]] for winding in windings), key=lambda bus: bus["in_service"])
        stars.append(site | _AC_BUS | {"id": star, "name": f"{site['name'] or site['id']} star point"})
        live = transformer.get("extras", {}).get("winding_in_service", [True] * 3)
        for k, winding in enumerate(windings):
            # The impedances are measured between windings 1-2, 2-3 and 3-1.
            own = {part: (pairs[k][part] + pairs[k - 1][part] - pairs[k - 2][part]) / 2 for part in "rx"}
            own = scaled_impedance(own, winding.get("correction", 1))
            name = transformer.get("name") and f"{transformer['name']} winding {k + 1}"
            ends = {"from_id": winding["bus"], "to_id": star, "name": name}
            branches.append(winding | own | ends | {"in_service": transformer["in_service"] and live[k]})
    return stars, branches


def _has_only_other_ratings(branch: Row) -> bool:
    others = ("rate_b", "rate_c", "c_rating_a", "current_rating")
    return bool(any(map(branch.get, others)) and branch["in_service"] and not branch["rate_a"])


def _texts(rows: Sequence[Row], key: str) -> tuple[str, ...]:
    """Each row's text under this key, or nothing if no row has any."""
    texts = tuple(printable(row.get(key) or "") for row in rows)
    return texts if any(texts) else ()
