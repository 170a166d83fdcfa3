"""What a plan minimises. Each objective is a function of shed fractions: MWh shed over MWh asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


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


Objective = TotalShed | WorstGroup | WeightedGroups | GroupNorm | RiskTradeOff
