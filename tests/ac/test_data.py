import io
from dataclasses import fields

import numpy as np
import pandas as pd
import powerio
import pypsa
import pytest
from pytest import approx
from scipy.io import savemat

from emberline import InputError, load_study
from emberline.ac.data import read_ac
from tests.ac.grids import power_flow, read
from tests.ac.test_power_flow import matrices
from tests.inputs.cases import RAW
from tests.inputs.networks import tables

CASE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 200;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.06 0.94;
2 1 50 12 2 30 1 1 0 230 1 1.05 0.95;
3 1 30 -4 0 0 1 1 0 230 1 1.04 0.96;
];
mpc.gen = [
2 0 0 7 -7 1 100 0 200 0;
1 0 0 60 -20 1 100 1 200 0;
];
mpc.branch = [
1 2 0.01 0.1 0.04 90 0 0 0 0 1 0 0;
2 3 0.02 0.2 0.06 80 0 0 0 0 1 0 0;
1 3 0.03 0.4 0 70 0 0 1.05 3 1 0 0;
];
"""
AUX = """LimitSet (Name,VoltLow,VoltHigh)
{
"Default" 0.93 1.07
}
Bus (Number,Name,NomkV,UseSpecificLimits,LimitLowA,LimitHighA,NomG,NomB)
{
1 "Ash" 230 "YES" 0.96 1.04 3 7
2 "Birch" 230 "NO" 0.97 1.03 0 0
}
Gen (BusNum,ID,Status,MWMax,MvarMax,MvarMin)
{
1 "1" "Closed" 200 60 -20
}
Load (BusNum,ID,Status,SMW,SMvar,IMvar,ZMvar,DistStatus,DistMvarInput)
{
2 "1" "Closed" 50 10 2 1 "Closed" 5
2 "2" "Open" 50 10 2 1 "Closed" 5
}
Load (BusNum,ID,Status,MW,Mvar)
{
1 "1" "Closed" 20 6
}
Branch (BusNumFrom,BusNumTo,Circuit,Status,R,X,B,G)
{
1 2 "1" "Closed" 0 0.1 0.2 0.02
}
Branch (BusNumFrom,BusNumTo,Circuit,BranchDeviceType,Status,XFMVABase,
    Rxfbase,Xxfbase,Bxfbase,Bmagxfbase,Tapxfbase)
{
1 2 "2" "Transformer" "Closed" 200 0 0.5 0.1 -0.03 1.1
}
Shunt (BusNum,ID,Status,MWNom,MvarNom)
{
2 "1" "Closed" 1 30
}
"""


@pytest.fixture
def ac_of(tmp_path):
    def of(name, text):
        (tmp_path / name).write_text(text)
        return read(tmp_path / name)[1]

    return of


def assert_same(one, other):
    for field in fields(one):
        assert getattr(one, field.name) == approx(getattr(other, field.name)), field.name


def test_a_matpower_case(ac_of, tmp_path):
    ac = ac_of("case.m", CASE)
    assert ac.voltage.tolist() == [[0.94, 0.95, 0.96], [1.06, 1.05, 1.04]]
    assert 200 * ac.reactive_load == approx([0, 12, -4])
    assert 200 * ac.shunt == approx([0, 2 + 30j, 0])
    assert 200 * ac.reactive_supply.ravel() == approx([-20, 60])
    assert ac.charging.tolist() == [[0.02j, 0.03j, 0]] * 2
    assert ac.ratio == approx([1, 1, 1.05 * np.exp(1j * np.radians(3))])
    assert ac.notes == ()
    savemat(tmp_path / "case.mat", {"mpc": matrices(tmp_path / "case.m") | {"baseMVA": 200.0}})
    assert_same(read(tmp_path / "case.mat")[1], ac)


@pytest.mark.parametrize(
    ("form", "suffix"),
    [
        ("pslf", "epc"),
        ("psse", "raw"),
        ("psse35", "raw"),
        ("psse-rawx", "rawx"),
        ("powermodels-json", "json"),
        ("powerworld", "aux"),
    ],
)
def test_every_format_gives_the_same_data(ac_of, form, suffix):
    converted = powerio.emit(powerio.parse(io.StringIO(CASE), format="matpower"), form).text
    ac, original = ac_of(f"case.{suffix}", converted), ac_of("case.m", CASE)
    vars(ac)["notes"] = tuple(note for note in ac.notes if "magnetising" not in note)
    assert_same(ac, original)


def test_what_powerio_overlooks_in_a_powerworld_file(ac_of):
    ac = ac_of("case.aux", AUX)
    assert ac.voltage.tolist() == [[0.96, 0.93], [1.04, 1.07]]
    assert 100 * ac.reactive_load == approx([6, 8])
    assert 100 * ac.shunt == approx([3 + 7j, 1 + 30j])
    assert 100 * ac.reactive_supply.ravel() == approx([-20, 60])
    assert ac.charging == approx(np.array([[0.01 + 0.1j, 0.1j - 0.06j * 1.1**2], [0.01 + 0.1j, 0.1j]]))
    assert ac.notes == ()


def test_psse_loads_shunts_and_three_windings(ac_of):
    text = RAW.replace("45,0,5,0,0,0", "45,10,5,2,0,-1").replace("1,2,1,0,0,2", "1,2,1,0.001,-0.02,2")
    text = text.replace("0 / END OF FIXED", "3,'1',1,1,5\n3,'2',0,1,5\n0 / END OF FIXED")
    text = text.replace("Q\n", "0 / END OF FACTS DEVICE DATA\n2,1,0,1,1.05,0.95,0,100,' ',25,2,25\n0\nQ\n")
    ac = ac_of("case.raw", text)
    assert 100 * ac.reactive_load == approx([0, 13, 0, 0])
    assert 100 * ac.shunt == approx([0, 25j, 1 + 5j, 0])
    assert ac.charging[0] == approx([0, 0.001 - 0.02j, 0, 0])
    assert ac.voltage.tolist() == [[0.9, 0.9, 0.9, 0.5], [1.1, 1.1, 1.1, 1.5]]
    assert "Bus 1, 2" in ac.notes[0] and "lacks a voltage limit" in ac.notes[0]


@pytest.mark.parametrize(("status", "mw", "mvar"), [(1, 50, 10), (-1, 50, 10), (0, 0, 0)])
def test_a_psse_load_counts_its_mvar_whenever_it_counts_its_mw(tmp_path, status, mw, mvar):
    text = RAW.replace("2,'1',1,1,1,45,0", f"2,'1',{status},1,1,45,10").replace("30,0,0,0,0", "30,4,0,0,0")
    (tmp_path / "case.raw").write_text(text)
    study, ac = read(tmp_path / "case.raw")
    assert study.grid.buses.load == approx([0, mw, 30, 0])
    assert 100 * ac.reactive_load == approx([0, mvar, 4, 0])


def test_a_pypsa_network_has_the_power_flow_that_pypsa_finds(tmp_path):
    n = pypsa.Network()
    n.add("Bus", ["1", "2", "3"], v_nom=[380, 380, 110])
    n.add("Line", "Road", bus0="1", bus1="2", x=12, r=3, b=2e-4, g=1e-6, s_nom=500)
    steps = {"x": 0.1, "r": 0.01, "b": -0.02, "s_nom": 200, "tap_ratio": [1.03, 1], "phase_shift": [4, 0]}
    n.add("Transformer", ["A", "B"], bus0=["1", "2"], bus1="3", **steps)
    n.add("ShuntImpedance", "Bank", bus="3", b=1e-3)
    n.add("Generator", "Plant", bus="1", p_nom=400, control="Slack")
    n.add("Load", "Town", bus="3", p_set=120, q_set=40)
    study, ac = read(n)
    assert "its reactive power has no limit" in " ".join(ac.notes)
    n.export_to_netcdf(tmp_path / "grid.nc")
    assert_same(read(tmp_path / "grid.nc")[1], ac)
    n.pf()
    theirs = (n.buses_t.v_mag_pu * np.exp(1j * n.buses_t.v_ang)).iloc[0]
    assert power_flow(study, ac, 1, {}, {1: 1.0}).to_numpy() == approx(theirs.to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("case.m", CASE.replace("1.05 0.95", "0.95 1.05"), "bus 2: the voltage limits leave no range"),
        ("case.m", CASE.replace("60 -20", "-20 60"), "generator 2: the reactive limits leave no range"),
        ("case.m", CASE.replace("50 12", "50 NaN"), "bus 2: the reactive load"),
        ("case.m", CASE.replace("1.05 0.95", "NaN 0.95"), "bus 2: the voltage limits"),
        ("case.raw", RAW.replace("45,0,5", "45,ten,5"), "line 8: ql is 'ten'"),
        ("case.raw", RAW, "holds no AC data"),
        ("case.aux", AUX.replace("0.1 -0.03", "0.1 none"), "branch 2: bmagxfbase is 'none'"),
    ],
    ids=range(7),
)
def test_faults_are_named_with_their_place(ac_of, name, text, message):
    with pytest.raises(InputError, match=message):
        ac_of(name, text)


def test_plain_tables_have_no_ac_data():
    case = {
        "buses": pd.DataFrame({"bus": [1, 2], "load_mw": [0, 50]}),
        "branches": pd.DataFrame({"from_bus": [1], "to_bus": 2, "x": 0.1, "rating_mw": 90}),
        "generators": pd.DataFrame({"bus": [1], "max_mw": 90}),
    }
    given = tables(case, 2, coordinates=pd.DataFrame({"bus": [1, 2], "lat": [30, 31], "lng": -100}))
    study = load_study(given)
    with pytest.raises(InputError, match="plain tables hold no voltage limits"):
        read_ac(given, study)


def test_segments_have_no_ac_data():
    given = tables(None, 2) | {
        "grid": {"segments": pd.DataFrame({"segment": ["A"], "miles": 3, "customers": 9})}
    }
    given["risk"]["table"] = pd.DataFrame({"date": ["2030-07-01"], "segment": "A", "risk": 90})
    given["people"]["table"] = pd.DataFrame({"segment": ["A"], "population": 9, "a": 3})
    del given["load"]
    study = load_study(given)
    with pytest.raises(InputError, match="made of segments"):
        read_ac(given, study)
