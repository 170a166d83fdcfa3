import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pypsa
import pytest

from emberline import load_study
from emberline.ac.data import read_ac
from emberline.inputs.grid.pypsa import read_pypsa
from tests.inputs.networks import flows, refusal, tables

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def network():
    """Each transformer is in a loop, so that its tap and shift move power."""
    n = pypsa.Network()
    n.add(
        "Bus", ["Ash", "7", "Cedar", "Dale"], v_nom=[380, 380, 110, 110], x=[-100, -99.9, -99.8, -99.7], y=30
    )
    n.add("Line", "High road", bus0="Ash", bus1="7", x=12, r=3, s_nom=500, s_max_pu=0.7)
    n.add(
        "Line",
        "Typed",
        bus0="Cedar",
        bus1="Dale",
        type="243-AL1/39-ST1A 110.0",
        length=26,
        num_parallel=2,
        s_nom=90,
    )
    n.add("Line", "Open", bus0="Ash", bus1="7", x=5, s_nom=500, active=False)
    n.add(
        "Transformer",
        "Shifter",
        bus0="Ash",
        bus1="Cedar",
        x=0.1,
        r=0.01,
        s_nom=200,
        tap_ratio=1.06,
        phase_shift=4,
    )
    n.add("Transformer", "Standard", bus0="7", bus1="Dale", type="160 MVA 380/110 kV", tap_position=3)
    n.add("Generator", "Plant", bus="Ash", p_nom=400, p_max_pu=0.5, carrier="gas")
    n.add("Load", ["Town", "Mill"], bus=["Dale", "Cedar"], p_set=[70, 30])
    return n


def study_of(case):
    return tables(case, 10)


def test_the_flows_are_those_of_pypsa(network, tmp_path):
    ours = flows(read_pypsa(network, "network").as_case(), tmp_path, [(8, 100)])
    network.lpf()
    theirs = [
        network.c[kind].dynamic.p0.iloc[0].reindex(network.c[kind].static.index)
        for kind in ("Line", "Transformer")
    ]
    assert ours == pytest.approx(pd.concat(theirs).fillna(0).to_numpy(), abs=1e-8)
    assert np.abs(ours[[0, 1, 3, 4]]).min() > 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case14", "case57", "case300"])
def test_the_flows_on_the_ieee_cases_are_those_of_pypsa(name, tmp_path):
    """PyPSA downloads its own examples, so PYPOWER's stand in for them."""
    n = pypsa.Network()
    n.import_from_pypower_ppc(getattr(import_module(f"pypower.{name}"), name)(), overwrite_zero_s_nom=900)
    n.remove("ShuntImpedance", n.c["ShuntImpedance"].static.index)
    n.lpf()
    units = n.c["Generator"]
    supply = zip(units.static["bus"].astype(int), units.dynamic.p.iloc[0][units.static.index], strict=True)
    theirs = pd.concat(
        n.c[kind].dynamic.p0.iloc[0][n.c[kind].static.index] for kind in ("Line", "Transformer")
    )
    assert (n.c["Transformer"].static["tap_ratio"] != 1).any()
    assert flows(read_pypsa(n, name).as_case(), tmp_path, supply) == pytest.approx(
        theirs.to_numpy(), abs=1e-6
    )


def test_power_divides_by_resistance_between_dc_buses(tmp_path):
    n = pypsa.Network()
    n.add("Bus", ["1", "2"], carrier="DC", v_nom=300)
    n.add("Line", ["a", "b"], bus0="1", bus1="2", r=[1, 3], s_nom=90)
    n.add("Load", "load", bus="2", p_set=40)
    assert flows(read_pypsa(n, "network").as_case(), tmp_path, [(1, 40)]) == pytest.approx([30, 10])


@pytest.mark.parametrize("form", ["memory", "netcdf", "folder"])
def test_each_form_gives_the_same_grid(network, form, tmp_path):
    case = {"memory": network, "netcdf": tmp_path / "grid.nc", "folder": tmp_path / "grid"}[form]
    if form != "memory":
        (network.export_to_netcdf if form == "netcdf" else network.export_to_csv_folder)(case)
    before = network.transformers.copy()
    study = load_study(study_of(case))
    grid = study.grid
    assert dict(zip(grid.buses.name, grid.buses.id, strict=True)) == {
        "Ash": 8,
        "7": 7,
        "Cedar": 9,
        "Dale": 10,
    }
    assert grid.branches.name == ("High road", "Typed", "Open", "Shifter", "Standard")
    assert grid.branches.rating == pytest.approx([350, 90, 500, 200, 160])
    assert grid.buses.load.tolist() == [0, 0, 30, 70]
    assert grid.generators.maximum.tolist() == [200]
    assert network.transformers.equals(before)
    assert any(name.endswith("lines.csv") for name in study.inputs) == (form == "folder")


def test_a_folder_that_was_edited_in_a_spreadsheet(network, tmp_path):
    network.export_to_csv_folder(tmp_path)
    (tmp_path / "loads.csv").write_text("P_set;Bus;Name\n70,5;Dale;Town\nn/a;Cedar;Mill\n", "utf-16")
    case = read_pypsa(tmp_path, "grid").as_case()
    assert case.loads["p"].tolist() == [70.5, 0]
    assert "Load 'Mill': p_set is blank" in " ".join(case.warnings)
    (tmp_path / "loads-p_set.csv").write_text(";Town\n0;80\n")
    assert "separate them by commas" in refusal(study_of(tmp_path))


