import pytest

from emberline.errors import InputError
from emberline.inputs.lists.reader import read_list


def with_table(triangle, text):
    return triangle.write("lines.csv", text).set("lines", 'table = "lines.csv"')


def test_lengths_and_costs_per_line(triangle):
    straight = triangle.load().grid.branches.miles
    with_table(
        triangle, "Branch,Miles,km,Cost,Cost per mile,why\n1,10,,,,\n2,,1.609344,,5,rock\n3,,,$12.5,,\n"
    )
    branches = triangle.set("undergrounding", "cost_per_mile = 3").load().grid.branches
    assert branches.miles == pytest.approx([10, 1, straight[2]])
    assert branches.cost == pytest.approx([30, 5, 12.5])


def test_a_column_that_is_not_used_is_named(triangle):
    warnings = with_table(triangle, "branch,miles,Underground\n1,10,yes\n").load().warnings
    assert "lines.csv: these columns are not used: 'Underground'." in warnings


def test_rules_from_lists_and_from_the_table_add_up(triangle):
    with_table(triangle, "branch,never off,already_buried\n1,yes,\n3,no,TRUE\n")
    study = triangle.set("lines", "never_off = [2]\nmust_bury = 1").load()
    assert study.rules.never_off.tolist() == [True, True, False]
    assert study.rules.must_bury.tolist() == [True, False, False]
    assert study.rules.already_buried.tolist() == [False, False, True]
    assert "branch 3 (Ash to Cedar)" in study.assumptions["Lines already buried"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("branch,cost\n4,1", "no such branch"),
        ("branch,cost\n1,1\n1,2", "duplicate"),
        ("branch,cost\n1,-1", "below 0"),
        ('branch,cost\n1,"$7,000,000"', "in millions"),
        ("branch,cost,never_of\n1,1,1", "Did you mean 'never_off'?"),
        ("branch,cost,cost_per_mile\n1,1,1", "Keep one of the two"),
        ("branch,why\n1,rock", "nothing is said"),
    ],
)
def test_a_faulty_table_is_refused(triangle, table, message):
    assert message in with_table(triangle, table).refusal()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "must_bury = [1, 2]\nnever_bury = [2]",
            "branch 2 (Birch to Cedar): in both must_bury and never_bury",
        ),
        ("must_bury = [2]\nalready_buried = [2]", "in both must_bury and already_buried"),
        ("never_off = [1]\nnever_bury = [1]", "at high risk on 2020-06-15,"),
        ("never_off = [0]", "lines.never_off: no branch 0"),
    ],
)
def test_contradictions_are_named(triangle, keys, message):
    assert message in triangle.set("lines", keys).refusal()


def test_a_rule_for_a_branch_out_of_service(triangle):
    triangle.edit("case.m", "80 0 0 0 0 1", "80 0 0 0 0 0").set("lines", "must_bury = 2\nnever_off = 2")
    assert ["out of service" in problem for problem in triangle.problems()] == [True, True]


def test_lines_that_stay_on_may_break_the_cap_only_if_they_can_be_buried(triangle):
    triangle.edit("study.toml", "cap = 1000", "cap = 400").set("lines", "never_off = [2]")
    assert triangle.load().rules.never_off[1]
    refusal = triangle.set("lines", "never_bury = [2]").refusal()
    assert "branch 2 (Birch to Cedar)" in refusal
    assert "450, above risk.cap = 400, on 2020-06-15." in refusal


@pytest.mark.parametrize(("text", "unused"), [("3\n1\n", []), ("name,Branch\nc,3\na,1\n", ["name"])])
def test_a_list_of_lines(triangle, text, unused):
    triangle.write("list.csv", text)
    work = read_list(triangle.path / "list.csv", triangle.load())
    assert work.investments.treated.tolist() == [True, False, True]
    assert len(work.warnings) == len(unused) and all(name in work.warnings[0] for name in unused)


def test_a_list_does_not_bury_lines_that_it_marks_as_overhead(triangle):
    study = triangle.write("list.csv", "branch,Buried\n1,yes\n2,no\n3,\n").load()
    with pytest.raises(InputError, match=r"'Buried', row 3 \('no'\), row 4 \(''\): every branch"):
        read_list(triangle.path / "list.csv", study)
    triangle.write("list.csv", "branch,Buried\n1,yes\n3,2024\n")
    assert read_list(triangle.path / "list.csv", study).investments.treated.tolist() == [True, False, True]
