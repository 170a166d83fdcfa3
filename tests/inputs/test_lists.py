import hashlib
import time
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import emberline
from emberline.errors import InputError
from emberline.inputs.lists.reader import read_list
from emberline.reporting.exports import write_tables
from emberline.study import Measure
from tests.grids import line, site, tiny_study, tree_study, with_measures, with_rules

NAMES = ("Oak 1101", "Elm 1102", "Ash 1103", "Tie 1")


def circuits(miles=(10, 20, 4.004, 0), names=NAMES, *, recorded=True, **measures):
    """Burial costs 3 million a mile, and `covered` 1."""
    miles, count = np.array(miles, dtype=float), len(miles)
    study = tree_study([-1] * count, [10] * count, records=[(0, 0, 1.0)] if recorded else None)
    grid = replace(study.grid, branches=replace(study.grid.branches, miles=miles, cost=3 * miles))
    grid = replace(grid, buses=replace(grid.buses, name=(*names, "Source")))
    study = replace(study, grid=grid, segments=replace(study.segments, name=tuple(names)))
    return with_measures(study, **(measures or {"covered": (1 / 3, 0.6)}))


RECORDED, DAILY = circuits(), circuits(recorded=False)
GRID = tiny_study([0, 5, 5], {0: 20}, [line(0, 1), line(1, 2), line(0, 2)])


@pytest.fixture
def read(tmp_path):
    def read(text, study=RECORDED):
        (tmp_path / "list.csv").write_text(text, encoding="utf-8")
        return read_list(tmp_path / "list.csv", study)

    return read


@pytest.fixture
def refusal(read):
    def refusal(text, study=RECORDED):
        with pytest.raises(InputError) as caught:
            read(text, study)
        return str(caught.value)

    return refusal


def work(listed):
    extent = listed.investments.extent
    return {(int(m), int(b)): round(float(extent[m, b]), 9) for m, b in np.argwhere(extent)}


def cost(listed, study=RECORDED):
    return listed.investments.cost(replace(study, listed_costs=listed.costs))


def said(listed):
    return " ".join(listed.warnings)


@pytest.mark.parametrize(
    "text", ["3\n1\n", "Line\n1\n3\n", "branch,from_bus,to_bus,Buried\n1,1,2,yes\n3,3,1,1\n"]
)
def test_branch_numbers_are_buried_whole(read, text):
    listed = read(text, GRID)
    assert (work(listed), listed.costs, listed.warnings) == ({(0, 0): 1, (0, 2): 1}, None, ())
    assert listed.investments.parts is None
    assert (listed.name, listed.sha256) == ("list.csv", hashlib.sha256(text.encode()).hexdigest())


@pytest.mark.parametrize(
    "text",
    [
        "Oak 1101\nASH 1103\n",
        "1\n3\n",
        "Feeder\noak  1101\nAsh 1103\n",
        "Circuit ID,Circuit Name\n77,Oak 1101\n78,Ash 1103\n",
        "Circuit,Segment\nElm 1102,Oak 1101\nElm 1102,Ash 1103\n",
        "branch,segment\n1,Oak 1101\n3,Ash 1103\n",
        "Line\nOak 1101\nAsh 1103\n",
        "Circuit,Notes\nOak 1101,\nAsh 1103,\n",
    ],
)
def test_ways_to_name_segments(read, text):
    assert work(read(text)) == {(0, 0): 1, (0, 2): 1}


@pytest.mark.parametrize(
    "word", ["Undergrounding", "UG", "U/G", "bury", "Targeted undergrounding", "Underground cable"]
)
def test_words_for_burial(read, word):
    assert work(read(f"Circuit,Mitigation\nOak 1101,{word}\n")) == {(0, 0): 1}


@pytest.mark.parametrize("heading", ["Treatment", "Mitigation Type", "Type of work"])
@pytest.mark.parametrize("word", ["Covered Conductor", "CC", "Install covered conductors", "Tree wire"])
def test_words_for_covered_conductor(read, heading, word):
    assert work(read(f"Circuit,{heading}\nOak 1101,{word}\n")) == {(1, 0): 1}


@pytest.mark.parametrize(
    "word", ["Remove covered", "No undergrounding", "Overhead", "Uncovered", "UG/CC", "Conductor", "UG?"]
)
def test_a_measure_is_never_guessed(refusal, word):
    fault = refusal(f"Circuit,Mitigation\nOak 1101,{word}\n")
    assert all(
        part in fault for part in (f"row 2 ({word!r})", "underground, covered", "[lines.measure_names]")
    )


