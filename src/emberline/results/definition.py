"""A Model as plain JSON data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from emberline.model.objectives import (
    GroupNorm,
    Objective,
    RiskTradeOff,
    TotalShed,
    WeightedGroups,
    WorstGroup,
)
from emberline.model.policies import BudgetShare, Policy, RatioCeiling, ReliefShare, ShedCeiling
from emberline.model.presets import Model

_OBJECTIVES: dict[str, type[Objective]] = {
    "total_shed": TotalShed,
    "worst_group": WorstGroup,
    "weighted_groups": WeightedGroups,
    "group_norm": GroupNorm,
    "risk_trade_off": RiskTradeOff,
}
_POLICIES: dict[str, type[Policy]] = {
    "budget_share": BudgetShare,
    "relief_share": ReliefShare,
    "shed_ceiling": ShedCeiling,
    "ratio_ceiling": RatioCeiling,
}
_KINDS = {part: kind for kind, part in (*_OBJECTIVES.items(), *_POLICIES.items())}


def definition_of(model: Model) -> dict[str, Any]:
    return {"objective": _describe(model.objective), "policies": [_describe(part) for part in model.policies]}


def model_from(name: str, definition: Mapping[str, Any]) -> Model:
    objective = definition["objective"]
    policies = tuple(_POLICIES[part["kind"]](**_arguments(part)) for part in definition["policies"])
    return Model(_OBJECTIVES[objective["kind"]](**_arguments(objective)), policies, name)


def _describe(part: Objective | Policy) -> dict[str, Any]:
    return {"kind": _KINDS[type(part)]} | {
        field.name: _plain(getattr(part, field.name)) for field in fields(part)
    }


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {name: float(weight) for name, weight in value.items()}
    return list(value) if isinstance(value, tuple | list) else float(value)


def _arguments(part: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in part.items() if name != "kind"}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}
