import io

import numpy as np
import pytest
from scipy.io import savemat

from tests.inputs.cases import read, said, with_case
from tests.inputs.studies import CASE

FIRST_BRANCH = "1 2 0 0.1 0 90 0 0 0 0 1 0 0;"
SPELLINGS = {
    "commas": CASE.replace(FIRST_BRANCH, FIRST_BRANCH.replace(" ", ", ")),
    "continuation": CASE.replace("0.1 0 90", "0.1 ... the rest; ] follows\n 0 90"),
    "two rows on a line": CASE.replace(FIRST_BRANCH + "\n", FIRST_BRANCH),
    "no semicolons": CASE.replace(";", ""),
    "comments": CASE.replace(FIRST_BRANCH, f"% 3 2 0 9 0 1 0 0 0 0 1 0 0;\n{FIRST_BRANCH} % it's ] new"),
    "block": CASE.replace(FIRST_BRANCH, f"%{{\n %{{\n%}}\n3 2 0 9 0 1 0 0 0 0 1 0 0;\n%}}\n{FIRST_BRANCH}"),
    "old matrix in a block": "%{\nmpc.gen = [];\n%}\n" + CASE + "%{\nmpc.baseMVA = 1;\n%}\n",
    "latin-1": ("% Peña\n" + CASE).encode("latin-1"),
    "windows": CASE.replace("\n", "\r\n").encode("utf-16"),
    "another name": CASE.replace("mpc", "grid"),
    "harmless statements": CASE + "mpc.gencost(:, 5) = 0;\ndisp('done');\nreturn;\nmpc.baseMVA = 1;",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_case_is_read_as_matlab_would(triangle, spelling):
    grid = triangle.write("case.m", SPELLINGS[spelling]).load().grid
    assert grid.branches.rating.tolist() == [90, 80, 70]
    assert grid.branches.susceptance == pytest.approx([1000, 500, 160])
    assert grid.generators.maximum.tolist() == [200, 40]
    assert grid.buses.name == ("Ash", "Birch", "Cedar")


@pytest.mark.parametrize(
    "change",
    [
        "mpc.bus(:, 3) = mpc.bus(:, 3) * 2;",
        "k = 2; mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) * k;",
        "define_constants;\nmpc.bus(:, PD) = mpc.bus(:, PD) / 0.5;",
        "mpc.bus(2, 3) = 100; mpc.bus(3, 3) = 60;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * 4; mpc.bus(2:end, 3) = [100 60];",
        "mpc.bus(:, 3) = mpc.bus(:, 3) + [0, 50, 30]';",
        "[~, ~, ~, ~, ~, ~, P, Q] = idx_bus; pf = 0.6; mpc.bus(:, Q) = mpc.bus(:, P) * sin(acos(pf));\n"
        "mpc.bus(:, P) = mpc.bus(:, Q) ./ 0.4;",
    ],
)
def test_simple_changes_are_applied(triangle, change):
    assert triangle.append("case.m", change).load().grid.buses.load == pytest.approx([0, 100, 60])


def test_the_last_of_two_assignments_holds(triangle):
    grid = triangle.append("case.m", "mpc.baseMVA = 10;").load().grid
    assert grid.branches.susceptance[0] == pytest.approx(100)


@pytest.mark.parametrize(
    "change",
    [
        "mpc = scale_load(2, mpc);",
        "for k = 1:3\n mpc.bus(k, 3) = 0;\nend",
        "if 0, mpc.baseMVA = 1; end",
        "k = 0; if (k ~= 0)\n mpc.bus(2, 3) = 0;\nend",
        "k = 1; while(k <= 3)\n mpc.bus(k, 3) = 0; k = k + 1;\nend",
        "for (k = 1:2)\n mpc.baseMVA = 2 * mpc.baseMVA;\nend",
        "mpc.branch(2, :) = [];",
        "mpc.branch(9, 11) = 0;",
        "mpc.branch = [mpc.branch; 1 2 0 0.1];",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 3) = sqrt(-1);",
        "mpc.bus(1:1e12, 3) = 0;",
        "k = 2; k = rand(); mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "k = [1 2]; k(2) = 5; mpc.bus(2, 3) = k(1, 2);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * unknown;",
        "[mpc, ok] = runpf(mpc);",
        "run('changes.m');",
    ],
)
def test_any_other_change_is_refused_by_line(triangle, change):
    refusal = triangle.append("case.m", change).refusal()
    assert f"case.m, line {CASE.count(chr(10)) + 1}" in refusal
    assert "savecase" in refusal


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 1 50 0", "2 1 50", "mpc.bus, row 2: not 13 entries"),
        ("2 1 50", "2 1 fifty", "row 2: 'fifty' is not a number"),
        ("2 1 50", "2 1 NaN", "bus 2: the load"),
        ("2 1 50", "2.5 1 50", "row 2: a bus number"),
        ("2 1 50", "1 1 50", "duplicate bus id 1"),
        ("2 3 0 0.2", "2 9 0 0.2", "branch 2 names unknown bus 9"),
        ("80 0 0 0 0 1", "80 0 0 0 0 2", "row 2: the status"),
        ("80 0 0 0 0 1 0 0", "80 0 0 0 0 1 30 -30", "branch 2: the angle limits"),
        ("0 80", "0 -80", "branch 2: the rating"),
        ("baseMVA = 100", "baseMVA = 0", "base MVA"),
        ("mpc.gen =", "mpc.units =", "there is no mpc.gen"),
        ("'wind';\n};", "'wind';", "never closes"),
    ],
)
def test_bad_data_is_refused_by_row(triangle, old, new, message):
    assert message in triangle.edit("case.m", old, new).refusal()


