"""The objective, and the policies that limit who loses power."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emberline.model.constraints.decisions import RISK_UNITS
from emberline.model.goal import Goal
from emberline.model.program import Builder
from emberline.study import Floats, Ints, Study


@dataclass(frozen=True, eq=False)
class ShedTerm:
    """Variables for MW of shed that stand for `hours`, each belonging to people as its `bus` does."""

    variables: Ints
    bus: Ints
    hours: float | Floats


def add_goal(
    builder: Builder, study: Study, goal: Goal, pieces: Floats, terms: Sequence[ShedTerm], live: Ints
) -> tuple[Ints, int, float]:
    """Returns the fractions, the objective and their unit: the mean load in MW, far above any tolerance."""
    unit = max(float(study.demand_mwh.sum() / study.load.counted_hours.sum()), 100.0)
    fractions = add_shed_fractions(builder, goal, terms, unit)
    add_shed_policies(builder, goal, fractions, unit)
    return fractions, add_objective(builder, fractions, pieces, live, unit / RISK_UNITS), unit


def add_shed_fractions(builder: Builder, goal: Goal, terms: Sequence[ShedTerm], unit: float) -> Ints:
    """`x[g] = sum of shed * hours * share[g] / the group's demand`, times `unit`."""
    row = np.arange(len(goal.names))
    fractions = builder.variables("shed_fraction", len(row))
    builder.rows(
        "shed_fraction",
        len(row),
        (row, fractions, -1),
        *((row[:, np.newaxis], t.variables, goal.weights[:, t.bus] * t.hours * unit) for t in terms),
        lower=0,
        upper=0,
    )
    return fractions


def add_objective(builder: Builder, fractions: Ints, pieces: Floats, live: Ints, price: float) -> int:
    """Minimise `t >= piece @ x + price * sum of live risk` for each piece.

    The pieces are total shed (7), the worst group (12) or a norm's tangents.
    """
    level = builder.variables("objective", 1, cost=1.0)
    row = np.arange(len(pieces))
    terms = (row[:, np.newaxis], fractions, pieces), (row[:, np.newaxis], live, price), (row, level, -1)
    builder.rows("objective", len(row), *terms, upper=0)
    return int(level[0])


def add_shed_policies(builder: Builder, goal: Goal, fractions: Ints, unit: float) -> None:
    """The relief policy (10) and the ceilings, each a row over the shed fractions."""
    row = np.arange(len(goal.rows))[:, np.newaxis]
    builder.rows("shed_policy", len(row), (row, fractions, goal.rows), upper=goal.limits * unit)
