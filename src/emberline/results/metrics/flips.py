"""Where the verdict flips: the value of each assumption at which a fixed plan's benefit-cost ratio is 1."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from emberline.model.investments import BURIAL, BURIAL_NAME, measure_names, outages_removed, risk_removed
from emberline.model.outages import OutageSources, all_risk, live_risk
from emberline.model.pricing import MILLION, lives_and_upkeep, project_capital, recovery_factor
from emberline.results.metrics.economics import Appraisal, appraise, terms_of, value_of
from emberline.results.metrics.groups import NO_SHED
from emberline.results.solution import Solution
from emberline.study import Measure, Site, Study
from emberline.study.measures import combined_effects

COSTS, LIVES, RATE, SHED, RISK, EFFECT = (
    "costs",
    "lives",
    "discount_rate",
    "value_of_shed",
    "value_of_risk",
    "effect_of_",
)
# The search keeps to what a study file accepts.
_LONGEST_LIFE, _HIGHEST_RATE, _MOST_HARM = 1000.0, 0.999, 9.99


@dataclass(frozen=True)
class _Flip:
    """`values` has, for each key that moves, the study's value and the flip value. NaN stands for none."""

    assumption: str
    change: float
    values: dict[str, tuple[float, float]]


def flip_values(plan: Solution, baseline: Solution) -> pd.DataFrame:
    """A row for each key of each assumption, from the assumption that must `change` least: -0.2 is 20% less.

    One assumption moves at a time, with all its keys in proportion. The `flip_value` is NaN if none does it.
    """
    figures = appraise(plan, baseline)
    flips = list(_values(plan, figures))
    if not math.isnan(figures.yearly_benefit):
        flips += [*_costs(plan, figures), *_effects(plan, baseline, figures)]
    flips.sort(key=lambda flip: math.inf if math.isnan(flip.change) else abs(flip.change))
    units = {
        COSTS: "$ million",
        LIVES: "years",
        SHED: f"$ a {plan.study.terms.one_unit}",
        RISK: "$ a risk unit",
    }
    rows = [
        (flip.assumption, key, *pair, units.get(flip.assumption, "fraction"), flip.change)
        for flip in flips
        for key, pair in flip.values.items()
    ]
    return pd.DataFrame(rows, columns=["assumption", "key", "study_value", "flip_value", "unit", "change"])


def _moved(assumption: str, key: str, own: float | None, flip: float) -> _Flip:
    return _Flip(
        assumption, flip / own - 1 if own else math.nan, {key: (math.nan if own is None else own, flip)}
    )


def _values(plan: Solution, figures: Appraisal) -> Iterator[_Flip]:
    study, terms = plan.study, terms_of(plan.study)
    shed, risk, cost = figures.yearly_shed_removed, figures.yearly_risk_removed, figures.yearly_cost * MILLION

    def needed(removed: float, whole: float, other_benefit: float) -> float:
        value = (cost - other_benefit) / removed if abs(removed) > NO_SHED * whole else math.nan
        return value if value >= 0 else math.nan

    key = "economics.value_of_" + ("customer_hour" if study.in_customer_hours else "lost_load")
    demand = study.demand_mwh.sum() / terms.horizon_years
    yield _moved(SHED, key, terms.value_of_shed, needed(shed, demand, risk * (terms.value_of_risk or 0.0)))
    if whole := all_risk(study):
        flip = needed(risk, whole, shed * (terms.value_of_shed or 0.0))
        yield _moved(RISK, "economics.value_of_risk", terms.value_of_risk, flip)


