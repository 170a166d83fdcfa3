import numpy as np
import pytest

from emberline.inputs.people.assignment import Points, assign
from emberline.study.grid import haversine_km


def on_equator(*longitudes):
    return Points(np.zeros(len(longitudes)), np.array(longitudes, dtype=float))


def weight_matrix(tracts, buses, weights):
    links = assign(tracts, buses, weights)
    matrix = np.zeros((len(tracts.latitude), len(buses.latitude)))
    matrix[links.tract, links.bus] = links.weight
    return matrix


@pytest.mark.parametrize(
    ("weights", "near", "far"), [("inverse_distance", 0.75, 0.25), ("distance", 0.25, 0.75)]
)
def test_a_bus_with_no_tract_widens_its_nearest(weights, near, far):
    matrix = weight_matrix(on_equator(0, 5), on_equator(0.1, -0.3, 5.1), weights)
    assert matrix == pytest.approx(np.array([[near, far, 0], [0, 0, 1]]))


def test_tied_buses_share_and_distance_is_floored_at_a_metre():
    assert weight_matrix(on_equator(0), on_equator(0.1, -0.1, 0.1), "inverse_distance")[0] == pytest.approx(
        1 / 3
    )
    one_km = np.degrees(1 / 6371)
    assert weight_matrix(on_equator(0), on_equator(0, one_km), "inverse_distance")[0] == pytest.approx(
        [1000 / 1001, 1 / 1001]
    )


def test_the_date_line_is_no_barrier():
    assert weight_matrix(on_equator(179.9, 170), on_equator(-179.9, 171), "distance").tolist() == [
        [1, 0],
        [0, 1],
    ]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("weights", "power"), [("inverse_distance", -1), ("distance", 1)])
def test_the_index_agrees_with_all_pairs_and_conserves_people(seed, weights, power):
    random = np.random.default_rng(seed)
    tracts = Points(*random.uniform((55, -150), (70, -120), (random.integers(1, 60), 2)).T)
    sites = random.uniform((55, -150), (70, -120), (30, 2))
    buses = Points(*sites[random.integers(0, 30, 40)].T)
    km = haversine_km(tracts.latitude[:, None], tracts.longitude[:, None], buses.latitude, buses.longitude)
    radius = km.min(axis=1)
    for bus in np.flatnonzero(~(km <= radius[:, None]).any(axis=0)):
        tract = km[:, bus].argmin()
        radius[tract] = max(radius[tract], km[tract, bus])
    pull = (km <= radius[:, None]) * km**power

    matrix = weight_matrix(tracts, buses, weights)
    assert matrix == pytest.approx(pull / pull.sum(axis=1, keepdims=True))
    assert matrix.any(axis=0).all()
