from datetime import date, timedelta

import numpy as np
import openpyxl
import pytest

from emberline.inputs.load import LoadSection, read_load, rts96_factors
from emberline.inputs.sources import Sources
from emberline.study import Buses

ZONES = {"FWEST": 1, "NORTH": 2, "WEST": 3, "SOUTH": 4, "NCENT": 5, "SCENT": 6, "COAST": 7, "EAST": 8}
JUNE = [date(2020, 6, day) for day in range(1, 31)]


def mw(load):
    return load.mw.at(np.arange(len(load.times)))


def one_day(triangle, header, *rows, day="2020-06-15"):
    return triangle.on_days(day).write("load.csv", "\n".join([header, *(f"{day} {row}" for row in rows)]))


def hourly(hours):
    return [f"{hour:02}:00,{(k + 1) / 100}" for k, hour in enumerate(hours)]


def test_a_system_factor_over_long_periods(triangle):
    load = triangle.set("load", "scale = 2").load().load
    assert load.times == ("2020-06-15 00:00", "2020-06-15 12:00", "2020-06-16 00:00", "2020-06-16 12:00")
    assert (load.hours.tolist(), load.day.tolist()) == ([12] * 4, [0, 0, 1, 1])
    assert mw(load)[:, 1].tolist() == [50, 100, 25, 75]


def test_factors_by_area_in_any_order(triangle):
    load = one_day(triangle, "Time,Area 2,1,note", "12:00,1,20%,hot", "00:00,0.5,0.1,").load().load
    assert mw(load).tolist() == [[0, 5, 15], [0, 10, 30]]


@pytest.mark.parametrize(("name", "first"), [("Hour", 0), ("Hour Ending", 1)])
def test_the_date_and_the_hour_in_two_columns(triangle, name, first):
    load = (
        one_day(triangle, f"Date,{name},factor", *(f",{first + k},{k / 50}" for k in range(24))).load().load
    )
    assert load.times[0] == "2020-06-15 00:00"
    assert mw(load)[:, 1] == pytest.approx(range(24))


def test_a_time_column_on_the_twelve_hour_clock(triangle):
    load = one_day(triangle, "Date,Time,factor", ",12:00:00 PM,1", ",12:00:00 AM,0.5").load().load
    assert mw(load)[:, 1].tolist() == [25, 50]


def test_hours_ending_as_a_workbook_holds_them(triangle):
    book = openpyxl.Workbook()
    book.active.append(["OperDay", "HourEnding", "factor"])
    for hour in range(1, 25):
        book.active.append([date(2020, 6, 15), timedelta(hours=hour), hour / 50])
    book.save(triangle.path / "load.xlsx")
    load = triangle.on_days("2020-06-15").edit("study.toml", "load.csv", "load.xlsx").load().load
    assert mw(load)[:, 1] == pytest.approx(range(1, 25))


def test_periods_of_stated_lengths(triangle):
    assert one_day(triangle, "time,hours,factor", "00:00,6,1", "06:00,18,1").load().load.hours.tolist() == [
        6,
        18,
    ]
    assert "gap or overlap" in triangle.edit("load.csv", ",18,", ",17,").refusal()


def test_another_years_dates(triangle):
    triangle.edit("load.csv", "2020", "2019")
    assert "no rows for 2020-06-15, 2020-06-16" in triangle.refusal()
    assert triangle.set("load", "year = 2019").load().load.times[0] == "2020-06-15 00:00"


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("time,factor", hourly([*range(2), *range(3, 24)]), "2020-06-15 02:00 is missing"),
        ("time,factor", hourly(range(23)), "2020-06-15 23:00 is missing"),
        ("time,factor", hourly([0, 1, *range(1, 24)]), "row 3 ('2020-06-15 01:00'), row 4"),
        ("time,factor", hourly(range(1, 25)), "name the column 'hour ending'"),
        ("time,factor", ["00:00,", "12:00,1"], "row 2 (''): a number is missing"),
        ("time,factor", ["00:00,41000"], "load.zones or load.bus_mw"),
        ("time,factor", ["00:00,0"], "no bus has any demand"),
        ("time,1", ["00:00,1"], "area 2 has load but no column"),
        ("time,1,2,3", ["00:00,1,1,1"], "no area 3"),
        ("time,factor,1,2", ["00:00,1,1,1"], "Keep one or the other"),
        ("time,COAST", ["00:00,900"], "load.zones"),
    ],
)
def test_a_faulty_table_is_refused(triangle, header, rows, message):
    assert message in one_day(triangle, header, *rows).refusal()


