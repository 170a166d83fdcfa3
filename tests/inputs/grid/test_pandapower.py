"""Files laid out as pandapower saves them, which are read without it."""

import json

import numpy as np
import pandas as pd
import pytest

from emberline import load_study
from emberline.ac.data import read_ac
from emberline.inputs.grid.reader import read_case
from tests.inputs.networks import refusal, tables

LINE = {"length_km": 10, "r_ohm_per_km": 0.1, "x_ohm_per_km": 1, "max_i_ka": 0.5}
TRAFO = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 50, "vn_hv_kv": 100, "vn_lv_kv": 100, "vk_percent": 10}
NET = {
    "bus": [
        {"name": name, "vn_kv": 100, "geo": json.dumps({"coordinates": [-100 + k / 10, 30]})}
        for k, name in enumerate(["Ash", "Birch", "Cedar"])
    ],
    "line": [LINE | {"from_bus": 0, "to_bus": 1, "name": "Low road"}, LINE | {"from_bus": 1, "to_bus": 2}],
    "ext_grid": [{"bus": 0, "max_p_mw": 90}],
    "load": [{"bus": 2, "p_mw": 40, "scaling": 0.5}],
}


@pytest.fixture
def study(tmp_path):
    def with_tables(**changed):
        frames = {
            kind: {"_class": "DataFrame", "_object": pd.DataFrame(rows).to_json(orient="split")}
            for kind, rows in (NET | changed).items()
        }
        (tmp_path / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": frames}))
        return tables(tmp_path / "net.json", 2)

    return with_tables


def test_a_plain_network(study):
    loaded = load_study(study())
    grid = loaded.grid
    assert grid.buses.name == ("Ash", "Birch", "Cedar")
    assert grid.branches.name == ("Low road", "line[1]")
    assert grid.buses.load.tolist() == [0, 0, 20]
    assert grid.branches.susceptance == pytest.approx([1000, 1000])
    assert grid.branches.rating == pytest.approx([50 * np.sqrt(3)] * 2)
    assert grid.generators.maximum.tolist() == [90]
    assert not [warning for warning in loaded.warnings if "net.json" in warning]


def test_the_study_may_choose_the_other_susceptance(study):
    chosen = study()
    chosen["grid"]["susceptance"] = "series"
    assert load_study(chosen).grid.branches.susceptance == pytest.approx([1000 / 1.01] * 2)


def test_taps_as_pandapower_2_saved_them(study):
    tap = {"tap_side": "hv", "tap_pos": 2, "tap_neutral": 0}
    trafos = [
        TRAFO | tap | {"tap_step_percent": 5, "tap_phase_shifter": False},
        TRAFO | tap | {"tap_step_degree": 3, "tap_phase_shifter": True},
    ]
    branches = load_study(study(trafo=trafos)).grid.branches
    assert branches.susceptance[2:] == pytest.approx([500 / 1.1, 500])
    assert np.degrees(branches.shift[2:]) == pytest.approx([0, 6])


def test_switches_open_lines_and_join_buses(study):
    switches = [
        {"bus": 1, "element": 0, "et": "l", "closed": False},
        {"bus": 0, "element": 2, "et": "b", "closed": True},
        {"bus": 0, "element": 1, "et": "b", "closed": False},
    ]
    assert load_study(study(switch=switches)).grid.branches.in_service.tolist() == [False, True, True, False]


def test_what_each_kind_of_unit_can_supply(study):
    unit = {"bus": 1, "p_mw": 10, "max_p_mw": 30}
    grid = load_study(
        study(
            gen=[unit, unit | {"controllable": False}],
            sgen=[unit, unit | {"controllable": True}, {"bus": 1, "p_mw": -4}],
            dcline=[{"from_bus": 0, "to_bus": 2, "p_mw": 5, "max_p_mw": 8}],
        )
    ).grid
    assert grid.generators.maximum.tolist() == [90, 30, 10, 10, 30, 0]
    assert grid.buses.load.tolist() == [0, 4, 20]
    assert (grid.links.minimum.tolist(), grid.links.maximum.tolist()) == ([0], [8])


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"storage": [{"bus": 1, "p_mw": 3, "name": "Cell"}]}, "storage 'Cell': this kind"),
        ({"line_dc": [{"from_bus_dc": 0}]}, "line_dc 'line_dc[0]': this kind"),
        ({"tcsc": [{"from_bus": 0, "to_bus": 1}]}, "tcsc 'tcsc[0]': this kind"),
        ({"shunt": [{"bus": 1, "p_mw": 1}]}, "shunt 'shunt[0]'"),
        ({"ext_grid": [{"bus": 0}]}, "its supply has no limit"),
        ({"controller": [{"in_service": True}]}, "it is not run"),
        ({"line": [line | {"length_km": 0.1} for line in NET["line"]]}, "those of a diagram"),
    ],
)
def test_what_is_not_modelled_is_named(study, changed, words):
    assert words in " ".join(load_study(study(**changed)).warnings)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"load": [{"bus": 9, "p_mw": 1}]}, "load 0: its bus is 9"),
        ({"load": [{"bus": 2, "p_mw": None}]}, "load 0: p_mw is missing"),
        ({"load": [{"bus": 2, "p_kw": 1}]}, "in kW"),
        ({"switch": [{"bus": 2, "element": 0, "et": "l", "closed": False}]}, "does not end at its bus"),
        ({"trafo": [TRAFO | {"tap_dependent_impedance": True}]}, "follows a spline"),
    ],
)
def test_refusals(study, changed, words):
    assert words in refusal(study(**changed))


