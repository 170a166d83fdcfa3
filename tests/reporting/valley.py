"""A star of three lines round one power plant, with plans whose figures can be worked out on paper.

    line  to       MW  people (east, west)  miles  cost  risk by day
    1     (out of service)
    2     SCRIPT   10  1000 (900, 100)      10      70   150,  50
    3     FORMULA  20   500 (100, 400)      20     140   200, 120
    4     Mill     10     0                  5      35     5,   0

Risk is high from 100. Over the two days the demand is 480, 960 and 480 MWh, of which 624 is the
east group's and 816 the west's. A bus is dark whenever its line is off.
"""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from scipy import sparse

from emberline.model.investments import Decisions, Investments
from emberline.model.objectives import as_model
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.results.runs import Entry, Results
from emberline.results.solution import Explanation, RuleOfThumb
from emberline.study import (
    Branches,
    Buses,
    DcLinks,
    Generators,
    Grid,
    LineRules,
    Load,
    People,
    Profile,
    Risk,
    Study,
    Tracts,
)

SCRIPT, FORMULA = "</script><script>alert(1)</script>", "=1+1"
RISK = ((0, 150, 200, 5), (0, 50, 120, 0))


def floats(*values):
    return np.array(values, dtype=float)


def grid():
    miles, ones, none = floats(1, 10, 20, 5), np.ones(4), np.zeros(0, dtype=int)
    return Grid(
        Buses(
            id=np.array([10, 20, 30, 40]),
            name=("Plant", SCRIPT, FORMULA, "Mill"),
            area=np.ones(4, dtype=int),
            load=floats(0, 10, 20, 10),
            latitude=floats(30, 30, 30, 30.1),
            longitude=floats(-100, -99.8, -100.2, -100),
        ),
        Branches(
            from_bus=np.zeros(4, dtype=int),
            to_bus=np.array([1, 1, 2, 3]),
            in_service=np.array([False, True, True, True]),
            susceptance=1000 * ones,
            shift=0 * ones,
            rating=100 * ones,
            angle_min=-ones,
            angle_max=ones,
            miles=miles,
            cost=7 * miles,
        ),
        Generators(np.array([0]), floats(0), floats(100)),
        DcLinks(none, none, floats(), floats()),
    )


def people(east, west):
    """Tracts A and B feed SCRIPT, and C feeds FORMULA. The index flags A alone, and only C has an outline."""
    square = floats((-100.3, 29.9), (-100.1, 29.9), (-100.1, 30.1), (-100.3, 30.1))
    tracts = Tracts(
        id=("A", "B", "C"),
        latitude=floats(29.95, 30.05, 30),
        longitude=floats(-99.8, -99.8, -100.2),
        population=floats(600, 400, 500),
        counts={east: floats(600, 300, 100), west: floats(0, 100, 400), "cejst": floats(600, 0, 0)},
        values={"median_income": floats(30e3, 60e3, 45e3)},
        link_tract=np.arange(3),
        link_bus=np.array([1, 1, 2]),
        link_weight=np.ones(3),
        outlines={"C": (square,)},
    )
    counts = {east: floats(0, 900, 100, 0), west: floats(0, 100, 400, 0), "cejst": floats(0, 600, 0, 0)}
    return People(floats(0, 1000, 500, 0), counts, (east, west), ("cejst",), (), tracts)


def valley(risk=RISK, groups=("east", "west"), **changes):
    """The first day has two periods of 12 hours, and each later day one of 24."""
    days = tuple(date(2030, 7, 1) + timedelta(day) for day in range(len(risk)))
    load = Load(
        times=(f"{days[0]} 00:00", f"{days[0]} 12:00", *(f"{day} 00:00" for day in days[1:])),
        hours=floats(12, 12, *[24] * (len(days) - 1)),
        day=np.array([0, *range(len(days))]),
        mw=Profile(np.ones((len(days) + 1, 1)), np.zeros(4, dtype=int), floats(0, 10, 20, 10)),
    )
    danger = Risk(days, floats(*risk), cap=100, high=100, low=1)
    return replace(Study("Valley", grid(), load, danger, people(*groups), LineRules.none(4)), **changes)


def plan_of(study, model="BL-M0", budget=0, bury=(), gap=0.0, **changes):
    """The plan that buries these line numbers and switches off the high lines that are left."""
    problem = Problem(study, as_model(model), budget)
    buried = np.isin(np.arange(1, 5), bury)
    off = problem.classes.high & ~buried
    shed = sparse.csr_array(off[study.load.day] * study.grid.buses.load)
    plan = Plan(problem, Decisions(Investments.burying(study, buried), off), shed, 0.0, "within_gap")
    return replace(plan, bound=plan.objective * (1 - gap), **changes)


def explained(study, **tie_range):
    """BL-M1 with line 3 buried, which leaves SCRIPT dark for one day."""
    returning = {3: {"overall": 960.0, "east": 192.0, "west": 768.0, "cejst": 0.0}}
    rule = RuleOfThumb((2,), 70.0, {"overall": 960.0, "east": 192.0, "west": 768.0, "cejst": 0.0})
    return plan_of(
        study, "BL-M1", 150, [3], explanation=Explanation(0.0, returning, (), 0.0, tie_range, rule)
    )


def sweep_of(study):
    """Four plans, one infeasible run and one that was never made."""
    plans = (
        plan_of(study),
        plan_of(study, "BL-M1", 100, [2]),
        plan_of(study, "BL-M1", 150, [3]),
        plan_of(study, "M2", 150, [2, 4]),
    )
    missing = (
        Entry(name="M2-100", model="M2", budget=100, status="infeasible", reason="At most 21% can be."),
        Entry(name="E-M6-150", model="E-M6", budget=150),
    )
    return Results("sweep", study, plans, missing, plans[0])
