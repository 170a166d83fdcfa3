"""Which risk weights a frontier of shed against live risk is solved at."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

from emberline.analysis.curve import total, undominated
from emberline.model.objectives import RiskTradeOff
from emberline.model.outages import all_risk
from emberline.model.presets import PRESETS, Model
from emberline.results.plan import Plan

# At 0 and 1 one of the two figures would count for nothing, and could be far worse than it need be.
END_WEIGHTS = (0.001, 0.999)


def risk_share(plan: Plan) -> float:
    return plan.live_risk / all_risk(plan.study)


def at_weight(model: Model, weight: float) -> Model:
    """With the model's policies, and named as by `--risk-weight`."""
    suffix = f"-{model.name}" if model.policies and model.name in PRESETS else ""
    return Model(RiskTradeOff(weight), model.policies, f"risk-{weight:.10g}{suffix}")


def open_weights(plans: Iterable[Plan], tried: Sequence[float]) -> list[float]:
    """The weights at which two neighbouring points are equally good, from the pair that is furthest apart.

    A plan that some weight prefers to both is preferred at that weight too.
    """
    steps = [
        (total(safer) - total(point), risk_share(point) - risk_share(safer))
        for point, safer in pairwise(undominated(plans, risk_share))
    ]
    steps.sort(key=lambda step: -step[0] * step[1])
    ties = (
        float(f"{shed / (shed + risk):.4g}") for shed, risk in steps
    )  # so that a resumed run repeats them
    least, most = END_WEIGHTS
    return [weight for weight in dict.fromkeys(ties) if least < weight < most and weight not in tried]
