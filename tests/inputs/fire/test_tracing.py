import numpy as np
import pytest
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS

from emberline.errors import InputError
from emberline.inputs.fire.routes import Layout, lines_of, trace_lines
from tests.inputs.fire.scenes import KILOMETRE_PIXELS, TRUE_SCALE, degrees, grid_of, lines

LAYOUT = Layout(CRS(TRUE_SCALE).to_wkt(), KILOMETRE_PIXELS[:6], height=4, width=5)


def metres_by_pixel(grid, layout=LAYOUT):
    found = trace_lines(lines_of(grid), layout)
    assert len(set(zip(found.branch, found.row, found.column, strict=True))) == len(found.metres)
    return dict(zip(zip(found.column, found.row, strict=True), found.metres, strict=True)), found.outside


def test_a_diagonal_has_nothing_in_the_pixels_whose_corners_it_touches():
    found, outside = metres_by_pixel(lines([(0, 0), (2.5, 2.5)]))
    diagonal = 1000 * 2**0.5
    assert found == pytest.approx({(0, 0): diagonal, (1, 1): diagonal, (2, 2): diagonal / 2})
    assert not outside.any()


def test_a_route_that_returns_to_a_pixel_has_one_entry_for_it():
    route = degrees([(0.5, 0.25), (1.5, 0.25), (1.5, 0.75), (0.5, 0.75)])
    found, _ = metres_by_pixel(grid_of(route[[0, -1]], [(0, 1)], routes={0: route}))
    assert found == pytest.approx({(0, 0): 1000, (1, 0): 1500})


POINT = st.tuples(*[st.integers(-200, 700).map(lambda k: k / 100 + 0.003)] * 2)


@settings(max_examples=80)
@given(POINT, POINT)
def test_lengths_agree_with_shapely(start, end):
    found, outside = metres_by_pixel(lines([start, end]))
    line = shapely.LineString([start, end])
    for column, row in np.ndindex(5, 4):
        expected = 1000 * line.intersection(shapely.box(column, row, column + 1, row + 1)).length
        assert found.get((column, row), 0) == pytest.approx(expected, abs=1e-3)
    assert outside[0] == (start != end and not shapely.box(0, 0, 5, 4).contains(line))


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", Affine(0.1, 0, -100.2, 0, -0.1, 31.2)),
        ("EPSG:4326", Affine(0.1, 0, 259.8, 0, -0.1, 31.2)),
        ("EPSG:4269", Affine(0.1, 0, -100.2, 0, 0.1, 30.8)),
        ("EPSG:3857", Affine(1e4, 0, -11_150_000, 0, -1e4, 3_660_000)),
        ("EPSG:2277", Affine(1e5, 0, 2_200_000, 0, -1e5, 10_500_000)),
        ("EPSG:32614", Affine(8e3, 6e3, 380_000, 6e3, -8e3, 3_435_000)),
    ],
    ids=["degrees", "0-360", "south-up", "web-mercator", "feet", "rotated"],
)
def test_lengths_are_metres_in_any_crs(crs, transform):
    tenth_of_a_degree = grid_of([(-100.03, 30.95), (-100.03, 31.05)], [(0, 1)])
    found, outside = metres_by_pixel(tenth_of_a_degree, Layout(CRS(crs).to_wkt(), transform[:6], 5, 5))
    assert sum(found.values()) == pytest.approx(11_100, rel=0.003)
    assert not outside.any()


def test_a_branch_out_of_service_is_not_traced():
    grid = grid_of(degrees([(1, 1), (90, 90)]), [(0, 1)], out_of_service=[0])
    found, outside = metres_by_pixel(grid)
    assert (found, outside.any()) == ({}, False)


def test_too_many_pixels_are_refused():
    fine = Layout(LAYOUT.crs, Affine(1e-4, 0, 0, 0, -1000, 0)[:6], height=4, width=10**8)
    with pytest.raises(InputError, match="larger pixels"):
        trace_lines(lines_of(lines([(0, 1), (5, 1)])), fine)
