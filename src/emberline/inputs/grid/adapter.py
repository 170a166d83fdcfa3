"""The one call to powerio, a library that parses case files. Each format's reader completes its rows."""

from __future__ import annotations

import io
import json
import re
from typing import Any

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.grid.case import Equipment
from emberline.inputs.text import printable

_UNREAD_TABLE = re.compile(
    r"PowerWorld \.aux DATA (\S+) has (\d+) row\(s\) not modeled.*|(.+ data): (\d+) record\(s\) retained.*"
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
    _note_unread(equipment, module)
    return equipment


def _note_unread(equipment: Equipment, module: Any) -> None:
    network = module.value
    for finding in module.diagnostics:
        if table := _UNREAD_TABLE.fullmatch(finding.message):
            equipment.unread.append(f"{table[1] or table[3]} ({table[2] or table[4]})")
        else:
            equipment.warnings.append(f"The case was not read in full: {printable(finding.message)}.")
    for kind, count in (("storage", network.n_storage), ("SVCs", network.n_static_var_compensators)):
        if count:
            equipment.unread.append(f"{kind} ({count})")
    if conductance := sum(abs(shunt["g"]) for shunt in equipment.shunts if shunt["in_service"]):
        equipment.warnings.append(
            f"The case's shunts draw {conductance:,.1f} MW, which is left out like other losses."
        )
