import json

import pytest

from emberline.inputs.grid.network import read_coordinates
from emberline.inputs.grid.reader import read_case


@pytest.mark.parametrize(
    "table",
    [
        "Longitude,Name,Latitude,Bus ID\n-100,c,32.5,3\n-100,a,30,1\n-100,b,31,2\n",
        "node,north,east\n1,30,-100\n2,31,-100\n3,32.5,-100\n",
        "node,Lon (deg),Lat (deg)\n1,-100,30\n2,-100,31\n3,-100,32.5\n",
        "1,30,-100\n2,31,-100\n3,32.5,-100\n",
        ",latitude,longitude\n1,30,-100\n2,31,-100\n3,32.5,-100\n",
        ",name,lat,lon\n1,a,30,-100\n2,b,31,-100\n3,c,32.5,-100\n",
        ",node,lat,lon\n0,1,30,-100\n1,2,31,-100\n2,3,32.5,-100\n",
        "bus,lat,lon\n1,30,260\n2,31,260\n3,32.5,260\n",
    ],
)
def test_layouts(triangle, table):
    buses = triangle.write("places.csv", table).load().grid.buses
    assert buses.latitude.tolist() == [30, 31, 32.5]
    assert buses.longitude.tolist() == [-100] * 3


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("", "bus 2: no coordinates"),
        ("2,,", "bus 2: no coordinates"),
        ("2,-100,31", "look swapped"),
        ("2,-80,31", "look swapped"),
        ("2,3431000,620000", "not in degrees"),
        ("2,0,0", "too far apart"),
        ("2,31,100", "too far apart"),
        ("2,31,-100\n2,31.1,-100", "row 3 ('2'), row 4 ('2'): duplicate"),
        ("2,31,-100\n9,31,-100", "row 4 ('9'): the case has no such bus"),
    ],
)
def test_a_wrong_place_is_refused(triangle, row, message):
    refusal = triangle.edit("places.csv", "2,31,-100", row).refusal()
    assert "places.csv" in refusal
    assert message in refusal


def test_a_case_with_no_coordinates_needs_a_table(triangle):
    assert "grid.coordinates" in triangle.edit("study.toml", 'coordinates = "places.csv"', "").refusal()


def test_a_line_at_risk_that_is_free_to_bury_gets_a_warning(triangle):
    warnings = triangle.edit("places.csv", "2,31", "2,30").load().warnings
    assert any("costs nothing for branch 1 (Ash to Birch)" in text for text in warnings)


def test_a_route_sets_the_length(triangle):
    straight = triangle.load().grid.branches
    line = {"type": "LineString", "coordinates": [[-100, 30], [-100, 31.1], [-100, 31]]}
    feature = {"type": "Feature", "properties": {"number": 1}, "geometry": line}
    triangle.write("routes.geojson", json.dumps({"type": "FeatureCollection", "features": [feature]}))
    routed = triangle.set("grid", 'routes = "routes.geojson"\nroute_id = "number"').load().grid.branches
    assert routed.cost / straight.cost == pytest.approx([1.2, 1, 1])


@pytest.mark.parametrize(
    ("rows", "causes"),
    [
        ("1,30,-100\n2,30.1,-100\n3,30.2,-100", []),
        ("1,30,-100\n2,33,-100\n3,37,-100", []),
        ("1,0.52,-1.74\n2,0.53,-1.74\n3,0.54,-1.74", ["radians"]),
        ("1,30,-100\n2,30.1,-100\n3,20.2,-100", ["bus 3 (1,090 km) is far"]),
        ("1,0,-100\n2,0,-100.1\n3,0,-100.2", ["every latitude is 0"]),
        ("1,30,0\n2,30.1,0\n3,30.2,0", ["every longitude is 0"]),
    ],
    ids=["dense", "sparse", "radians", "typo", "no latitudes", "no longitudes"],
)
def test_unlikely_places_get_a_warning(triangle, rows, causes):
    folder, warnings = triangle.write("places.csv", f"bus,lat,lon\n{rows}\n").path, []
    read_coordinates(folder / "places.csv", read_case(folder / "case.m"), warnings)
    assert all(cause in warning for cause, warning in zip(causes, warnings, strict=True))


def test_two_columns_of_latitude_must_agree(triangle):
    table = "bus,latitude,lat,lon\n1,30,30,-100\n2,31,31.5,-100\n3,32,32,-100\n"
    assert "disagrees with the column 'latitude'" in triangle.write("places.csv", table).refusal()
