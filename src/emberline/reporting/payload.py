"""The data that the page's script shows: JSON, gzipped, with one piece per plan that is opened on demand.

Lines are positions among those in service.
"""

import base64
import gzip
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from emberline.model.investments import BURIAL, measure_costs
from emberline.model.networks import network_of
from emberline.model.outages import all_risk, risk_by_day, risk_while_on
from emberline.reporting import basemap, maps, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import rows_of
from emberline.reporting.findings import on_every_day
from emberline.reporting.scope import Scope, plan_key, plan_tags
from emberline.reporting.wording import network_wording, source_wording
from emberline.results.differences import CHANGES, work_codes
from emberline.results.metrics.groups import bus_hours, group_hours, group_kinds
from emberline.results.metrics.purchases import built_sites, treated_lines
from emberline.results.plan import Plan
from emberline.results.schedule import Schedule
from emberline.study import Floats, Ints, Mask, Study

Json = dict[str, Any]
_EXACT = 6  # significant figures, for what a table shows and saves


def study_payload(scope: Scope) -> str:
    study = scope.study
    buses, branches = study.grid.buses, study.grid.branches
    network, source = network_wording(study), source_wording(study)
    scales = {
        "state": maps.state_scale(study, scope.plans),
        "risk": maps.risk_scale(study),
        "cost": maps.cost_scale(study),
        "change": maps.CHANGE_SCALE,
        **({"year": maps.year_scale(scope.results.schedule)} if scope.results.schedule else {}),
    }
    live = np.flatnonzero(branches.in_service)
    risk, cost = source.mapped_risk()[:, live], measure_costs(study)[BURIAL, live]
    payload = {
        **network.map_settings,
        **source.map_settings,
        "hasRisk": all_risk(study) > 0,
        "riskUnit": source.risk_total,
        "terms": {key: getattr(study.terms, key) for key in ("unit", "line", "bus", "buses", "person")},
        "scales": {name: asdict(scale) for name, scale in scales.items()},
        "changes": CHANGES,
        "groups": [(name, *words.group(name, kind)) for name, kind in group_kinds(study).items()],
        "horizons": _horizons(scope),
        "buses": {
            "id": buses.id.tolist(),
            "name": buses.name,
            "counts": {name: _rounded(count.round(), 12) for name, count in network.head_counts().items()},
            "hasDemand": _digits(study.demand_mwh > 0),
        },
        "lines": {
            "number": (live + 1).tolist(),
            "name": [network.branch_names[branch] for branch in live if network.branch_names],
            "from": branches.from_bus[live].tolist(),
            "to": branches.to_bus[live].tolist(),
            "miles": _rounded(branches.miles[live], 4),
            "cost": _rounded(cost, 4),
            "costClass": _digits(scales["cost"].classes(cost)),
            "alreadyBuried": _digits(study.rules.already_buried[live]),
            "risk": [_rounded(day) for day in risk],
            "riskClass": [_digits(scales["risk"].classes(day)) for day in risk],
        },
        "map": _map(study, scope.plans) if network.is_placed else None,
    }
    return _packed(payload)


def _horizons(scope: Scope) -> Json:
    """What holds before any work: on a plan's own days, or on every day if it was evaluated on them."""
    horizons = {}
    for key, plan in {_horizon_key(plan): plan for plan in scope.plans}.items():
        season, baseline = on_every_day(plan, scope.baseline)
        horizons[key] = {
            "days": words.days(season.study),
            "outcome": baseline and _outcome(baseline),
            "risk": _rounded(
                risk_by_day(season.study).sum(axis=0)[plan.study.grid.branches.in_service], _EXACT
            ),
        }
    return horizons


def _outcome(plan: Plan) -> Json:
    """Each bus's hours, and the live risk of each line that does not keep all of its own."""
    study, live = plan.study, plan.study.grid.branches.in_service
    risk = (risk_while_on(study, plan.decisions.off) * plan.investments.risk_left(study))[live]
    return {"hours": _sparse(bus_hours(plan)), "risk": _sparse(risk, risk_by_day(study).sum(axis=0)[live])}


def _horizon_key(plan: Plan) -> str:
    return "own" if plan.every_day is None else "every day"


