"""A pandapower network's tables as rows. Only data is decoded: no class that a file names is imported."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emberline.errors import InputError
from emberline.inputs.problems import MISSHAPEN, refusing
from emberline.inputs.text import quoted

_DAMAGED = (
    "this pandapower network is damaged ({error}). "
    "Open it in pandapower 2 or later, and save it again with to_json."
)


@dataclass(frozen=True)
class Element:
    """One row, without its empty cells."""

    where: str
    kind: str
    index: Any
    cells: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.text("name") or f"{self.kind}[{self.index}]"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", default=True)

    def text(self, key: str) -> str:
        value = self.cells.get(key, "")
        return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()

    def flag(self, key: str, *, default: bool = False) -> bool:
        return bool(self.number(key, default))

    def number(self, key: str, default: float | None = None) -> float:
        value = self.cells.get(key, default)
        if value is None:
            raise self.fault(f"{key} is missing. Fill it in")
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            raise self.fault(f"{key} is {quoted(str(value))}, not a number. Correct it") from None

    def positive(self, key: str, default: float | None = None) -> float:
        if not (value := self.number(key, default)) > 0:
            raise self.fault(f"{key} is {value:g}. Give a value above 0")
        return value

    def fault(self, fault: str) -> InputError:
        return InputError(f"{self.where}: {self.kind} {self.index}: {fault}.")


Tables = dict[str, list[Element]]


def is_pandapower_json(text: str) -> bool:
    return bool(re.search(r'"_class\\?"\s*:\s*\\?"(pandapowerNet|DataFrame)', text))


def tables_in_json(text: str, where: str) -> Tables:
    with refusing(where, _DAMAGED, *MISSHAPEN):
        net = json.loads(text)
        net = _decoded(net.get("_object", net))
        return {
            kind: _elements(where, kind, _split(_decoded(table["_object"]), table.get("orient", "split")))
            for kind, table in net.items()
            if _is_input(kind) and isinstance(table, dict) and table.get("_class") == "DataFrame"
        }


def tables_in_memory(net: Mapping[str, Any], where: str) -> Tables:
    import pandas as pd

    return {
        kind: _elements(where, kind, table.astype(object).where(table.notna(), None).to_dict("split"))
        for kind, table in net.items()
        if _is_input(kind) and isinstance(table, pd.DataFrame)
    }


def _is_input(kind: str) -> bool:
    return not kind.startswith(("res_", "_"))


def _decoded(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _split(table: dict[str, Any], orient: str) -> dict[str, Any]:
    """A table with several levels of index is saved column by column."""
    if orient == "split":
        return table
    index = list(next(iter(table.values()), {}))
    data = [[column[at] for column in table.values()] for at in index]
    return {"columns": list(table), "index": [int(at) if at.isdigit() else at for at in index], "data": data}


def _elements(where: str, kind: str, table: Mapping[str, Any]) -> list[Element]:
    """In the order of their index, as pandapower has them once it has opened a file."""
    elements = []
    for index, row in zip(table["index"], table["data"], strict=True):
        cells = zip(table["columns"], row, strict=True)
        elements.append(Element(where, kind, index, {key: cell for key, cell in cells if cell is not None}))
    numbered = all(isinstance(element.index, int) for element in elements)
    return sorted(elements, key=lambda element: element.index) if numbered else elements
