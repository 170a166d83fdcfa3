"""The equations against PYPOWER's and PowerWorld's power flows. The cases are parsed here a second time."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from emberline.ac.least_shed import least_shed
from emberline.ac.subnetworks import subnetworks_of, violations
from tests.ac.grids import power_flow, read, whole_network

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


def matrices(path):
    text = re.sub("%.*", "", path.read_text())
    blocks = {
        name: re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.S)[1] for name in ("bus", "gen", "branch")
    }
    case = {name: np.loadtxt(rows.replace(";", "").splitlines()) for name, rows in blocks.items()}
    return case | {"version": "2", "baseMVA": 100.0, "gen": case["gen"][case["gen"][:, 7] > 0]}


def pypower_flow(case):
    result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert converged
    return result, result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8]))


def totals(buses, values):
    return {bus: values[buses == bus].sum() for bus in buses}


@pytest.fixture(scope="module")
def rts(shared):
    return shared / "data/grids/RTS_GMLC_dc_line_off.m"


@pytest.mark.parametrize("shift", [0, 5])
def test_rts_gmlc_with_every_line_on(rts, shift, tmp_path):
    case = matrices(rts)
    case["branch"][case["branch"][:, 8] > 1.02, 9] = shift
    rows = "\n".join(" ".join(map(repr, row)) + ";" for row in case["branch"].tolist())
    (tmp_path / "rts.m").write_text(
        re.sub(r"(?s)(mpc\.branch = \[).*?\]", rf"\1\n{rows}\n]", rts.read_text())
    )
    _, theirs = pypower_flow(case)
    (slack,), units = np.flatnonzero(case["bus"][:, 1] == 3), case["gen"]
    setpoints = dict(units[:, [0, 5]])
    ours = power_flow(*read(tmp_path / "rts.m"), case["bus"][slack, 0], totals(*units.T[:2]), setpoints)
    assert np.ptp(np.angle(theirs)) > 0.3
    assert np.abs(ours.to_numpy() * np.exp(1j * np.angle(theirs[slack])) - theirs).max() < 1e-7


def raw_solution(path):
    sections = [
        list(csv.reader(part.strip().splitlines(), quotechar="'"))
        for part in re.split(r"(?m)^0 /.*", path.read_text())
    ]
    buses, units = sections[0][3:], [unit for unit in sections[3] if int(unit[14])]
    voltages = {int(row[0]): float(row[7]) * np.exp(1j * np.radians(float(row[8]))) for row in buses}
    (slack,) = (int(row[0]) for row in buses if int(row[3]) == 3)
    return voltages, slack, [(int(unit[0]), float(unit[2])) for unit in units]


def aux_solution(path):
    def table(name):
        fields, rows = re.search(
            rf"(?s)DATA \({name}, \[(.*?)\]\)\s*\{{(.*?)\n\}}", path.read_text()
        ).groups()
        rows = re.sub("(?s)<SUBDATA.*?</SUBDATA>", "", rows).splitlines()
        values = (re.findall(r'"[^"]*"|\S+', row) for row in rows if row.strip())
        return [dict(zip(re.findall(r"[\w:]+", fields), row, strict=True)) for row in values]

    buses, units = table("Bus"), [unit for unit in table("Gen") if unit["GenStatus"] == '"Closed"']
    voltages = {
        int(row["BusNum"]): float(row["BusPUVolt"]) * np.exp(1j * np.radians(float(row["BusAngle"])))
        for row in buses
    }
    (slack,) = (int(row["BusNum"]) for row in buses if "YES" in row["BusSlack"])
    return voltages, slack, [(int(unit["BusNum"]), float(unit["GenMWSetPoint"])) for unit in units]


@pytest.mark.parametrize(("suffix", "solution"), [("RAW", raw_solution), ("aux", aux_solution)])
def test_activsg200_gives_the_voltages_that_powerworld_saved_in_it(shared, suffix, solution):
    path = shared / f"data/grids/ACTIVSg200.{suffix}"
    theirs, slack, units = solution(path)
    setpoints = {bus: abs(theirs[bus]) for bus, _ in units}
    ours = power_flow(*read(path), slack, totals(*np.array(units).T), setpoints)
    turned = ours * np.exp(1j * np.angle(theirs[slack]))
    assert len(ours) == 200
    assert np.abs(turned - [theirs[bus] for bus in ours.index]).max() < 1e-5


def test_an_answer_that_sheds_is_a_power_flow_within_the_limits_for_pypower(rts):
    (study, ac), case = read(rts), matrices(rts)
    on = study.grid.branches.in_service.copy()
    on[[6, 14]] = False  # two of the five transformers that feed the first area's 138 kV
    (network,) = subnetworks_of(study, ac, 0, on, np.zeros(73))
    network = replace(network, load=1.04 * network.load)
    state = least_shed(network)
    assert (1 - state.served) @ network.load.real * 100 > 10

    buses, units = case["bus"], case["gen"]
    at = np.searchsorted(buses[:, 0], units[:, 0])
    buses[:, 2:4] *= 1.04 * state.served[:, np.newaxis]
    buses[:, 5] *= state.shunt_share
    units[:, 1], units[:, 5] = 100 * state.real_supply[at] / np.bincount(at)[at], state.magnitude[at]
    case["branch"][:, 10] = on
    result, theirs = pypower_flow(case)
    assert np.abs(theirs) == pytest.approx(state.magnitude, abs=1e-6)
    assert (np.abs(theirs) >= buses[:, 12] - 1e-6).all() and (np.abs(theirs) <= buses[:, 11] + 1e-6).all()
    flows = result["branch"][:, 13:17]
    assert (np.hypot(flows[:, ::2], flows[:, 1::2]).max(axis=1) <= case["branch"][:, 5] + 1e-3).all()
    mw, mvar, most_mvar, least_mvar, most_mw = (np.bincount(at, result["gen"][:, k]) for k in (1, 2, 3, 4, 8))
    assert (mw <= most_mw + 1e-3).all()
    assert (least_mvar - 1e-3 <= mvar).all() and (mvar <= most_mvar + 1e-3).all()


def test_the_confirmation_finds_each_kind_of_fault(shared):
    network = whole_network(*read(shared / "data/grids/RTS_GMLC.m"))
    state = least_shed(network)
    assert violations(network, state) == []
    for field in ("magnitude", "angle", "real_supply", "reactive_supply", "served", "link_flow"):
        for error in (-1e-4, np.nan):
            values = getattr(state, field).copy()
            values[0] += error
            assert "a bus's balance" in violations(network, replace(state, **{field: values}))
    for field, fault in {
        "rating": "a branch's rating",
        "real_supply": "a generator's real limit",
        "reactive_supply": "a reactive limit",
        "link_flow": "a DC link's limit",
        "voltage": "a voltage limit",
        "angle": "an angle limit",
        "shunt_share": "a shunt's size",
    }.items():
        assert violations(replace(network, **{field: 1e-9 * getattr(network, field)}), state) == [fault]