def test_a_file_that_is_cut_short(study, tmp_path):
    cut = study()
    (tmp_path / "net.json").write_text((tmp_path / "net.json").read_text()[:300])
    assert "net.json: this pandapower network is damaged" in refusal(cut)


def test_a_line_with_no_rating_is_named(study):
    loaded = load_study(study(line=[NET["line"][0], NET["line"][1] | {"max_i_ka": None}]))
    assert loaded.grid.branches.rating[1] == np.inf
    assert any("'line[1]': it has no max_i_ka" in warning for warning in loaded.warnings)


def test_a_cable_is_buried_unless_the_study_says_otherwise(study):
    given = study(line=[line | {"type": kind} for line, kind in zip(NET["line"], ("cs", "ol"), strict=True)])
    loaded = load_study(given)
    assert loaded.rules.already_buried.tolist() == [True, False]
    for words in ("6.0 of 12.0 miles", "Low road", "10.0 of 20.0 km"):
        assert words in loaded.assumptions["Cables"]
    for lines, buried in (
        ({"must_bury": [1]}, False),
        ({"table": pd.DataFrame({"branch": [1], "already_buried": [0]})}, False),
        ({"table": pd.DataFrame({"branch": [1, 2], "already_buried": [None, 0]})}, True),
    ):
        assert load_study(given | {"lines": lines}).rules.already_buried[0] == buried


def test_a_public_network_that_is_mostly_cable(shared):
    branches = read_case(shared / "data/public/pandapower/mv_oberrhein.json").branches
    assert (round(branches["km"][branches["cable"] > 0].sum()), round(np.nansum(branches["km"]))) == (98, 109)


def test_the_ac_check_names_what_it_does_not_apply(study):
    given = study(
        shunt=[{"bus": 1, "q_mvar": 1, "name": "Bank", "step_dependency_table": True}],
        gen=[
            {"bus": 1, "p_mw": 5, "name": "Held", "min_vm_pu": 0.98, "max_vm_pu": 2},
            {"bus": 1, "p_mw": 5, "name": "Curved", "max_vm_pu": 2, "reactive_capability_curve": True},
        ],
    )
    notes = " ".join(read_ac(given, load_study(given)).notes)
    for words in ("shunt 'Bank': its table of steps", "gen 'Held': its min_vm_pu", "gen 'Curved': its capab"):
        assert words in notes
