"""What lies under a map, and what a feeder's still map shows."""

import json
import zipfile
from dataclasses import replace
from io import BytesIO
from itertools import combinations

import numpy as np
import pytest
import shapely

import emberline
from emberline.reporting import basemap, maps
from emberline.reporting.drawing import BLUE, Label, Shape, text_width
from emberline.store.snapshot import restore, snapshot_of
from tests.reporting.feeder import write_feeder
from tests.reporting.valley import floats, plan_of, valley


def placed(longitude, latitude):
    study = valley()
    buses = replace(study.grid.buses, longitude=floats(*longitude), latitude=floats(*latitude))
    return replace(study, grid=replace(study.grid, buses=buses), people=replace(study.people, tracts=None))


NORTH_STATE = placed((-124, -120, -121.6, -122), (38, 40, 39.8, 39))


def test_the_basemap_has_the_coast_a_border_counties_and_towns_and_only_what_is_in_view():
    under = basemap.basemap_of(NORTH_STATE)
    _, counties, states, lakes, _ = (layer.shapes for layer in under.layers)
    sacramento, reno, at_sea, tahoe = shapely.points(
        [(-121.5, 38.6), (-119.8, 39.5), (-124, 38), (-120.03, 39.1)]
    )
    assert [shapely.contains(states, each).sum() for each in (sacramento, reno, at_sea)] == [1, 1, 0]
    assert not (shapely.contains(states, sacramento) & shapely.contains(states, reno)).any()
    assert (shapely.contains(counties, reno).sum(), shapely.contains(lakes, tahoe).sum()) == (1, 1)
    names = set(under.names["name"])
    assert ({"Paradise", "Reno", "Butte County"} <= names, "Fresno" in names) == (True, False)
    points = np.vstack([path for layer in under.within(under.box) for path in layer.paths])
    assert [points[:, 1].min(), *points.max(axis=0)] == pytest.approx(under.box[1:])  # the west is sea


@pytest.mark.parametrize("scale", [100, 400, 3000])
def test_at_each_zoom_there_are_names_and_none_covers_another(scale):
    names = basemap.basemap_of(NORTH_STATE).names.query("scale <= @scale")
    across = names["longitude"] * basemap.longitude_scale(NORTH_STATE) * scale
    halves = [text_width(name, basemap.NAME_SIZE) / 2 for name in names["name"]]
    assert len(names) > scale / 20
    for one, other in combinations(zip(across, names["latitude"] * scale, halves, strict=True), 2):
        assert abs(one[0] - other[0]) > one[2] + other[2] or abs(one[1] - other[1]) > basemap.NAME_SIZE


@pytest.mark.parametrize(
    ("study", "town"),
    [(NORTH_STATE, "Sacramento"), (placed((150, 151.5, 151, 150.2), (-33, -34.3, -33.5, -33.2)), "Sydney")],
)
def test_a_still_map_has_the_basemap_and_its_credit(study, town):
    marks = maps.plan_map(plan_of(study)).draw().marks
    assert {town, basemap.CREDIT} <= {mark.text for mark in marks if isinstance(mark, Label)}
    assert {basemap.WATER, basemap.GROUND} <= {
        mark.fill for mark in marks if isinstance(mark, Shape) and mark.paths
    }


def test_the_fictional_example_has_none(tmp_path, same_example):
    folder = emberline.write_example(tmp_path).parent
    for name in ("study.toml", "utility.toml"):
        assert basemap.basemap_of(emberline.load_study(folder / name)) is None


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return emberline.load_study(write_feeder(tmp_path_factory.mktemp("feeder")))


@pytest.mark.slow
def test_a_still_map_buries_only_the_overhead_mile_and_shows_what_is_dark_from_above(feeder):
    plan = emberline.solve(feeder, "BL-M1", 3)
    buried = next(mark for mark in maps.plan_map(plan).draw().marks if getattr(mark, "stroke", "") == BLUE)
    assert np.ptp(np.vstack(buried.paths)[:, 0]) == pytest.approx(600 / 4, abs=0.1)
    assert maps.states(plan.no_budget).tolist() == [maps.ON, maps.OFF, maps.UNFED]


@pytest.mark.slow
def test_the_cable_is_saved_and_changes_neither_the_fingerprint_nor_what_older_releases_read(feeder):
    without = replace(feeder, segments=replace(feeder.segments, cable=()))
    new, old = snapshot_of(feeder), snapshot_of(without)
    assert restore(new.data, "new").segments.cable == feeder.segments.cable == ((), (2,), ())
    trees = [
        json.loads(zipfile.ZipFile(BytesIO(each.data)).read("study.json"))["study"] for each in (new, old)
    ]
    assert (new.fingerprint, trees[0]) == (old.fingerprint, trees[1])
    assert "even where it is already underground" in maps.network_wording(restore(old.data, "old")).map_note
