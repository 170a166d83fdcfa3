import re

import numpy as np
import pytest

from emberline.inputs.grid.network import build_grid, read_coordinates
from emberline.inputs.grid.reader import GridSection, read_case
from emberline.inputs.sources import Sources
from tests.inputs.cases import AUX, AUX_TRANSFORMER, RAW, RAW_35, read, said, with_case


def test_raw_with_a_three_winding_transformer(triangle):
    grid = with_case(triangle, "case.RAW", RAW).load().grid
    assert grid.buses.name == ("Ash", "Birch", "Cedar", "Ash star point")
    assert grid.buses.load.tolist() == [0, 50, 30, 0]
    assert grid.buses.latitude.tolist() == [30, 31, 32.5, 30]
    # On the system's base the pairs are 0.1, 0.2 and 0.25, so the windings are 0.075, 0.025 and 0.175.
    assert 100 / grid.branches.susceptance == pytest.approx([0.1, 0.075, 0.025, 0.175])
    assert grid.branches.rating.tolist() == [90, 100, 60, 30]
    assert grid.branches.in_service.tolist() == [True, True, True, False]


def test_raw_with_switching_devices(triangle):
    branches = with_case(triangle, "case.raw", RAW_35).load().grid.branches
    assert branches.in_service.tolist() == [True, False, True]
    assert branches.rating.tolist() == [75, 75, np.inf]


def test_raw_that_was_cut_short_is_refused(triangle):
    with_case(triangle, "case.raw", RAW[: RAW.index("0 / END OF BRANCH")])
    assert "ends before its last section" in triangle.refusal()


@pytest.mark.parametrize("text", [RAW, RAW_35], ids=["33", "35"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0 /.*", "0"),
        ("0 / END OF BRANCH.*", "0 / BEGIN XFMR DATA"),
        ("0 /", "0"),
        (",", " "),
        (",", ",\xa0"),
    ],
    ids=["no comments", "other words", "no slash", "blanks", "no-break spaces"],
)
def test_raw_sections_are_known_by_position(triangle, text, old, new):
    clean = with_case(triangle, "case.raw", text).load().grid
    header, body = text.split("\n", 1)
    grid = triangle.write("case.raw", f"{header}\n{re.sub(old, new, body)}").load().grid
    assert grid.buses.load.tolist() == clean.buses.load.tolist()
    assert grid.generators.maximum.tolist() == [200]
    assert grid.branches.rating.tolist() == clean.branches.rating.tolist()


def test_raw_may_leave_out_a_section_if_its_comments_say_so(triangle):
    text = RAW.replace("0 / END OF LOAD DATA\n0 / END OF FIXED SHUNT DATA", "0 / BEGIN GENERATOR DATA")
    assert with_case(triangle, "case.raw", text).load().grid.generators.maximum.tolist() == [200]


def test_raw_equipment_that_is_not_read_gets_a_warning(triangle):
    link = "'V',1,0.7\n1,2,1,-50,1\n3,1,1,100,1\n0\nQ"
    warnings = with_case(triangle, "case.raw", RAW.replace("Q", link)).load().warnings
    assert any("VSC DC LINE" in text for text in warnings)


def test_raw_with_no_revision_is_refused(triangle):
    assert "no revision" in with_case(triangle, "case.raw", RAW.replace(", 33, 0, 0, 60.0", "")).refusal()


def test_two_windings_stay_on_when_the_first_ones_bus_is_isolated(triangle):
    text = RAW.replace("'Ash',230,3", "'Ash',230,4").replace("'T',3", "'T',4")
    grid = with_case(triangle, "case.raw", text).load().grid
    assert grid.branches.in_service.tolist() == [False, False, True, True]


@pytest.mark.parametrize("kind", ["Branch", "Transformer"])
def test_an_aux_transformer_is_put_on_the_systems_base(triangle, kind):
    with_case(triangle, "case.aux", AUX + AUX_TRANSFORMER.replace("Branch (", f"{kind} ("))
    # Its second winding is rated 10% above its bus, so x = 0.5 * 100/200 * 1.1^2 and tap = 1.21 / 1.1.
    assert 100 / triangle.load().grid.branches.susceptance == pytest.approx([0.1, 0.2, 0.4, 0.3025])
    branches = triangle.set("grid", 'susceptance = "matpower"').load().grid.branches
    assert 100 / branches.susceptance[3] == pytest.approx(0.3025 * 1.1)


