"""A model is an objective and its policies. The paper's eleven are presets.

A shed fraction is MWh shed over MWh asked for, and the risk left is the live risk over all risk. In a policy,
`share` defaults to the study's, and `groups` to its protected groups.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from emberline.errors import InputError

BASELINE_MODEL = "BL-M0"


@dataclass(frozen=True)
class TotalShed:
    """The shed fraction of all load (7)."""


@dataclass(frozen=True)
class WorstGroup:
    """The largest shed fraction among `groups`, by default the study's protected groups (12)."""

    groups: tuple[str, ...] | None = None


@dataclass(frozen=True)
class WeightedGroups:
    """The weighted mean of the groups' shed fractions. The weights are scaled to sum to 1."""

    weights: Mapping[str, float]


@dataclass(frozen=True)
class GroupNorm:
    """The Lp norm of the groups' shed fractions, as a power mean: `mean(fraction ** p) ** (1 / p)`.

    `p` is at least 1, where all groups count alike; as it grows this nears `WorstGroup`.
    """

    p: float
    groups: tuple[str, ...] | None = None


@dataclass(frozen=True)
class RiskTradeOff:
    """`(1 - weight) * the shed fraction of all load + weight * live risk / all risk`.

    Risk is summed over the weighted days, and all risk is taken before any measure.
    """

    weight: float


@dataclass(frozen=True)
class NetBenefit:
    """The yearly cost plus the yearly value of the shed and of the live risk, in millions of dollars.

    The least such total is the most net benefit. It needs `[economics]` with a value, and no budget.
    """


@dataclass(frozen=True)
class LeastCost:
    """The cost, in millions of dollars. It needs a ceiling to meet, and no budget."""


InMoney = NetBenefit | LeastCost
Objective = TotalShed | WorstGroup | WeightedGroups | GroupNorm | RiskTradeOff | InMoney


@dataclass(frozen=True)
class BudgetShare:
    """At least `share` of the budget, or with none of the cost, goes to the people whom `index` flags (8)."""

    index: str
    share: float | None = None


@dataclass(frozen=True)
class ReliefShare:
    """At least `share` of the shed saved against the no-budget plan is saved for `index` (10)."""

    index: str
    share: float | None = None


@dataclass(frozen=True)
class ShedCeiling:
    """No group's shed fraction is above `limit`. The group `overall` is everyone."""

    limit: float
    groups: tuple[str, ...] | None = None


@dataclass(frozen=True)
class RatioCeiling:
    """No group's shed fraction is above `limit` times the overall one."""

    limit: float
    groups: tuple[str, ...] | None = None


@dataclass(frozen=True)
class RiskCeiling:
    """The risk left is at most `limit`."""

    limit: float


Ceiling = ShedCeiling | RatioCeiling | RiskCeiling
Policy = BudgetShare | ReliefShare | Ceiling


@dataclass(frozen=True)
class Model:
    """An objective and its policies. `name` labels the plan and its folder in a sweep."""

    objective: Objective = field(default_factory=TotalShed)
    policies: tuple[Policy, ...] = ()
    name: str = "custom"

    @property
    def is_baseline(self) -> bool:
        """Whether this is the no-budget model. No other model may take its name."""
        return self.name == BASELINE_MODEL


PRESETS = {
    model.name: model
    for model in (
        Model(TotalShed(), (), BASELINE_MODEL),
        Model(TotalShed(), (), "BL-M1"),
        Model(TotalShed(), (BudgetShare("cejst"),), "M2"),
        Model(TotalShed(), (ReliefShare("cejst"),), "M3"),
        Model(TotalShed(), (BudgetShare("svi"),), "M4"),
        Model(TotalShed(), (ReliefShare("svi"),), "M5"),
        Model(WorstGroup(), (), "E-M6"),
        Model(WorstGroup(), (BudgetShare("cejst"),), "E-M7"),
        Model(WorstGroup(), (ReliefShare("cejst"),), "E-M8"),
        Model(WorstGroup(), (BudgetShare("svi"),), "E-M9"),
        Model(WorstGroup(), (ReliefShare("svi"),), "E-M10"),
    )
}
PLAIN_NAMES = {
    "no-budget": PRESETS[BASELINE_MODEL],
    "least-outage": PRESETS["BL-M1"],
    "fairest": PRESETS["E-M6"],
    "best-value": Model(NetBenefit(), (), "best-value"),
    "least-cost": Model(LeastCost(), (), "least-cost"),
}


def changed_name(model: Model) -> str:
    """For a model with policies added. The name of one of the paper's models is kept for that model alone."""
    return model.name + "-custom" * (model.name in PRESETS)


def as_model(model: str | Model) -> Model:
    """The model itself, or the one of that plain name or code."""
    if isinstance(model, Model):
        return model
    names = {name.upper(): name for name in (*PLAIN_NAMES, *PRESETS)}
    key = model.strip().upper().replace("_", "-").replace(" ", "-")
    if key not in names:
        hint = "".join(f" Did you mean {names[near]}?" for near in get_close_matches(key, names, n=1))
        raise InputError(f"There is no model {model!r}.{hint} The models are {', '.join(names.values())}.")
    return (PLAIN_NAMES | PRESETS)[names[key]]


_OBJECTIVES: dict[str, type[Objective]] = {
    "total_shed": TotalShed,
    "worst_group": WorstGroup,
    "weighted_groups": WeightedGroups,
    "group_norm": GroupNorm,
    "risk_trade_off": RiskTradeOff,
    "net_benefit": NetBenefit,
    "least_cost": LeastCost,
}
_POLICIES: dict[str, type[Policy]] = {
    "budget_share": BudgetShare,
    "relief_share": ReliefShare,
    "shed_ceiling": ShedCeiling,
    "ratio_ceiling": RatioCeiling,
    "risk_ceiling": RiskCeiling,
}
_KINDS = {part: kind for kind, part in (*_OBJECTIVES.items(), *_POLICIES.items())}


def definition_of(model: Model) -> dict[str, Any]:
    """The model as plain JSON data."""
    return {"objective": _describe(model.objective), "policies": [_describe(part) for part in model.policies]}


def model_from(name: str, definition: Mapping[str, Any]) -> Model:
    objective = definition["objective"]
    policies = tuple(_POLICIES[part["kind"]](**_arguments(part)) for part in definition["policies"])
    return Model(_OBJECTIVES[objective["kind"]](**_arguments(objective)), policies, name)


def _describe(part: Objective | Policy) -> dict[str, Any]:
    arguments = {name: _plain(value) for name, value in vars(part).items()}
    return {"kind": _KINDS[type(part)], **arguments}


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {name: float(weight) for name, weight in value.items()}
    return list(value) if isinstance(value, tuple | list) else float(value)


def _arguments(part: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in part.items() if name != "kind"}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}
