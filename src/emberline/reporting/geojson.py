"""A plan as GeoJSON, for a GIS."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from emberline.model.networks import network_of
from emberline.reporting.maps.layers import colourings, is_placed, is_point, line_shape, risks
from emberline.results.metrics.days import off_by_day, shed_by_bus
from emberline.results.metrics.purchases import built_sites, named_branches, treated_lines
from emberline.results.plan import Plan
from emberline.study import Floats, Study

Feature = dict[str, Any]
_OF_AN_INVESTMENT = ("measure", "returning_shed_mwh", "yearly_cost", "break_even", "yearly_benefit", "ratio")


def plan_geojson(plan: Plan) -> str:
    """Each line in service, each bus that sheds and each site (RFC 7946)."""
    study = plan.study
    line, bus = ("segment", "loss") if study.segments else ("line", "bus")
    lines, losses, sites = _lines(plan), shed_by_bus(plan), built_sites(plan)
    features = [
        *_features(study, line, lines, [line_shape(study, branch - 1) for branch in lines["branch"]]),
        *_features(study, bus, losses, _points(study, losses["bus"])),
        *_features(study, "site", sites.assign(spent=sites["cost"]), _points(study, sites["bus"])),
    ]
    about = {"name": study.name, "note": study.note, "model": plan.model, "budget": plan.budget}
    return json.dumps({"type": "FeatureCollection", **about, "features": features}, allow_nan=False)


def _lines(plan: Plan) -> pd.DataFrame:
    study, off = plan.study, off_by_day(plan)
    live = np.flatnonzero(study.grid.branches.in_service)
    days = np.array([day.isoformat() for day in study.risk.days])
    treated = plan.investments.treated
    states = [plan.decisions.buried, treated, study.rules.already_buried, off.any(axis=0)]
    risk = {"yearly_risk" if study.outages else "peak_risk": risks(study).max(axis=0)[live]}
    table = named_branches(study, live).assign(
        state=np.select(states, ["buried", "treated", "already_buried", "off"], "on")[live],
        cost=np.where(treated, plan.investments.costs(study), study.grid.branches.cost)[live],
        spent=plan.investments.costs(study)[live],
        **(risk if "risk" in colourings(study) else {}),
        days_off=off.sum(axis=0)[live],
        dates_off=[" ".join(days[off[:, branch]]) for branch in live],
    )
    return table.join(treated_lines(plan).set_index("branch").filter(_OF_AN_INVESTMENT), on="branch")


def _points(study: Study, ids: Iterable[int]) -> list[Floats]:
    buses = study.grid.buses
    position = dict(zip(buses.id.tolist(), np.column_stack([buses.longitude, buses.latitude]), strict=True))
    return [position[bus][np.newaxis] for bus in ids]


def _features(study: Study, kind: str, table: pd.DataFrame, shapes: list[Floats]) -> list[Feature]:
    rows = json.loads(network_of(study).in_own_terms(table).assign(feature=kind).to_json(orient="records"))
    return [
        {"type": "Feature", "geometry": _geometry(study, shape.round(6)), "properties": row}
        for row, shape in zip(rows, shapes, strict=True)
    ]


def _geometry(study: Study, shape: Floats) -> Feature | None:
    if not is_placed(study):
        return None
    if len(shape) == 1 or (study.segments and is_point(shape)):
        return {"type": "Point", "coordinates": shape[0].tolist()}
    return {"type": "LineString", "coordinates": shape.tolist()}