def test_names_keep_their_marks_and_default_to_the_number(triangle):
    triangle.edit("case.m", "'Ash'", "'O''Hare 50% }; ...'").edit("case.m", "'Birch'", "''")
    assert triangle.load().grid.buses.name == ("O'Hare 50% }; ...", "Bus 2", "Cedar")


@pytest.mark.parametrize(("status", "units"), [(2, 2), (-1, 1)])
def test_a_generator_is_in_service_at_any_status_above_zero(triangle, status, units):
    assert len(triangle.edit("case.m", "1 40 5", f"{status} 40 5").load().grid.generators.bus) == units


def test_storage_is_left_out_with_a_warning(triangle):
    warnings = triangle.append("case.m", "mpc.storage = [2 0 0 20 100];\nmpc.switch = [];").load().warnings
    assert [text for text in warnings if "left out" in text] == [
        "The case's mpc.storage is not modelled, and is left out."
    ]


def test_infinite_limits(triangle):
    grid = triangle.edit("case.m", "0 90", "0 Inf").edit("case.m", "1 200", "1 Inf").load().grid
    assert grid.branches.rating[0] == np.inf
    assert grid.generators.maximum[0] == 1e6


@pytest.mark.parametrize(
    "entry",
    ["150/3", "2*25", "60 - 10", "60-10", "sqrt(2500)", "(2 + 3) * 1d1", "-2^2+54", "2^-1*100", "2^3^2-14"],
)
def test_arithmetic_in_a_matrix(triangle, entry):
    case = read(triangle, "case.m", CASE.replace("2 1 50 0", f"2 1 {entry} -7"))
    assert case.loads["p"].tolist() == [50, 30]


def test_ohms_are_converted_by_the_cases_own_statements(triangle):
    change = "define_constants; z = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;\n"
    change += "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / z; mpc.branch(1, ANGMAX) = 30;"
    branches = read(triangle, "case.m", CASE + change).branches
    assert branches["x"] * 529 == pytest.approx([0.1, 0.2, 0.4])
    assert branches["angmax"].tolist() == [30, 0, 0]


@pytest.mark.parametrize(
    ("addition", "named"),
    [
        ("mpc.if.map = [1 1; 1 -2];", "mpc.if"),
        ("mpc.A = sparse(1, 2, 3);", "mpc.A"),
        ("mpc.ne_branch = [1 2 0 0.1];", "mpc.ne_branch"),
        ("%column_names% c_rating_a\nmpc.branch_limit = [1; 2; 3];", "mpc.branch_limit (c_rating_a)"),
        ("%column_names% power_risk base_risk\nmpc.bus_risk = [1 0; 2 0; 3 0];", "mpc.bus_risk (power_risk)"),
        ("mpc.branch(2, [6 7]) = [0 95];", "Branch 2: it has no first rating"),
        ("mpc.gen = [1 0 0 0 0 1 100 1 200 20 0 0 0 0 0 0 0 0 30 0 0];", "Generator 1: its ramp limit"),
    ],
)
def test_what_is_not_modelled_is_named(triangle, addition, named):
    assert named in said(read(triangle, "case.m", CASE + addition))