def plan_payloads(scope: Scope) -> Iterator[tuple[str, str]]:
    schedule = scope.results.schedule
    for plan, codes in zip(scope.plans, work_codes(scope.plans), strict=True):
        season = plan.every_day or plan
        payload = {
            "title": words.run_title(plan),
            "tags": {**plan_tags(plan), "budget": plan.budget},
            "rival": plan_key(scope.rival_of(plan)) if scope.has_rivals else None,
            "cost": plan.cost,
            "horizon": _horizon_key(plan),
            "outcome": _outcome(season),
            "groupHours": _rounded(group_hours(season), 9),
            "treated": _treated(plan, codes),
            "sites": _sites(plan),
            "years": _years(schedule) if schedule and plan is schedule.finished else None,
            **_by_day(plan),
        }
        yield plan_key(plan), _packed(payload)


def _by_day(plan: Plan) -> Json:
    """`states` has a digit per line for each day, and `status` a sentence for all the days and for each.

    On a map that is not by day, `states` and `shed` have one entry, which is for all the days.
    """
    study, source = plan.study, source_wording(plan.study)
    states, shed = maps.day_states(plan), plan.daily_shed_mwh()
    if not source.maps_each_day:
        states, shed = states.max(axis=0, keepdims=True), sparse.csr_array([plan.bus_shed_mwh])
    off = states == maps.OFF
    totals = [(off.any(axis=0).sum(), shed.sum()), *zip(off.sum(axis=1), shed.sum(axis=1), strict=True)]
    weights = map(study.load.weight_of, range(len(off)))
    counts = ["", *("" if weight == 1 else f", counted {weight:g} times" for weight in weights)]
    return {
        "status": [
            f"{words.lines(study, lines)} {source.off_phrase}, {words.shed(study, mwh)} lost{count}."
            for (lines, mwh), count in zip(totals, counts, strict=True)
        ],
        "states": [_digits(day[study.grid.branches.in_service]) for day in states],
        "shed": [_sparse(shed[[day]].toarray()[0]) for day in range(len(off))],
    }


def _treated(plan: Plan, codes: Ints) -> list[Json]:
    """`left` is the part of its fire risk that a line keeps, and `code` is from `work_codes`."""
    study, bought, live = plan.study, plan.investments, plan.study.grid.branches.in_service
    rows = defaultdict(list)
    for row in rows_of(treated_lines(plan)):
        rows[row["branch"] - 1].append(row)
    position, state, days = np.cumsum(live) - 1, maps.measure_states(plan), words.days(study)
    amounts = {"cost": bought.costs(study), "left": bought.risk_left(study)}
    return [
        {
            "line": int(position[at]),
            "state": int(state[at]),
            "code": int(codes[at]),
            "measure": " + ".join(map(_work, own)),
            "said": [_worth(study, words.measure(row["measure"]), row, days) for row in own],
            **{name: float(f"{each[at]:.9g}") for name, each in amounts.items()},
        }
        for at, own in rows.items()
        if live[at]
    ]


def _years(schedule: Schedule) -> Json:
    """For each `line` and `bus` with work: its position, its class on the map, and its years in words."""
    scale, live = maps.year_scale(schedule), schedule.programme.study.grid.branches.in_service
    on_lines, at_buses = maps.years_of_work(schedule)

    def described(spans: Ints) -> list[tuple[int, Json]]:
        rows = enumerate(zip(*spans.tolist(), scale.classes(spans[1]).tolist(), strict=True))
        return [
            (at, {"shade": shade, "said": words.years(schedule, first, last)})
            for at, (first, last, shade) in rows
            if last
        ]

    return {"line": described(on_lines[:, live]), "bus": described(at_buses)}


def _work(row: Mapping[str, Any]) -> str:
    part = row.get("part", 1)
    return words.measure(row["measure"]) + (f" ({fmt.part(part)} of its miles)" if part < 1 else "")


def _sites(plan: Plan) -> list[Json]:
    if not plan.investments.units.any():
        return []
    rows, at = rows_of(built_sites(plan)), np.nonzero(plan.investments.units)[1].tolist()
    days = words.days(plan.study)
    sizes = [f"{words.power(row['mw'])} of {words.spaced(row['measure'])}" for row in rows]
    return [
        {
            "bus": bus,
            **{key: row[key] for key in ("measure", "units", "cost")},
            "size": size,
            "said": _worth(plan.study, size, row, days),
        }
        for bus, row, size in zip(at, rows, sizes, strict=True)
    ]


