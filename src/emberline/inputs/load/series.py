"""The numbers of a time series, and warnings for those that are unlikely to be what was meant."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from emberline.errors import InputError
from emberline.inputs.load.times import is_time_column
from emberline.inputs.problems import Problems
from emberline.inputs.table import Table, column_key
from emberline.inputs.text import listing, quoted
from emberline.study import Buses, Floats, Ints, Profile

AREA_SPIKE = 4  # times the upper quartile; a weather zone's yearly peak is under 2 times
BUS_SPIKE = 50  # a bus may be one customer, whose load is far more uneven
DIP = 20  # a value is suspect below the lower quartile divided by this
_PLAUSIBLE_OVER_CASE = (0.05, 5.0)


def read_series(
    table: Table,
    names: Sequence[str],
    rows: Ints,
    *,
    within: tuple[float, float],
    remedy: str,
    percent: float | None = None,
) -> Floats:
    """Every row of these columns, NaN where blank. In `rows`, each must be a number `within` the range."""
    problems, series = Problems(), np.zeros((len(table), len(names)))
    needed = np.zeros(len(table), dtype=bool)
    needed[rows] = True
    for k, name in enumerate(names):
        with problems.gathering():
            series[:, k] = values = table.numbers(name, blank=np.nan, percent=percent)
            problems.attempt(
                table.refuse, needed & np.isnan(values), name, "a number is missing. Fill it in."
            )
            outside = needed & ((values < within[0]) | (values > within[1]))
            table.refuse(outside, name, f"outside {within[0]:g} to {within[1]:g}. {remedy}")
        if len(problems.found) >= 20:  # a table by bus can have thousands of columns with one fault
            break
    problems.raise_any()
    return series


def numbered_columns(table: Table, kind: str) -> dict[str, int]:
    """The columns headed by a number, as `7`, `7.0` or `Area 7` are for the kind `area`."""
    found = (
        (name, re.fullmatch(rf"(?:{kind})?_?([0-9]{{1,15}})(?:\.0)?", column_key(name)))
        for name in table.columns
    )
    numbers = {name: int(match[1]) for name, match in found if match}
    if len(set(numbers.values())) < len(numbers):
        raise InputError(f"{table.where}: two columns are for the same {kind}. Keep one for each.")
    return numbers


def outliers(
    table: Table, names: Sequence[str], values: Floats, rows: Ints, spike: float, dip: float = np.inf
) -> list[str]:
    """Warnings for values far from the rest of their column. `rows` has the table's row for each."""
    found = []
    rows = np.broadcast_to(rows.reshape(len(values), -1), values.shape)
    for name, column, at in zip(names, values.T, rows.T, strict=True):
        if len(positive := np.sort(column[column > 0])) < 4:
            continue
        low, high = positive[len(positive) // 4], positive[-1 - len(positive) // 4]
        for odd, fault in (
            (column > spike * high, f"over {spike:g} times the usual {high:g}"),
            ((column >= 0) & (column < low / dip), f"under 1/{dip:g} of the usual {low:g}"),
        ):
            if odd.any():
                places = (
                    f"row {n} ({value:,.10g})"
                    for n, value in zip(table.rows[at[odd]], column[odd], strict=True)
                )
                found.append(
                    f"{table.where}, column {quoted(name)}, {listing(places, 4)}: {fault}, and used as is. "
                    "Check for a slip of the unit or the decimal mark, or a gap in the metering."
                )
    return found[:5]


def unread_columns(table: Table, read: Collection[str]) -> list[str]:
    keys = set(map(column_key, read))
    unread = [
        name
        for name in table.columns
        if column_key(name) not in keys and not is_time_column(name) and table.holds_numbers(name)
    ]
    return table.unused(unread)


def unit_warnings(mw: Profile, scale: float, buses: Buses, where: str, *, by_zone: bool) -> list[str]:
    """A warning if the peak is far from the case's own load, both with and without `scale`."""
    weights = np.bincount(mw.column, mw.scale.clip(min=0), minlength=mw.series.shape[1])
    peak, case = (mw.series.clip(min=0) @ weights).max(), buses.load.clip(min=0).sum()
    least, most = (bound * case for bound in _PLAUSIBLE_OVER_CASE)
    if not case or least <= peak <= most or least <= peak * scale <= most:
        return []
    unit = "GW or per unit" if peak * scale < case else "kW, or energy over longer periods"
    cause = (
        "Some rows may be in another unit, and set a zone's peak"
        if by_zone
        else f"The table may be in another unit, such as {unit}"
    )
    return [
        f"{where}: the load peaks at {peak * scale:,.6g} MW, against {case:,.6g} MW in the case. "
        f"{cause}. Correct it, or set load.scale."
    ]