def _costs(plan: Solution, figures: Appraisal) -> Iterator[_Flip]:
    study, terms = plan.study, terms_of(plan.study)
    capital = project_capital(study, plan.investments).sum(axis=0)
    (lives, upkeep), used = lives_and_upkeep(study, terms), np.flatnonzero(capital)

    def net(rate: float, longer: float) -> float:
        shares = [recovery_factor(rate, life * longer) for life in lives] + upkeep
        return float(figures.yearly_benefit - capital @ shares)

    yield _moved(COSTS, "cost", plan.cost, plan.cost * figures.ratio if figures.ratio > 0 else math.nan)
    rate = _root(lambda rate: net(rate, 1.0), terms.discount_rate, [0.0, _HIGHEST_RATE])
    yield _moved(RATE, "economics.discount_rate", terms.discount_rate, rate)
    longer = _root(lambda by: net(terms.discount_rate, by), 1.0, [1e-9, _LONGEST_LIFE / lives[used].max()])
    bought: list[Measure | Site] = [*study.measures, *study.sites]
    keys = ["economics", *(f"measures.{each.name}" if each.life_years else "economics" for each in bought)]
    yield _Flip(LIVES, longer - 1, {f"{keys[k]}.life_years": (lives[k], lives[k] * longer) for k in used})


def _effects(plan: Solution, baseline: Solution, figures: Appraisal) -> Iterator[_Flip]:
    """With daily risk, another effect would need other shutoffs, so the plan would not stay fixed."""
    study, used = plan.study, np.asarray(plan.investments.taken.any(axis=1))
    if plan.problem.sources.first.plans_shutoffs:
        return
    parts = [(BURIAL_NAME,), *(each.combines or (each.name,) for each in study.measures)]
    acting = {name for names, is_used in zip(parts, used, strict=True) if is_used for name in names}
    for measure, name in enumerate(measure_names(study)):
        if name in acting:
            yield _effect(plan, baseline, figures.yearly_cost, measure)


def _effect(plan: Solution, baseline: Solution, yearly_cost: float, measure: int) -> _Flip:
    study, terms, name = plan.study, terms_of(plan.study), measure_names(plan.study)[measure]
    own = np.r_[risk_removed(study)[measure], outages_removed(study)[measure]]

    def net(factor: float) -> float:
        changed = _with_effects(study, measure, *(own * factor).clip(max=1))
        shed = baseline.shed_mwh - OutageSources(changed).recorded_shed(plan.investments).sum()
        risk = baseline.live_risk - live_risk(changed, plan.decisions)
        return float(value_of(terms, shed / terms.horizon_years, risk)) - yearly_cost

    # The benefit bends where an effect reaches 1. Where the measure also does harm, it may turn anywhere.
    factors = [0.0, *(1 / own[own > 0])]
    if own.min() < 0:
        most = _MOST_HARM / -own.min()
        factors = [*np.minimum(factors, most), *np.linspace(0, 1, 9), *np.geomspace(1, most, 17)]
    factor = _root(net, 1.0, factors)
    start = "undergrounding" if measure == BURIAL else f"measures.{name}"
    records = [f".{each.name}" * bool(each.name) for each in plan.problem.sources.records]
    keys = [f"{start}.risk_removed", *(f"{start}.outages_removed{record}" for record in records)]
    values = dict(zip(keys, zip(own, (own * factor).clip(max=1), strict=True), strict=True))
    return _Flip(EFFECT + name, factor - 1, {key: values[key] for key in keys[not all_risk(study) :]})


def _with_effects(study: Study, measure: int, risk: float, *outages: float) -> Study:
    if measure == BURIAL:
        return replace(study, burial_risk_removed=risk, burial_outages_removed=outages)
    changed = replace(study.measures[measure - 1], risk_removed=risk, outages_removed=outages)
    measures = {each.name: each for each in study.measures} | {changed.name: changed}
    for name, each in measures.items():
        if each.combines:
            joint = combined_effects([measures[part] for part in each.combines])
            measures[name] = replace(each, risk_removed=joint[0], outages_removed=joint[1])
    return replace(study, measures=tuple(measures.values()))


def _root(net: Callable[[float], float], own: float, points: Iterable[float]) -> float:
    """The root that is nearest to `own`, among those that neighbouring points bracket, or NaN."""
    net = cache(net)
    spans = (span for span in pairwise(sorted({own, *points})) if net(span[0]) * net(span[1]) <= 0)
    roots = [float(brentq(net, *span, xtol=1e-14, rtol=1e-12, maxiter=300)) for span in spans]
    return min(roots, key=lambda root: abs(root - own), default=math.nan)
