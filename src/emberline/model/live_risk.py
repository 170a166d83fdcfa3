"""The fire risk of the lines that stay on, and its part in the objective."""

from __future__ import annotations

import numpy as np

from emberline.model.problem import Decisions, Problem
from emberline.study import Floats, Study
from emberline.study.classes import classes_under


def all_risk(study: Study) -> float:
    """Over the weighted days, before any measure. With recorded shutoffs it is the segments' yearly risk."""
    return float(risk_by_day(study).sum())


def live_risk(study: Study, decisions: Decisions) -> float:
    """What is left of `all_risk` on the lines that are on."""
    return float((risk_by_day(study) * ~decisions.off).sum(axis=0) @ decisions.investments.risk_left(study))


def risk_by_day(study: Study) -> Floats:
    """Days x branches, weighted. Recorded shutoffs have no daily risk, so the year's is shared evenly."""
    days = len(study.risk.days)
    if study.outages is None or study.segments is None:
        weights = np.array([study.load.weight_of(day) for day in range(days)])
        return np.asarray(weights[:, np.newaxis] * classes_under(study, 1.0).exposure)
    yearly = 0.0 if study.segments.yearly_risk is None else study.segments.yearly_risk
    return np.broadcast_to(yearly * ~study.rules.already_buried / days, study.risk.values.shape)


def risk_price(problem: Problem) -> float:
    """What a unit of live risk adds to the objective."""
    return problem.risk_weight and problem.risk_weight / (all_risk(problem.study) or np.inf)


def risk_term(problem: Problem, decisions: Decisions) -> float:
    return problem.risk_weight and risk_price(problem) * live_risk(problem.study, decisions)
