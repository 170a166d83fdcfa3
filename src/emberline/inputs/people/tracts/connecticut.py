"""Connecticut's tracts, whose ids changed in 2022 when planning regions took the place of its counties."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from emberline.inputs.people.tracts.file import TractFile
from emberline.inputs.sources import Sources

_BY_COUNTY, _BY_REGION = re.compile(r"090\d{8}"), re.compile(r"091[1-9]0\d{6}")


def with_one_coding(files: list[TractFile], noted: Sources) -> list[TractFile]:
    """The files with the county codes of the first that has any, matched on each tract's own six digits."""
    ids = [tract for file in files for field in file.fields[:1] for tract in field.by_tract.index]
    old, new = (_by_own_digits(filter(coding.fullmatch, ids)) for coding in (_BY_COUNTY, _BY_REGION))
    if not (shared := old.keys() & new.keys()):
        return files
    first = next(tract for tract in ids if _BY_COUNTY.fullmatch(tract) or _BY_REGION.fullmatch(tract))
    kept, other = (old, new) if _BY_COUNTY.fullmatch(first) else (new, old)
    noted.assumptions["Connecticut's tracts"] = (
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
    """Each tract by its last six digits, but for the few on water that share them."""
    distinct = set(ids)
    uses = Counter(tract[5:] for tract in distinct)
    return {tract[5:]: tract for tract in distinct if uses[tract[5:]] == 1}
