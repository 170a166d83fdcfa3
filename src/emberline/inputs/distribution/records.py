"""What is read from one record of outages, and the plain tables that it is written out as."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from emberline import storage
from emberline.inputs.table import Table
from emberline.inputs.text import listing
from emberline.study import Floats, Ints, Mask, Unmatched

_LONGEST_DAYS = 10


@dataclass(frozen=True)
class Join:
    """A name in the record, on these `rows`, that is taken as a segment of another name."""

    name: str
    segment: str
    differs_by: str
    rows: tuple[int, ...]


@dataclass(frozen=True)
class Records:
    """The shutoffs within the horizon. `day` is a position in it; a segment may have several on a day."""

    day: Ints
    segment: Ints
    customers: Floats
    hours: Floats
    unmatched: tuple[Unmatched, ...] = ()
    joins: tuple[Join, ...] = ()


def overlong(table: Table, used: Mask, hours: Floats) -> list[str]:
    """A warning for shutoffs so long that their duration is probably a mistake."""
    if not (rows := table.rows[used & (hours > 24 * _LONGEST_DAYS)]).size:
        return []
    return [
        f"{table.where}, row {listing(rows)}: off for over {_LONGEST_DAYS} days, and counted as recorded. "
        "Check for minutes given as hours, or a slip in a date."
    ]


def outage_table(records: Records, days: Sequence[date], segments: Sequence[str]) -> bytes:
    import pandas as pd

    keys = {"date": np.array(days)[records.day], "segment": np.array(segments)[records.segment]}
    frame = pd.DataFrame(keys | {"customers": records.customers, "hours": records.hours})
    # Two equal shutoffs on one day would be read back as a duplicate row, so their hours are added.
    summed = frame.groupby([*keys, "customers"], as_index=False).sum()
    return storage.csv_text(summed).encode()


def join_table(joins: Iterable[Join]) -> bytes:
    import pandas as pd

    rows = [(join.name, join.segment, join.differs_by, row_list(join.rows)) for join in joins]
    return storage.csv_bytes(pd.DataFrame(rows, columns=["circuit", "segment", "differs_by", "rows"]))


def row_list(rows: Iterable[int]) -> str:
    return " ".join(map(str, rows))