def test_the_days_when_the_clocks_change(triangle):
    spring = one_day(triangle, "time,factor", *hourly([0, 1, *range(3, 24)]), day="2020-03-08").load().load
    assert spring.hours.sum() == 23
    assert spring.times[1:3] == ("2020-03-08 01:00", "2020-03-08 03:00")
    assert "02:00 is missing" in triangle.set("load", 'timezone = "Europe/Berlin"').refusal()


def test_hour_ending_with_the_repeated_hour(triangle):
    rows = hourly([1, 2, *range(2, 25)])
    rows[2] = rows[2].replace(":00", ":00 DST")
    one_day(triangle, "Hour Ending,A", *rows, day="2020-11-01").edit("load.csv", "2020-11-01", "11/01/2020")
    load = triangle.set("load", "zones = { a = [1, 2] }").load().load
    assert [time[11:] for time in load.times[:4]] == ["00:00", "01:00", "01:00 (2)", "02:00"]
    assert mw(load)[:, 1] == pytest.approx(50 * np.arange(1, 26) / 25)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time,3,Bus 2", ["00:00,-4,7", "12:00,5,8"]),
        ("time,bus,MW", ["12:00,3,5", "00:00,2,7", "00:00,3,-4", "12:00,2,8"]),
    ],
)
def test_mw_by_bus(triangle, header, rows):
    one_day(triangle, header, *rows).edit("study.toml", 'table = "load.csv"', 'bus_mw = "load.csv"')
    assert mw(triangle.load().load).tolist() == [[0, 7, -4], [0, 8, 5]]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("time,2", ["00:00,7"], "bus 3 has load in the case but none here"),
        ("time,2,3,9", ["00:00,7,7,7"], "no bus 9"),
        ("time,bus,mw", ["00:00,2,7", "12:00,2,7", "00:00,3,7"], "bus 3 has missing or duplicate rows"),
    ],
)
def test_faulty_mw_by_bus(triangle, header, rows, message):
    one_day(triangle, header, *rows).edit("study.toml", 'table = "load.csv"', 'bus_mw = "load.csv"')
    assert message in triangle.refusal()


def test_one_buss_extra_period_is_not_passed_over(triangle):
    one_day(triangle, "time,bus,mw", "00:00,2,7", "00:00,3,7", "12:00,3,9").append(
        "load.csv", "\n2020-06-16,2,7"
    )
    triangle.edit("study.toml", 'table = "load.csv"', 'bus_mw = "load.csv"')
    assert "bus 3 has missing or duplicate rows" in triangle.refusal()


def test_the_rts96_profile(triangle):
    load = triangle.edit("study.toml", 'table = "load.csv"', 'profile = "rts96"').load().load
    assert mw(load)[11, 1] == pytest.approx(50 * 0.896 * 0.93)  # the peak hour of Monday in week 25
    year = rts96_factors([date(2018, 1, 1) + timedelta(days) for days in range(364)])
    assert year.max() == 1
    assert year.mean() == pytest.approx(0.6144, abs=1e-4)  # the system's annual load factor


def unit_load(shared, days, **keys):
    """The load of eight buses of 1 MW, one in each area."""
    areas, ones = np.arange(1, 9), np.ones(8)
    buses = Buses(areas, tuple("abcdefgh"), areas, ones, ones, ones)
    return read_load(LoadSection(**keys), days, buses, Sources(shared / "data" / "load" / "study.toml"))


def test_ercots_workbook_gives_the_shared_factors(shared):
    by_zone = unit_load(shared, JUNE, table="Native_Load_2020.xlsx", zones=ZONES)
    by_area = unit_load(shared, JUNE, table="ercot_2020-06_by_area.csv")
    assert by_zone.times == by_area.times
    assert mw(by_zone) == pytest.approx(mw(by_area), abs=5.1e-5)
    whole = unit_load(shared, JUNE, table="Native_Load_2020.xlsx", zones={"ERCOT": list(range(1, 9))})
    assert mw(whole) == pytest.approx(
        mw(unit_load(shared, JUNE, table="ercot_2020-06_system.csv")), abs=5.1e-5
    )
    coarse = unit_load(shared, JUNE, table="ercot_2020-06_system_4h.csv")
    assert (len(coarse.times), coarse.hours[0], mw(coarse)[1, 0]) == (180, 4, 0.4395)


def test_a_whole_ercot_year_loses_no_hour(shared):
    days = [date(2021, 1, 1) + timedelta(days) for days in range(365)]
    load = unit_load(shared, days, table="Native_Load_2021.xlsx", zones=ZONES)
    assert len(set(load.times)) == 8760
    lengths = dict(zip(days, np.bincount(load.day), strict=True))
    assert {day: n for day, n in lengths.items() if n != 24} == {date(2021, 3, 14): 23, date(2021, 11, 7): 25}
    assert mw(load)[1, 6] / mw(load)[0, 6] == pytest.approx(10954.470339 / 11047.018793)
