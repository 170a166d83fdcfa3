import numpy as np
import pytest


def with_table(triangle, header, *rows, keys=""):
    days = (f"{day} {row}" for day in ("2020-06-15", "2020-06-16") for row in rows)
    triangle.write("wind.csv", "\n".join([header, *days]))
    return triangle.append("study.toml", f'[[load.availability]]\ntable = "wind.csv"\n{keys}')


@pytest.mark.parametrize(
    ("column", "values", "keys"),
    [
        ("Wind", (0.2, 0.6), ""),
        ("2", (0.2, 0.6), ""),
        ("west", (0.2, 0.6), 'fuel = "wind"\ncolumn = "west"'),
        ("west %", (20, 60), 'generators = [2]\ncolumn = "west %"'),
    ],
)
def test_by_fuel_or_by_generator(triangle, column, values, keys):
    with_table(triangle, f"time,{column}", f"00:00,{values[0]}", f"12:00,{values[1]}", keys=keys)
    study = triangle.set("grid", "generator_minimums = true").load()
    assert study.load.availability.at(np.arange(2)).tolist() == [[1, 0.2], [1, 0.6]]
    assert study.grid.generators.minimum.tolist() == [20, 0]


def test_numbers_are_rows_of_the_case_and_short_steps_are_averaged(triangle):
    with_table(triangle, "time,2", "00:00,0", "06:00,0.5", "12:00,1", "18:00,0.5")
    load = triangle.edit("case.m", "1 200 20", "0 200 20").load().load
    assert load.availability.at(np.arange(2)).tolist() == [[0.25], [0.75]]


@pytest.mark.parametrize(
    ("header", "row", "keys", "message"),
    [
        ("time,wind", "00:00,45", "", "outside 0 to"),
        ("time,wind %", "00:00,0.45", 'fuel = "wind"\ncolumn = "wind %"', "look like fractions"),
        ("time,wnd", "00:00,1", "", "fuels are ng, wind"),
        ("time,solar", "00:00,1", 'fuel = "solar"', "no generator has the fuel 'solar'"),
        ("time,7", "00:00,1", "", "no generator 7"),
        ("time,wind,2", "00:00,1,1", "", "generator 2 is given twice"),
    ],
)
def test_a_faulty_table_is_refused(triangle, header, row, keys, message):
    assert message in with_table(triangle, header, row, keys=keys).refusal()


def test_ercots_workbook_as_published(triangle, shared):
    workbook = shared / "data" / "load" / "2021 Wind and Solar data.xlsx"
    triangle.on_days("2020-01-01").edit("case.m", "'ng'", "'solar'")
    triangle.edit("study.toml", 'table = "load.csv"', 'profile = "rts96"')
    for fuel in ("wind", "solar"):
        triangle.append(
            "study.toml", f"[[load.availability]]\ntable = '{workbook}'\nfuel = '{fuel}'\nyear = 2021"
        )
    solar, wind = triangle.load().load.availability.at(np.arange(24)).T
    assert wind[:2] == pytest.approx([0.44812, 0.45204])
    assert solar[0] == 0
    assert solar[13] > 0.3
