"""A study given in Python, restated as a study file's tables so that the same readers serve both."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs.sources import Sources

_GRID_TABLES = ("buses", "branches", "generators", "segments", "coordinates")
_TABLE_KEYS = (*_GRID_TABLES, "table", "bus_mw", "tracts", "weights", "availability")
_SERIES_KEYS = {"horizon.weights": "weight", "measures.availability": "solar"}


def as_document(
    tables: Mapping[str, Any], sources: Sources, scratch: Path, index_header: str = "name"
) -> dict[str, Any]:
    """The tables in TOML's types, with a name in place of each DataFrame or network.

    A DataFrame is written to the folder `scratch`, with `index_header` over an unnamed index of text.
    `sources` learns what each name stands for.
    """
    import pandas as pd

    def plain(value: Any, key: str) -> Any:
        if isinstance(value, pd.DataFrame):
            if key.rpartition(".")[2].partition("[")[0] not in _TABLE_KEYS:
                remedy = (
                    "Give a mapping of buses, branches and generators" if key == "grid.case" else "Remove it"
                )
                raise InputError(f"{sources.study_file}: {key}: this key takes no DataFrame. {remedy}.")
            name = f"the {key} DataFrame"
            sources.staged[name] = scratch / name
            _with_index_as_column(value, index_header).to_csv(scratch / name, index=False, errors="replace")
            return name
        if key == "grid.case" and (tool := _tool_of(value)):
            sources.networks[name := f"the {tool} network"] = value
            return name
        if isinstance(value, Mapping):
            given = ((str(name), item) for name, item in value.items() if item is not None)
            return {name: plain(item, f"{key}.{name}".lstrip(".")) for name, item in given}
        if isinstance(value, pd.Series) and (column := _SERIES_KEYS.get(re.sub(r"\[\d+]", "", key))):
            return plain(value.rename_axis("time").to_frame(column), key)
        if isinstance(value, pd.Series) and key.endswith(("table", "bus_mw")):
            return plain(value.to_frame(), key)
        if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series):
            return [plain(item, f"{key}[{k}]") for k, item in enumerate(value, 1)]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, np.datetime64 | pd.Timestamp):
            return pd.Timestamp(value).to_pydatetime()
        if not isinstance(value, np.generic | str | int | float | date):
            raise InputError(
                f"{sources.study_file}: {key}: a {type(value).__name__} will not do. Give what a study file "
                "would hold, a DataFrame for a table, or a pandapower or PyPSA network for the case."
            )
        return value.item() if isinstance(value, np.generic) else value

    document: dict[str, Any] = plain(tables, "")
    return document


def _tool_of(value: object) -> str | None:
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(value).__mro__}
    if ("pandapower", "pandapowerNet") in kinds:
        return "pandapower"
    return "PyPSA" if ("pypsa", "Network") in kinds else None


def _with_index_as_column(frame: Any, header: str) -> Any:
    """An index that holds times or names, or has a name itself, becomes the first column."""
    import pandas as pd

    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name in {None, "snapshot"}:
        frame = frame.rename_axis("time")
    elif frame.index.names == [None]:
        if pd.api.types.is_numeric_dtype(frame.index):
            return frame
        frame = frame.rename_axis(header)
    return frame if set(frame.index.names) <= set(frame.columns) else frame.reset_index(allow_duplicates=True)
