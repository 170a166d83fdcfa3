"""A PyPSA folder's tables written again in the one form that PyPSA reads rightly.

People edit them in spreadsheets. PyPSA takes the first column for the names whatever it holds,
and gives a cell such as `n/a` the default without a word.
"""

from __future__ import annotations

import csv
import io
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.grid.equipment import Equipment
from emberline.inputs.table import Table, column_key, read_table
from emberline.inputs.text import listing, quoted, read_text

_LOAD_SERIES = "loads-p_set.csv"


def is_pypsa_folder(folder: Path) -> bool:
    """A study's own folder may well have a buses.csv and a lines.csv, but no bus0 in the latter."""
    tables = filter(Path.is_file, (folder / "lines.csv", folder / "transformers.csv"))
    heads = (read_text(path, limits.CASE_BYTES)[:10_000] for path in tables)
    return (folder / "buses.csv").is_file() and any(re.search(r"(?i)\bbus0\b", head) for head in heads)


def write_plain_folder(folder: Path, copy: Path, components: Iterable[Any], equipment: Equipment) -> None:
    """`components` are those of an empty network whose tables are rewritten. The other files are copied."""
    import pandas as pd

    for path in (*folder.glob("*.csv"), *folder.glob("*.json")):
        shutil.copyfile(path, copy / path.name)
    for component in components:
        if (path := folder / f"{component.list_name}.csv").is_file():
            columns = _columns(read_table(path, expect=component.defaults.index), component, equipment)
            pd.DataFrame(columns).to_csv(copy / path.name, index=False)
            if component.name == "Load" and (folder / _LOAD_SERIES).is_file():
                series = _plain_series(folder / _LOAD_SERIES, set(columns["name"]))
                (copy / _LOAD_SERIES).write_text(series, encoding="utf-8")


def _columns(table: Table, component: Any, equipment: Equipment) -> dict[str, Any]:
    names = table.text("name") if "name" in table else table.cells[:, 0].tolist()
    if "name" in table:
        table.refuse_duplicates("name", names)
    elif column_key(table.header[0]) in component.defaults.index:
        table.require("name")
    columns: dict[str, Any] = {"name": names}
    for name in table.columns:
        key = column_key(name)
        default = component.defaults["default"].get(key)
        if isinstance(default, bool):
            columns[key] = table.flags(name, blank=default) > 0
        elif isinstance(default, int | float):
            columns[key] = _numbers(table, name)
            if np.isfinite(default):
                blank = np.array(names)[np.isnan(columns[key])]
                equipment.warn_by_name(
                    component.name, blank, f"{key} is blank, so PyPSA's default of {default:g} is used"
                )
        else:
            columns[key] = table.text(name)
    return columns


def _numbers(table: Table, name: str) -> Any:
    values = np.array([{"inf": np.inf, "-inf": -np.inf}.get(cell.lower(), 0.0) for cell in table.text(name)])
    values[values == 0] = table.select(values == 0).numbers(name, blank=np.nan)
    return values


def _plain_series(path: Path, loads: set[str]) -> str:
    header, _, body = read_text(path, limits.CASE_BYTES).partition("\n")
    index, *names = [name.strip() for name in next(csv.reader([header]), None) or [""]]
    if (unknown := [name for name in names if name not in loads]) or not names:
        raise InputError(
            f"{path}: loads.csv has no load {listing(map(quoted, unknown or [index]))}. "
            "Head each column after the first with a load's name, and separate them by commas."
        )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow([index, *names])
    return text.getvalue() + body
