import io

import powerio
import pytest

from emberline.inputs.grid.reader import read_case
from tests.inputs.cases import read, said, with_case
from tests.inputs.studies import CASE

EPC = """title
Three buses
!
solution parameters
sbase 100.0
!
bus data [2] ty vsched volt angle ar zone vmax vmin date_in date_out pid L own st latitude longitude
1 "Ash  " 230.0 : 0 1 1 0 1 1 1.1 0.9 400101 391231 0 0 1 0 30 -100
# the count above was not kept up
2 "Birch" 230.0 : 1 1 1 0 1 1 1.1 0.9 400101 391231 0 0 1 0 31 -100
3 "Cedar" 115.0 : 1 1 1 0 2 1 1.1 0.9 400101 391231 0 0 1 0 32 -100
branch data [3]
1 "Ash" 230 2 "Birch" 230 "1 " 1 " " : 1 0 0.15 0 90 0 0 0 1 10 /
1 1 0 0 0
1 "Ash" 230 2 "Birch" 230 "1 " 2 " " : 1 0 -0.05 0 70 0 0 0 1 0
1 "Ash" 230 2 "Birch" 230 "2 " 1 " " : 0 0 0.3 0 60 0 0 0 1 10
transformer data [1]
2 "Birch" 230 3 "Cedar" 115 "1 " " " : 1 1 -1 " " 0 0 -1 " " 0 -1 " " 0 1 1 200 0 0.5 0 0 0 0 /
230 126.5 0 -4 0 0 33 0 0 0 1.0 /
1.5 0.5 1.5 0.5 0.00625 1.21 1 1 1
generator data [1]
1 "Ash" 230 "1 " " " : 1 1 "Ash" 230 1 1 1 1 80 200 10 0 50 -50 250
load data [2]
2 "Birch" 230 "1 " " " : 1 50 0 0 0 0 0 1 1
3 "Cedar" 115 "1 " " " : 1 30 0 0 0 0 0 2 1
motor data [1]
3 "Cedar" 115 "1 " : 1 5
end
"""


def test_an_epc_file(triangle):
    case = read(triangle, "case.epc", EPC)
    assert case.names == ("Ash", "Birch", "Cedar")
    assert case.buses["latitude"].tolist() == [30, 31, 32]
    assert (case.loads["p"].tolist(), case.generators["pmax"].tolist()) == ([50, 30], [200])
    assert case.branch_names == ("1-2 circuit 1", "1-2 circuit 2", "2-3 circuit 1")
    # Two sections in series; then a transformer on 200 MVA, whose second winding is 10% above its bus.
    assert case.branches["x"] == pytest.approx([0.1, 0.3, 0.25 * 1.1**2])
    assert case.branches["rate_a"].tolist() == [70, 60, 33]
    assert case.branches["in_service"].tolist() == [1, 0, 1]
    assert (case.branches["tap"][2], case.branches["shift"][2]) == pytest.approx((1.1, -4))
    assert "motor data (1)" in said(case)


def test_a_bypassed_section_has_no_impedance(triangle):
    assert read(triangle, "case.epc", EPC.replace(": 1 0 -0.05", ": 2 0 -0.05")).branches["x"][0] == 0.15


def test_three_windings(triangle):
    text = EPC.replace('-1 " " 0 1 1 200 0 0.5 0 0 0 0', '1 "Ash" 230 1 1 200 0 0.4 0 0.8 0 1.0')
    assert read(triangle, "case.epc", text).branches["x"][2:] == pytest.approx([0.05, 0.15, 0.35])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end\n", "", "ends before"),
        ("0.15", "x", "line 13: 'x' is not a number"),
        ('230 2 "Birch" 230 "2 "', '230 9 "Birch" 230 "2 "', "unknown bus 9"),
    ],
)
def test_a_bad_epc_file_is_refused(triangle, old, new, message):
    assert message in with_case(triangle, "case.epc", EPC.replace(old, new)).refusal()


@pytest.mark.parametrize(
    ("form", "suffix"),
    [
        ("pslf", "epc"),
        ("psse35", "raw"),
        ("psse-rawx", "rawx"),
        ("powermodels-json", "json"),
        ("powerworld", "aux"),
    ],
)
def test_a_case_that_powerio_converted_is_the_same(triangle, form, suffix):
    text = CASE.replace("70 0 0 0 0 1", "70 0 0 1.05 3 1")
    converted = powerio.emit(powerio.parse(io.StringIO(text), format="matpower"), form).text
    case, original = read(triangle, f"case.{suffix}", converted), read(triangle, "case.m", text)
    for table, columns in (("branches", "r x rate_a shift"), ("loads", "bus p"), ("generators", "pmin pmax")):
        for column in columns.split():
            assert getattr(case, table)[column] == pytest.approx(getattr(original, table)[column])
    assert case.branches["tap"][2] == pytest.approx(1.05)


def test_circuits_that_share_an_id_are_parallel(triangle):
    start = '1 "Ash" 230 2 "Birch" 230 "1 "'
    twin = [f'{start} {section} " " : 1 0 0.2 0 40 0 0 0 1 0\n' for section in (1, 2)]
    case = read(triangle, "case.epc", EPC.replace("transformer data", "".join(twin) + "transformer data"))
    assert case.branches["x"][:3] == pytest.approx([0.1, 0.3, 0.4])
    assert "1-2 circuit 1: it is given more than once" in said(case)
    text = EPC.replace("transformer data", twin[0] + "transformer data")
    assert "this section twice, but not all its others" in with_case(triangle, "case.epc", text).refusal()


@pytest.mark.parametrize(("name", "branches"), [("IEEE 57 bus.EPC", 80), ("IEEE 118 Bus.EPC", 186)])
def test_public_cases_with_twin_circuits(shared, name, branches):
    assert len(read_case(shared / "data/public/GridDyn" / name).branches["x"]) == branches