def test_an_exact_name_or_the_studys_word_settles_a_tie(read, refusal):
    study = circuits(covered=(0.3, 0.6), covered_cable=(0.5, 0.7))
    text = "Circuit,Measure\nOak 1101,Covered Conductor\n"
    assert "could be covered or covered_cable" in refusal(text, study)
    assert work(read("Circuit,Measure\nOak 1101,Covered\n", study)) == {(1, 0): 1}
    study = replace(study, measure_words={"covered-conductor": "covered_cable", "Covered": "underground"})
    assert work(read(text + "Elm 1102,covered\n", study)) == {(2, 0): 1, (0, 1): 1}


def test_a_combined_measure_is_known_by_its_parts(read):
    both = Measure("both", np.ones(4), 0.9, np.ones(4, dtype=bool), combines=("covered", "fast_trip"))
    study = replace(RECORDED, measures=(*RECORDED.measures, both))
    assert work(read("Circuit,Measure\nOak 1101,Covered conductor + Fast trip\n", study)) == {(2, 0): 1}


def test_a_site_is_refused(refusal):
    study = replace(GRID, sites=(site(GRID, "generator"),))
    assert "holds only lines" in refusal("branch,measure\n1,generator\n", study)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Miles", 2.5),
        ("Planned circuit miles", 2.5),
        ("Length (ft)", '"13,200"'),
        ("km", 4.02336),
        ("Length (m)", 4023.36),
        ("UG Miles", 2.5),
        ("part", 0.25),
        ("part", "25%"),
        ("% of circuit", 25),
        ("Miles,km,part", "2.5,4.02,0.25"),
    ],
)
def test_lengths(read, heading, cell):
    listed = read(f"Circuit,{heading}\nOak 1101,{cell}\n")
    assert (work(listed), listed.warnings) == ({(0, 0): 0.25}, ())


def test_a_heading_may_name_the_one_measure(read):
    listed = read("Circuit,Covered conductor miles,CC cost ($M)\nOak 1101,5,6\n")
    assert (work(listed), cost(listed)) == ({(1, 0): 0.5}, 6)


@pytest.mark.parametrize(
    ("heading", "cell", "taken"),
    [
        ("Total Cost ($)", '"$8,000,000"', ""),
        ("Cost ($M)", 8, ""),
        ("Cost (2024 $ millions)", 8, ""),
        ("Cost ($000)", 8000, ""),
        ('"Cost ($1,000s)"', 8000, ""),
        ("Cost", "$8.0M", ""),
        ("Cost ($)", "8000k", ""),
        ("cost", 8, ""),
        ("Cost", 8000, "in thousands of dollars"),
        ("Cost", 8000000, "in dollars"),
        ("Cost per mile", 4, ""),
        ("Unit cost", 4000000, "in dollars"),
        ("Unit Cost ($M/mi)", 4, ""),
        ("$/ft", 4e6 / 5280, ""),
        ("Cost ($M),Cost per mile ($M)", "8,4.01", ""),
    ],
)
def test_costs(read, heading, cell, taken):
    listed = read(f"Circuit,Miles,{heading}\nOak 1101,2,{cell}\n")
    assert listed.costs[0, 0] == pytest.approx(40)
    assert np.isfinite(listed.costs).sum() == 1
    assert taken in said(listed) if taken else not listed.warnings


def test_rows_add_up_and_a_blank_takes_the_studys_cost(read):
    listed = read(
        "Circuit,Miles,Cost ($M)\nOak 1101,1,5\nOak 1101,3,\nOak 1101,0,2\nElm 1102,2,\nAsh 1103,0,1\n"
    )
    assert work(listed) == {(0, 0): 0.4, (0, 1): 0.1}
    assert cost(listed) == pytest.approx(5 + 9 + 2 + 6)
    assert np.isnan(listed.costs[0, 1])
    assert "no miles is not counted: row 6" in said(listed)


def test_the_studys_own_cost_to_rounding_is_no_new_cost(read):
    assert read("Circuit,Miles,Cost\nAsh 1103,4.00,12.01\nOak 1101,10,30\n", DAILY).costs is None


def test_a_tiny_job_may_have_an_odd_cost(read):
    listed = read("Circuit,Miles,Cost ($)\nOak 1101,0.001,900000\nElm 1102,0.002,40\n")
    assert cost(listed) == pytest.approx(0.90004)


def test_too_many_miles_are_scaled_at_the_listed_cost_a_mile(read):
    listed = read("Circuit,Measure,Miles,Cost\nOak 1101,UG,15,60\nOak 1101,CC,5,10\nElm 1102,UG,21,\n")
    assert work(listed) == {(0, 0): 0.75, (1, 0): 0.25, (0, 1): 1}
    assert listed.costs[:, 0].tolist() == pytest.approx([40, 20])
    (warning,) = listed.warnings
    assert "Oak 1101 (20.00 of 10.00 miles), Elm 1102" in warning


