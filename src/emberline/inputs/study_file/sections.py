"""The study file: its keys, and each of its tables checked by itself so that no error hides another."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

from pydantic import Field, ValidationError

from emberline.inputs.distribution.records import OutagesSection
from emberline.inputs.fire import HorizonSection, RiskSection
from emberline.inputs.fire.sections import OF_ANY_DAYS
from emberline.inputs.grid import GridSection
from emberline.inputs.lines import LinesSection, UndergroundingSection
from emberline.inputs.load import LoadSection
from emberline.inputs.measures import AnyMeasure, name_clashes, section_for
from emberline.inputs.money import EconomicsSection
from emberline.inputs.people import PeopleSection
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Section, unknown_key
from emberline.inputs.text import nearest, quoted

_S = TypeVar("_S", bound=Section)


class Heading(Section):
    name: str = ""
    note: str = ""


class PolicySection(Section):
    share: Annotated[float, Field(ge=0, le=1)] = 0.4


_REQUIRED = {
    "grid": 'case = "grid.m"',
    "horizon": "start = 2020-06-15 and days = 5",
    "load": 'table = "load.csv", or profile = "rts96" if you have no load data',
    "risk": 'table = "risk.csv"',
    "people": 'table = "buses.csv" and groups',
}
_PLAIN_WORDS = {
    "missing": "this key is required. Add it.",
    "model_type": "this must be a table of keys. Write it under a [heading], or in { }.",
    "tuple_type": "this must be a list. Write it in [ ].",
    "string_type": "this must be text. Write it in quotation marks.",
}


@dataclass(frozen=True)
class StudyFile:
    """Each table of the file, or None for one whose errors have been noted or that is not needed.

    `given` names the tables that the file has, sound or not.
    """

    heading: Heading | None
    grid: GridSection | None
    horizon: HorizonSection | None
    load: LoadSection | None
    risk: RiskSection | None
    people: PeopleSection | None
    undergrounding: UndergroundingSection | None
    lines: LinesSection | None
    policy: PolicySection | None
    economics: EconomicsSection | None
    outages: OutagesSection | None
    measures: tuple[AnyMeasure, ...] | None
    given: frozenset[str]

    def measures_of(self, kind: type[_S]) -> list[_S]:
        return [measure for measure in self.measures or () if isinstance(measure, kind)]


_SECTIONS = {
    name: get_args(hint)[0]
    for name, hint in get_type_hints(StudyFile).items()
    if name not in {"heading", "measures", "given"}
}


def read_study_file(
    tables: Mapping[str, Any],
    path: Path,
    problems: Problems,
    start: date | None = None,
    days: int | None = None,
) -> StudyFile:
    """`path` names the tables in messages. `start` and `days` each take the place of the file's own."""
    document = _known_keys(tables, "", [*Heading.model_fields, *_SECTIONS, "measures"], path, problems)
    if start is not None or days is not None:
        document["horizon"] = _moved(document.get("horizon"), start, days)

    optional = {"economics", "outages"}
    if "outages" in document:
        optional |= {"risk", "load"}
        for name in sorted(document.keys() & {"risk", "load"}):
            problems.add(f"{path}: [outages] takes the place of [risk] and [load]. Remove [{name}].")
            del document[name]
    elif isinstance(grid := document.get("grid"), dict) and "segments" in grid:
        optional.add("load")  # its table decides

    def section(name: str, model: type[_S]) -> _S | None:
        if name in optional and name not in document:
            return None
        if name in _REQUIRED and name not in document:
            problems.add(f"{path}: there is no [{name}] table. Add one, with {_REQUIRED[name]}.")
            return None
        return _validated(model, document.get(name, {}), name, path, problems)

    heading = {key: value for key, value in document.items() if key in Heading.model_fields}
    checked = _validated(Heading, heading, "", path, problems)
    sections = {name: section(name, model) for name, model in _SECTIONS.items()}
    measures = _measures(document.get("measures", []), path, problems)
    return StudyFile(checked, **sections, measures=measures, given=frozenset(document))


def _measures(given: object, path: Path, problems: Problems) -> tuple[AnyMeasure, ...] | None:
    checked: list[AnyMeasure | None] = []
    for k, entry in enumerate(given if isinstance(given, list) else [given], 1):
        try:
            checked.append(_validated(section_for(entry), entry, f"measures[{k}]", path, problems))
        except ValueError as error:
            problems.add(f"{path}: measures[{k}].kind: {error}")
            checked.append(None)
    sound = tuple(measure for measure in checked if measure)
    for clash in (clashes := name_clashes(sound)):
        problems.add(f"{path}: measures: {clash}")
    return None if clashes or len(sound) < len(checked) else sound


def _moved(horizon: object, start: date | None, days: int | None) -> dict[str, Any]:
    try:
        own = HorizonSection.model_validate(horizon)
    except ValidationError:
        return {"start": start, "days": days}
    fixed = own.fixed_days()
    if start is None and not fixed:
        return own.model_dump() | {"worst": days}
    if days is None:
        days = len(fixed) if fixed else own.worst
    return {"start": start or min(fixed or ()), "days": days} | own.model_dump(include=set(OF_ANY_DAYS))


def _known_keys(
    given: Mapping[str, Any], table: str, known: Collection[str], path: Path, problems: Problems
) -> dict[str, Any]:
    """Note each unknown key. A misspelt one is carried on under its likely name, to check its value too."""
    kept = {key: value for key, value in given.items() if key in known}
    for key in (key for key in given if key not in known):
        homes = [f"[{name}]" for name, model in _SECTIONS.items() if key in model.model_fields]
        homes += ["no heading, at the top of the file"] * (key in Heading.model_fields)
        guess = nearest(key, known)
        fault = unknown_key(key, known)
        if homes and (len(homes) == 1 or not guess):
            fault = f"unknown key {quoted(key)}. It belongs under {' or '.join(homes)}."
        elif guess:
            kept.setdefault(guess, given[key])
        problems.add(f"{path}: {table}: {fault}" if table else f"{path}: {fault}")
    return kept


def _validated(model: type[_S], given: object, table: str, path: Path, problems: Problems) -> _S | None:
    if isinstance(given, dict):
        given = _known_keys(given, table, model.model_fields, path, problems)
    try:
        return model.model_validate(given)
    except ValidationError as error:
        for fault in error.errors()[:50]:
            steps = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in fault["loc"])
            problems.add(f"{path}: {(table + steps).lstrip('.')}: {_in_plain_words(fault)}")
        return None


def _in_plain_words(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"]).rstrip(".") + "." * (not str(fault["ctx"]["error"]).endswith("?"))
    if fault["type"] in _PLAIN_WORDS:
        return _PLAIN_WORDS[fault["type"]]
    given = quoted(str(fault["input"]))
    if fault["type"].startswith("date"):
        return f"{given} is not a date. Write it as 2020-06-15."
    return f"{given} will not do. {fault['msg'].replace('Input should', 'It must')}."