def aux_record(kind, fields, values):
    return f'DATA ({kind}, [BusNum,BusNum:1,LineCircuit,{fields}])\n{{\n1 3 "2" {values}\n}}\n'


@pytest.mark.parametrize(
    "records",
    [
        [("Branch", "LineR,LineX,LineXfmr,LineTap", '0 0.25 "YES" 1.05')],
        [("Branch", "LineR,LineX,LineTap", "0 0.25 1.05")],
        [("Branch", "BranchDeviceType,R,X,Tap", '"Transformer" 0 0.25 1.05')],
        [("Transformer", "R,X,Tap", "0 0.25 1.05")],
        [("Branch", "BranchDeviceType,LineX,LineTap,LineX:1,LineTap:1", '"Transformer" 0.25 1.05 0.5 1')],
        [("Branch", "LineR:1,LineX:1,LineTap:1", "0 0.5 1.05"), ("Transformer", "XFMVABase", "200")],
        [("Branch", "LineX:1,LineTap:1,XFFixedTap,XFFixedTap:1", "0.16 1.0125 1.3 1.25")],
    ],
    ids=["flagged", "no type", "newer names", "no Branch", "both bases", "two records", "fixed taps"],
)
def test_the_forms_of_an_aux_transformer_agree(triangle, records):
    triangle.write("case.aux", AUX + "".join(aux_record(*record) for record in records))
    branches = read_case(triangle.path / "case.aux").branches
    assert branches["x"] == pytest.approx([0.1, 0.2, 0.4, 0.25])
    assert branches["tap"][3] == pytest.approx(1.05)


@pytest.mark.parametrize(
    ("status", "x"), [("Bypassed", 0), ("YES", 0), ("Not Bypassed", -0.05), ("NO ", -0.05)]
)
def test_a_bypassed_aux_branch_has_no_impedance(triangle, status, x):
    triangle.write(
        "case.aux", AUX + aux_record("Branch", "LineR,LineX,SeriesCapStatus", f'0 -0.05 "{status}"')
    )
    assert read_case(triangle.path / "case.aux").branches["x"].tolist() == [0.1, 0.2, 0.4, x]


def test_an_aux_states_its_base(triangle):
    options = 'DATA (Sim_Solution_Options_Value, [VariableName,ValueField])\n{\n"MVABase" "200"\n}\n'
    branches = with_case(triangle, "case.aux", AUX + AUX_TRANSFORMER + options).load().grid.branches
    assert branches.susceptance == pytest.approx([2000, 1000, 500, 200 / 0.605])


def test_an_unknown_form_is_refused(triangle):
    assert "MATPOWER .m" in triangle.edit("study.toml", "case.m", "places.csv").refusal()


def shared_grid(shared, case_name, table):
    folder = shared / "data" / "grids"
    case = read_case(folder / case_name)
    places = read_coordinates(table and folder / table, case)
    return build_grid(case, places, GridSection(case=case_name), Sources(folder / "study.toml"))


@pytest.mark.parametrize(
    ("case", "table", "buses", "branches", "first_name", "first_place"),
    [
        ("RTS_GMLC.m", "RTS_GMLC_bus.csv", 73, 120, "ABEL", (33.39610326, -113.835642)),
        ("case_ACTIVSg2000.m", "Texas2k_lat_long.csv", 2000, 3206, "ODESSA 2 0", (31.906736, -102.262348)),
        ("Texas7k_20210804.m", "Texas7k_lat_long.csv", 6717, 9140, "EDNA 1 1", (29.198, -96.6616)),
        ("case_ACTIVSg10k.m", "WECC10k_lat_long.csv", 10000, 12706, "NEAH BAY 1", (48.2414, -124.577777)),
        ("CaliforniaTestSystem.m", "CATS_bus.csv", 8870, 10823, "Bus 1", (37.77243572, -122.2429162)),
        (
            "pglib_opf_case240_pserc.m",
            "wecc_lat_lon_good.csv",
            240,
            448,
            "Bus 1001",
            (36.670897, -108.581419),
        ),
        ("ACTIVSg200.aux", None, 200, 246, "CREVE COEUR 0", (40.642116, -89.59956)),
    ],
)
def test_every_shared_grid(shared, case, table, buses, branches, first_name, first_place):
    grid = shared_grid(shared, case, table)
    assert (len(grid.buses), len(grid.branches), grid.buses.name[0]) == (buses, branches, first_name)
    assert (grid.buses.latitude[0], grid.buses.longitude[0]) == first_place
    assert np.isfinite(grid.branches.susceptance).all()
    assert grid.generators.maximum.sum() > grid.buses.load.sum() > 0


