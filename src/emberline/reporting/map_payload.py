"""The data behind the page's map: JSON, gzipped, with one piece per plan that is opened on demand."""

import base64
import gzip
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from emberline.model.investments import BURIAL, measure_costs
from emberline.model.networks import network_of
from emberline.reporting import formats as fmt
from emberline.reporting import maps, words
from emberline.reporting.wording import network_wording, source_wording
from emberline.results.metrics.days import off_by_day
from emberline.results.metrics.purchases import built_sites, treated_lines
from emberline.results.plan import Plan
from emberline.study import Floats, Ints, Mask, Study


def study_payload(study: Study, plans: Sequence[Plan]) -> str:
    buses, branches = study.grid.buses, study.grid.branches
    network, source = network_wording(study), source_wording(study)
    scales = {
        "state": maps.state_scale(study, plans),
        "risk": maps.risk_scale(study),
        "cost": maps.cost_scale(study),
    }
    live = np.flatnonzero(branches.in_service)
    risk, per_degree = source.mapped_risk()[:, live], _per_degree(study)
    coded, cost = partial(_delta_coded, per_degree), measure_costs(study)[BURIAL, live]
    payload = {
        "perDegree": per_degree,
        **network.map_settings,
        **source.map_settings,
        "hasRisk": source.maps_risk,
        "narrowing": maps.longitude_scale(study),
        "largestShed": _largest_shed(study, plans),
        "largestBubble": network.largest_bubble,
        "terms": {key: getattr(study.terms, key) for key in ("unit", "line", "bus", "buses")},
        "land": maps.LAND,
        "shedColour": maps.SHED_COLOUR,
        "siteColour": maps.SITE_COLOUR,
        "scales": {name: asdict(scale) for name, scale in scales.items()},
        "buses": {"id": buses.id.tolist(), "name": buses.name, "at": coded(buses.longitude, buses.latitude)},
        "lines": {
            "number": (live + 1).tolist(),
            "name": [network.branch_names[branch] for branch in live if network.branch_names],
            "from": branches.from_bus[live].tolist(),
            "to": branches.to_bus[live].tolist(),
            "shape": [coded(*maps.line_shape(study, int(branch)).T) for branch in live],
            "miles": _rounded(branches.miles[live]),
            "cost": _rounded(cost, 4),
            "costClass": _digits(scales["cost"].classes(cost)),
            "alreadyBuried": np.flatnonzero(study.rules.already_buried[live]).tolist(),
            "risk": [_rounded(day) for day in risk],
            "riskClass": [_digits(scales["risk"].classes(day)) for day in risk],
        },
        "tracts": _tracts(study, coded),
    }
    return _packed(payload)


def plan_payload(plan: Plan) -> str:
    """Lines are positions among those in service, and `off` has a digit per line for each day.

    `status` has a sentence for all the days and then one for each. On a map that is not by day, `off` and
    `shed` have one entry, which is for all the days.
    """
    study, live = plan.study, plan.study.grid.branches.in_service
    off, shed, source = off_by_day(plan), plan.daily_shed_mwh(), source_wording(study)
    if not source.maps_each_day:
        off, shed = np.array([off.any(axis=0)]), sparse.csr_array([plan.bus_shed_mwh])
    totals = [(off.any(axis=0).sum(), shed.sum()), *zip(off.sum(axis=1), shed.sum(axis=1), strict=True)]
    sites = _sites(plan)
    bought = f"{words.lines_or_parts(study, plan.investments.extent[BURIAL])} buried"
    for name, numbers in plan.measures.items():
        bought += f", {len(numbers):,} {name}" + " at least in part" * (name in plan.parts)
    bought += f", {fmt.counted(len(sites), 'site')}" if study.sites else ""
    weights = map(study.load.weight_of, range(len(off)))
    counts = ["", *("" if weight == 1 else f", counted {weight:g} times" for weight in weights)]
    position, state = np.cumsum(live) - 1, maps.states(plan)
    days = (shed[[day]] for day in range(shed.shape[0]))
    payload = {
        "status": [
            f"{bought}, {lines:,} {source.off_phrase}, {words.shed(study, mwh)} lost{count}."
            for (lines, mwh), count in zip(totals, counts, strict=True)
        ],
        "treated": [
            {"line": int(position[at]), "state": int(state[at]), "said": said}
            for at, said in _treated(plan).items()
            if live[at]
        ],
        "sites": sites,
        "off": [_digits(day[live]) for day in off],
        "shed": [{"bus": day.indices.tolist(), "mwh": _rounded(day.data, 6)} for day in days],
    }
    return _packed(payload)


