"""Which segments of a radial network have power."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.model.constraints.decisions import RISK_UNITS, possibly_on
from emberline.model.constraints.shed import ShedTerm
from emberline.model.constraints.sites import Output, Units, add_output
from emberline.model.investments import risk_removed
from emberline.model.live_risk import risk_by_day, risk_price
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder, spread
from emberline.model.radial import TOP, Chains, outages_left, outages_removed
from emberline.study import Ints, Mask, Study


@dataclass(frozen=True)
class Constants:
    """Two fixed variables, for a condition that always holds and one that never does."""

    always: int
    never: int

    @classmethod
    def added_to(cls, builder: Builder) -> Constants:
        return cls(*builder.variables("constant", 2, [1, 0], [1, 0]).tolist())

    def where(self, holds: Mask) -> Ints:
        return np.where(holds, self.always, self.never)


def add_chains(builder: Builder, chains: Chains, gate: Ints, fixed: Constants, *, exact: bool) -> Ints:
    """For each link, `u <= its gate` and `u <= the u above`. Links with the same conditions share one.

    Unless shed is rewarded, `u` rises by itself. Otherwise it is `exact`: `u >= gate + above - 1`.
    """
    clear = np.full(len(gate) + 1, fixed.always)
    for links in chains.tiers:
        own, above = gate[links], clear[chains.above[links]]
        is_dark = (own == fixed.never) | (above == fixed.never)
        clear[links] = np.where(is_dark, fixed.never, np.where(own == fixed.always, above, own))
        both = ~is_dark & (own != fixed.always) & (above != fixed.always)
        pairs, place = np.unique(own[both] * builder.variable_count + above[both], return_inverse=True)
        own, above = np.divmod(pairs, builder.variable_count)
        fed = builder.variables("fed", len(pairs), 0, 1)
        builder.each("fed_if_on", (fed, 1), (own, -1), upper=0)
        builder.each("fed_from_above", (fed, 1), (above, -1), upper=0)
        if exact:
            builder.each("fed_if_both", (fed, 1), (own, -1), (above, -1), lower=-1)
        clear[links[both]] = fed[place]
    return clear[:TOP]


def add_recorded_shed(
    builder: Builder, problem: Problem, chains: Chains, invest: Ints, fixed: Constants, *, exact: bool
) -> list[ShedTerm]:
    """A record keeps the largest part left in its chain: a step less for each level that all reach."""
    study, counted = problem.study, chains.counted(problem.study)
    removed, given = outages_removed(study), outages_left(study, problem.required)
    terms, below = [ShedTerm(np.full(len(counted), fixed.always), chains.segment, counted)], 0.0
    for level in np.unique(removed[removed > 0]):
        strong = invest[removed >= level]
        several = (strong != ABSENT).sum(axis=0) > 1
        total = spread(builder.variables("treated", int(several.sum()), 0, 1), several)
        builder.each(
            "treated", (total[several], -1), *((row[several], 1) for row in strong), lower=0, upper=0
        )
        gate = np.where(several, total, strong.max(axis=0))
        gate = np.where(gate == ABSENT, fixed.where(given <= 1 - level), gate)
        clear = add_chains(builder, chains, gate[chains.segment], fixed, exact=exact)
        terms, below = [*terms, ShedTerm(clear, chains.segment, (below - level) * counted)], level
    return terms


def add_yearly_risk(builder: Builder, problem: Problem, invest: Ints, live: Ints) -> None:
    """With recorded shutoffs no switching is chosen, so only the measures change the risk."""
    if (live != ABSENT).any():
        study = problem.study
        risk = risk_by_day(study).sum(axis=0) * risk_price(problem) * RISK_UNITS
        left, removed = risk @ problem.required.risk_left(study), np.outer(risk_removed(study), risk)
        builder.rows("live_risk", 1, (0, live, 1), (0, invest, removed), lower=left, upper=left)


def add_daily_shed(
    builder: Builder,
    problem: Problem,
    chains: Chains,
    on: Ints,
    units: Units,
    fixed: Constants,
    *,
    exact: bool,
) -> list[ShedTerm]:
    """A segment has power when it and all above it are on, and else only what its own sites give."""
    study, counted = problem.study, chains.counted(problem.study)
    possible = np.array([possibly_on(problem, day) for day in range(len(on))])
    gate = np.where(on == ABSENT, fixed.where(possible), on)
    fed = add_chains(builder, chains, gate.ravel(), fixed, exact=exact)
    terms = [
        ShedTerm(np.full(len(fed), fixed.always), chains.segment, counted),
        ShedTerm(fed, chains.segment, -counted),
    ]
    if (units.count != ABSENT).any():
        terms.append(add_own_supply(builder, study, units, gate, fed.reshape(gate.shape))[0])
    return terms


def add_own_supply(
    builder: Builder, study: Study, units: Units, on: Ints, fed: Ints
) -> tuple[ShedTerm, Output]:
    """`served <= demand * (on - fed)`, from what the sites give, and a battery draws on the grid only if fed.

    `on` and `fed` are days x segments. Returns the shed that is saved, and the sites' output.
    """
    load, periods = study.load, np.arange(len(study.load.hours))
    useful = np.append((on != fed).any(axis=0), False) & (units.count != ABSENT).any(axis=0)
    output = add_output(builder, study, units, list(periods[:, np.newaxis]), useful)
    period, bus = np.nonzero(np.broadcast_to(useful, (len(periods), len(useful))))
    is_on, is_fed = on[load.day[period], bus], fed[load.day[period], bus]
    demand = load.mw.at(periods)[period, bus].clip(min=0)
    served, bought = builder.variables("served", len(bus)), builder.variables("bought", len(bus))
    builder.each("islanded", (served, 1), (is_on, -demand), (is_fed, demand), upper=0)
    most = np.array([site.unit_mw * (site.kind == "battery") for site in study.sites]) @ units.most
    builder.each("charged_if_fed", (bought, 1), (is_fed, -most[bus]), upper=0)
    row = np.arange(len(bus))[:, np.newaxis]
    sites = (row, output.given[period, :, bus], 1), (row, output.taken[period, :, bus], -1)
    builder.rows("own_balance", len(bus), *sites, (row.T, bought, 1), (row.T, served, -1), lower=0, upper=0)
    return ShedTerm(served, bus, -load.counted_hours[period]), output
