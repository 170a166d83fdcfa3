"""The AC fields of a PowerWorld AUX file.

powerio overlooks limit sets, a bus's own shunt, conductance, magnetising current, a transformer's own base,
and a load's total or distributed Mvar. So only generators and switched shunts are taken from it.
"""

from __future__ import annotations

from emberline.inputs.ac.exchange import shunts_in
from emberline.inputs.ac.rows import AcRows, number_in
from emberline.inputs.grid.equipment import Row
from emberline.inputs.grid.powerworld import Record, _File, _on_system_base, _word, read_aux
from emberline.inputs.problems import refusing
from emberline.inputs.text import remark


def aux_rows(text: str, where: str) -> AcRows:
    equipment, file = read_aux(text, where), _File(text)
    rows = AcRows(generators=equipment.generators, shunts=shunts_in(file.plain_text(), "powerworld"))
    sets = {_word(row, "name") or _word(row, "lsname"): row for row in file.records("limitset")}
    fault = "its records do not all name their buses in one way. Export it again, with bus numbers as keys."
    with refusing(where, fault, ValueError):
        buses = list(zip(equipment.buses, file.buses.values(), strict=True))
        loads = list(zip(equipment.loads, file.loads.values(), strict=True))
        branches = list(zip(equipment.branches, file.branches.values(), strict=True))
    for bus, record in buses:
        own = _Fields(record, f"{where}: bus {bus['id']}")
        limit_set = sets.get(own.word("limitset lsname") or "default", {})
        rows.buses.append({"id": bus["id"]} | _voltages(own, _Fields(limit_set, f"{where}: LimitSet")))
        rows.shunts.append({"bus": bus["id"], "g": own.number("nomg busg:1"), "b": own.number("nomb busb:1")})
    for load, record in loads:
        rows.loads.append(load | {"q": _mvar(_Fields(record, f"{where}: the load at bus {load['bus']}"))})
    for number, (branch, record) in enumerate(branches, 1):
        rows.branches.append(_charging(_Fields(record, f"{where}: branch {number}"), branch["tap"], file))
    units = file.merged("gen").items()
    lacking = (key[0] for key, unit in units if not _Fields(unit, where).word("mvarmax genmvrmax"))
    rows.notes += remark("Bus", lacking, "a generator there has no MvarMax, so it gives no reactive power")
    return rows


class _Fields:
    """A record whose fields are asked for by each of the names that PowerWorld has had for them."""

    def __init__(self, record: Record, place: str) -> None:
        self.record, self.place = record, place

    def word(self, names: str) -> str:
        return next(filter(None, (_word(self.record, name) for name in names.split())), "")

    def number(self, names: str, default: float = 0.0) -> float:
        name = names.split()[0]
        return number_in({name: self.word(names)}, name, self.place, default)


def _voltages(bus: _Fields, limit_set: _Fields) -> Row:
    shared = {"vmin": limit_set.number("voltlow lspulow"), "vmax": limit_set.number("volthigh lspuhigh")}
    if bus.word("usespecificlimits busvoltlim") == "no":
        return shared
    return {
        "vmin": bus.number("limitlowa busvoltlimlow:1 busvoltlimlow busvmin", shared["vmin"]),
        "vmax": bus.number("limithigha busvoltlimhigh:1 busvoltlimhigh busvmax", shared["vmax"]),
    }


def _mvar(load: _Fields) -> float:
    parts = sum(load.number(f"{part}mvar load{part}mvr") for part in "siz")
    drawn = parts if load.word("smvar loadsmvr") else load.number("mvar loadmvr", parts)
    return drawn - (0 if load.word("diststatus") == "open" else load.number("distmvarinput distmvar"))


def _charging(branch: _Fields, tap: float, file: _File) -> Row:
    """Values on the system's base go before those on a transformer's own, as for its impedance."""
    unit_reactance = branch.record | {"x": "", "xxfbase": "1"}
    own_base = _on_system_base(unit_reactance, file.base_mva, file.bus_kv)["xxfbase"]
    row: Row = {}
    for part, older in (("g", "lineg"), ("b", "linec")):
        whole = branch.number(f"{part} {older}", branch.number(f"{part}xfbase {older}:1") / own_base)
        magnetising = branch.number(
            f"{part}mag xfrmermagnetizing{part}",
            branch.number(f"{part}magxfbase xfrmermagnetizing{part}:1") / own_base,
        )
        # PowerWorld puts it at the first bus itself, and AcData behind the tap.
        row |= {f"{part}_fr": whole / 2 + magnetising * (tap or 1.0) ** 2, f"{part}_to": whole / 2}
    return row
