"""A study of one utility, started from the CPUC's roll-up alone. The user adds each circuit's miles."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from emberline import storage
from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.distribution import roll_up
from emberline.inputs.distribution.circuit_names import name_key, plain_names, tidy
from emberline.inputs.distribution.records import Records, join_table, outage_table, overlong
from emberline.inputs.distribution.roll_up import CIRCUIT, UTILITY, Shutoffs
from emberline.inputs.horizon import days_between
from emberline.inputs.lookup import segment_key
from emberline.inputs.table import Table, column_key, read_table
from emberline.inputs.text import listing, printable, quoted
from emberline.study import Floats, Ints, Mask

# The word in each group's header. "Other customers" is not read: each utility means something else by it.
_GROUPS = {"medical": "medical", "residential": "residential", "business": "commercial"}
_MOST_YEARS = limits.DAYS.most // 366

_STUDY = """\
name = {name}
note = {note}

[grid]
# Fill in each circuit's overhead miles. The roll-up has no lengths, and only the circuits that were shut off.
# To weigh fire risk as well, add a column yearly_risk.
segments = "segments.csv"

[horizon]
# The calendar years of this utility's rows. Widen them if the record covers years with no shutoff.
start = {first}-01-01
end = {last}-12-31

[outages]
# joins.csv lists the names that were taken as one circuit, and left_out.csv the rows that are not counted.
table = "outages.csv"

[people]
table = "people.csv"
groups = ["{group}"]  # whom fairness protects; the other columns are reported too
columns = {{ {columns} }}

[undergrounding]
cost_per_mile = 3  # assumed, in millions of dollars

# An alternative to burial. Put in your own figures.
# [[measures]]
# name = "covered"
# cost_per_mile = 1
# outages_removed = 0.25

# For benefit-cost ratios. Put in your own rate, life and value.
# [economics]
# horizon_years = {years}
# discount_rate = 0.06
# life_years = 40
# value_of_customer_hour = 30
"""


def starter_study(path: Path, utility: str | None) -> tuple[dict[str, bytes], list[str]]:
    """The content of each file by its name, and sentences on what was made of the roll-up."""
    table, utility = _rows_of(read_table(path, expect=roll_up.COLUMNS), utility)
    shutoffs, circuits = Shutoffs.of(table), table.text(CIRCUIT)
    plain = plain_names(circuits)
    cleaned = [plain[name][0] if name in plain else tidy(name) for name in circuits]
    faults = {
        "no circuit": np.array([not name_key(name) for name in cleaned]),
        "no utility": np.array([not name_key(cell) for cell in table.text(UTILITY)]),
        "no count of customers": np.isnan(shutoffs.customers),
        "no start, or no later restoration": ~shutoffs.valid,
        "a repeat of an earlier row": shutoffs.duplicate,
        "no customer was off": shutoffs.customers == 0,
    }
    if not (used := ~np.any(list(faults.values()), axis=0)).any():
        raise InputError(
            f"{table.where}: no row for {utility} has a circuit, both times and a customer who was off, so "
            "there is nothing to plan. Choose another utility, or correct the rows."
        )
    days = _calendar_years(shutoffs, used)
    faults[f"before {days[0].year}, as a study has at most {_MOST_YEARS} years"] = ~shutoffs.touching(days)
    fault = np.select(list(faults.values()), list(faults), "")
    used = fault == ""

    names, segment = _segments(cleaned, used)
    differences = {name: plain[name][1] if name in plain else "spelling" for name in {*circuits} - {*names}}
    joins = roll_up.joins_in(table, segment, names, differences)
    row, day, hours = shutoffs.by_day(used, days)
    records = Records(day, segment[row], shutoffs.customers[row], hours)
    people = _people(table, shutoffs, used, segment, names)
    segments = {"segment": names, "miles": "", "customers": people["population"]}
    left_out = pd.DataFrame({"row": table.rows, "circuit": circuits, "reason": fault})[~used]

    notes = [
        f"{utility} lost {records.customers @ hours:,.0f} customer-hours from {days[0].year} to "
        f"{days[-1].year}. Circuits: {len(names):,}. Rows counted: {used.sum():,} of {len(table):,}.",
        f"Names joined to a circuit, in joins.csv: {_tally([join.differs_by for join in joins])}.",
        f"Rows left out, in left_out.csv: {_tally(left_out['reason'].tolist())}.",
        *overlong(table, used, shutoffs.end - shutoffs.start),
    ]
    return {
        "study.toml": _study_file(utility, days, list(people.columns[2:]), used),
        "segments.csv": storage.csv_bytes(pd.DataFrame(segments)),
        "people.csv": storage.csv_bytes(people),
        "outages.csv": outage_table(records, days, names),
        "joins.csv": join_table(joins),
        "left_out.csv": storage.csv_bytes(left_out),
    }, notes


def _rows_of(table: Table, utility: str | None) -> tuple[Table, str]:
    """The utility's rows, with those that name a circuit but no utility, and its usual spelling."""
    if roll_up.START not in table:
        raise InputError(
            f"{table.where}: this is not the CPUC's roll-up, which has a column {roll_up.START!r}. "
            "Give that workbook as published, or a study file."
        )
    table.require(*roll_up.COLUMNS)
    utilities = roll_up.utilities_in(table)
    if (key := name_key(utility or "")) not in utilities:
        fault = f"no row is for {quoted(utility)}" if utility else "a study is of one utility"
        choices = listing(map(printable, utilities.values()), 20)
        remedy = f"Give --utility, as one of {choices}." if choices else f"Fill in the column {UTILITY!r}."
        raise InputError(f"{table.where}: {fault}. {remedy}")
    rows = zip(map(name_key, table.text(UTILITY)), table.text(CIRCUIT), strict=True)
    ours = [owner == key or bool(circuit and not owner) for owner, circuit in rows]
    return table.select(np.array(ours)), printable(utilities[key])


