import pytest

from emberline import prepare
from tests.inputs.studies import CASE

TABLES = """%column_names% base_risk power_risk
mpc.branch_risk = [0 600; 0 0; 0 20.5];
%column_names% lon lat
mpc.bus_location = [-100 30; -100 31; -101 32];
"""


@pytest.fixture
def files(triangle):
    triangle.edit("study.toml", "risk.csv", "case.m").edit("study.toml", 'coordinates = "places.csv"', "")
    return triangle.append("case.m", TABLES)


def test_a_cases_risk_holds_on_every_day(files):
    study = files.load()
    assert study.risk.values.tolist() == [[600, 0, 20.5]] * 2
    assert study.grid.buses.longitude.tolist() == [-100, -100, -101]


def test_a_cases_risk_is_prepared_for_the_horizon(files, tmp_path):
    risk, _ = prepare(files.path, tmp_path / "out")
    assert [row[11:] for row in risk.read_text().split()[1:]] == ["1,600", "3,20.5"] * 2


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("case.m", "power_risk", "other", "no power_risk"),
        ("case.m", "0 600", "0 -600", "branch 1: power_risk"),
        ("case.m", "; 0 20.5", "", "has 2 rows, not 3"),
        ("study.toml", "days = 2", "worst = 2", "cannot choose the days"),
    ],
)
def test_a_cases_risk_that_cannot_be_used(files, name, old, new, message):
    assert message in files.edit(name, old, new).refusal()


def test_the_risk_of_another_grid_is_refused(triangle):
    triangle.write("other.m", CASE.replace("2 3 0 0.2", "1 3 0 0.2") + TABLES)
    assert "not those of grid.case" in triangle.edit("study.toml", "risk.csv", "other.m").refusal()
