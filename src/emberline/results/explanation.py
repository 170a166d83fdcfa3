"""What further power flows say about a plan. Shed is in MWh, keyed by `overall` and each count of people."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class RuleOfThumb:
    """Bury the riskiest lines per dollar, then switch off the riskiest until the cap holds.

    It ignores the model's policies. `underground` holds 1-based branch numbers.
    """

    underground: tuple[int, ...]
    cost: float
    shed_mwh: Mapping[str, float]


@dataclass(frozen=True)
class Explanation:
    """`avoidable_shed_mwh` is the plan's shed minus the least possible on the same daily topologies.

    `returning_shed_mwh` gives, for each treated branch number, the least shed with that line left
    untreated minus the least shed with its measure. The line is then off on days when it is high
    or does not fit under the cap, and all other switching stays. It is None where that is infeasible.

    `useless` lists treated branch numbers that can all be dropped together with no more shed, and
    `useless_spending` is their cost.

    `tie_range` gives each count's least and most shed fraction over all the dispatches of this
    plan that are equally good.

    `site_shed_mwh` gives, for each site's name and bus id, the shed that returns without all its units there.
    """

    avoidable_shed_mwh: float
    returning_shed_mwh: Mapping[int, Mapping[str, float] | None]
    useless: tuple[int, ...]
    useless_spending: float
    tie_range: Mapping[str, tuple[float, float]]
    rule_of_thumb: RuleOfThumb | None
    site_shed_mwh: Mapping[str, Mapping[int, Mapping[str, float] | None]] = field(default_factory=dict)
