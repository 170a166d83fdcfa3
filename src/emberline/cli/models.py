"""From a preset's name and the flags that change it to a Model."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from functools import partial
from typing import Annotated

from emberline.cli.flags import modelling
from emberline.cli.quantities import fraction
from emberline.errors import InputError
from emberline.model.objectives import (
    BASELINE_MODEL,
    BudgetShare,
    GroupNorm,
    Model,
    Objective,
    Policy,
    RatioCeiling,
    ReliefShare,
    RiskTradeOff,
    ShedCeiling,
    WeightedGroups,
    WorstGroup,
    as_model,
)

_ceiling = partial(fraction, flag="--max-shed")
_SHARE = "INDEX[=SHARE]"
_weight = partial(fraction, flag="--risk-weight")
RiskWeight = Annotated[
    float | None,
    modelling("Minimise (1 - W) x the shed fraction + W x the share of fire risk left live.", "W", _weight),
]


@dataclass(frozen=True)
class Policies:
    max_shed: Annotated[
        float | None, modelling("A ceiling on each group's shed fraction.", "FRACTION", _ceiling)
    ] = None
    max_ratio: Annotated[float | None, modelling("A ceiling on each group's unfairness ratio.", "RATIO")] = (
        None
    )
    groups: Annotated[str | None, modelling("The groups for min-max, --norm and the ceilings.", "A,B")] = None
    budget_share: Annotated[list[str] | None, modelling("A budget policy on this index.", _SHARE)] = None
    relief_share: Annotated[list[str] | None, modelling("A relief policy on this index.", _SHARE)] = None

    def __bool__(self) -> bool:
        return any(flag not in (None, []) for flag in astuple(self))

    def applied_to(self, name: str) -> Model:
        preset = as_model(name)
        if not self:
            return preset
        if preset.is_baseline:
            raise InputError(
                f"{BASELINE_MODEL} is the fixed baseline. Change BL-M1 instead, with --budget 0."
            )
        groups = None if self.groups is None else tuple(items(self.groups, "--groups"))
        objective, policies = self._objective(preset, groups), (*preset.policies, *self._policies(groups))
        if groups and not any(getattr(part, "groups", None) for part in (objective, *policies)):
            raise InputError("--groups needs an E- model, --norm, --max-shed or --max-ratio to apply to.")
        return Model(objective, policies, self._label(preset))

    def _label(self, preset: Model) -> str:
        return f"{preset.name}-custom"

    def _objective(self, preset: Model, groups: tuple[str, ...] | None) -> Objective:
        return WorstGroup(groups) if isinstance(preset.objective, WorstGroup) else preset.objective

    def _policies(self, groups: tuple[str, ...] | None) -> list[Policy]:
        policies: list[Policy] = [
            BudgetShare(*_named(item, "--budget-share")) for item in self.budget_share or ()
        ]
        policies += [ReliefShare(*_named(item, "--relief-share")) for item in self.relief_share or ()]
        if self.max_shed is not None:
            policies.append(ShedCeiling(self.max_shed, groups))
        if self.max_ratio is not None:
            policies.append(RatioCeiling(self.max_ratio, groups))
        return policies


@dataclass(frozen=True)
class Changes(Policies):
    weights: Annotated[str | None, modelling("Minimise a weighted mean of groups' shed.", "GROUP=W,...")] = (
        None
    )
    norm: Annotated[float | None, modelling("Minimise the Lp norm of the groups' shed fractions.", "P")] = (
        None
    )
    risk_weight: RiskWeight = None

    @property
    def new_objectives(self) -> list[str]:
        given = {"--weights": self.weights, "--norm": self.norm, "--risk-weight": self.risk_weight}
        return [flag for flag, value in given.items() if value is not None]

    def _label(self, preset: Model) -> str:
        if not self.new_objectives:
            return super()._label(preset)
        label = "weighted" if self.norm is None else f"L{self.norm:g}"
        label = label if self.risk_weight is None else f"risk-{self.risk_weight:.10g}"
        return label + (f"-{preset.name}" if preset.policies else "")

    def _objective(self, preset: Model, groups: tuple[str, ...] | None) -> Objective:
        if len(self.new_objectives) > 1:
            raise InputError(f"{' and '.join(self.new_objectives[:2])} are two objectives. Give one of them.")
        if self.weights is not None:
            pairs = [_named(item, "--weights") for item in items(self.weights, "--weights")]
            weights = {group: 1.0 if weight is None else weight for group, weight in pairs}
            if len(weights) < len(pairs):
                raise InputError("--weights names a group twice. Give each one weight.")
            return WeightedGroups(weights)
        if self.risk_weight is not None:
            if isinstance(preset.objective, WorstGroup):
                raise InputError(
                    f"--risk-weight weighs total shed, and {preset.name} the worst group's. Use BL-M1 or "
                    "M2 to M5, and hold a group's shed down with --max-shed."
                )
            return RiskTradeOff(self.risk_weight)
        return super()._objective(preset, groups) if self.norm is None else GroupNorm(self.norm, groups)


def items(text: str, flag: str) -> list[str]:
    found = [item.strip() for item in text.split(",") if item.strip()]
    if not found:
        raise InputError(f"{flag} is empty. Give a list with commas between its items.")
    return found


def _named(text: str, flag: str) -> tuple[str, float | None]:
    name, equals, value = text.partition("=")
    return name.strip(), fraction(value, flag) if equals else None