def test_switches_and_branch_names(triangle):
    addition = "mpc.switch = [1 2 0 0 1 25 1; 2 3 0 0 0 25 1];\nmpc.branch_name = {'North'; 'East'; 'West'};"
    case = read(triangle, "case.m", CASE + addition)
    assert case.branches["in_service"].tolist() == [1, 1, 1, 1, 0]
    assert case.branches["rate_a"][3] == 25
    assert case.branch_names == ("North", "East", "West", "Branch 4", "Branch 5")


def dc_grid(converters, lines, names=("dcbus", "dcconv", "dcbranch")):
    return (
        f"{CASE}mpc.{names[0]} = [1 1 0; 2 1 0; 3 1 0];\n"
        f"%column_names% busdc_i busac_i status Pacmin Pacmax\nmpc.{names[1]} = [{converters}];\n"
        f"%column_names% fbusdc tbusdc rateA status\nmpc.{names[2]} = [{lines}];\n"
    )


@pytest.mark.parametrize("names", [("dcbus", "dcconv", "dcbranch"), ("busdc", "convdc", "branchdc")])
@pytest.mark.parametrize(
    ("converters", "lines", "links"),
    [
        ("1 1 1 -10 60; 2 3 1 -50 50", "1 2 40 1", [[1, 3, -10, 40]]),
        ("1 1 1 -10 60; 1 3 1 -50 5", "", [[1, 3, -5, 50]]),
        ("1 1 1 -10 60; 2 3 0 -50 50", "1 2 40 1", []),
        ("1 1 1 -10 60; 2 3 1 -50 50", "1 2 40 0", []),
    ],
    ids=["point to point", "back to back", "converter off", "line off"],
)
def test_dc_tables_become_a_link(triangle, names, converters, lines, links):
    case = read(triangle, "case.m", dc_grid(converters, lines, names))
    assert np.column_stack([case.links[key] for key in ("from", "to", "pmin", "pmax")]).tolist() == links
    assert not case.warnings


def test_a_meshed_dc_grid_keeps_every_limit(triangle):
    text = dc_grid("1 1 1 -9 9; 2 2 1 -8 8; 3 3 1 -7 7", "1 2 6 1; 2 3 5 1; 3 1 4 1")
    study = triangle.write("case.m", text).load()
    assert study.grid.buses.name[3:] == ("DC bus 1", "DC bus 2", "DC bus 3")
    assert study.grid.links.maximum.tolist() == [9, 8, 7, 6, 5, 4]
    assert study.grid.links.to_bus.tolist() == [3, 4, 5, 4, 5, 3]
    assert any("closes a loop" in warning for warning in study.warnings)


def test_a_converter_at_an_unknown_bus_is_refused(triangle):
    assert "unknown busac_i 8" in triangle.write("case.m", dc_grid("1 8 1 -9 9", "")).refusal()


def mat_file(variables):
    savemat(buffer := io.BytesIO(), variables)
    return buffer.getvalue()


MPC = {
    "version": "2",
    "baseMVA": 100,
    "bus": [[k, 1, 10 * k, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for k in (1, 2, 3)],
    "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 200, 0]],
    "branch": [[1, k, 0, 0.1, 0, 30 * k, 0, 0, 0, 0, 1, 0, 0] for k in (2, 3)],
    "bus_name": np.array([["Ash"], ["Birch"], ["Peña"]], dtype=object),
    "reserves": {"req": 5},
}


@pytest.mark.parametrize("variables", [{"mpc": MPC}, {"grid": MPC, "note": "x"}, MPC])
def test_a_mat_file(triangle, variables):
    case = read(triangle, "case.mat", mat_file(variables))
    assert case.names == ("Ash", "Birch", "Peña")
    assert case.loads["p"].tolist() == [10, 20, 30]
    assert case.branches["rate_a"].tolist() == [60, 90]
    assert case.generators["pmax"].tolist() == [200]
    assert case.warnings == ("The case's mpc.reserves is not modelled, and is left out.",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (mat_file({"a": MPC, "b": MPC}), "several cases, a, b"),
        (mat_file({"mpc": MPC | {"order": {"state": "i"}}}), "int2ext"),
        (mat_file({"mpc": MPC})[:300], "damaged"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
    ],
    ids=["two cases", "internal", "cut short", "HDF5"],
)
def test_a_mat_file_that_cannot_be_used(triangle, content, message):
    assert message in with_case(triangle, "case.mat", content).refusal()
