"""The recorded shutoffs that match none of the study's circuits."""

from __future__ import annotations

import pandas as pd

from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Column, Row, Section, Table, column, text_column
from emberline.reporting.findings import what_is_unmatched
from emberline.reporting.scope import Scope

_SHOWN, _ROWS_NAMED = 20, 4


def unmatched(scope: Scope) -> Section:
    study = scope.study
    blocks: list[Block] = []
    if study.outages and study.outages.unmatched:
        table = pd.DataFrame(
            {
                "circuit": each.name,
                "customer_hours": each.customer_hours,
                "share": each.share,
                "rows": " ".join(map(str, each.rows)),
            }
            for each in sorted(study.outages.unmatched, key=lambda each: -each.customer_hours)
        )
        columns = [
            text_column("Name in the record", "circuit"),
            column("Lost", "customer_hours", fmt.fixed, "customer-hours"),
            column("Share of the record", "share", fmt.percent),
            Column("Rows of the file", _rows, numeric=False),
        ]
        caption = (
            f"{what_is_unmatched(study)} Some may be misspelt or former names, which the study file can "
            "match under outages.renamed."
        )
        caption += f" These are the largest {_SHOWN}. The CSV file has all." * (len(table) > _SHOWN)
        rows = table.head(_SHOWN).to_dict("records")
        blocks = [Table("unmatched", "Shutoffs that match no circuit", caption, table, columns, rows)]
    return Section("unmatched", "Left out", "What the study leaves out of the record", blocks)


def _rows(row: Row) -> str:
    rows = row["rows"].split()
    return fmt.listed(rows[:_ROWS_NAMED] + [f"{len(rows) - _ROWS_NAMED} more"] * (len(rows) > _ROWS_NAMED))
