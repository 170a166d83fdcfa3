"""The contents of plan.json."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from math import isclose
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from emberline.errors import InputError, NewerFormatError
from emberline.model.investments import Decisions
from emberline.model.networks import network_of
from emberline.model.objectives import RiskTradeOff
from emberline.model.problem import Baseline, Problem
from emberline.results.audit import audit
from emberline.results.definition import definition_of, model_from
from emberline.results.doubts import StatedDoubt, doubts_from, stated_doubts
from emberline.results.explanation import Explanation
from emberline.results.investments import branch_mask, investments_from, stated
from emberline.results.plan import Plan, Status
from emberline.results.seal import check_seal, seal_of
from emberline.results.series import SHED_FILE, read_series, shed_from, site_output_from
from emberline.results.snapshot import input_hashes, snapshot_of
from emberline.storage import json_bytes
from emberline.study import Study

FORMAT = 2
_LATER_KEYS = (("live_risk",), ("absolute_gap", "hours_without_power"))  # by release, the latest first
_IN_CUSTOMER_HOURS = {
    f"{name}mwh": f"{name}customer_hours"
    for name in ("", "shed_", "vulnerable_shed_", "avoidable_shed_", "returning_shed_", "site_shed_")
}
_IN_MWH = {theirs: ours for ours, theirs in _IN_CUSTOMER_HOURS.items()}
_WITH_SHED = ("baseline", "every_day", "explanation", "rule_of_thumb", "doubts")


class _PlanFile(BaseModel):
    """The keys of plan.json that are read back."""

    model_config = ConfigDict(allow_inf_nan=False)

    model: str
    budget: float
    status: Status
    objective: float
    bound: float
    cost: float
    underground: list[int]
    measures: dict[str, list[int]] = {}
    sites: dict[str, dict[str, int]] = {}
    only: str | None = None
    off: dict[str, list[int]]
    shed_fraction: dict[str, float]
    definition: dict[str, Any]
    lines_kept: bool
    baseline: Baseline | None = None
    explanation: Explanation | None = None
    doubts: list[StatedDoubt] = []
    provenance: dict[str, Any]


def format_of(study: Study) -> int:
    """The oldest format that can hold this study's plans, so that older releases read what they can."""
    return 2 if study.measures or study.sites else network_of(study).first_format


def plan_json(plan: Plan, *, sealed: bool = True) -> bytes:
    document = _document(plan)
    return _sealed(document, plan) if sealed else json_bytes(document)


def known_forms(plan: Plan) -> Iterator[bytes]:
    """plan.json as this release writes it, then as earlier ones did."""
    document = _document(plan)
    yield _sealed(document, plan)
    for later in _LATER_KEYS:
        document = _without(document, later)
        yield _sealed(document, plan)
    yield json_bytes(document)


