"""How to solve, and what a solve tells its caller on the way."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Options:
    """`workers` defaults to the machine's cores and never changes the plan.

    `explain` adds the plan's `Explanation`. The search ends at `gap` or at `absolute_gap`, which is in MWh.
    """

    gap: float = 0.01
    time_limit: float | None = None
    method: Literal["auto", "direct"] = "auto"
    solver: Literal["highs", "gurobi"] = "highs"
    workers: int | None = None
    explain: bool = True
    absolute_gap: float = 0.0


@dataclass(frozen=True)
class Progress:
    """The state of a running solve. `objective` and `gap` are None until there is a plan."""

    stage: str
    objective: float | None
    bound: float
    gap: float | None
    seconds: float
