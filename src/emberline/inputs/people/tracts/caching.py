"""Tracts in the cache, with what was noted while reading them. National files take many seconds."""

from __future__ import annotations

import json
from collections.abc import Callable

import numpy as np

from emberline.inputs.cache import Arrays, cached, content_key
from emberline.inputs.people.section import PeopleSection
from emberline.inputs.sources import Sources
from emberline.study import Buses, Mask, Tracts

METHOD_VERSION = 6  # raise it whenever the same files would give other tracts
_PLAIN_FIELDS = ("latitude", "longitude", "population", "link_tract", "link_bus", "link_weight")


def cached_tracts(
    build: Callable[[Sources], Tracts], section: PeopleSection, buses: Buses, has_load: Mask, sources: Sources
) -> Tracts:
    """What `build` gives, and notes in `sources`, for these files, keys and buses."""

    def compute() -> Arrays:
        noted = Sources(sources.study_file)
        return _pack(build(noted), noted)

    hashes = [sources.hashes[name] for name in section.tracts]
    places = buses.id, buses.latitude, buses.longitude, has_load
    key = content_key(METHOD_VERSION, section.model_dump_json(), *hashes, *places)
    return _unpack(cached("tracts", key, compute), sources)


def _pack(tracts: Tracts, noted: Sources) -> Arrays:
    words = {
        "counts": list(tracts.counts),
        "values": list(tracts.values),
        "warnings": noted.warnings,
        "assumptions": noted.assumptions,
    }
    return {name: getattr(tracts, name) for name in _PLAIN_FIELDS} | {
        "id": np.array(tracts.id),
        "counts": np.array(list(tracts.counts.values())),
        "values": np.array(list(tracts.values.values())),
        "words": np.array(json.dumps(words)),
    }


def _unpack(arrays: Arrays, sources: Sources) -> Tracts:
    words = json.loads(arrays["words"].item())
    sources.warnings += words["warnings"]
    sources.assumptions |= words["assumptions"]
    return Tracts(
        id=tuple(arrays["id"].tolist()),
        counts=dict(zip(words["counts"], arrays["counts"], strict=True)),
        values=dict(zip(words["values"], arrays["values"], strict=True)),
        **{name: arrays[name] for name in _PLAIN_FIELDS},  # type: ignore[arg-type]
    )
