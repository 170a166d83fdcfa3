"""Against pandapower itself, which `make pandapower` installs."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from emberline import load_study
from emberline.inputs.grid.reader import read_case
from emberline.store.snapshot import snapshot_of
from tests.inputs.networks import flows, tables

pp = pytest.importorskip("pandapower", reason="pandapower is tested by `make pandapower`")
networks = pytest.importorskip("pandapower.networks")
pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_same_flows(net, folder):
    net.shunt["p_mw"] = 0.0  # left out, with a warning
    pp.to_json(net, str(folder / "net.json"))
    pp.rundcpp(net, numba=False)
    supply = [
        pair
        for kind in ("ext_grid", "gen", "sgen")
        for pair in zip(net[kind].bus, net[f"res_{kind}"].p_mw.fillna(0), strict=True)
    ]
    case = read_case(folder / "net.json")
    # A unit that draws power is among the case's loads.
    drawn = slice(sum(len(net[kind]) for kind in ("load", "asymmetric_load", "motor", "ward", "xward")), None)
    supply += zip(case.loads["bus"][drawn], case.loads["p"][drawn], strict=True)
    windings = net.res_trafo3w.sort_index()[["p_hv_mw", "p_mv_mw", "p_lv_mw"]] * [1, -1, -1]
    theirs = np.r_[
        net.res_line.sort_index().p_from_mw,
        net.res_trafo.sort_index().p_hv_mw,
        windings.to_numpy().ravel(),
        net.res_impedance.sort_index().p_from_mw,
    ]
    assert np.nanmax(np.abs(theirs)) > 0.01
    ours = flows(case, folder, supply)[: len(theirs)]
    # pandapower merges the buses of a closed switch, which here has a small reactance.
    tolerance = 1e-3 if (net.switch.et == "b").any() else 1e-6
    assert ours == pytest.approx(np.nan_to_num(theirs), abs=tolerance)


@pytest.mark.parametrize(
    "name",
    [
        "example_simple",
        "example_multivoltage",
        "create_cigre_network_mv",
        "mv_oberrhein",
        "case300",
        "case1354pegase",
    ],
)
def test_bundled_networks(name, tmp_path):
    assert_same_flows(getattr(networks, name)(), tmp_path)


def meshed():
    return deepcopy(_meshed())


@cache
def _meshed():
    """Each transformer is in a loop, so that its tap and shift move power."""
    net = pp.create_empty_network()
    for k, kv in enumerate([110, 110, 20, 20, 10]):
        pp.create_bus(net, kv, name=f"Place {k}", geodata=(-100 + k / 50, 30))
    pp.create_ext_grid(net, 0, max_p_mw=200)
    pp.create_line(net, 0, 1, 2, "149-AL1/24-ST1A 110.0", name="Ridge line")
    pp.create_line(net, 2, 3, 2, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=2)
    pp.create_transformer_from_parameters(
        net, 0, 2, 40, 115, 21, 0.3, 12, 30, 0.5, tap_neutral=0, tap_pos=3, tap_step_percent=1.5, parallel=2
    )
    pp.create_transformer_from_parameters(net, 3, 4, 10, 20, 10, 0.5, 6, 0, 0, shift_degree=2)
    pp.create_transformer3w_from_parameters(
        *(net, 1, 3, 4, 112, 20.5, 10, 63, 40, 25, 10, 11, 12, 0.3, 0.31, 0.32, 35, 0.9),
        shift_lv_degree=1,
        tap_neutral=0,
        tap_pos=-4,
        tap_step_percent=1.2,
    )
    pp.create_load(net, 3, 20, scaling=0.8)
    pp.create_motor(net, 4, 5, 0.9, efficiency_percent=90, loading_percent=70)
    pp.create_ward(net, 2, 3, 0, 1, 0)
    pp.create_sgen(net, 2, -2)
    return net


@pytest.mark.parametrize(
    ("kind", "degrees"), [("Ratio", 0), ("Ratio", 60), ("Symmetrical", 90), ("Ideal", 0), (None, 0)]
)
@pytest.mark.parametrize(("side", "side_3w"), [("hv", "hv"), ("lv", "mv"), ("lv", "lv")])
def test_tap_changers(kind, degrees, side, side_3w, tmp_path):
    net = meshed()
    for table, at in ((net.trafo, side), (net.trafo3w, side_3w)):
        table["tap_side"], table["tap_changer_type"], table["tap_step_degree"] = at, kind, float(degrees)
    net.trafo.loc[1, "tap_changer_type"] = None
    net.trafo3w["tap_at_star_point"] = kind != "Ideal" and side_3w != "lv"
    assert_same_flows(net, tmp_path)


def test_a_second_tap_changer_and_a_table_of_taps(tmp_path):
    net = meshed()
    net.trafo = net.trafo.assign(
        tap_side="lv", tap_pos=3.0, tap_dependency_table=[True, False], id_characteristic_table=[7, 7]
    ).assign(tap2_side="hv", tap2_pos=2, tap2_neutral=0, tap2_step_degree=1.0, tap2_changer_type="Ideal")
    net.trafo["tap2_step_percent"] = np.nan
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 7, "step": [2, 3], "voltage_ratio": [1, 1.04], "angle_deg": [0, 1.5]}
    ).assign(vk_percent=[12, 14], vkr_percent=0.4)
    assert_same_flows(net, tmp_path)


@pytest.mark.parametrize(("bus", "element", "kind"), [(3, 1, "l"), (2, 0, "t"), (4, 0, "t3"), (1, 0, "t3")])
def test_open_switches(bus, element, kind, tmp_path):
    net = meshed()
    pp.create_switch(net, bus, element, kind, closed=False)
    pp.create_switch(net, 2, 3, "b", z_ohm=0.4)
    pp.create_switch(net, 0, 1, "b", closed=False)
    assert_same_flows(net, tmp_path)


def test_a_network_in_memory_is_the_same_as_its_file(tmp_path):
    net = meshed()
    pp.to_json(net, str(tmp_path / "net.json"))
    held, saved = (load_study(tables(case, 3)) for case in (net, tmp_path / "net.json"))
    assert held.grid.branches.name == saved.grid.branches.name
    assert held.grid.branch_name(0) == "Ridge line: Place 0 to Place 1"
    assert held.grid.branches.susceptance == pytest.approx(saved.grid.branches.susceptance)
    pp.rundcpp(net, numba=False)
    loading = 100 * net.res_line.p_from_mw.abs() / held.grid.branches.rating[:2]
    assert loading.tolist() == pytest.approx(net.res_line.loading_percent.tolist())
    assert snapshot_of(load_study(tables(net, 3))).fingerprint == snapshot_of(held).fingerprint
