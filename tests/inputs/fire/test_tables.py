from contextlib import suppress
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emberline.errors import InputError
from emberline.inputs.fire.reader import read_season
from emberline.inputs.fire.section import RiskSection
from emberline.inputs.sources import Sources
from tests.inputs.fire.scenes import DAY, degrees, grid_of, read

# Two parallel lines of 10 miles with a transformer between them in the list, then a line of 20 miles.
PLACES = degrees([(0, 0), (16.09, 0), (16.09, 0), (48.28, 0)])
GRID = grid_of(PLACES, [(0, 1), (1, 2), (1, 0), (2, 3)])
LONG = "date,branch,risk\n2020-06-15,4,2.5\n2020-06-16,1,0\n2020-06-15,1,7\n"
WIDE = "UID,Length,WFPI_Cm_20200616,WFPI_Cm_20200615\nA1,10,0,1\nA3,10,0,2\nA4,20,0,3\n"


def values(folder, text, horizon=None, grid=GRID, **keys):
    (folder / "risk.csv").write_text(text, encoding="utf-8")
    return read(folder, grid, horizon, table="risk.csv", **keys)[0].values.tolist()


def test_an_absent_row_is_zero(tmp_path):
    assert values(tmp_path, LONG, {"start": DAY, "days": 2}) == [[7, 0, 0, 2.5], [0, 0, 0, 0]]


def test_an_absent_day_is_an_error(tmp_path):
    with pytest.raises(
        InputError, match=r"no fire risk for 2020-06-17 to 2020-06-18.*2020-06-15 to 2020-06-16"
    ):
        values(tmp_path, LONG, {"start": DAY, "days": 4})


def test_a_branch_out_of_service_has_no_risk(tmp_path):
    grid = grid_of(PLACES, [(0, 1)] * 4, out_of_service=[0])
    assert values(tmp_path, LONG, grid=grid) == [[0, 0, 0, 2.5]]


def test_a_table_from_a_european_spreadsheet(tmp_path):
    text = "\ufeffLine risk;;\n\n Date ;BRANCH;Risk\n15.06.2020;4;2,5\n;;\n15.06.2020;1;7\n"
    assert values(tmp_path, text) == [[7, 0, 0, 2.5]]


def test_the_season_has_every_day(tmp_path):
    (tmp_path / "risk.csv").write_text(LONG)
    season = read_season(RiskSection(table="risk.csv"), GRID, Sources(tmp_path / "study.toml"))
    assert season.days == (DAY, date(2020, 6, 16))


def test_duplicates_and_bad_values_are_listed_together(tmp_path):
    with pytest.raises(InputError) as caught:
        values(tmp_path, LONG + "2020-06-15,4,1\n2020-06-15,2,-1\n")
    negative, duplicates = caught.value.problems
    assert "row 6 ('-1')" in negative
    assert "row 2 ('4'), row 5 ('4'): duplicate" in duplicates


def test_the_last_forecast_for_a_day_is_used(tmp_path):
    text = (
        "date_of_forecast,date_of_risk,branch_id,max_wfpi,hr_cum_wfpi\n"
        "2020-06-14,2020-06-15,1,9,90\n2020-06-13,2020-06-15,1,8,80\n2020-06-13,2020-06-15,2,7,70\n"
    )
    assert values(tmp_path, text) == [[90, 0, 0, 0]]
    assert values(tmp_path, text, column="max_wfpi") == [[9, 0, 0, 0]]


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "branch,2020-06-15\n4,3\n1,1\n3,2\n",
        "UID,From_Bus,To_Bus,max_WFPI_20200615\nc,104,103,3\na,101,102,1\nb,101,102,2\n",
    ],
    ids=["order-and-length", "number", "end-buses"],
)
def test_rows_with_a_column_per_day_find_their_branches(tmp_path, text):
    assert values(tmp_path, text) == [[1, 0, 2, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "2020-06-15,0,1\n2020-06-15,5,1\n", r"row 5 \('0'\), row 6 \('5'\): unknown branch"),
        (LONG + "2020-06-15,2,\n", "missing"),
        (LONG + "2020-06-15,2,1e308\n", "above"),
        ("date,branch,risk\n", "no rows"),
        ("date,line,risk\n2020-06-15,1,1\n", "no column 'branch'"),
        ("UID,Length,x_20200615\nA4,20,3\nA1,10,1\n", "cannot be matched"),
        ("UID,Length,x_20200615\nA1,10,1\n", "cannot be matched"),
        ("UID,x_20200615\nA1,1\nA2,1\nA3,1\nA4,1\n", "cannot be matched"),
        ("From_Bus,To_Bus,x_20200615\n101,102,1\n", "as many circuits"),
        (WIDE + "A4,3,0,0\n", "not of segments"),
        ("branch,max_20200615,sum_20200615\n1,1,2\n", "several columns"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        values(tmp_path, text)


@settings(max_examples=200)
@given(
    st.sampled_from([LONG, WIDE]), st.integers(0, 80), st.integers(0, 5), st.text('0129-.,e"\n_x', max_size=9)
)
def test_a_changed_table_gives_a_result_or_an_input_error(tmp_path_factory, text, place, cut, insert):
    with suppress(InputError):
        found = values(tmp_path_factory.mktemp("changed"), text[:place] + insert + text[place + cut :])
        assert np.isfinite(found).all()
        assert np.min(found) >= 0


@pytest.mark.parametrize("days", ["6/16/2020,6/15/2020", "16.06.2020,15.06.2020", "16-Jun-20,15-Jun-20"])
def test_days_in_the_header_as_a_spreadsheet_saves_them(tmp_path, days):
    assert values(tmp_path, f"branch,{days}\n1,9,7\n4,9,2.5\n") == [[7, 0, 0, 2.5]]


def test_ambiguous_days_in_the_header_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 1 \('6/7/2020'\).*ambiguous"):
        values(tmp_path, "branch,6/7/2020,6/8/2020\n1,9,7\n")
