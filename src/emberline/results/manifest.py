"""run.json: what was asked of a results folder, and what became of each run."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, StringConstraints

from emberline.results.files import MANIFEST_FILE, read_file
from emberline.results.formats import parse_json, reading
from emberline.storage import json_bytes, keep_if_edited, write_bytes

# A run's name is a folder's name on every system, and can never point outside the results.
NAME_PATTERN = r"^\w[\w.+-]*$"

Kind = Literal["plan", "sweep", "frontier", "evaluation", "backtest"]
Absence = Literal["infeasible", "no_plan", "not_run"]


class Entry(BaseModel):
    """One run. `status` says why it has no plan, where its folder holds none.

    `only` names the measure of a run that may buy no other.
    """

    model_config = ConfigDict(frozen=True)

    name: Annotated[str, StringConstraints(pattern=NAME_PATTERN)]
    model: str
    budget: float
    status: Absence = "not_run"
    reason: str = ""
    only: str | None = None


class Manifest(BaseModel):
    """`request` holds all that the results depend on. They are reused only for an equal one.

    `further` lists the runs for each measure alone and for every day, which are no rows of the table of runs.
    """

    model_config = ConfigDict(frozen=True)

    format: int = 1
    kind: Kind
    request: dict[str, Any]
    runs: tuple[Entry, ...] = ()
    further: tuple[Entry, ...] = ()

    @property
    def names(self) -> list[str]:
        """Those of all its plan folders."""
        return [entry.name for entry in (*self.runs, *self.further)]

    def write(self, folder: Path) -> None:
        lists = {"runs": self.runs} | ({"further": self.further} if self.further else {})
        runs = {key: [entry.model_dump(exclude_defaults=True) for entry in lists[key]] for key in lists}
        keep_if_edited(folder / MANIFEST_FILE)
        write_bytes(folder / MANIFEST_FILE, json_bytes(self.model_dump(exclude={"further"}) | runs))


def read_manifest(folder: Path, name: str = MANIFEST_FILE) -> Manifest | None:
    path = folder / name
    if not path.is_file():
        return None
    with reading(path):
        return Manifest.model_validate(parse_json(read_file(path), path))
