"""Small grids whose AC answers are known in closed form, and a power flow made from the AC check's model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import emberline
from emberline.ac.data import read_ac
from emberline.ac.least_shed import least_shed
from emberline.ac.subnetworks import subnetworks_of
from emberline.inputs.grid.reader import open_case, read_case
from emberline.inputs.sources import Sources
from tests.inputs.networks import tables

STUDY = """\
name = "Made up"
[grid]
case = "case.m"
coordinates = "places.csv"
[horizon]
start = 2030-07-01
days = 2
[load]
table = "load.csv"
[risk]
table = "risk.csv"
cap = 1000
high = 50
[people]
table = "people.csv"
groups = ["residents"]
[undergrounding]
cost_per_mile = 7
"""


def bus(number, mw=0, mvar=0, *, shunt=0, least=0.9, most=1.0):
    return f"{number} {3 if number == 1 else 1} {mw} {mvar} 0 {shunt} 1 1 0 138 1 {most} {least};"


def unit(at, mw=1000, mvar=1000):
    return f"{at} 0 0 {mvar} {-mvar} 1 100 1 {mw} 0;"


def line(start, end, x=0.01, *, r=0, charging=0, rating=0):
    return f"{start} {end} {r} {x} {charging} {rating} 0 0 0 0 1 -360 360;"


def link(start, end, mw, mvar):
    return f"{start} {end} 1 0 0 0 0 1 1 {-mw} {mw} {-mvar} {mvar} {-mvar} {mvar} 0 0;"


def write_study(folder, buses, units, lines, *, off=(), links=()):
    """The branches in `off` are high-risk on the first of two days. Load is whole at noon, and half at night.

    The people of the last bus are `far`, and all others `near`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    matrices = {"bus": buses, "gen": units, "branch": lines, "dcline": links}
    numbers = range(1, len(buses) + 1)
    files = {
        "case.m": [
            "function mpc = made\nmpc.version = '2';\nmpc.baseMVA = 100;",
            *("\n".join([f"mpc.{name} = [", *rows, "];"]) for name, rows in matrices.items() if rows),
        ],
        "places.csv": ["bus,lat,lng", *(f"{n},{35 + n / 10},-100" for n in numbers)],
        "load.csv": ["time,factor", *(f"2030-07-0{d} {at}" for d in "12" for at in ("00:00,0.5", "12:00,1"))],
        "risk.csv": [
            "date,branch,risk",
            *(f"2030-07-01,{n},{100 * bool(off)}" for n in off or [1]),
            "2030-07-02,1,0",
        ],
        "people.csv": [
            "bus,population,residents,near,far",
            *(f"{n},10,10,{'0,10' if n == len(buses) else '10,0'}" for n in numbers),
        ],
        "study.toml": [STUDY],
    }
    for name, rows in files.items():
        (folder / name).write_text("\n".join(rows) + "\n")
    return folder / "study.toml"


def weak_pair(folder, least=0.3):
    """Two lines feed 150 MW. One alone, as on the first day, delivers at most V^2 / 2x = 100 MW."""
    buses = [bus(1, 50, 10), bus(2, 150, least=least)]
    return write_study(folder, buses, [unit(1)], [line(1, 2, 0.5), line(1, 2, 0.5)], off=[2])


def solved(study, budget=0, **options):
    folder = study.parent / "plan"
    emberline.solve(emberline.load_study(study), "BL-M1", budget=budget, out=folder, **options)
    return folder


def read(source):
    """The study of one flat day on a case file or a network, and its AC data."""
    if isinstance(source, Path):
        case = read_case(source)
    else:
        sources = Sources(Path("study"))
        sources.networks["network"] = source
        case = open_case("network", sources)
    numbers = case.buses["id"][case.buses["id"] == case.buses["site"]]
    places = pd.DataFrame({"bus": numbers, "lat": 30 + numbers / 1e5, "lng": -100.0})
    largest = case.loads["bus"][np.argmax(case.loads["p"] * case.loads["in_service"])]
    given = tables(source, int(largest), coordinates=places)
    study = emberline.load_study(given)
    return study, read_ac(given, study)


def whole_network(study, ac):
    (network,) = subnetworks_of(study, ac, 0, study.grid.branches.in_service, 0 * study.grid.buses.load)
    return network


def power_flow(study, ac, slack, mw, setpoints, mvar=None):
    """Each bus's complex voltage, with the freedom and the limits of the AC check taken away.

    `mw`, `setpoints` and `mvar` are by bus number. Buses with a setpoint have any reactive power.
    """
    network = whole_network(study, ac)
    ids, free = study.grid.buses.id[network.buses], np.array([[-np.inf], [np.inf]])

    def at_buses(values):
        return np.array([values.get(number, 0.0) for number in ids])

    held = at_buses(setpoints) > 0
    state = least_shed(
        replace(
            network,
            references=np.flatnonzero(ids == slack),
            voltage=np.where(held, at_buses(setpoints), [[0.7], [1.3]]),
            real_supply=np.where(ids == slack, 1e3 * np.sign(free), at_buses(mw) / ac.base_mva),
            reactive_supply=np.where(held, free, at_buses(mvar or {}) / ac.base_mva),
            shunt_share=np.ones_like(network.shunt_share),
            rating=np.full_like(network.rating, np.inf),
            link_flow=np.zeros_like(network.link_flow),
        )
    )
    assert (state.served[network.load.real > 0] == 1).all()
    return pd.Series(state.magnitude * np.exp(1j * state.angle), ids)