def test_the_shared_grids_oddities(shared):
    assert (
        np.isinf(shared_grid(shared, "case_ACTIVSg10k.m", "WECC10k_lat_long.csv").branches.rating).sum()
        == 2462
    )
    wecc = shared_grid(shared, "pglib_opf_case240_pserc.m", "wecc_lat_lon_good.csv")
    assert (wecc.branches.susceptance < 0).any()
    assert (wecc.buses.load < 0).sum() == 2
    links = shared_grid(shared, "RTS_GMLC.m", "RTS_GMLC_bus.csv").links
    assert (links.minimum.tolist(), links.maximum.tolist()) == ([-100], [100])


def test_the_shared_raw_agrees_with_the_aux(shared):
    raw, aux = (read_case(shared / "data" / "grids" / f"ACTIVSg200.{form}") for form in ("RAW", "aux"))
    assert (len(raw.names), len(raw.branches["x"]), raw.loads["p"][0]) == (200, 245, 7.385)
    assert raw.branches["x"][0] == pytest.approx(aux.branches["x"][0], rel=1e-5)
    assert raw.generators["pmax"][0] == pytest.approx(aux.generators["pmax"][0])
    assert raw.warnings == ()
    [warning] = aux.warnings
    assert "Contingency (245)" in warning


AUX_LOAD = 'Load (BusNum,ID,Status,{})\n{{\n1 "1" "Closed" {}\n}}\n'


@pytest.mark.parametrize(
    ("fields", "values", "mw"),
    [
        ("SMW,DistStatus,DistMWInput", '40 "Closed" 15', 25),
        ("SMW,DistStatus,DistMWInput", '40 "Open" 15', 40),
        ("LoadSMW,LoadIMW,DistMWInput", "40 2 15", 27),
        ("MW", "40", 40),
    ],
)
def test_an_aux_load_is_net_of_its_own_generation(triangle, fields, values, mw):
    grid = with_case(triangle, "case.aux", AUX + AUX_LOAD.format(fields, values)).load().grid
    assert grid.buses.load.tolist() == [mw, 50, 30]


def test_aux_buses_take_their_status_and_their_substations_place(triangle):
    text = AUX + "Substation (Number,Latitude,Longitude)\n{\n7 33 -101\n}\n"
    text += 'Bus (Number,Status,SubNumber)\n{\n4 "Connected" 7\n5 "Disconnected" 7\n}\n'
    case = read(triangle, "case.aux", text)
    assert case.buses["in_service"].tolist() == [1, 1, 1, 1, 0]
    assert case.buses["latitude"].tolist() == [30, 31, 32, 33, 33]
    assert case.branch_names == ("1-2 circuit 1", "2-3 circuit 1", "1-3 circuit 1")
    assert not case.warnings


def test_all_that_an_aux_leaves_out_is_named(triangle):
    kinds = [f"Novelty{k}" for k in range(15)]
    text = AUX + "".join(f"{kind} (Name)\n{{\n1\n}}\n" for kind in kinds)
    text += (
        aux_record("Branch", "LineX,XFTableNum", "0.1 3")
        + "SCRIPT\n{\nScale(LOAD, FACTOR, [2], SYSTEM);\n}\n"
    )
    warnings = said(read(triangle, "case.aux", text + 'Gen (BusNum,ID,MWSetPoint)\n{\n3 "1" 5\n}\n'))
    for named in (*kinds, "SCRIPT (Scale)", "1-3 circuit 2: its impedance correction", "Bus 3: a generator"):
        assert named in warnings


def test_a_later_aux_record_changes_a_load_and_never_adds_a_branch(triangle):
    changed = with_case(triangle, "case.aux", AUX + 'Load (BusNum,ID,MW)\n{\n3 "1" 45\n}\n')
    assert changed.load().grid.buses.load.tolist() == [0, 50, 45]
    changed.append("case.aux", 'Branch (BusNumFrom,BusNumTo,Circuit,Status)\n{\n3 1 "1" "Open"\n}')
    assert "3-1 circuit 1 is also given from its other end" in changed.refusal()


@pytest.mark.parametrize("field", ["LimitAmpA", "LineLimMVA"])
def test_an_aux_rating_that_is_not_used_is_named(triangle, field):
    text = AUX.replace("LineAMVA", field).replace("0.2 80", "0.2 0.0")
    assert "Branch 1, 3: it has no first rating in MVA" in said(read(triangle, "case.aux", text))
