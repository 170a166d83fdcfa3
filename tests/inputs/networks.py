"""Studies around a network from another tool."""

import numpy as np
import pandas as pd
import pytest

from emberline import InputError, load_study
from emberline.inputs.grid.network import build_grid
from emberline.inputs.grid.reader import GridSection
from emberline.inputs.sources import Sources
from emberline.study.power_flow import Network


def tables(case, bus, **grid):
    """One day of flat load, with all the people at `bus`."""
    return {
        "grid": {"case": case, **grid},
        "horizon": {"start": "2030-07-01", "days": 1},
        "load": {"table": pd.DataFrame({"factor": 1.0}, pd.date_range("2030-07-01", periods=24, freq="h"))},
        "risk": {
            "table": pd.DataFrame({"date": ["2030-07-01"], "branch": [1], "risk": [90]}),
            "cap": 100,
            "high": 80,
        },
        "people": {"table": pd.DataFrame({"bus": [bus], "population": 90, "a": 30}), "groups": ["a"]},
    }


def refusal(study):
    with pytest.raises(InputError) as caught:
        load_study(study)
    return " ".join(caught.value.problems)


def flows(case, folder, supply):
    """The MW on each branch under the case's own load, with `supply` as pairs of bus number and MW."""
    places = np.zeros((len(case.names), 2))
    grid = build_grid(case, places, GridSection(case="case"), Sources(folder / "study.toml"))
    injection = -grid.buses.load
    for bus, mw in supply:
        injection[grid.buses.id == bus] += mw
    return Network(grid, grid.branches.in_service).flows(injection)
