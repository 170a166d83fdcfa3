"""Dates and hours as system operators write them, and load that is unlikely to be what was meant."""

import numpy as np
import pytest

from tests.inputs.test_load import mw

HOURS = range(1, 25)


def table(triangle, header, row, hours=HOURS, day="2020-06-11"):
    """`row` has the fields h, from 1, s, from 0, and f, a factor that gives bus 2 a load of 25 + h."""
    rows = (row.format(h=h, s=h - 1, f=(25 + h) / 50) for h in hours)
    return triangle.on_days(day).write("load.csv", "\n".join([header, *rows]))


def warning(triangle):
    [found] = [text for text in triangle.load().warnings if "load.csv" in text]
    return found


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Year,Month,Day,Period,factor", "2020,6,11,{h},{f}"),
        ("year,month,day,hour,minute,factor", "2020,6,11,{s},0,{f}"),
        ("Date,HR,factor", "2020-06-11,{h},{f}"),
        ("Date,HR,factor", "2020-06-11,{s},{f}"),
        ("OPR_DT,OPR_HR,factor", "2020-06-11,{h},{f}"),
        ("Delivery Date,Hour Ending,Repeated Hour Flag,factor", "06/11/2020,{h:02}:00,N,{f}"),
        ("DeliveryDate,DeliveryHour,factor", "06/11/2020,{h},{f}"),
        ("timestamp,local_time,factor", "2020-06-12 {s:02}:00,2020-06-11 {s:02}:00,{f}"),
        ("timestamp,time,factor", "2020-06-12T{s:02}:00Z,2020-06-11 {s:02}:00,{f}"),
        ("datetime_utc,datetime_ept,factor", "2020-06-12 {s:02}:00,2020-06-11 {s:02}:00,{f}"),
        ("time,date,hour,factor", "2020-06-11 {s:02}:00,11/06/2020,{h},{f}"),
        ("Date,Period,factor", "2020-06-11 {s:02}:00,1,{f}"),
    ],
)
def test_each_layout_gives_the_same_day(triangle, header, row):
    study = table(triangle, header, row).load()
    assert study.load.times == tuple(f"2020-06-11 {hour:02}:00" for hour in range(24))
    assert mw(study.load)[:, 1] == pytest.approx(range(26, 50))
    assert not any("load.csv" in text for text in study.warnings)


def test_periods_of_five_minutes(triangle):
    load = table(triangle, "Year,Month,Day,Period,factor", "2020,6,11,{h},1", range(1, 289)).load().load
    assert (load.times[1], load.hours.sum()) == ("2020-06-11 00:05", pytest.approx(24))


@pytest.mark.parametrize(
    ("day", "count", "starts"),
    [("2020-11-01", 25, ["01:00", "01:00 (2)", "02:00"]), ("2020-03-08", 23, ["01:00", "03:00", "04:00"])],
)
def test_hours_counted_through_a_change_of_the_clocks(triangle, day, count, starts):
    load = table(triangle, "date,hour ending,factor", day + ",{h},{f}", range(1, count + 1), day).load().load
    assert [time[11:] for time in load.times[1:4]] == starts
    assert mw(load)[:, 1] == pytest.approx(range(26, 26 + count))


@pytest.mark.parametrize(
    ("header", "row", "hours", "message"),
    [
        ("date,HE,factor", "2020-06-11,{h},1", range(1, 26), "row 26 ('25'): past the end of the day"),
        ("date,HE,factor", "2020-06-11,{h},1", range(1, 24), "23:00 is missing"),
        ("date,HE,factor", "06/11/2020,{h},1", HOURS, "ambiguous"),
        ("Year,Month,Day,Period,factor", "2020,6,11,{h},1", range(1, 13), "12:00"),
        ("Year,Month,Day,Period,factor", "2020,6,31,{h},1", HOURS, "not a date"),
        (
            "time,timestamp,factor",
            "2020-06-11 {s}:00,2020-06-12 {s}:00,1",
            HOURS,
            "disagrees with the column",
        ),
        ("time,date,factor", "2020-06-11 {s}:00,2020-06-13,1", HOURS, "disagrees with the column 'time'"),
        ("time,hour,factor", "2020-06-11 {s}:00,5,1", HOURS, "disagrees with the column 'time'"),
        ("Yr,Month,Day,Period,factor", "2020,6,11,{h},1", HOURS, "no column 'year'"),
        ("time,tz,factor", "2020-06-11 {s}:00,UTC,1", HOURS, "not local"),
    ],
)
def test_times_that_cannot_be_trusted(triangle, header, row, hours, message):
    assert message in table(triangle, header, row, hours).refusal()


def test_a_spike_on_another_day_is_named_as_it_sets_the_peak(triangle):
    table(triangle, "time,A", "2020-06-11 {s}:00,900").set("load", "zones = { A = [1, 2] }")
    assert "row 26 (9,000)" in warning(triangle.append("load.csv", "\n2020-08-01 00:00,9000"))


def test_an_hour_with_no_metering_is_named(triangle):
    assert "row 5 (0)" in warning(
        table(triangle, "time,factor", "2020-06-11 {s}:00,{f}").edit("load.csv", "0.58", "0")
    )


def by_bus(triangle, header, *rows):
    return table(triangle, header, "\n".join(rows)).edit("study.toml", 'table = "load', 'bus_mw = "load')


@pytest.mark.parametrize(("unit", "factor"), [("GW", 1e-3), ("kW", 1e3)])
def test_load_in_another_unit(triangle, unit, factor):
    assert unit in warning(by_bus(triangle, "time,2,3", f"2020-06-11 {{s}}:00,{50 * factor},{30 * factor}"))
    study = triangle.set("load", f"scale = {1 / factor}").load()
    np.testing.assert_allclose(mw(study.load)[0], [0, 50, 30])
    assert not any("load.csv" in text for text in study.warnings)


def test_one_buss_spike_is_named(triangle):
    by_bus(triangle, "time,bus,mw", "2020-06-11 {s}:00,2,50", "2020-06-11 {s}:00,3,0.5")
    assert "row 7 (50)" in warning(triangle.edit("load.csv", " 2:00,3,0.5", " 2:00,3,50"))


def test_columns_that_may_hold_load_are_not_passed_over(triangle):
    assert "not used: 'Bus 1 new'" in warning(
        by_bus(triangle, "time,2,3,Bus 1 new", "2020-06-11 {s}:00,50,30,9")
    )


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [("load", 40, "disagrees"), ("bus_id", 9, "disagrees"), ("unit", "kW", "in MW")],
)
def test_a_second_column_that_says_otherwise(triangle, name, cell, message):
    by_bus(triangle, f"time,bus,mw,{name}", *(f"2020-06-11 {{s}}:00,{bus},50,{cell}" for bus in (2, 3)))
    assert message in triangle.refusal()
