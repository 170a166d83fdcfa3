"""One optimisation: a study, a model and a budget."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from emberline.model.investments import (
    BURIAL,
    Decisions,
    Investments,
    choice_names,
    classes_by_measure,
    measure_costs,
    measure_names,
    risk_removed,
)
from emberline.model.networks.base import NetworkModel
from emberline.model.objectives import (
    BASELINE_MODEL,
    PRESETS,
    BudgetShare,
    InMoney,
    Model,
    ReliefShare,
    RiskCeiling,
    RiskTradeOff,
)
from emberline.model.outages import OutageSources, all_risk, live_risk
from emberline.model.pricing import Pricing, pricing_of
from emberline.model.switching import SearchSpace
from emberline.study import Floats, Ints, Mask, Site, Study
from emberline.study.arrays import Frozen
from emberline.study.classes import ROUNDING, RiskClasses, classify

OVERALL = "overall"
_LEAST_SUN = 0.01  # Solar is not sized for a period in which less than this part of it is available.


@dataclass(frozen=True)
class Baseline:
    """The shed of the study's no-budget plan, in all and for each count of people."""

    shed_mwh: float
    vulnerable_shed_mwh: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Problem(Frozen):
    """`budget` is in millions of dollars, and infinite where there is none. A relief policy needs `baseline`.

    `no_budget_objective` is the no-budget plan's yearly total. It says how near its bound a plan for the most
    net benefit must come, and changes nothing else.

    With `kept`, exactly those investments are made, at risk or not, and only the shutoffs are planned.
    With `only`, nothing but the measure of that name is bought, beside the lines that must be buried.
    The measures and sites in `without` are not bought. Those in `at_least` are, or stronger measures.
    Whatever the line rules say, a plan may do as the `filing` that it challenges does.
    """

    study: Study
    model: Model
    budget: float
    baseline: Baseline | None = None
    kept: Investments | None = None
    only: str | None = None
    without: frozenset[str] = frozenset()
    at_least: Investments | None = None
    no_budget_objective: float | None = None
    filing: Investments | None = None

    @cached_property
    def sources(self) -> OutageSources:
        return OutageSources(self.study)

    @property
    def network(self) -> NetworkModel:
        return self.sources.network

    @cached_property
    def classes(self) -> RiskClasses:
        return classify(self.study)

    @cached_property
    def owed(self) -> Mask:
        """The branches that must take a measure: by rule, or to stay on when they would be high."""
        rules, classes = self.study.rules, self.classes
        must_bury = rules.must_bury & (self.filing is None or self.filing.extent[BURIAL] == 1)
        owed = (must_bury & classes.buriable) | (rules.never_off & classes.high.any(axis=0))
        return np.asarray((owed | self._floor.treated) & (self.kept is None))

    @property
    def _floor(self) -> Investments:
        return self.at_least or Investments.burying(self.study, False)

    def _offers(self, name: str) -> bool:
        return self.only in (None, name) and name not in self.without

    @cached_property
    def eligible(self) -> Mask:
        """Measures x branches: what the line rules let a plan buy, whatever its budget."""
        study, classes = self.study, self.classes
        rules, at_risk = study.rules, self.sources.at_risk(classes)
        buriable, treatable = classes.buriable | (at_risk & ~rules.never_bury), at_risk & ~rules.must_bury
        eligible = np.array([buriable, *(each.allowed & treatable for each in study.measures)])
        offered = np.array([self._offers(name) for name in measure_names(study)])[:, np.newaxis]
        eligible &= offered | rules.must_bury
        eligible &= risk_removed(study)[:, np.newaxis] >= risk_removed(study) @ self._floor.taken
        too_weak = np.array([under.high.any(axis=0) for under in classes_by_measure(study)])
        eligible &= ~(too_weak & rules.never_off)
        return np.asarray(eligible if self.filing is None else eligible | (self.filing.taken & offered))

    @cached_property
    def required(self) -> Investments:
        """What every plan buys. An owed branch with several measures to choose from is not among it."""
        return self.kept or Investments(self.eligible & self.owed & (self.eligible.sum(axis=0) == 1))

    @property
    def cheapest(self) -> Investments:
        """The least that meets the line rules."""
        return self.kept or Investments.least(self.eligible & self.owed, measure_costs(self.study))

    @property
    def _spare(self) -> float:
        return self.budget * (1 + ROUNDING) - self.required.cost(self.study)

    @cached_property
    def choices(self) -> Mask:
        """Measures x branches: what is left to the optimisation."""
        spare = self._spare
        is_open = self.eligible & ~self.required.treated & (self.kept is None)
        return np.asarray(
            is_open & ((measure_costs(self.study) <= spare) | (self.study.divisible and spare > 0))
        )

    @cached_property
    def unit_choices(self) -> Ints:
        """Sites x buses: the most units that the optimisation may build."""
        study = self.study
        spare = max(self.budget * (1 + ROUNDING) - self.cheapest.cost(study), 0.0)

        def to_spend(site: Site) -> float:
            if self.kept is not None or not self._offers(site.name):
                return 0.0
            return spare if spare < np.inf else site.cost * _ample_units(study, site)

        most = [site.most_within(to_spend(site)) for site in study.sites]
        if self.filing is not None:
            filed = zip(study.sites, most, self.filing.units_in(study), strict=True)
            most = [np.maximum(own, theirs * self._offers(site.name)) for site, own, theirs in filed]
        return np.array(most, dtype=np.int64).reshape(-1, len(study.grid.buses))

    @property
    def least_units(self) -> Ints:
        """Sites x buses: what every plan has."""
        return (self.kept or self._floor).units_in(self.study)

    @cached_property
    def most_units(self) -> Ints:
        """Sites x buses: the most that some plan has."""
        return np.asarray(self.required.units_in(self.study) + self.unit_choices)

    @property
    def has_choices(self) -> bool:
        return bool(self.choices.any() or self.unit_choices.any())

    @property
    def options(self) -> list[str]:
        """The measures other than burial, and then the sites, of which something could be chosen."""
        named = list(zip(choice_names(self.study), [*self.choices, *self.unit_choices], strict=True))
        return [name for name, choice in named[BURIAL + 1 :] if choice.any()]

    @property
    def risk_weight(self) -> float:
        objective = self.model.objective
        return objective.weight if isinstance(objective, RiskTradeOff) else 0.0

    @property
    def in_millions(self) -> bool:
        """Whether the objective is money, and not a fraction."""
        return isinstance(self.model.objective, InMoney)

    @cached_property
    def pricing(self) -> Pricing:
        return pricing_of(self.study, self.model.objective)

    @cached_property
    def risk_price(self) -> float:
        """What a unit of live risk adds to the solver's objective."""
        return self.pricing.risk and self.pricing.risk / (all_risk(self.study) or np.inf)

    def fixed_term(self, decisions: Decisions) -> float:
        """The part of the solver's objective that no dispatch changes: the live risk's and the purchases'."""
        risk = self.risk_price and self.risk_price * live_risk(self.study, decisions)
        return risk + self.pricing.of_purchases(decisions.investments)

    @cached_property
    def risk_ceiling(self) -> float:
        """The most risk left that the policies allow. It is infinite if they rule nothing out."""
        limit = min((each.limit for each in self.model.policies if isinstance(each, RiskCeiling)), default=1)
        return limit if limit < 1 and all_risk(self.study) > 0 else np.inf

    @property
    def counts_risk(self) -> bool:
        """Whether the horizon's live risk matters, to the objective or to a ceiling."""
        return self.risk_price > 0 or self.risk_ceiling < np.inf

    @property
    def allowed(self) -> Mask:
        """Measures x branches: what some plan could buy."""
        return self.required.taken | self.choices

    @cached_property
    def utmost(self) -> Investments:
        """The least risk that each branch could be left with, whatever is spent on the others."""
        return Investments.least(self.allowed, -risk_removed(self.study)[:, np.newaxis])

    @cached_property
    def space(self) -> SearchSpace:
        most_charge = sum(
            site.unit_mw * min(most.sum(), np.inf if self.kept else self.budget / site.cost)
            for site, most in zip(self.study.sites, self.most_units, strict=True)
            if site.kind == "battery"
        )
        risk_share = self.counts_risk and 1 / all_risk(self.study)
        return SearchSpace(
            self.study, self.required, self.choices, self.utmost, most_charge, risk_share, self._spare
        )

    def costs_for(self, index: str) -> Floats:
        """Measures x branches: the part of each cost that counts as spent on an index's people (8)."""
        share, (start, end) = self.study.people.share(index), self.network.charged_buses
        return measure_costs(self.study) * ((share[start] + share[end]) / 2)

    def spent_on(self, index: str, investments: Investments) -> float:
        at_buses = investments.site_costs(self.study).sum(axis=0) @ self.study.people.share(index)
        return float((self.costs_for(index) * investments.extent)[investments.taken].sum() + at_buses)

    def budgeted_as(self, bought: Investments) -> Self:
        """Where the model decides how much to spend, the problem with the cost of these for its budget."""
        return replace(self, budget=bought.cost(self.study)) if self.in_millions else self

    def owed_to(self, policy: BudgetShare, investments: Investments) -> float:
        """The policy's share of the budget, or where there is none, of what these cost."""
        return self.share_of(policy) * (self.budget if self.budget < np.inf else investments.cost(self.study))

    @property
    def budget_policies(self) -> list[BudgetShare]:
        return [policy for policy in self.model.policies if isinstance(policy, BudgetShare)]

    @property
    def needs_baseline(self) -> bool:
        return any(isinstance(policy, ReliefShare) for policy in self.model.policies)

    @property
    def needs_standard_order(self) -> bool:
        """Relief is measured against the baseline, so the order of input rows must not break its ties."""
        invests = self.allowed.any() or self.most_units.any()
        return self.model.is_baseline and not invests and self.sources.first.plans_shutoffs

    def groups_of(self, named: tuple[str, ...] | None) -> tuple[str, ...]:
        return self.study.people.groups if named is None else tuple(named)

    def share_of(self, policy: BudgetShare | ReliefShare) -> float:
        return self.study.policy_share if policy.share is None else policy.share