def test_rounded_miles(read):
    below, above = "Circuit,Miles\nAsh 1103,4.00\n", "Circuit,Miles\nAsh 1103,4.008\n"
    assert work(read(below)) == {(0, 2): round(4 / 4.004, 9)}
    for listed in (read(below, DAILY), read(above, DAILY), read(above)):
        assert (work(listed), listed.investments.parts, listed.warnings) == ({(0, 2): 1}, None, ())


@pytest.mark.parametrize("study", [RECORDED, DAILY])
def test_a_segment_of_no_length_is_treated_whole(read, study):
    listed = read("Circuit,Miles,Cost ($M)\nTie 1,0,0.2\nOak 1101,0,\n", study)
    assert (work(listed), cost(listed, study)) == ({(0, 3): 1}, 0.2)


def test_daily_risk_takes_one_measure_on_the_whole(refusal):
    fault = refusal("Circuit,Measure,Miles\nOak 1101,UG,5\nElm 1102,UG,10\nElm 1102,CC,10\n", DAILY)
    assert "row 2 ('Oak 1101'): only a part of the circuit is listed, as Oak 1101 has 10.00 miles" in fault
    assert "row 4 ('Elm 1102'): the circuit is given more than one measure" in fault
    assert "switched off whole" in fault


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("Circuit\nOak 1101\noak 1101", "duplicate rows"),
        ("Circuit,Measure\nOak 1101,UG\nElm 1102,", "row 3 (''): the measure is missing"),
        ("Circuit,Feeder\nOak 1101,Elm 1102", "disagrees with the column 'Circuit'"),
        ("Circuit,Measure,Treatment\nOak 1101,UG,CC", "disagrees with the column 'Measure'"),
        ("Circuit,Miles,km\nOak 1101,2,2", "disagrees with the column 'Miles'"),
        ("Circuit,Miles,Cost,Unit cost\nOak 1101,2,8,3", "disagrees with the column 'Cost'"),
        ("Circuit,Feet,Unit cost\nOak 1101,5280,570", "Head it 'Cost per mile'"),
        ("Circuit,part\nOak 1101,25", "more than the whole"),
        ("Circuit,Miles,Cost ($M)\nOak 1101,2,6000000", "Is it in dollars?"),
        ("Circuit,Miles,Cost ($)\nOak 1101,2,6000", "Is it in thousands of dollars?"),
        ("Circuit,Miles,Cost\nOak 1101,2,6e6\nElm 1102,2,7e6\nAsh 1103,1,3", "row 4 ('3'): the cost seems"),
        (
            "Circuit,UG miles,CC miles,Total miles\nOak 1101,1,2,3",
            "'UG miles', 'CC miles'. Give a row for each",
        ),
        ("Circuit,Underground,Covered\nOak 1101,1,2", "Give a row for each"),
        ("Circuit,Measure,2027,2028\nOak 1101,UG,1,2", "Give a row for each"),
        ("Circuit,Miles,2027 cost,2028 cost\nOak 1101,2,3,3", "Give a row for each"),
        ("Circuit,Buried\nOak 1101,no", "every branch in a list of lines is buried"),
        ("Circuit,Miles\nOak 1101,2\n,2", "row 3 (''): no circuit"),
        ("Circuit,Measure,Miles\nOak 1101,UG,1\nElm 1102,UG,1\n,CC,2", "row 4 (''): no circuit"),
        ("model,budget,segment,miles\nM1,30,Oak 1101,10\nM1,90,Oak 1101,10", "several plans"),
        ("Project,Miles\nOak 1101,2", "there is no column 'segment'"),
    ],
)
def test_refusals(refusal, text, fault):
    assert fault in refusal(text)


@pytest.mark.parametrize("years", [(27, 28), (0, 1), (1, 2027), (2027.5, 2028)])
def test_years_are_all_in_full_or_all_counted_from_1(refusal, years):
    assert "not a year" in refusal("Circuit,Year\nOak 1101,{}\nElm 1102,{}".format(*years))


def test_a_timetable_follows_the_miles_of_each_year(tmp_path):
    rows = ["Oak 1101,UG,2,2028", "Oak 1101,UG,6,2030", "Oak 1101,CC,1,2029", "Elm 1102,UG,0,1999"]
    (path := tmp_path / "list.csv").write_text("\n".join(["Circuit,Measure,Miles,Year", *rows]))
    listed = read_list(path, RECORDED, 3)
    assert (listed.timetable.first_year, listed.timetable.fault, listed.warnings) == (2028, "", ())
    assert listed.timetable.done[:, :, 0].tolist() == [
        [pytest.approx(0.25), 0],
        [pytest.approx(0.25), 1],
        [1, 1],
    ]