def _calendar_years(shutoffs: Shutoffs, used: Mask) -> tuple[date, ...]:
    """Whole years, since shutoffs are seasonal: from the first to the last would overstate a year's loss."""
    hours = np.array([np.floor(shutoffs.start[used].min()), np.ceil(shutoffs.end[used].max()) - 1])
    first, last = (moment.year for moment in hours.astype(np.int64).astype("datetime64[h]").tolist())
    return days_between(date(max(first, last - _MOST_YEARS + 1), 1, 1), date(last, 12, 31))


def _segments(circuits: Sequence[str], used: Mask) -> tuple[list[str], Ints]:
    """The usual spelling of each circuit with a row that is used, and each row's place among them, or -1."""
    keys = [name_key(segment_key(name)) for name in circuits]
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for k in np.flatnonzero(used).tolist():
        spellings[keys[k]][circuits[k]] += 1
    position = {key: k for k, key in enumerate(sorted(spellings))}
    names = [spellings[key].most_common(1)[0][0] for key in position]
    return names, np.array([position.get(key, -1) for key in keys])


def _people(
    table: Table, shutoffs: Shutoffs, used: Mask, segment: Ints, names: Sequence[str]
) -> pd.DataFrame:
    def most_at_once(counts: Floats) -> Floats:
        # A restoration sorts before a start at the same moment. The sum is back at 0 after each segment.
        steps, own = np.concatenate([counts[used], -counts[used]]), np.tile(segment[used], 2)
        order = np.lexsort((steps, np.concatenate([shutoffs.start[used], shutoffs.end[used]]), own))
        most = np.zeros(len(names))
        np.maximum.at(most, own[order], steps[order].cumsum())
        return most

    customers = most_at_once(shutoffs.customers)
    counts = {"population": customers}
    for group, word in _GROUPS.items():
        if header := next((name for name in table.columns if word in column_key(name)), None):
            stated = np.nan_to_num(roll_up.counts_in(table, header))
            if (most := np.minimum(most_at_once(stated), customers)).any():
                counts[group] = most
    if len(counts) == 1:  # a study needs a group
        counts["everyone"] = customers
    whole = {group: np.ceil(count.round(6)).astype(np.int64) for group, count in counts.items()}
    return pd.DataFrame({"segment": names, **whole})


def _tally(kinds: Sequence[str]) -> str:
    parts = "; ".join(f"{kind}: {count:,}" for kind, count in Counter(kinds).most_common())
    return f"{len(kinds):,} ({parts})" if kinds else "none"


def _study_file(utility: str, days: Sequence[date], groups: Sequence[str], used: Mask) -> bytes:
    first, last = days[0].year, days[-1].year
    note = (
        "Each circuit's customers, and each group's, are estimated as the most that were ever off at once. "
        "Circuits that were never shut off are not included. The costs are assumed."
    )
    if not used.all():
        note += f" Of the roll-up's {len(used):,} rows for {utility}, {(~used).sum():,} are left out."
    prose = {"name": f"{utility}'s recorded shutoffs, {first}" + f"-{last}" * (last > first), "note": note}
    texts = {key: json.dumps(text, ensure_ascii=False) for key, text in prose.items()}
    # Mapped by name, since a small count among many customers would otherwise be taken for a percent.
    columns = ", ".join(f'{group} = "{group}"' for group in groups)
    years = last - first + 1
    return _STUDY.format(
        **texts, first=first, last=last, years=years, group=groups[0], columns=columns
    ).encode()
