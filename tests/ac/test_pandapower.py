"""Against pandapower's own power flow, which `make pandapower` installs."""

import numpy as np
import pytest

from tests.ac.grids import power_flow, read
from tests.ac.test_power_flow import matrices

pp = pytest.importorskip("pandapower", reason="pandapower is tested by `make pandapower`")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_same_voltages(net, source, numbers=None):
    """`source` is the same grid as Emberline reads it, whose buses have these `numbers`."""
    pp.runpp(net, numba=False, calculate_voltage_angles=True, tolerance_mva=1e-9)
    number = dict(zip(net.bus.index, net.bus.index if numbers is None else numbers, strict=True))
    mw, mvar, setpoints = {}, {}, {}
    for kind in ("ext_grid", "gen", "sgen"):
        for bus, result in zip(net[kind].bus, net[f"res_{kind}"].itertuples(), strict=True):
            mw[number[bus]] = mw.get(number[bus], 0) + result.p_mw
            mvar[number[bus]] = mvar.get(number[bus], 0) + result.q_mvar
        if kind != "sgen":
            setpoints |= {number[unit.bus]: unit.vm_pu for unit in net[kind].itertuples() if unit.in_service}
    (slack,) = net.ext_grid.bus
    ours = power_flow(*read(source), number[slack], mw, setpoints, mvar)[list(number.values())]
    theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree - net.res_bus.va_degree[slack]))
    assert np.abs(ours.to_numpy() - theirs.to_numpy()).max() < 1e-7


def test_rts_gmlc(shared):
    from pandapower.converter.pypower import from_ppc

    path = shared / "data/grids/RTS_GMLC_dc_line_off.m"
    case = matrices(path)
    # pandapower's converter puts a tap at the higher voltage, and these taps are at the lower.
    kv, branches = dict(case["bus"][:, [0, 9]]), case["branch"]
    for row in branches:
        if kv[row[0]] < kv[row[1]]:
            row[[0, 1, 2, 3, 8]] = row[1], row[0], *row[2:4] * row[8] ** 2, 1 / row[8]
    assert_same_voltages(from_ppc(case), path, numbers=case["bus"][:, 0].astype(int))


@pytest.mark.parametrize("name", ["case_illinois200", "case300", "create_cigre_network_mv"])
def test_bundled_networks(name):
    """The first is ACTIVSg200."""
    net = getattr(networks, name)()
    net.switch["closed"] = True  # pandapower keeps the charging of a line that is open at one end
    assert_same_voltages(net, net)


def test_taps_magnetising_and_shunts_in_a_saved_file(tmp_path):
    from tests.inputs.grid.test_pandapower_flows import meshed

    net = meshed()
    net.sgen["p_mw"], net.ward["pz_mw"], net.load["q_mvar"] = 2.0, 0.0, 6.0
    net.trafo["tap_side"], net.trafo["tap_changer_type"] = "lv", "Ratio"
    pp.create_shunt(net, 3, q_mvar=-2, p_mw=0.1, vn_kv=21, step=2, max_step=2)
    pp.create_impedance(net, 2, 3, 0.01, 0.05, 10, bf_pu=0.02, gt_pu=0.01, bt_pu=0.0, gf_pu=0.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same_voltages(net, tmp_path / "net.json")
