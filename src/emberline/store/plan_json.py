"""The contents of plan.json."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from datetime import date
from functools import cache
from importlib.metadata import version
from math import isclose
from platform import python_version
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict
from scipy import sparse

from emberline.model.investments import BURIAL_NAME, Decisions, Investments, branch_numbers, measure_names
from emberline.model.objectives import definition_of, model_from
from emberline.model.problem import Baseline, Problem
from emberline.results.plan import Plan
from emberline.results.runs import plain_number
from emberline.results.solution import Explanation, GapShare, Status
from emberline.storage import json_bytes
from emberline.store.formats import format_of, reading
from emberline.store.series import SHED_FILE, shed_from, site_output_from
from emberline.store.snapshot import input_hashes, snapshot_of
from emberline.study import Ints, Mask, Study
from emberline.study.classes import ROUNDING
from emberline.study.measures import UNLIMITED

_AMOUNTS = ("", "shed_", "vulnerable_shed_", "avoidable_shed_", "returning_shed_", "site_shed_")
_WITH_SHED = ("baseline", "every_day", "explanation", "rule_of_thumb", "doubts")
# Saved checksums depend on this list. A key that is added to it must be one that older plans lack.
_COVERED = (
    *("model", "budget", "status", "objective", "bound", "gap", "cost", "underground", "off", "shed_mwh"),
    *("shed_fraction", "baseline", "definition", "lines_kept", "explanation"),
    *("absolute_gap", "doubts", "measures", "only", "hours_without_power", "economics", "day_weights"),
    *("every_day", "sites", "names", "live_risk", "shed_customer_hours"),
    *("parts", "shed_by_record", "no_budget_objective"),
)


class _StatedShare(BaseModel):
    """A `GapShare` by date and by 1-based branch number."""

    date: date
    mwh: float
    branches: list[int]

    @classmethod
    def of(cls, share: GapShare, study: Study) -> Self:
        return cls(date=study.risk.days[share.day], mwh=share.mwh, branches=[k + 1 for k in share.lines])

    def read(self, study: Study) -> GapShare:
        branch_mask(self.branches, study)  # This refuses a branch that the grid lacks.
        return GapShare(study.risk.days.index(self.date), self.mwh, tuple(k - 1 for k in self.branches))


class _PlanFile(BaseModel):
    """The keys of plan.json that are read back."""

    model_config = ConfigDict(allow_inf_nan=False)

    model: str
    budget: float | None
    status: Status
    objective: float
    bound: float
    cost: float
    underground: list[int]
    measures: dict[str, list[int]] = {}
    parts: dict[str, dict[str, float]] = {}
    sites: dict[str, dict[str, int]] = {}
    only: str | None = None
    off: dict[str, list[int]]
    shed_fraction: dict[str, float]
    definition: dict[str, Any]
    lines_kept: bool
    baseline: Baseline | None = None
    no_budget_objective: float | None = None
    explanation: Explanation | None = None
    doubts: list[_StatedShare] = []
    provenance: dict[str, Any]


def plan_json(plan: Plan) -> bytes:
    return with_checksum(document_of(plan), plan)


def with_checksum(document: dict[str, Any], plan: Plan) -> bytes:
    return json_bytes(document | {"seal": _checksum_of(document, plan)})


def _renamed(part: Any, unit: str, new_unit: str) -> Any:
    """plan.json with another unit in the names of the keys that hold shed."""
    if isinstance(part, list):
        return [_renamed(item, unit, new_unit) for item in part]
    if not isinstance(part, dict):
        return part
    names = {amount + unit: amount + new_unit for amount in _AMOUNTS}
    return {
        names.get(key, key): _renamed(value, unit, new_unit) if key in _WITH_SHED else value
        for key, value in part.items()
    }


@cache  # looking them up takes longer than saving a small plan
def _versions() -> Mapping[str, str]:
    packages = {name: version(name) for name in ("emberline", "highspy", "numpy", "scipy")}
    return packages | {"python": python_version()}


def document_of(plan: Plan) -> dict[str, Any]:
    problem, study = plan.problem, plan.study
    names = problem.network.named_decisions(plan.decisions, with_off=problem.sources.first.plans_shutoffs)
    doubts = [_StatedShare.of(share, study).model_dump(mode="json") for share in plan.doubts]
    origin = {"inputs": input_hashes(study), "versions": dict(_versions())}
    document = {
        "format": format_of(problem),
        "model": plan.model,
        "budget": plain_number(plan.budget),
        "status": plan.status,
        "objective": plan.objective,
        "bound": float(plan.bound),
        "gap": float(plan.gap),
        "absolute_gap": float(plan.absolute_gap),
        **({"doubts": doubts} if doubts else {}),
        "cost": plan.cost,
        **stated_investments(plan.investments, study),
        **({"only": problem.only} if problem.only else {}),
        "off": plan.off,
        **({"names": names} if names else {}),
        **_outcome(plan),
        **_season(plan),
        **({"baseline": asdict(problem.baseline)} if problem.baseline else {}),
        **(
            {}
            if problem.no_budget_objective is None
            else {"no_budget_objective": problem.no_budget_objective}
        ),
        "definition": definition_of(problem.model),
        "lines_kept": problem.kept is not None,
        "study": {"name": study.name, "note": study.note, "fingerprint": snapshot_of(study).fingerprint},
        "explanation": _explanation(plan),
        "provenance": origin | dict(plan.provenance),
    }
    return dict(_renamed(document, "mwh", study.terms.unit_key))


def _outcome(plan: Plan) -> dict[str, Any]:
    return {
        "shed_mwh": plan.shed_mwh,
        **({"shed_by_record": by_record} if (by_record := plan.shed_by_record) else {}),
        "shed_fraction": plan.shed_fraction,
        "hours_without_power": plan.hours_without_power,
        "live_risk": plan.live_risk,
        **({"economics": plan.economics} if plan.study.economics else {}),
    }


def _season(plan: Plan) -> dict[str, Any]:
    weights, season = plan.study.load.day_weights, plan.every_day
    keys: dict[str, Any] = {}
    if weights is not None:
        keys["day_weights"] = dict(zip(plan.off, weights.tolist(), strict=True))
    if season is not None:
        keys["every_day"] = {"status": season.status, "gap": float(season.gap), **_outcome(season)}
    return keys


def _explanation(plan: Plan) -> dict[str, Any] | None:
    document = asdict(plan.explanation) if plan.explanation else None
    if document and not document["site_shed_mwh"]:
        del document["site_shed_mwh"]
    return document


def parse_plan(
    document: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    study: Study,
    source: object,
    audit: Callable[[Plan], None] | None = None,
) -> Plan:
    """`audit` checks a plan that was saved with no checksum. Without it, such a plan is refused."""
    with reading(source):
        saved = _PlanFile.model_validate(_renamed(document, study.terms.unit_key, "mwh"))
        bought = investments_from(vars(saved), study)
        off = np.array([branch_mask(saved.off[day.isoformat()], study) for day in study.risk.days])
        model = model_from(saved.model, saved.definition)
        kept = bought if saved.lines_kept else None
        budget, total = np.inf if saved.budget is None else saved.budget, saved.no_budget_objective
        problem = Problem(study, model, budget, saved.baseline, kept, saved.only, no_budget_objective=total)
        decisions, shed = Decisions(bought, off), shed_from(tables[SHED_FILE], study)
        plan = Plan(problem, decisions, shed, saved.bound, saved.status, saved.explanation, saved.provenance)
        doubts = tuple(share.read(study) for share in saved.doubts)
        plan = replace(plan, doubts=doubts, site_output=site_output_from(tables, study, bought))
        _check_figures(plan, saved)
        if audit is None or "seal" in document:
            _verify_checksum(document, plan)
        else:
            audit(plan)
    return plan


def _check_figures(plan: Plan, saved: _PlanFile) -> None:
    def differs(found: float, given: float) -> bool:
        return not isclose(found, given, rel_tol=1e-6, abs_tol=1e-12)

    shed = [(plan.shed_fraction[name], given) for name, given in saved.shed_fraction.items()]
    if any(differs(*pair) for pair in [(plan.objective, saved.objective), *shed]):
        raise ValueError("its figures do not agree with shed.csv")
    if differs(plan.cost, saved.cost):
        raise ValueError("its cost is not that of its buried and treated lines and its sites")


def stated_investments(investments: Investments, study: Study) -> dict[str, Any]:
    """The keys of plan.json that say what is bought."""
    lines = investments.lines_by_measure(study)
    sites = {
        name: {str(bus): count for bus, count in units.items()}
        for name, units in investments.units_by_bus(study).items()
    }
    parts = {
        name: {str(row): part for row, part in rows.items()}
        for name, rows in investments.parts_by_measure(study).items()
    }
    further = {"measures": lines, "parts": parts, "sites": sites}
    return {BURIAL_NAME: lines.pop(BURIAL_NAME)} | {key: part for key, part in further.items() if part}


def investments_from(document: Mapping[str, Any], study: Study) -> Investments:
    """Measures are matched by name, so the document may be of another study of the same grid."""
    names = measure_names(study)
    lines = {**(document.get("measures") or {}), BURIAL_NAME: document[BURIAL_NAME]}
    masks = {name: branch_mask(numbers, study) for name, numbers in lines.items()}
    for name, mask in masks.items():
        if name not in names and mask.any():
            raise ValueError(f"the study has no measure {name!r}, only {', '.join(names)}")
    extent = np.array([masks.get(name, branch_mask((), study)) for name in names], dtype=float)
    for name, parts in (document.get("parts") or {}).items():
        if study.outages is None:
            raise ValueError("it treats parts of segments, which only a study of recorded outages can")
        for row, part in parts.items():
            if not (0 < part <= 1 and int(row) > 0 and masks[name][int(row) - 1]):
                raise ValueError(f"{part} is not a part of branch {row} that takes {name!r}")
            extent[names.index(name), int(row) - 1] = part
    if twice := branch_numbers(extent.sum(axis=0) > 1 + ROUNDING):
        raise ValueError(f"branch {twice[0]} is given more than one measure")
    return Investments.covering(extent).with_units(_units_from(document.get("sites") or {}, study))


def _units_from(sites: Mapping[str, Mapping[Any, Any]], study: Study) -> Ints:
    names = [site.name for site in study.sites]
    position = {str(bus): k for k, bus in enumerate(study.grid.buses.id.tolist())} if sites else {}
    units = np.zeros((len(names), len(study.grid.buses)), dtype=np.int64)
    for name, built in sites.items():
        for bus, count in built.items():
            if name not in names:
                raise ValueError(f"the study has no site {name!r}")
            if str(bus) not in position:
                raise ValueError(f"the grid has no bus {bus}")
            if not (0 <= count <= UNLIMITED and count == int(count)):
                raise ValueError(f"{name} at bus {bus} is not a whole number of units")
            units[names.index(name), position[str(bus)]] = count
    return units


def branch_mask(numbers: Iterable[int], study: Study) -> Mask:
    mask = np.zeros(len(study.grid.branches), dtype=bool)
    for number in numbers:
        if not 1 <= number <= len(mask):
            raise ValueError(f"the grid has no branch {number}")
        mask[number - 1] = True
    return mask


def _checksum_of(document: Mapping[str, Any], plan: Plan) -> dict[str, Any]:
    """The `seal` of plan.json, which shows that a plan's figures are still those that were verified.

    A bound cannot be checked without solving again, so only a checksum can vouch for it. It catches edits and
    accidents, not forgery. Layout, the order of keys and the last digits of a number do not count.
    """
    figures = {key: document[key] for key in _COVERED if key in document}
    plain = json.loads(json.dumps(figures), parse_float=_rounded, parse_int=_rounded)
    text = json.dumps([plain, document["study"]["fingerprint"]], sort_keys=True)
    sums = {"shed": _weighted_sum(plan.shed_mw)}
    if output := plan.site_output:
        sums["sites"] = _weighted_sum(sparse.csr_array(np.vstack([output.given, output.taken])))
    return {"sha256": hashlib.sha256(text.encode()).hexdigest(), **sums}


def _verify_checksum(document: Mapping[str, Any], plan: Plan) -> None:
    stated, found = document["seal"], _checksum_of(document, plan)
    if stated["sha256"] != found["sha256"]:
        raise ValueError("its decisions and figures are not those that were verified and saved")
    for key, what in (
        ("shed", "shed.csv is not the shed"),
        ("sites", "storage.csv or supply.csv is not the one"),
    ):
        if not isclose(stated.get(key, 0), found.get(key, 0), rel_tol=1e-6, abs_tol=1e-9):
            raise ValueError(f"{what} that was verified and saved")


def _rounded(number: str) -> str:
    return f"{float(number) + 0.0:.10g}"


def _weighted_sum(shed: sparse.csr_array) -> float:
    """A sum that changes when shed moves to another bus or period, but not when a spreadsheet rounds it."""
    cells = sparse.coo_array(shed)
    weights = (cells.row.astype(np.int64) * 389 + cells.col.astype(np.int64) * 617) % 1009 + 1
    return float(_rounded(str(cells.data @ weights)))