def _without(document: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    kept = {key: value for key, value in document.items() if key not in keys}
    return kept | ({"every_day": _without(kept["every_day"], ("live_risk",))} if "every_day" in kept else {})


def _sealed(document: dict[str, Any], plan: Plan) -> bytes:
    return json_bytes(document | {"seal": seal_of(document, plan)})


def _renamed(part: Any, names: Mapping[str, str]) -> Any:
    """plan.json with other names for the keys that hold shed."""
    if isinstance(part, list):
        return [_renamed(item, names) for item in part]
    if not isinstance(part, dict):
        return part
    return {
        names.get(key, key): _renamed(value, names) if key in _WITH_SHED else value
        for key, value in part.items()
    }


def is_from_early_release(plan: Plan) -> bool:
    """Whether a saved plan is from one of the two releases that both recorded their version as 0.1.0."""
    return bool(plan.provenance.get("versions", {}).get("emberline") == "0.1.0")


@cache  # looking them up takes longer than saving a small plan
def _versions() -> Mapping[str, str]:
    packages = {name: version(name) for name in ("emberline", "highspy", "numpy", "scipy")}
    return packages | {"python": python_version()}


def _document(plan: Plan) -> dict[str, Any]:
    problem, study = plan.problem, plan.study
    names = problem.network.named_decisions(plan.decisions, with_off=problem.sources.first.plans_shutoffs)
    origin = {"inputs": input_hashes(study), "versions": dict(_versions())}
    document = {
        "format": FORMAT if isinstance(problem.model.objective, RiskTradeOff) else format_of(study),
        "model": plan.model,
        "budget": int(plan.budget) if plan.budget == int(plan.budget) else float(plan.budget),
        "status": plan.status,
        "objective": plan.objective,
        "bound": float(plan.bound),
        "gap": float(plan.gap),
        "absolute_gap": float(plan.absolute_gap),
        **({"doubts": stated_doubts(plan)} if plan.doubts else {}),
        "cost": plan.cost,
        **stated(plan.investments, study),
        **({"only": problem.only} if problem.only else {}),
        "off": plan.off,
        **({"names": names} if names else {}),
        **_outcome(plan),
        **_season(plan),
        **({"baseline": asdict(problem.baseline)} if problem.baseline else {}),
        "definition": definition_of(problem.model),
        "lines_kept": problem.kept is not None,
        "study": {"name": study.name, "note": study.note, "fingerprint": snapshot_of(study).fingerprint},
        "explanation": _explanation(plan),
        "provenance": origin | dict(plan.provenance),
    }
    return dict(_renamed(document, _IN_CUSTOMER_HOURS)) if study.in_customer_hours else document


def _outcome(plan: Plan) -> dict[str, Any]:
    return {
        "shed_mwh": plan.shed_mwh,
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


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Turn whatever a damaged results file causes into an InputError."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{source} is damaged or was edited ({_reason(error)}). Restore it, or remove it and run again."
        ) from error


def parse_json(data: bytes, source: object) -> dict[str, Any]:
    """A results file's JSON, once its format is known to be one that this release reads."""
    with reading(source):
        document: dict[str, Any] = json.loads(data)
        if document["format"] > FORMAT:
            raise NewerFormatError(
                f"{source} has format {document['format']}, and this release reads up to format {FORMAT}. "
                "Upgrade Emberline to open it."
            )
    return document


def parse_series(name: str, data: bytes, study: Study, source: object) -> pd.DataFrame:
    with reading(source):
        return read_series(name, data, study)


def parse_plan(
    document: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    study: Study,
    source: object,
    asked: Mapping[str, Any] | None = None,
) -> Plan:
    """`asked` is what a run.json says of this plan, which is all that vouches for one with no seal."""
    with reading(source):
        saved = _PlanFile.model_validate(_renamed(document, _IN_MWH))
        bought = investments_from(vars(saved), study)
        off = np.array([branch_mask(saved.off[day.isoformat()], study) for day in study.risk.days])
        model = model_from(saved.model, saved.definition)
        kept = bought if saved.lines_kept else None
        problem = Problem(study, model, saved.budget, saved.baseline, kept, only=saved.only)
        decisions, shed = Decisions(bought, off), shed_from(tables[SHED_FILE], study)
        plan = Plan(problem, decisions, shed, saved.bound, saved.status, saved.explanation, saved.provenance)
        plan = replace(
            plan, doubts=doubts_from(saved.doubts, study), site_output=site_output_from(tables, study, bought)
        )
        _check_figures(plan, saved)
        if "seal" in document:
            check_seal(document, plan)
        elif study.sites or problem.network.first_format > 1:
            raise ValueError("its seal is missing")
        else:
            audit(plan, document, asked or {})
    return plan


def _check_figures(plan: Plan, saved: _PlanFile) -> None:
    def differs(found: float, given: float) -> bool:
        return not isclose(found, given, rel_tol=1e-6, abs_tol=1e-12)

    shed = [(plan.shed_fraction[name], given) for name, given in saved.shed_fraction.items()]
    if any(differs(*pair) for pair in [(plan.objective, saved.objective), *shed]):
        raise ValueError("its figures do not agree with shed.csv")
    if differs(plan.cost, saved.cost):
        raise ValueError("its cost is not that of its buried and treated lines and its sites")


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