def _worth(study: Study, name: str, row: Mapping[str, Any], days: str) -> str:
    sentences = [f"{name} costs {fmt.money(row['cost'])}."]
    if not np.isnan(lost := row["returning_shed_mwh"]):
        more = f"{words.shed(study, abs(lost))} {'less' if lost < 0 else 'more'}"
        sentences.append(f"Without it, {more} would be lost over the {days}.")
    if not np.isnan(row.get("ratio", np.nan)):
        sentences.append(f"Its benefit-cost ratio is {fmt.ratio(row['ratio'])}.")
    return " ".join(sentences)


def _map(study: Study, plans: Sequence[Plan]) -> Json:
    buses, tracts, under = study.grid.buses, study.people.tracts, basemap.basemap_of(study)
    live = np.flatnonzero(study.grid.branches.in_service).tolist()
    # Positions are whole numbers of this many parts of a degree: about 11 m, or 1 m for a town.
    per_degree = 10_000 if max(np.ptp(buses.longitude), np.ptp(buses.latitude)) > 1 else 100_000

    def coded(paths: Sequence[ArrayLike]) -> Json:
        """The first point and then each step to the next, which compresses far better than positions."""
        points = np.rint(np.vstack([np.zeros((0, 2)), *paths]) * per_degree).astype(np.int64)
        steps = np.diff(points, axis=0, prepend=0).ravel().tolist()
        return {"steps": steps, "sizes": [np.shape(path)[0] for path in paths]}

    def at(located: Any) -> Json:
        return coded([np.column_stack([located.longitude, located.latitude])])

    overhead = maps.overhead_parts(study)
    return {
        "perDegree": per_degree,
        "narrowing": basemap.longitude_scale(study),
        "largestShed": _largest_shed(study, plans),
        "largestBubble": network_wording(study).largest_bubble,
        "colours": {"land": maps.LAND, "shed": maps.SHED_COLOUR, "site": maps.SITE_COLOUR},
        "busPoints": at(buses),
        "lineShapes": coded([maps.line_shape(study, branch) for branch in live]),
        "overhead": {k: coded(overhead[branch]) for k, branch in enumerate(live) if branch in overhead},
        "tracts": tracts
        and {
            "id": tracts.id,
            "people": np.rint(tracts.population).astype(int).tolist(),
            "at": at(tracts),
            "ringCounts": [len(tracts.outlines.get(tract, ())) for tract in tracts.id],
            "rings": coded([ring for tract in tracts.id for ring in tracts.outlines.get(tract, ())]),
            "shadings": list(map(_shading, maps.shadings(study))),
        },
        "basemap": under
        and {
            "corners": coded([np.reshape(under.box, (2, 2))]),
            "colours": {"water": basemap.WATER, "town": basemap.TOWN_COLOUR, "county": basemap.COUNTY_COLOUR},
            "credit": basemap.CREDIT,
            "nameSize": basemap.NAME_SIZE,
            "layers": [
                {"paths": coded(each.paths), "fill": each.fill, "stroke": each.stroke, "width": each.width}
                for each in under.within(under.box)
            ],
            "names": {
                **{key: under.names[key].tolist() for key in ("name", "state")},
                "isTown": _digits(under.names["is_town"].to_numpy()),
                "scale": _rounded(under.names["scale"].to_numpy()),
                "at": at(under.names),
            },
        },
    }


def _largest_shed(study: Study, plans: Sequence[Plan]) -> list[float]:
    """The most that any plan sheds at one substation, over all days and on one day, to scale the bubbles."""
    substation = network_of(study).substations()
    gather = sparse.csr_array((np.ones(len(substation)), (np.arange(len(substation)), substation)))
    sheds = [plan.daily_shed_mwh() @ gather for plan in plans]
    return [float(max(shed.sum(axis=0).max() for shed in sheds)), float(max(shed.max() for shed in sheds))]


def _shading(shading: maps.Shading) -> Json:
    classes = _digits(shading.scale.classes(shading.values))
    return {
        **asdict(shading.scale),
        "form": shading.form,
        "values": _rounded(shading.values),
        "classes": classes,
    }


def _sparse(values: Floats, usual: Floats | float = 0.0) -> Json:
    at = np.flatnonzero(values != usual)
    return {"at": at.tolist(), "value": _rounded(values[at], _EXACT)}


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
