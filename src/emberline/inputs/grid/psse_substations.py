"""What a PSS/E case's node-breaker records mean for its buses and branches."""

from __future__ import annotations

from collections import defaultdict

from emberline.errors import InputError
from emberline.inputs.grid.case import Row
from emberline.inputs.grid.psse_records import Records
from emberline.inputs.text import listing, remark

Node = tuple[int, int]

# For each table: its terminals' type, the field that tells its records apart, and its ends.
_EQUIPMENT = {
    "load": ("L", "loadid", ("ibus",)),
    "generator": ("M", "machid", ("ibus",)),
    "acline": ("B", "ckt", ("ibus", "jbus")),
    "sysswd": ("B", "ckt", ("ibus", "jbus")),
    "transformer": ("T", "ckt", ("ibus", "jbus", "kbus")),
    "twotermdc": ("D", "name", ("ipr", "ipi")),
}
_ISOLATED = 4


def apply_substations(records: Records) -> list[str]:
    """Give the buses coordinates, and split each one that open switches divide. Return the warnings."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    tables = records.tables
    buses = {bus["ibus"]: bus for bus in tables["bus"]}
    nodes = {(node["isub"], node["inode"]): node for node in tables["subnode"]}
    _check_references(records, buses, nodes)
    locations = {station["isub"]: (station["lati"], station["long"]) for station in tables["sub"]}
    for node in nodes.values():
        if any(location := locations.get(node["isub"], (0, 0))):
            buses[node["ibus"]].update(latitude=location[0], longitude=location[1])
    joined, ties = DisjointSet(nodes), []
    for switch in tables["subswd"]:
        start, end = ((switch["isub"], switch[side]) for side in ("inode", "jnode"))
        if switch["stat"] and nodes[start]["stat"] and nodes[end]["stat"]:
            if nodes[start]["ibus"] == nodes[end]["ibus"]:
                joined.merge(start, end)
            else:
                ties.append((start, end, switch))
    # For each bus, the ends of equipment in each group of nodes that closed switches join.
    sections: dict[int, dict[Node, list[tuple[str, Row, str]]]] = defaultdict(lambda: defaultdict(list))
    for key, end_at_node in _attached(records):
        sections[nodes[key]["ibus"]][joined[key]].append(end_at_node)
    for start, end, switch in ties:
        tie: Row = switch | {"ibus": nodes[start]["ibus"], "jbus": nodes[end]["ibus"], "ckt": "1"}
        tables["sysswd"].append(tie)
        for key, side in ((start, "ibus"), (end, "jbus")):
            sections[tie[side]][joined[key]].append(("B", tie, side))
    cut, split, new_bus = [], [], max(buses, default=0)
    for number, groups in sections.items():
        live = {key for key, ends in groups.items() if nodes[key]["stat"] and _carries_power(ends)}
        main = max(
            (key for key in groups if nodes[key]["stat"]),
            key=lambda key: (key in live, any(kind == "L" for kind, *_ in groups[key]), len(groups[key])),
            default=None,
        )
        for key in (key for key in groups if key != main):
            new_bus += 1
            bus = buses[number] | {"ibus": new_bus, "site": number}
            bus["name"] = f"{bus['name'] or number} node {key[1]}"
            bus["ide"] = bus["ide"] if key in live else _ISOLATED
            tables["bus"].append(bus)
            for _, row, side in groups[key]:
                row[side] = new_bus
            if key in live:
                split.append(f"{number} (new bus {new_bus})")
            else:
                cut.append(str(number))
    rated = [row["isub"] for row in tables["subswd"] if row["stat"] and (row["rate1"] or row["rsetnam"])]
    return [
        *remark("Bus", cut, "open substation switches cut off some of its equipment, which is left out"),
        *remark("Bus", split, "open substation switches split it"),
        *remark("Substation", rated, "the ratings of switches within a bus are not modelled"),
    ]


def _carries_power(ends: list[tuple[str, Row, str]]) -> bool:
    kinds = {kind for kind, *_ in ends}
    return len(ends) > 1 and kinds not in ({"L"}, {"M"})


def _check_references(records: Records, buses: dict[int, Row], nodes: dict[Node, Row]) -> None:
    tables = records.tables
    named = [(row["isub"], row[side]) for row in tables["subswd"] for side in ("inode", "jnode")]
    named += [(row["isub"], row["inode"]) for row in tables["subterm"]]
    problems = [
        f"substation {station} has no node {node}" for station, node in named if (station, node) not in nodes
    ]
    problems += [
        f"substation {node['isub']} names unknown bus {node['ibus']}"
        for node in nodes.values()
        if node["ibus"] not in buses
    ]
    if problems:
        raise InputError(f"{records.where}: {listing(problems)}. Correct that, or export the case again.")


def _attached(records: Records) -> list[tuple[Node, tuple[str, Row, str]]]:
    """Each terminal's node, with its type, its record, and the field of that record which names its bus."""
    if not records.tables["subterm"]:
        return []
    ends = {}
    for table, (kind, label, sides) in _EQUIPMENT.items():
        for row in records.tables[table]:
            others = frozenset(row[side] for side in sides if kind != "D") - {0}
            for side in sides:
                ends[kind, row[label], row[side], others] = (kind, row, side)
    found = []
    for terminal in records.tables["subterm"]:
        kind = "T" if terminal["type"] in {"2", "3"} else terminal["type"].upper()
        others = frozenset(terminal[side] for side in ("ibus", "jbus", "kbus") if kind != "D") - {0}
        if end := ends.get((kind, terminal["eqid"], terminal["ibus"], others)):
            found.append(((terminal["isub"], terminal["inode"]), end))
        elif kind in {"L", "M", "B", "T", "D"}:
            raise InputError(
                f"{records.where}: substation {terminal['isub']} has a terminal of type {terminal['type']} "
                f"for {terminal['eqid']!r} at bus {terminal['ibus']}, but the case has no such equipment. "
                "Correct or remove the terminal."
            )
    return found
