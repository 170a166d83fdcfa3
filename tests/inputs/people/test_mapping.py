"""Columns that are not numbers of people, and files that name the same tracts differently."""

import pytest

from emberline.errors import InputError
from tests.inputs.people.support import read, table, tract_ids, warned

IDS = tract_ids(3)
PLACES = {"lat": [30.0, 30.0, 30.2], "lon": [-97.0, -96.9, -97.0]}
POPULATION = [4000, 2000, 1000]


@pytest.fixture(params=["buses", "tracts", "two files"])
def people_of(request, tmp_path):
    """Reads the same columns in each form. Each of the three tracts lies on a bus."""

    def go(columns, /, **keys):
        if request.param == "buses":
            text = table([1, 2, 3], population=POPULATION, **columns).replace("geoid", "bus")
            return read(tmp_path, {"a.csv": text}, table="a.csv", **keys)
        if request.param == "tracts":
            return read(tmp_path, {"a.csv": table(IDS, **PLACES, population=POPULATION, **columns)}, **keys)
        files = {"a.csv": table(IDS, **PLACES, population=POPULATION), "b.csv": table(IDS, **columns)}
        return read(tmp_path, files, **keys)

    return go


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("pct_old", [25, 50, 0.5]),
        ("Old (%)", [25, 50, 0.5]),
        ("PercentOld", ["25%", "50%", "0.5%"]),
        ("old_share", [0.25, 0.5, 0.005]),
        ("below 200% of poverty", [1000, 1000, 5]),
        ("pct_old", [1000, 1000, 5]),
    ],
)
def test_a_header_that_gives_the_unit(people_of, header, cells):
    people, _ = people_of({header: cells}, groups=[header])
    assert people.counts[people.groups[0]] == pytest.approx([1000, 1000, 5])
    people, _ = people_of({header: cells}, groups=["old"], columns={"old": header})
    assert people.counts["old"] == pytest.approx([1000, 1000, 5])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"hispanic": [20, 45, 12], "white": [70, 40, 81]}, "'hispanic', 'white': never above 100"),
        ({"hispanic": [35.5, 80.1, 12]}, "'hispanic': never above 100"),
        ({"hispanic_pct": [0.2, 0.5, 0.1]}, "'hispanic_pct': the header says percent"),
        ({"hispanic_share": [20, 50, 10]}, "'hispanic_share'.*above 1"),
    ],
)
def test_percents_are_not_taken_for_people(people_of, columns, message):
    with pytest.raises(InputError, match=message):
        people_of(columns, groups=list(columns))


def test_small_groups_are_still_people(people_of):
    people, sources = people_of({"hispanic": [12, 3, 40], "white": [3900, 1900, 900]})
    assert (people.counts["hispanic"].tolist(), sources.warnings) == ([12, 3, 40], [])
    assert warned(
        people_of({"hispanic": [60, 30, 40], "white": [3900, 1900, 900]})[1], "'hispanic'", "percent"
    )
    people, sources = people_of({"hispanic": [60, 30, 40]}, columns={"hispanic": "hispanic"})
    assert (people.counts["hispanic"].tolist(), sources.warnings) == ([60, 30, 40], [])


def test_areas_are_not_people(people_of):
    areas = {"ALAND10": [8e7, 4e8, 1e9], "AWATER_SQMI": [2, 3, 4], "HU10": 900, "home_value": 250_000}
    assert list(people_of({"hispanic": 500} | areas)[0].counts) == ["hispanic"]


def test_columns_that_say_the_same_must_agree(tmp_path):
    def go(**more):
        return read(tmp_path, {"a.csv": table(IDS, **PLACES, population=1000, hispanic=250, **more)})[0]

    assert go(pct_hispanic=25, latitude=PLACES["lat"]).counts["hispanic"].tolist() == [250] * 3
    for more in ({"pct_hispanic": 60}, {"total_pop": 700}, {"latitude": 31}):
        with pytest.raises(InputError, match="disagrees"):
            go(**more)


@pytest.mark.parametrize(("ours", "theirs"), [("09003", "09110"), ("09190", "09001")])
def test_connecticuts_tracts_join_across_2022(tmp_path, ours, theirs):
    own = ["490100", "490200", "490300"]
    files = {
        "a.csv": table([ours + tract for tract in own], **PLACES, population=POPULATION),
        "b.csv": table([theirs + tract for tract in own[::-1]], hispanic=[300, 200, 150]),
    }
    people, sources = read(tmp_path, files)
    assert (people.counts["hispanic"].tolist(), people.tracts.id[0]) == ([150, 200, 300], f"{ours}490100")
    assert "changed in 2022" in sources.assumptions["Connecticut's tracts"]


def test_cejsts_races_are_said_to_overlap(tmp_path):
    shares = {"Percent Hispanic or Latino": 0.7, "Percent Black or African American alone": 0.4}
    files = {
        "a.csv": table(IDS, **PLACES, population=POPULATION),
        "b.csv": table(IDS, **{"Identified as disadvantaged": "True"}, **shares),
    }
    _, sources = read(tmp_path, files)
    assert warned(sources, "(black)", "overlap") and "overlap" in sources.assumptions["Races"]
    _, sources = read(tmp_path, files | {"c.csv": table(IDS, hispanic=500, black=200)})
    assert not warned(sources, "overlap") and "Races" not in sources.assumptions
