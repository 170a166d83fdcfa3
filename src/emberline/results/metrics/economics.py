"""A plan's yearly cost beside its yearly benefit, on the terms that the study gives."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from emberline.model.investments import measure_costs
from emberline.model.outages import live_risk
from emberline.model.pricing import MILLION, yearly_line_shares, yearly_site_shares
from emberline.results.metrics.groups import NO_SHED, ratio
from emberline.results.solution import Solution
from emberline.study import Economics, Floats, Study

_RATE_STEP, _VALUE_FACTORS = 0.03, (0.25, 0.5, 1, 2, 4)


@dataclass(frozen=True)
class Appraisal:
    """Money is in millions of dollars a year, and `break_even` in dollars for a unit of shed.

    A figure is NaN where it does not exist: with no no-budget plan, no value, no cost or no shed removed.
    """

    yearly_cost: float
    yearly_shed_removed: float
    yearly_risk_removed: float
    break_even: float
    yearly_benefit: float
    ratio: float
    net_benefit: float


def appraise(plan: Solution, baseline: Solution | None, terms: Economics | None = None) -> Appraisal:
    """`terms` take the place of the study's own."""
    terms = terms or terms_of(plan.study)
    cost = float(yearly_costs(plan, terms).sum(axis=0).sum() + yearly_site_costs(plan, terms).sum())
    shed = risk = math.nan
    if baseline is not None:
        shed = (baseline.shed_mwh - plan.shed_mwh) / terms.horizon_years
        risk = live_risk(baseline.study, baseline.decisions) - live_risk(plan.study, plan.decisions)
        risk /= plan.problem.sources.first.years_of_risk(terms)
    removes_shed = shed * terms.horizon_years > NO_SHED * plan.study.demand_mwh.sum()
    to_repay = MILLION * cost - risk * (terms.value_of_risk or 0.0)
    benefit = float(value_of(terms, shed, risk))
    break_even = to_repay / shed if removes_shed else math.nan
    return Appraisal(cost, shed, risk, break_even, benefit, float(ratio(benefit, cost)), benefit - cost)


def stated(plan: Solution, baseline: Solution | None) -> dict[str, float | None]:
    """As in plan.json, where the figures that need a value are left out unless the study gives one."""
    unvalued = () if has_values(terms_of(plan.study)) else ("yearly_benefit", "ratio", "net_benefit")
    figures = asdict(appraise(plan, baseline)).items()
    return {key: None if math.isnan(value) else value for key, value in figures if key not in unvalued}


def terms_of(study: Study) -> Economics:
    if study.economics is None:
        raise ValueError("the study has no [economics]")
    return study.economics


def has_values(terms: Economics) -> bool:
    return terms.value_of_shed is not None or terms.value_of_risk is not None


def yearly_costs(plan: Solution, terms: Economics) -> Floats:
    """Measures x branches."""
    paid = measure_costs(plan.study) * plan.investments.extent
    return np.asarray(yearly_line_shares(plan.study, terms) * paid)


def yearly_site_costs(plan: Solution, terms: Economics) -> Floats:
    """Sites x buses."""
    return np.asarray(yearly_site_shares(plan.study, terms) * plan.investments.site_costs(plan.study))


def line_ratios(plan: Solution, returning_shed: Floats, returning_risk: Floats) -> pd.DataFrame:
    """For each measure on each line, its yearly cost against the shed and the live risk that return."""
    terms = terms_of(plan.study)
    risk = returning_risk / plan.problem.sources.first.years_of_risk(terms)
    return project_ratios(terms, plan.investments.of_lines(yearly_costs(plan, terms)), returning_shed, risk)


def site_ratios(plan: Solution, returning_shed: Floats) -> pd.DataFrame:
    """The same for each installation. With the switching as it is, none changes the live risk."""
    terms, built = terms_of(plan.study), plan.investments.units_in(plan.study) > 0
    return project_ratios(terms, yearly_site_costs(plan, terms)[built], returning_shed, 0.0)


def project_ratios(
    terms: Economics, cost: Floats, returning_shed: Floats, risk: Floats | float
) -> pd.DataFrame:
    """The cost and the risk are a year's, and the shed is the horizon's."""
    shed = returning_shed / terms.horizon_years
    table = pd.DataFrame({"yearly_cost": cost})
    table["break_even"] = ratio(MILLION * cost - risk * (terms.value_of_risk or 0.0), shed)
    if has_values(terms):
        table["yearly_benefit"] = value_of(terms, shed, risk)
        table["ratio"] = ratio(table["yearly_benefit"], cost)
    return table


def sensitivity(plan: Solution, baseline: Solution) -> pd.DataFrame:
    """The same plan at rates and values around the study's. With no value of shed, only the rate moves."""
    terms = terms_of(plan.study)
    rate, value = terms.discount_rate, terms.value_of_shed
    field = "value_of_customer_hour" if terms.value_of_lost_load is None else "value_of_lost_load"
    rows = []
    for other in sorted({max(round(rate - _RATE_STEP, 10), 0.0), rate, round(rate + _RATE_STEP, 10)}):
        for worth in sorted({value * factor for factor in _VALUE_FACTORS}) if value is not None else [None]:
            changed = replace(terms, discount_rate=other, **{field: worth})  # type: ignore[arg-type]
            figures = asdict(appraise(plan, baseline, changed))
            rows.append({"discount_rate": other, "value_of_shed": worth, **figures})
    return pd.DataFrame(rows, dtype=float)


def value_of(terms: Economics, shed: Floats | float, risk: Floats | float) -> Floats:
    dollars = shed * (terms.value_of_shed or 0.0) + risk * (terms.value_of_risk or 0.0)
    return np.asarray(dollars / MILLION if has_values(terms) else dollars * math.nan)
