"""What all saved files share, and run.json: what was asked of a folder, and what became of each run."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from emberline.errors import InputError, NewerFormatError
from emberline.model.networks import network_of
from emberline.results.runs import Entry, Kind
from emberline.storage import json_bytes, keep_if_edited, write_bytes
from emberline.study import Study

FORMAT = 2
PLAN_FILE, STUDY_FILE, MANIFEST_FILE, REPORT_FILE = "plan.json", "study.npz", "run.json", "report.html"


def format_of(study: Study) -> int:
    """The oldest format that can hold this study's plans, so that older releases read what they can."""
    return 2 if study.measures or study.sites else network_of(study).first_format


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Turn whatever a damaged results file causes into an InputError."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{source} is damaged or was edited ({_reason(error)}). Restore it, or remove it and run again."
        ) from error


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give a whole folder that Emberline wrote."
        ) from error


def parse_json(data: bytes, source: object) -> dict[str, Any]:
    """A results file's JSON, once its format is known to be one that this release reads."""
    with reading(source):
        document: dict[str, Any] = json.loads(data)
        if document["format"] > FORMAT:
            raise NewerFormatError(
                f"{source} has format {document['format']}, and this release reads up to format {FORMAT}. "
                "Upgrade Emberline to open it."
            )
    return document


class Manifest(BaseModel):
    """`request` holds all that the results depend on. They are reused only for an equal one.

    `further` lists the auxiliary runs, for each measure alone and for every day, which no table has.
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