def test_faults_come_together_in_the_users_own_terms(refusal):
    faults = refusal("Circuit Name,Mitigation,Miles,Year\nOak 1110,UG,1,2027\nElm 1102,Poles,-2,27\n").split(
        "\n"
    )
    assert len(faults) == 4
    assert "'Circuit Name', row 2 ('Oak 1110')" in faults[0]
    assert "Did you mean 'Oak 1101'" in faults[0]
    assert "'Year', row 3 ('27'): not a year" in faults[2]
    assert "'Miles', row 3 ('-2'): this cannot be negative" in faults[3]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Circuit,Year\nOak 1101,FY2027", "whatever its year"),
        ("Circuit,Status\nOak 1101,Cancelled", "row 2 is counted, though 'Status' says 'Cancelled'"),
        ("Circuit,HFTD miles\nOak 1101,2", "not used: 'HFTD miles'. With no column 'Measure'"),
        ("Circuit,Year,\nOak 1101,,covered", "column 3, which has no heading"),
        ("Circuit,Length\nOak 1101,10", "taken to be in miles"),
        ("Circuit,Miles\nOak 1101,", "taken as the whole circuit: row 2"),
        ("Circuit,Cost\nOak 1101,0", "cost nothing"),
        ("Circuit,Miles\nOak 1101,10\nTotal,12", "row 3 is not the sum"),
        ("Circuit,Miles\nOak 1101,10\n2027 Total,10\nGrand total,10", "totals are not counted: row 3."),
    ],
)
def test_warnings(read, text, warning):
    listed = read(text)
    assert work(listed) == {(0, 0): 1}
    assert warning in said(listed)


@pytest.mark.parametrize("last", ["Total,", "TOTAL:,", ",Total", ","])
def test_a_row_of_totals_that_adds_up_is_passed_over(read, last):
    listed = read(f"Circuit,Measure,Miles,Cost\nOak 1101,UG,1,4\nElm 1102,CC,2,3\n{last},3,7\n")
    assert (cost(listed), listed.warnings) == (pytest.approx(7), ())


def test_the_studys_rules(read):
    study = with_rules(RECORDED, already_buried=[0], never_bury=[1])
    study = replace(study, measures=(replace(study.measures[0], allowed=np.arange(4) != 2),))
    listed = read("Circuit,Measure,Cost\nOak 1101,UG,40\nElm 1102,UG,\nAsh 1103,CC,\n", study)
    assert (work(listed), listed.costs) == ({(0, 1): 1, (1, 2): 1}, None)
    ends = ("already buried: Oak 1101.", "ruled out on: Elm 1102.", "ruled out on: Ash 1103.")
    assert all(map(str.endswith, listed.warnings, ends)) and len(listed.warnings) == 3


def test_an_empty_list(read):
    listed = read("Circuit,Measure,Miles,Cost,Year\n")
    assert (work(listed), listed.costs) == ({}, None)
    assert "no work" in said(listed)


def test_a_workbooks_other_sheets_are_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Prepared in May"])
    sheet = book.create_sheet("Plan")
    for row in (["Workplan"], [], ["Circuit Name", "Miles"], ["Oak 1101", 5]):
        sheet.append(row)
    book.save(tmp_path / "plan.xlsx")
    listed = read_list(tmp_path / "plan.xlsx", RECORDED)
    assert work(listed) == {(0, 0): 0.5}
    assert "and not 'Sheet'" in said(listed)


@pytest.mark.parametrize("kind", ["grid", "circuits"])
def test_an_exported_table_is_a_list(towns, tmp_path, kind):
    study, lines = (towns, [1, 3]) if kind == "grid" else (RECORDED, {"underground": [1, 4], "covered": [3]})
    plan = emberline.evaluate(study, lines, out=tmp_path / "out")
    tables = write_tables(emberline.load_results(tmp_path / "out"), tmp_path / "tables")
    (path,) = (path for path in tables if path.stem in {"buried_lines", "treated_lines"})
    listed = read_list(path, study)
    assert (listed.investments.key, listed.costs, listed.warnings) == (plan.investments.key, None, ())


def test_a_long_list_is_read_quickly(read):
    names = [f"Circuit {k}" for k in range(20_000)]
    study = circuits([10] * len(names), names)
    text = "Circuit,Mitigation,Miles,Cost ($),Year\n" + "".join(
        f'{name},Covered Conductor,2.5,"${3_000_000 + k:,}",2027\n' for k, name in enumerate(names)
    )
    start = time.process_time()
    listed = read(text, study)
    assert time.process_time() - start < 5
    assert listed.investments.extent.sum() == 5_000


@pytest.mark.parametrize(
    ("name", "known"), [("made_up_filing.xlsx", 3379.281), ("pge_work_done.csv", 2870.824)]
)
def test_known_costs(shared, name, known):
    study = emberline.load_study(shared / "studies/pge.toml")
    assert cost(read_list(shared / "data/filings" / name, study), study) == pytest.approx(known, abs=5e-4)