def _treated(plan: Plan) -> dict[int, list[str]]:
    """For each treated branch's position, a sentence for each measure."""
    said = defaultdict(list)
    for row in treated_lines(plan).to_dict("records"):
        said[row["branch"] - 1].append(_worth(plan.study, row))
    return said


def _sites(plan: Plan) -> list[dict[str, Any]]:
    """For each bus that has any units, its position and a sentence for each measure."""
    built, at = built_sites(plan), np.nonzero(plan.investments.units)[1]
    said = [f"{words.power(row['mw'])} of {_worth(plan.study, row)}" for row in built.to_dict("records")]
    return [
        {"bus": bus, "said": [said[row] for row in np.flatnonzero(at == bus)]}
        for bus in np.unique(at).tolist()
    ]


def _worth(study: Study, row: Mapping[str, Any]) -> str:
    name = row["measure"] if "units" in row else words.measure(row["measure"])
    if row.get("part", 1) < 1:
        name += f", on {fmt.part(row['part'])} of its miles,"
    parts = [f"{name} costs {fmt.money(row['cost'])}"]
    if not np.isnan(lost := row["returning_shed_mwh"]):
        parts.append(f"{words.shed(study, abs(lost))} {'less ' * (lost < 0)}would be lost without it")
    if not np.isnan(row.get("ratio", np.nan)):
        parts.append(f"benefit-cost ratio {fmt.ratio(row['ratio'])}")
    return "; ".join(parts)


def _largest_shed(study: Study, plans: Sequence[Plan]) -> list[float]:
    """The most that any plan sheds at one substation, over all days and on one day, to scale the bubbles."""
    substation = network_of(study).substations()
    gather = sparse.csr_array((np.ones(len(substation)), (np.arange(len(substation)), substation)))
    sheds = [plan.daily_shed_mwh() @ gather for plan in plans]
    return [float(max(shed.sum(axis=0).max() for shed in sheds)), float(max(shed.max() for shed in sheds))]


def _tracts(study: Study, coded: Callable[[Floats, Floats], list[int]]) -> dict[str, Any] | None:
    tracts = study.people.tracts
    if tracts is None:
        return None
    return {
        "id": tracts.id,
        "people": np.rint(tracts.population).astype(int).tolist(),
        "at": coded(tracts.longitude, tracts.latitude),
        "rings": [[coded(*ring.T) for ring in tracts.outlines.get(tract, ())] for tract in tracts.id],
        "shadings": [
            {
                **asdict(each.scale),
                "form": each.form,
                "values": _rounded(each.values),
                "classes": _digits(each.scale.classes(each.values)),
            }
            for each in maps.shadings(study)
        ],
    }


def _per_degree(study: Study) -> int:
    """Positions are whole numbers of this many parts of a degree: about 11 m, or 1 m for a town."""
    buses = study.grid.buses
    return 10_000 if max(np.ptp(buses.longitude), np.ptp(buses.latitude)) > 1 else 100_000


def _delta_coded(per_degree: int, longitude: Floats, latitude: Floats) -> list[int]:
    """The first point and then each step to the next, which compresses far better than positions."""
    points = np.rint(np.column_stack([longitude, latitude]) * per_degree).astype(np.int64)
    return [int(step) for step in np.diff(points, axis=0, prepend=0).ravel()]


def _rounded(values: Floats, figures: int = 3) -> list[float | None]:
    """Significant figures, with None for what is missing."""
    unique, place = np.unique(values, return_inverse=True)
    short = [float(f"{value:.{figures}g}") if np.isfinite(value) else None for value in unique.tolist()]
    return [short[at] for at in place.tolist()]


def _digits(classes: Ints | Mask) -> str:
    """One digit for each class. The page cannot work the classes out, since its values are rounded."""
    return (classes.astype(np.uint8) + ord("0")).tobytes().decode()


def _packed(data: object) -> str:
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()
