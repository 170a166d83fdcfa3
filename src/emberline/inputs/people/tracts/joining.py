"""Several files of tracts into one table, joined on the tract id."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from emberline.errors import InputError
from emberline.inputs.people import names
from emberline.inputs.people.mapping import ROUNDING_PEOPLE, exceeds_population
from emberline.inputs.people.tracts.file import Field, TractFile, refuse_lookalikes, state_of
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Mask

_BY_COUNTY, _BY_REGION = re.compile(r"090\d{8}"), re.compile(r"091[1-9]0\d{6}")


@dataclass(frozen=True)
class JoinedTracts:
    """Every tract that any file has, in order of id. A number is NaN where it is missing.

    `used` holds the fields that each name came from: several where files cover different states.
    """

    id: pd.Index
    latitude: Floats
    longitude: Floats
    population: Floats
    counts: dict[str, Floats]
    values: dict[str, Floats]
    used: dict[str, list[Field]]

    @cached_property
    def state(self) -> np.typing.NDArray[np.str_]:
        return np.array([state_of(tract) for tract in self.id])

    @cached_property
    def coverage(self) -> dict[str, Mask]:
        """For each file or set of like files that the study draws on, the tracts that it has a row for."""
        covered: dict[str, Mask] = {}
        for name, fields in self.used.items():
            files = " with ".join(dict.fromkeys(field.file for field in fields))
            if files not in covered and name != names.POPULATION:
                covered[files] = np.logical_or.reduce([self.id.isin(f.by_tract.index) for f in fields])
        return covered


def join(files: Sequence[TractFile], where: str) -> JoinedTracts:
    offered: dict[str, list[Field]] = {}
    for field in (field for file in files for field in file.fields):
        offered.setdefault(field.name, []).append(field)
    if absent := [role for role in ("latitude", "longitude", names.POPULATION) if role not in offered]:
        raise InputError(
            f"{where}: no file gives the tracts' {listing(absent)}. Add the Census's centres of population "
            "to the list, or name the columns in people.columns."
        )
    used = {name: _best(fields) for name, fields in offered.items()}
    ids = pd.Index(
        sorted({tract for file in files for f in file.fields[:1] for tract in f.by_tract.index}), dtype=object
    )

    def aligned(field: Field) -> Floats:
        return np.asarray(field.by_tract.reindex(ids), dtype=float)

    # Other files fill gaps in the best one's population, so that unmatched people can be counted.
    by_rank = sorted(offered[names.POPULATION], key=lambda field: field.rank)
    population = _first_given([aligned(field) for field in by_rank])
    problems, columns = Problems(), {}
    for name, fields in used.items():
        numbers = [aligned(f) * population if f.kind == "share" else aligned(f) for f in fields]
        columns[name] = _first_given(numbers)
        if name not in names.ROLES:
            problems.attempt(_refuse_conflict, ids, fields, numbers, columns[name], where)
        if fields[0].unrequested and exceeds_population(columns[name], population):
            used[name] = [replace(field, kind="value") for field in fields]
        elif fields[0].kind != "value":
            problems.attempt(_refuse_excess, ids, fields[0], columns[name], population, where)
    centres = listing(dict.fromkeys(field.file for field in used["latitude"]))
    places = columns["latitude"], columns["longitude"]
    problems.attempt(refuse_lookalikes, ids.tolist(), *places, f"{where}: {centres}")
    problems.raise_any()
    kinds = {name: fields[0].kind for name, fields in used.items() if name not in names.ROLES}
    return JoinedTracts(
        id=ids,
        latitude=columns["latitude"],
        longitude=columns["longitude"],
        population=population,
        counts={name: np.minimum(columns[name], population) for name in kinds if kinds[name] != "value"},
        values={name: columns[name] for name in kinds if kinds[name] == "value"},
        used=used,
    )


def _best(fields: list[Field]) -> list[Field]:
    best = min(field.rank for field in fields)
    return [field for field in fields if field.rank == best]


def _first_given(columns: list[Floats]) -> Floats:
    return reduce(lambda first, second: np.where(np.isnan(first), second, first), columns)


def _refuse_conflict(
    ids: pd.Index, fields: list[Field], numbers: list[Floats], kept: Floats, where: str
) -> None:
    for field, own in zip(fields, numbers, strict=True):
        if (differs := ~np.isnan(own) & ~np.isclose(own, kept)).any():
            raise InputError(
                f"{where}: {listing(f.file for f in fields)} give different values of {field.name} for tract "
                f"{listing(ids[differs], 3)}. Keep one of the files, or rename the column in the other."
            )


def _refuse_excess(ids: pd.Index, field: Field, count: Floats, population: Floats, where: str) -> None:
    if (excess := (count > population + ROUNDING_PEOPLE) & (population > 0)).any():
        raise InputError(
            f"{where}: {field.name} ({field.origin} in {field.file}) is larger than the population in tract "
            f"{listing(ids[excess])}. If it was counted in another year, give its own total in "
            f'people.columns, as {field.name} = {{ count = "...", of = "..." }}.'
        )


def with_one_connecticut_coding(files: list[TractFile], sources: Sources) -> list[TractFile]:
    """The files with Connecticut's tract ids in the coding of the first file that has any.

    The ids changed in 2022, when planning regions replaced counties, but kept their last six digits.
    """
    ids = [tract for file in files for field in file.fields[:1] for tract in field.by_tract.index]
    old, new = (_by_own_digits(filter(coding.fullmatch, ids)) for coding in (_BY_COUNTY, _BY_REGION))
    if not (shared := old.keys() & new.keys()):
        return files
    first = next(tract for tract in ids if _BY_COUNTY.fullmatch(tract) or _BY_REGION.fullmatch(tract))
    kept, other = (old, new) if _BY_COUNTY.fullmatch(first) else (new, old)
    sources.assumptions["Connecticut's tracts"] = (
        "The state's county codes changed in 2022 and the files have both kinds, so "
        f"{len(shared):,} tracts are joined on their own six digits."
    )

    def recoded(file: TractFile) -> TractFile:
        own = {tract for field in file.fields[:1] for tract in field.by_tract.index}
        changes = {other[digits]: kept[digits] for digits in shared if kept[digits] not in own}
        return replace(
            file, fields=tuple(replace(f, by_tract=f.by_tract.rename(changes)) for f in file.fields)
        )

    return [recoded(file) for file in files]


def _by_own_digits(ids: Iterable[str]) -> dict[str, str]:
    """Each tract by its last six digits, except for the few on water that share them."""
    distinct = set(ids)
    uses = Counter(tract[5:] for tract in distinct)
    return {tract[5:]: tract for tract in distinct if uses[tract[5:]] == 1}
