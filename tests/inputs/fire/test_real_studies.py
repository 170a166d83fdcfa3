from datetime import date

import numpy as np
import pandas as pd
import pytest

from emberline.inputs.fire.reader import read_season
from emberline.inputs.fire.section import RiskSection
from emberline.inputs.loader import load_study
from emberline.inputs.sources import Sources
from tests.inputs.fire.scenes import read


@pytest.fixture(scope="module")
def rts(shared):
    return load_study(shared / "studies/rts.toml").grid


def test_the_texas_rasters_give_the_reference_risk(shared):
    grid, sources = load_study(shared / "studies/texas7k.toml").grid, Sources(shared / "data/study.toml")
    season = read_season(RiskSection(rasters="wfpi/texas-2020-06/*.tif"), grid, sources)
    table = pd.read_csv(shared / "data/risk/texas7k_2020-06.csv", parse_dates=["date"])
    expected = np.zeros((30, len(grid.branches)))
    expected[table.date.dt.day - 1, table.branch - 1] = table.risk
    assert (abs(season.values - expected) <= np.maximum(1e-3 * expected, 1)).all()
    assert "Not a USGS file" in sources.assumptions["Fire rasters"]
    assert len(sources.hashes) == 30


def test_the_published_table_of_metrics(shared, rts):
    folder, name = shared / "data", "formats/rts_2020_risk_by_metric.csv"
    sources = Sources(folder / "study.toml")
    published = read_season(RiskSection(table=name), rts, sources)
    plain = read_season(RiskSection(table="risk/rts_2020-06.csv"), rts, sources)
    assert published.days == plain.days
    assert date(2020, 6, 5) not in published.days
    assert np.array_equal(published.values, plain.values)
    highest, _ = read(folder, rts, {"dates": ["2020-06-04"]}, table=name, column="max_wfpi")
    assert highest.values[0, :4].tolist() == [0, 112, 108, 107]


def test_the_published_table_of_lines_skips_the_transformers(shared, rts):
    name = "formats/RTSGMLC_Cm_NoSgmt_20210701_20210831.csv"
    risk, _ = read(shared / "data", rts, {"start": "2021-07-01", "days": 62}, table=name)
    ends = map(tuple, rts.buses.id[np.column_stack([rts.branches.from_bus, rts.branches.to_bus])])
    first_day = dict(zip(ends, risk.values[0], strict=True))
    # The end buses of the lines A2, A8, AB1, B2 and CB-1 in RTS-GMLC, and of the transformer A7.
    expected = {(101, 103): 1724.6, (104, 109): 586.8, (107, 203): 6241.9, (201, 203): 7453.1}
    expected |= {(318, 223): 2581.6, (103, 124): 0}
    assert {pair: round(first_day[pair], 1) for pair in expected} == expected