def test_what_is_not_modelled_is_named(network):
    network.set_snapshots(pd.date_range("2030-07-01", periods=2, freq="h"))
    network.add("Load", "Works", bus="7", p_set=pd.Series([5, 9], network.snapshots))
    network.add("Generator", "Wind", bus="7", p_nom=20, p_max_pu=pd.Series([0.1, 0.3], network.snapshots))
    network.add("Generator", "Dale load", bus="Dale", carrier="load", p_nom=1e9, sign=1e-3)
    network.add("Generator", "Planned", bus="7", p_nom=5, p_nom_extendable=True, ramp_limit_up=0.1)
    network.add("Bus", "Well", carrier="gas")
    network.add("Load", "Stoves", bus="Well", p_set=99)
    network.add("Link", "Turbine", bus0="Well", bus1="Ash", p_nom=50)
    network.add("Link", "Cable", bus0="Ash", bus1="Dale", p_nom=50, p_min_pu=-0.5, efficiency=0.9)
    network.add("StorageUnit", "Dam", bus="7", p_nom=10)
    network.add("GlobalConstraint", "Carbon", constant=1)
    network.add("Line", "Unbuilt", bus0="Ash", bus1="7", x=5, s_nom_extendable=True)
    study = load_study(study_of(network))
    grid, said = study.grid, " ".join(study.warnings)
    assert grid.buses.load.tolist() == [0, 9, 30, 70]
    assert grid.generators.maximum.tolist() == [200, 20, 5]
    assert (grid.links.minimum.tolist(), grid.links.maximum.tolist()) == ([-25], [50])
    assert not grid.branches.in_service[3]
    named = ["Works", "Wind", "Dale load", "Planned", "Well", "Turbine", "Cable", "Dam", "Carbon", "Unbuilt"]
    assert [name for name in named if repr(name) not in said] == []
    assert "ramp_limit_up is not applied" in said
    assert "'Plant'" not in said


def test_refusals(network, tmp_path):
    network.export_to_csv_folder(tmp_path / "grid")
    loads = tmp_path / "grid/loads.csv"
    assert "Give its folder" in refusal(study_of(loads))
    network.c["Load"].static["P_set"] = 70
    assert "'P_set'" in refusal(study_of(network))
    loads.write_text("name,bus,p_set\nTown,Vale,70\n")
    assert "Load 'Town': its bus is not" in refusal(study_of(tmp_path / "grid"))
    (tmp_path / "grid.nc").write_text("not netCDF")
    assert "grid.nc: PyPSA cannot read" in refusal(study_of(tmp_path / "grid.nc"))
    assert "is a folder. Name one of the cases in it: 'grid', 'grid.nc'." in refusal(study_of(tmp_path))
    network.set_investment_periods([2030, 2040])
    assert "investment periods" in refusal(study_of(network))


def test_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    (tmp_path / "grid.nc").write_bytes(b"")
    assert "emberline[pypsa]" in refusal(study_of(tmp_path / "grid.nc"))


def test_a_line_that_is_underground_or_of_a_cable_type_is_buried(network):
    network.lines["underground"] = [True, False, False]
    network.add("Line", "Duct", bus0="Cedar", bus1="Dale", type="N2XS(FL)2Y 1x120 RM/35 64/110 kV", length=9)
    assert load_study(study_of(network)).rules.already_buried.tolist() == [1, 0, 0, 1, 0, 0]


def test_huge_dear_generators_at_loads_are_lost_load_whatever_their_names(network):
    network.add("Generator", "Spare", bus="Dale", p_nom=1e6, marginal_cost=9000)
    network.add("Generator", "In kW", bus="Cedar", p_nom=1e9, marginal_cost=100, sign=1e-3)
    network.add("Generator", "Peaker", bus="Cedar", p_nom=30, marginal_cost=2000)
    network.add("Generator", "Import", bus="Cedar", p_nom=5000, marginal_cost=80)
    study = load_study(study_of(network))
    assert study.grid.generators.maximum.tolist() == [200, 30, 5000]
    assert "'Spare', 'In kW': it stands for lost load" in " ".join(study.warnings)
    assert "'Peaker': it is at a load and so dear" in " ".join(study.warnings)


def test_in_one_investment_period_what_is_unbuilt_or_retired_is_off(network):
    network.add(
        "Generator", ["Old", "New", "Now"], bus="Ash", p_nom=7, build_year=[2000, 2031, 2030], lifetime=30
    )
    network.lines.loc["High road", "build_year"] = 2040
    network.investment_periods = [2030]
    grid = load_study(study_of(network)).grid
    assert (grid.generators.maximum.tolist(), grid.branches.in_service[:2].tolist()) == ([200, 7], [0, 1])
    assert network.generators["active"].all()


def test_a_typed_line_with_no_circuits_carries_nothing(network):
    network.lines["num_parallel"] = 0.0  # which PyPSA applies only to a line with a type
    study = load_study(study_of(network))
    assert study.grid.branches.in_service.tolist() == [1, 0, 0, 1, 1]
    arrays = (
        each for each in vars(read_ac(study_of(network), study)).values() if isinstance(each, np.ndarray)
    )
    assert not any(np.isnan(each).any() for each in arrays)
