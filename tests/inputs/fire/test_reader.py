from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from emberline.errors import InputError
from emberline.inputs.fire.section import RiskSection, scale_warnings
from emberline.inputs.horizon import HorizonSection
from emberline.study import Risk
from tests.inputs.fire.scenes import DAY, lines, read

GRID = lines([(0, 0), (1, 1)])
SEASON = {1: 5, 2: 5, 3: 1, 4: 8, 6: 9, 7: 1, 8: 2}  # 5 June is missing


def june(day):
    return date(2020, 6, day)


@pytest.fixture
def season(tmp_path):
    rows = (f"{june(day)},1,{risk}\n" for day, risk in SEASON.items())
    (tmp_path / "risk.csv").write_text("date,branch,risk\n" + "".join(rows))
    return lambda horizon, **keys: read(tmp_path, GRID, horizon, table="risk.csv", **keys)


@pytest.mark.parametrize(
    ("horizon", "days"),
    [
        ({"start": june(2), "days": 3}, [2, 3, 4]),
        ({"start": june(6), "end": june(7)}, [6, 7]),
        ({"dates": [june(8), june(1)]}, [1, 8]),
        ({"worst": 1}, [6]),
        ({"worst": 2}, [1, 2]),
        ({"worst": 2, "start": june(2)}, [6, 7]),
        ({"worst": 2, "start": june(2), "end": june(6)}, [3, 4]),
    ],
)
def test_choosing_days(season, horizon, days):
    risk, _ = season(horizon)
    assert risk.days == tuple(map(june, days))
    assert risk.values[:, 0].tolist() == [SEASON[day] for day in days]


def test_the_worst_days_never_span_a_missing_one(season):
    assert "no fire risk for 2020-06-05" in season({"worst": 2})[1].warnings[0]
    with pytest.raises(InputError, match="no 5 consecutive days"):
        season({"worst": 5})


def test_the_thresholds_reach_the_study(season):
    risk, sources = season({"dates": [june(1)]}, cap=4, high=6, low=2, skip_calm_days=True)
    assert (risk.cap, risk.high, risk.low, risk.skip_calm_days) == (4, 6, 2, True)
    assert sources.warnings == []
    assert "no line has to be off" in season({"dates": [june(1)]})[1].warnings[0]


@pytest.mark.parametrize(
    ("cap", "high", "low", "message"),
    [
        (50, 1e6, 1, "100 times the risk of any branch"),
        (6e8, 35, 1, "100 times the risk of any day"),
        (50, 0.5, 0.1, "Nearly every branch"),
        (0.5, 35, 1, "under 1/100"),
        (25, 35, 25, "add up to 30"),
    ],
)
def test_thresholds_on_another_scale(cap, high, low, message):
    (warning,) = scale_warnings(Risk((DAY,), np.array([[0, 10, 20, 30, 40.0]]), cap, high, low))
    assert message in warning


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        (HorizonSection, {}, "unclear"),
        (HorizonSection, {"start": DAY}, "unclear"),
        (HorizonSection, {"start": DAY, "days": 2, "worst": 2}, "unclear"),
        (HorizonSection, {"start": DAY, "days": 0}, "greater than"),
        (HorizonSection, {"start": DAY, "end": june(1)}, "before start"),
        (HorizonSection, {"start": DAY, "end": date(2040, 1, 1)}, "limit"),
        (HorizonSection, {"start": date.max, "days": 2}, "calendar"),
        (HorizonSection, {"dates": [DAY, DAY]}, "more than once"),
        (RiskSection, {}, "one source"),
        (RiskSection, {"table": "a", "rasters": "b"}, "one source"),
        (RiskSection, {"table": "a", "low": 5, "high": 4}, "above high"),
        (RiskSection, {"table": "a", "metric": "mean"}, "no effect with a table"),
        (RiskSection, {"rasters": "a", "metric": "mean", "threshold": 5}, "no effect with the metric"),
        (
            RiskSection,
            {"rasters": "a", "threshold": 5, "calibration": {"start": DAY, "end": DAY}},
            "Keep one",
        ),
    ],
)
def test_contradictory_keys(section, keys, message):
    with pytest.raises(ValidationError, match=message):
        section(**keys)
