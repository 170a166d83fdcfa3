"""A study file with every kind of measure, for tests that put a changed assumption back into it."""

import tomllib
from copy import deepcopy

import pandas as pd

import emberline

STUDY = """\
name = "=1+1"
note = "Made up for the tests."
horizon = { start = 2029-01-01, end = 2030-12-31 }
people.groups = ["medical"]
undergrounding = { cost_per_mile = 3, risk_removed = 0.9, outages_removed = { shutoffs = 0.95, trips = 0.8 } }
outages = [{ name = "shutoffs" }, { name = "trips" }]

[[measures]]
name = "covered"
cost_per_mile = 1
risk_removed = 0.5
outages_removed = { shutoffs = 0.4, trips = 0.3 }
life_years = 12.5

[[measures]]
name = "relays"
cost_per_mile = 0.2
risk_removed = 0.6
outages_removed = { shutoffs = 0.2, trips = -0.5 }
life_years = 7
upkeep = 0.04

[[measures]]
name = "both"
combines = ["covered", "relays"]

[economics]
horizon_years = 2
discount_rate = 0.06
life_years = 30
upkeep = 0.01
value_of_customer_hour = 3000
value_of_risk = 1e5
cost_of_capital = 0.09
ratepayers = 2e4
"""
NAMES = ["=SUM(A1:A2)", "<r>Hill</r>", "Vale {cost}", "0042"]
WORK = {"underground": [1], "covered": [2], "relays": [3], "both": [4]}


def money_study(changes=(), *, parents=False):
    """`changes` has the value for some dotted keys, or None to leave one out."""
    document = deepcopy(tomllib.loads(STUDY))
    for key, value in dict(changes).items():
        *path, last = key.split(".")
        place = document
        for part in path:
            place = place[part] if isinstance(place, dict) else next(m for m in place if m["name"] == part)
        place[last] = value
        if value is None:
            del place[last]
    segments = {
        "segment": NAMES,
        "miles": [2, 3, 4, 2.5],
        "customers": [9, 12, 5, 7],
        "yearly_risk": [1, 3, 4, 2],
    }
    segments |= {"parent": ["", NAMES[0], "", NAMES[1]]} if parents else {}
    document["grid"] = {"segments": pd.DataFrame(segments)}
    document["people"]["table"] = pd.DataFrame({"segment": NAMES, "population": [9, 12, 5, 7], "medical": 1})
    for record, hours in zip(document["outages"], ([20, 22, 23, 24], [3, 5, 7, 9]), strict=True):
        table = {
            "date": f"2029-08-{hours[0]:02}",
            "segment": NAMES,
            "customers": [9, 12, 5, 7],
            "hours": hours,
        }
        record["table"] = pd.DataFrame(table)
    return emberline.load_study(document)
