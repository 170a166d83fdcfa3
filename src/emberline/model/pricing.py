"""What a purchase costs each year, and the prices at which an objective counts shed, risk and spending."""

import math
from dataclasses import dataclass

import numpy as np

from emberline.model.investments import Investments, measure_costs, unit_costs
from emberline.model.objectives import LeastCost, NetBenefit, Objective, RiskTradeOff
from emberline.model.outages import OutageSources, all_risk
from emberline.study import Economics, Floats, Measure, Site, Study

MILLION = 1e6


def recovery_factor(rate: float, years: float) -> float:
    """The equal yearly payment that repays 1 over these years."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate > 0 else 1 / years


def yearly_line_shares(study: Study, terms: Economics) -> Floats:
    """Measures x branches: the part of the cost that is paid each year.

    Each part of a combined measure is repaid over its own life, so their shares are weighted by their costs.
    """
    by_name, count = {measure.name: measure for measure in study.measures}, len(study.grid.branches)
    shares = [np.full(count, _yearly_share(terms, None))]
    for measure in study.measures:
        parts = [by_name[name] for name in measure.combines] or [measure]
        costs = np.array([part.cost for part in parts])
        weights = np.where(costs.any(axis=0), costs, 1.0)
        shares.append([_yearly_share(terms, part) for part in parts] @ (weights / weights.sum(axis=0)))
    return np.array(shares)


def yearly_site_shares(study: Study, terms: Economics) -> Floats:
    """Sites x 1."""
    return np.array([_yearly_share(terms, site) for site in study.sites]).reshape(-1, 1)


def _yearly_share(terms: Economics, measure: Measure | Site | None) -> float:
    life, upkeep = (measure.life_years, measure.upkeep) if measure else (None, None)
    repaid = recovery_factor(terms.discount_rate, life or terms.life_years)
    return repaid + (terms.upkeep if upkeep is None else upkeep)


@dataclass(frozen=True, eq=False)
class Pricing:
    """An objective is `scale * (shed * a shed fraction + risk * the risk left + the price of its purchases)`.

    The solver works on what is in brackets, which is of the size of a shed fraction whatever the objective,
    so that one set of tolerances serves them all. `lines` is the price of each measure on each branch, and
    `units` that of a unit of each site.
    """

    shed: float = 1.0
    risk: float = 0.0
    lines: Floats | float = 0.0
    units: Floats | float = 0.0
    scale: float = 1.0

    def of_purchases(self, bought: Investments) -> float:
        at_sites = np.sum(self.units * bought.units) if bought.units.any() else 0.0
        return float(np.sum(self.lines * bought.extent) + at_sites)


def pricing_of(study: Study, objective: Objective) -> Pricing:
    if isinstance(objective, RiskTradeOff):
        return Pricing(1.0 - objective.weight, objective.weight)
    if isinstance(objective, LeastCost):
        lines, units = measure_costs(study), unit_costs(study)
        scale = float(lines.max(axis=0).sum() + units.sum()) or 1.0
        return Pricing(0.0, 0.0, lines / scale, units / scale, scale)
    if not isinstance(objective, NetBenefit) or (terms := study.economics) is None:
        return Pricing()
    # These are the yearly values of all the demand and of all the risk, in millions.
    shed = (terms.value_of_shed or 0.0) * float(study.demand_mwh.sum()) / terms.horizon_years / MILLION
    risk = (terms.value_of_risk or 0.0) * all_risk(study) / MILLION
    risk /= OutageSources(study).first.years_of_risk(terms)
    scale = shed + risk or 1.0
    lines = measure_costs(study) * yearly_line_shares(study, terms)
    units = unit_costs(study) * yearly_site_shares(study, terms)
    return Pricing(shed / scale, risk / scale, lines / scale, units / scale, scale)
