"""A programme: given investments, to be built over some years within yearly limits.

Its *progress* is years x projects: the part of each project that is done by the end of each year.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from emberline.model.goal import Goal, add_shed_fractions, goal_of
from emberline.model.investments import Investments, risk_removed
from emberline.model.networks.base import Variables
from emberline.model.outages import all_risk, risk_by_day
from emberline.model.pricing import project_capital
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder
from emberline.model.sites import add_units
from emberline.study import Floats, Ints, Study
from emberline.study.classes import ROUNDING

MOST_YEARS = 100
_OVERRUN = 1e-6  # A year's work may pass a limit by this part of it, as solvers have a tolerance.


@dataclass(frozen=True, eq=False)
class Programme:
    """`finished` keeps all the investments, and its objective gives a year's loss. No limit is infinity."""

    finished: Problem
    years: int
    yearly_budget: float = math.inf
    yearly_miles: float = math.inf

    @property
    def study(self) -> Study:
        return self.finished.study

    @property
    def investments(self) -> Investments:
        return self.finished.required

    @property
    def is_limited(self) -> bool:
        return min(self.yearly_budget, self.yearly_miles) < math.inf

    @property
    def helps_in_parts(self) -> bool:
        """A line that a plan switches goes off whole, so work on it helps only when it is finished."""
        return not self.finished.sources.first.plans_shutoffs

    @cached_property
    def capital(self) -> Floats:
        return project_capital(self.study, self.investments)

    @cached_property
    def needs(self) -> Floats:
        """The cost and the miles of each project, in two rows."""
        miles = self.investments.of_projects(self.investments.extent * self.study.grid.branches.miles)
        return np.array([self.capital.sum(axis=1), miles])

    @property
    def limits(self) -> Floats:
        return np.array([self.yearly_budget, self.yearly_miles])

    @property
    def years_needed(self) -> Floats:
        """By each limit. The larger is enough, since a year may do an equal part of every project."""
        return np.asarray(np.ceil(self.needs.sum(axis=1) / self.limits * (1 - ROUNDING)))

    @cached_property
    def discounts(self) -> Floats:
        """The weight of each year's loss. With no `[economics]`, all years count alike."""
        rate = self.study.economics.discount_rate if self.study.economics else 0.0
        return (1 + rate) ** -np.arange(self.years, dtype=float)

    def work(self, progress: Floats) -> Floats:
        """The cost and the miles of each year, in two rows."""
        return np.asarray(self.needs @ np.diff(progress, axis=0, prepend=0).T)

    def allows(self, progress: Floats) -> bool:
        is_in_order = (np.diff(progress, axis=0, prepend=0) >= 0).all()
        return bool(is_in_order and (self.limits * (1 + _OVERRUN) >= self.work(progress).T).all())

    def in_service(self, progress: Floats) -> list[Investments]:
        """What helps in each year, from the first to the one after the last."""
        helping = progress if self.helps_in_parts else np.floor(progress)
        return [self.investments.scaled(done) for done in (0 * progress[0], *helping)]

    def loss(self, bus_shed_mwh: Sequence[Floats], risk_left: Sequence[float] | Floats) -> float:
        """The aim, from each year's outcome: the objective of the discounted sums, leaving out the cost."""
        goal, pricing = goal_of(self.finished), self.finished.pricing
        shed = goal.value(goal.weights @ (self.discounts @ np.array(bus_shed_mwh)))
        return pricing.scale * (shed + pricing.risk * float(self.discounts @ np.nan_to_num(risk_left)))

    @cached_property
    def risk_shares(self) -> Floats:
        """The part of all the fire risk that each project removes, if its line is always on."""
        study, bought = self.study, self.investments
        removed = np.outer(risk_removed(study), risk_by_day(study).sum(axis=0)) * bought.extent
        return bought.of_projects(removed) / (all_risk(study) or math.inf)


def add_progress(builder: Builder, programme: Programme, last: Floats, years: int) -> Ints:
    """`x[t - 1] <= x[t]`, and `needs @ (x[t] - x[t - 1]) <= limits`, with `x` ending at `last`."""
    lower = np.vstack([np.zeros((years - 1, len(last))), last])
    progress = builder.variables("progress", lower.size, lower.ravel(), np.tile(last, years))
    progress = progress.reshape(lower.shape)
    builder.each("in_order", (progress[1:].ravel(), 1), (progress[:-1].ravel(), -1), lower=0)
    year = np.arange(years)[:, np.newaxis]
    for needs, limit in zip(programme.needs, programme.limits, strict=True):
        if limit < np.inf:
            # The rows are in percent. Work that passes the limits by a rounding error must still fit.
            percent = 100 * needs / max(limit, needs @ last / years)
            terms = (year, progress, percent), (year[1:], progress[:-1], -percent)
            builder.rows("yearly_limit", years, *terms, upper=100)
    return progress


def add_yearly_shed(builder: Builder, programme: Programme, goal: Goal, progress: Ints, unit: float) -> Ints:
    """For each row of `progress`, the goal's shed fractions with that work in service, times `unit`.

    The outage sources formulate one year, which is then repeated.
    """
    study, bought, one = replace(programme.study, divisible=True), programme.investments, Builder()
    problem = replace(programme.finished, study=study, kept=Investments.burying(study, False))
    invest = np.full(bought.taken.shape, ABSENT)
    invest.T[bought.taken.T] = extent = one.variables("extent", progress.shape[1], 0, 1)
    units, none = add_units(one, problem.least_units, problem.most_units), np.zeros((0, 0), dtype=np.int64)
    variables = Variables(one, problem.space, invest, units, none, none, none > 0, exact=False)
    fractions = add_shed_fractions(one, goal, problem.sources.formulate(variables), unit)
    program, found = one.build(), []
    entries = sparse.coo_array(program.matrix)
    for done in progress:
        own = builder.variables("year", len(program.cost), program.lower, program.upper)
        terms = entries.row, own[entries.col], entries.data
        builder.rows("year", entries.shape[0], terms, lower=program.row_lower, upper=program.row_upper)
        builder.each("extent", (own[extent], 1), (done, -bought.of_lines(bought.extent)), lower=0, upper=0)
        found.append(own[fractions])
    return np.array(found, dtype=np.int64).reshape(len(progress), len(fractions))
