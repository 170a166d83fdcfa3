"""A straight feeder by Paradise, California, of four stretches of a mile from west to east.

    stretch   segment  kind      customers
    trunk     sub      overhead   0
    up        Hill     overhead  12
    dip       Hill     cable
    far       Spur     overhead   3

Hill is high-risk on the first of two days, so $3 million buries its one overhead mile.
"""

import pytest

MILE = 0.01883  # degrees of longitude
_MILES_EAST = {"sub": 0, "a": 1, "b": 1, "c": 2, "d": 3, "e": 3, "f": 4}
_FILES = {
    "Master.dss": """Clear
New Circuit.ridge bus1=sub basekV=12.47
New Linecode.bare units=mi
New Linecode.cable_ug units=mi
New Line.trunk sub a linecode=bare length=1
New Line.Hill a b switch=yes
New Line.up b c linecode=bare length=1
New Line.dip c d linecode=cable_ug length=1
New Line.Spur d e switch=yes
New Line.far e f linecode=bare length=1
New Load.flats bus1=c kW=40 NumCust=12
New Load.farms bus1=f kW=10 NumCust=3
Buscoords places.csv
""",
    "places.csv": "".join(f"{bus},{-121.66 + MILE * miles},39.77\n" for bus, miles in _MILES_EAST.items()),
    "risk.csv": "date,segment,risk\n2020-06-15,Hill,60\n2020-06-15,Spur,8\n2020-06-16,Hill,20\n",
    "load.csv": "time,factor\n2020-06-15 00:00,1\n2020-06-16 00:00,1\n",
    "customers.csv": "segment,population,medical,nobody\nsub,0,0,0\nHill,12,2,0\nSpur,3,1,0\n",
    "study.toml": """name = "A made-up feeder"
grid = { case = "Master.dss", underground = ["*_ug"] }
horizon = { start = 2020-06-15, days = 2 }
load = { table = "load.csv" }
risk = { table = "risk.csv", cap = 1000, high = 50, low = 1 }
people = { table = "customers.csv", groups = ["medical"] }
undergrounding = { cost_per_mile = 3 }
""",
}


def write_feeder(folder):
    pytest.importorskip("opendssdirect")
    folder.mkdir(exist_ok=True)
    for name, text in _FILES.items():
        (folder / name).write_text(text)
    return folder / "study.toml"
