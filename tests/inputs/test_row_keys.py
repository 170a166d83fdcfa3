import pytest

from emberline.errors import InputError
from emberline.inputs.lists.reader import read_list


def risk(triangle, header, ends):
    return triangle.on_days("2020-06-15").write(
        "risk.csv", f"date,branch,{header},risk\n2020-06-15,2,{ends},600\n"
    )


@pytest.mark.parametrize("ends", ["2,3", "3.0,2.0", "Birch,CEDAR", ","])
def test_end_buses_that_agree(triangle, ends):
    assert risk(triangle, "from_bus,to_bus", ends).load().risk.values.tolist() == [[0, 600, 0]]


@pytest.mark.parametrize(
    "header",
    [
        "From Bus,To Bus",
        "f_bus,t_bus",
        "from,to",
        "BusNumFrom,BusNumTo",
        "From Bus No,To Bus No",
        "bus1,bus2",
    ],
)
@pytest.mark.parametrize("ends", ["1,3", "2,2", "2,9", "Ash,Birch"])
def test_risk_numbered_in_another_order(triangle, header, ends):
    refusal = risk(triangle, header, ends).refusal()
    assert all(part in refusal for part in (*header.split(","), "row 2", "branch 2 joins buses 2 and 3"))


def test_every_table_of_branches_is_checked(triangle):
    study = triangle.load()
    triangle.write("lines.csv", "branch,from_bus,to_bus,must_bury\n1,2,3,1\n")
    with pytest.raises(InputError, match="joins buses 1 and 2"):
        read_list(triangle.path / "lines.csv", study)
    triangle.set("lines", 'table = "lines.csv"').write(
        "risk.csv", "branch,from,to,2020-06-15,2020-06-16\n3,1,2,5,5"
    )
    assert ["joins buses" in problem for problem in triangle.problems()] == [True, True]


def test_a_second_column_of_risk_is_named(triangle):
    assert any("not from 'risk 2030'" in text for text in risk(triangle, "risk 2030", "9").load().warnings)


@pytest.mark.parametrize(
    ("column", "value", "doubt"),
    [
        ("miles", 4000, "times as long"),
        ("km", 69, "much shorter"),
        ("cost", 0.48, "under $"),
        ("cost_per_mile", 700, "over $"),
    ],
)
def test_lengths_and_costs_in_unlikely_units(triangle, column, value, doubt):
    triangle.set("lines", 'table = "lines.csv"').write("lines.csv", f"branch,{column}\n1,{value}\n")
    [warning] = [text for text in triangle.load().warnings if "lines.table" in text]
    assert doubt in warning
