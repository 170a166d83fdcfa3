"""A model's objective and its policies on shed: as arithmetic on a few shed fractions, and as rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emberline.model import objectives
from emberline.model.networks.base import ShedTerm
from emberline.model.problem import OVERALL, Problem, bus_shares
from emberline.model.program import Builder
from emberline.model.purchases import Purchases
from emberline.model.switching import RISK_UNITS
from emberline.study import Floats, Ints, Study

Terms = dict[str, float]


@dataclass(frozen=True, eq=False)
class Goal:
    """Everything that ties the periods together, over the shed fractions `x` of `names`.

    `x = weights @ (each bus's MWh of shed)`, and `names[0]` is `OVERALL`. The objective is
    `max(pieces @ x)`, or the power mean of `pieces @ x` where `power` is set. The policies are
    `rows @ x <= limits`. The terms for live risk and cost are apart, as no dispatch changes them.
    """

    names: tuple[str, ...]
    weights: Floats
    pieces: Floats
    power: float | None
    rows: Floats
    limits: Floats

    def value(self, fractions: Floats) -> float:
        terms = (self.pieces @ fractions).clip(min=0)
        largest = float(terms.max())
        if self.power is None or largest == 0:
            return largest
        return largest * float(np.mean((terms / largest) ** self.power) ** (1 / self.power))

    def tangent(self, fractions: Floats) -> Floats:
        """A row `r` with `r @ x <= value(x)` for every `x`, and equality at `fractions`."""
        terms, value = (self.pieces @ fractions).clip(min=0), self.value(fractions)
        if value == 0:
            return np.asarray(self.pieces.mean(axis=0))
        if self.power is None:
            return np.asarray(self.pieces[np.argmax(terms)])
        return np.asarray((terms / value) ** (self.power - 1) @ self.pieces / len(terms))

    def first_pieces(self) -> Floats:
        """Rows that never exceed the objective. They are all of it, except for a norm."""
        if self.power is None:
            return self.pieces
        return np.vstack([self.pieces.mean(axis=0), self.pieces / len(self.pieces) ** (1 / self.power)])

    def allows(self, fractions: Floats, tolerance: float) -> bool:
        """Whether the policies hold, to within this part of the shed that each one weighs."""
        slack = tolerance * (np.abs(self.rows) @ np.abs(fractions) + 1e-4)
        return bool((self.rows @ fractions <= self.limits + slack).all())

    @property
    def is_separable(self) -> bool:
        """Whether each period can be dispatched alone, at fixed weights."""
        return len(self.pieces) == 1 and len(self.rows) == 0

    @property
    def may_reward_shed(self) -> bool:
        """Whether shedding load that could be served can help to meet a policy."""
        return bool((self.rows < 0).any())


def goal_of(problem: Problem) -> Goal:
    objective, study = problem.model.objective, problem.study
    if isinstance(objective, objectives.TotalShed | objectives.RiskTradeOff | objectives.InMoney):
        pieces = [{OVERALL: problem.pricing.shed}]
    elif isinstance(objective, objectives.WeightedGroups):
        total = sum(objective.weights.values())
        pieces = [{name: weight / total for name, weight in objective.weights.items()}]
    else:
        pieces = [{name: 1.0} for name in problem.groups_of(objective.groups)]
    limited = [row for policy in problem.model.policies for row in _policy_rows(problem, policy)]
    rows = [terms for terms, _ in limited]
    names = tuple(dict.fromkeys([OVERALL, *(name for terms in pieces + rows for name in terms)]))

    def matrix(lines: list[Terms]) -> Floats:
        return np.array([[terms.get(name, 0.0) for name in names] for terms in lines]).reshape(-1, len(names))

    return Goal(
        names=names,
        weights=fraction_weights(study, names),
        pieces=matrix(pieces),
        power=objective.p if isinstance(objective, objectives.GroupNorm) else None,
        rows=matrix(rows),
        limits=np.array([limit for _, limit in limited]),
    )


def fraction_weights(study: Study, names: tuple[str, ...]) -> Floats:
    """Names x buses: what 1 MWh of shed at a bus adds to each shed fraction."""
    shares = np.array([bus_shares(study, name) for name in names])
    asked = shares @ study.demand_mwh
    return np.asarray(shares / np.where(asked > 0, asked, np.inf)[:, np.newaxis])


def _policy_rows(problem: Problem, policy: objectives.Policy) -> list[tuple[Terms, float]]:
    if isinstance(policy, objectives.ReliefShare):
        return _relief_rows(problem, policy)
    if isinstance(policy, objectives.ShedCeiling):
        return [({name: 1.0}, policy.limit) for name in problem.groups_of(policy.groups)]
    if isinstance(policy, objectives.RatioCeiling):
        return [({name: 1.0, OVERALL: -policy.limit}, 0.0) for name in problem.groups_of(policy.groups)]
    return []


def _relief_rows(problem: Problem, policy: objectives.ReliefShare) -> list[tuple[Terms, float]]:
    """`P0v - Pv >= share * (P0 - P)` and `P <= P0` (10), each divided by all the load."""
    if problem.baseline is None:
        raise ValueError("a relief policy needs the problem's baseline")
    study, share = problem.study, problem.share_of(policy)
    asked = float(study.demand_mwh.sum()) or 1.0
    their_load = float(study.demand_mwh @ bus_shares(study, policy.index)) / asked
    before = problem.baseline.shed_mwh / asked
    theirs_before = problem.baseline.vulnerable_shed_mwh[policy.index] / asked
    return [
        ({policy.index: their_load, OVERALL: -share}, theirs_before - share * before),
        ({OVERALL: 1.0}, before),
    ]


def add_goal(
    builder: Builder,
    purchases: Purchases,
    goal: Goal,
    pieces: Floats,
    terms: Sequence[ShedTerm],
    live: Ints,
    days: int,
) -> tuple[Ints, int, float]:
    """Returns the fractions, the objective and their unit: the mean load in MW, far above any tolerance.

    Programs for separate `days` add up, so each bears only its days' share of the price of what is required.
    """
    problem, study = purchases.problem, purchases.problem.study
    unit = max(float(study.demand_mwh.sum() / study.load.counted_hours.sum()), 100.0)
    fractions = add_shed_fractions(builder, goal, terms, unit)
    add_shed_policies(builder, goal, fractions, unit)
    if problem.risk_ceiling < np.inf:
        builder.rows("risk_ceiling", 1, (0, live, 1), upper=problem.risk_ceiling * RISK_UNITS)
    pricing = problem.pricing
    bought, prices = purchases.at_prices(pricing.lines, pricing.units)
    priced = np.r_[live, bought], np.r_[np.full(len(live), pricing.risk / RISK_UNITS), prices] * unit
    required = pricing.of_purchases(problem.required) * unit * days / len(live)
    return fractions, add_objective(builder, fractions, pieces, priced, required), unit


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


def add_objective(
    builder: Builder, fractions: Ints, pieces: Floats, priced: tuple[Ints, Floats], constant: float
) -> int:
    """Minimise `t >= piece @ x + the price of the live risk and the purchases + constant` for each piece.

    The pieces are total shed (7), the worst group (12) or a norm's tangents.
    """
    level, row = builder.variables("objective", 1, cost=1.0), np.arange(len(pieces))[:, np.newaxis]
    terms = (row, fractions, pieces), (row, *priced), (row, level, -1)
    builder.rows("objective", len(row), *terms, upper=0.0 - constant)
    return int(level[0])


def add_shed_policies(builder: Builder, goal: Goal, fractions: Ints, unit: float) -> None:
    """The relief policy (10) and the ceilings, each a row over the shed fractions."""
    row = np.arange(len(goal.rows))[:, np.newaxis]
    builder.rows("shed_policy", len(row), (row, fractions, goal.rows), upper=goal.limits * unit)