def _ample_units(study: Study, site: Site) -> int:
    """Enough at one bus to supply the whole network throughout. It limits a plan with no budget."""
    load = study.load
    demand = load.mw.at(np.arange(len(load.hours))).clip(min=0).sum(axis=1)
    mw = (demand / site.availability.clip(min=_LEAST_SUN))[site.availability > 0].max(initial=0.0)
    if site.kind == "battery":
        mw = max(mw, demand @ load.hours / (site.hours * site.efficiency))
    return int(np.ceil(mw / site.unit_mw))


def baseline_problem(study: Study) -> Problem:
    """BL-M0 invests in nothing: not in a line that is free, nor in one that other plans must bury."""
    problem = Problem(study, PRESETS[BASELINE_MODEL], 0.0)
    tempted = study.rules.must_bury.any() or (problem.allowed & (measure_costs(study) == 0)).any()
    return replace(problem, kept=Investments.burying(study, False)) if tempted else problem


def bus_shares(study: Study, name: str) -> Floats:
    """The part of each bus's load and shed that belongs to a group, an index or `OVERALL`."""
    return np.ones(len(study.grid.buses)) if name == OVERALL else study.people.share(name)


def shed_fractions(study: Study, shed_mwh: Floats) -> dict[str, float]:
    """The shed fraction overall and of every count of people, from each bus's MWh of shed."""
    fractions = {}
    for name in (OVERALL, *study.people.counts):
        share = bus_shares(study, name)
        asked = float(study.demand_mwh @ share)
        fractions[name] = float(shed_mwh @ share) / asked if asked > 0 else 0.0
    return fractions
