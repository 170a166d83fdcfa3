"""A table's columns as they leave Emberline. Within it they are named for transmission."""

from __future__ import annotations

import re

import pandas as pd

from emberline.study import Study

_OF_SEGMENTS = {"branch": "row", "bus": "row", "to_name": "segment", "from_name": "parent"}
_OF_MESHED_GRIDS = ["from_bus", "to_bus", "branch_name", "least_shed_fraction", "most_shed_fraction"]


def in_own_terms(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """A distribution study has a `segment` and its `row` for a bus or branch, and may have customer-hours."""
    if study.segments is None:
        return table
    if "bus" in table and "branch" in table:  # segments and sites in one list
        table = table.fillna({"branch": table["bus"], "to_name": table["name"]}).drop(columns=["bus", "name"])
    if "from_bus" in table:
        fed = table["from_bus"].fillna(0) <= len(study.segments)
        table = table.assign(from_name=table["from_name"].where(fed))
    names = _OF_SEGMENTS | ({"name": "segment"} if "bus" in table else {})
    table = table.drop(columns=_OF_MESHED_GRIDS, errors="ignore").rename(columns=names)
    if not study.in_customer_hours:
        return table
    return table.rename(columns=lambda name: re.sub(r"_[mk]wh(?=_|$)", "_customer_hours", name, count=1))
