"""What a purchase costs each year, and the prices at which an objective counts shed, risk and spending."""

import math
from dataclasses import dataclass, replace

import numpy as np

from emberline.model.investments import Investments, choice_names, measure_costs, measure_names, unit_costs
from emberline.model.objectives import LeastCost, NetBenefit, Objective, RiskTradeOff
from emberline.model.outages import OutageSources, all_risk
from emberline.study import Economics, Floats, Measure, Site, Study

MILLION = 1e6


def recovery_factor(rate: float, years: float) -> float:
    """The equal yearly payment that repays 1 over these years."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate > 0 else 1 / years


def lives_and_upkeep(study: Study, terms: Economics) -> Floats:
    """The years of life, and the yearly upkeep as a part of the cost, for each of `choice_names`."""
    bought: list[Measure | Site] = [*study.measures, *study.sites]
    lives = [terms.life_years, *(each.life_years or terms.life_years for each in bought)]
    upkeep = [terms.upkeep, *(terms.upkeep if each.upkeep is None else each.upkeep for each in bought)]
    return np.array([lives, upkeep], dtype=float)


def yearly_shares(study: Study, terms: Economics) -> Floats:
    """For each of `choice_names`, the part of its capital that is paid each year."""
    lives, upkeep = lives_and_upkeep(study, terms)
    return np.asarray([recovery_factor(terms.discount_rate, life) for life in lives] + upkeep)


def capital_split(study: Study) -> Floats:
    """Measures x branches x `choice_names`: how a cost is split among things with lives of their own.

    A combined measure's goes to its parts, by their costs. Any other's is all its own.
    """
    names, costs = choice_names(study), measure_costs(replace(study, listed_costs=None))
    split = np.zeros((*costs.shape, len(names)))
    for measure, combines in enumerate([(), *(each.combines for each in study.measures)]):
        parts = [names.index(name) for name in combines] or [measure]
        weights = np.where(costs[parts].any(axis=0), costs[parts], 1.0)
        split[measure, :, parts] = weights / weights.sum(axis=0)
    return split


def project_capital(study: Study, bought: Investments) -> Floats:
    """Projects x `choice_names`, in millions of dollars."""
    on_lines = bought.of_lines((measure_costs(study) * bought.extent)[..., np.newaxis] * capital_split(study))
    site, bus = np.nonzero(bought.units)
    own = np.eye(on_lines.shape[1])[len(bought.taken) + site]
    return np.vstack([on_lines, own * bought.site_costs(study)[site, bus, np.newaxis]])


def yearly_line_shares(study: Study, terms: Economics) -> Floats:
    """Measures x branches: the part of the cost that is paid each year."""
    return capital_split(study) @ yearly_shares(study, terms)


def yearly_site_shares(study: Study, terms: Economics) -> Floats:
    """Sites x 1."""
    return yearly_shares(study, terms)[len(measure_names(study)) :, np.newaxis]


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
