"""Reading people for a grid that is only its buses."""

from types import SimpleNamespace

import numpy as np

from emberline.inputs.people.mapping import PeopleSection
from emberline.inputs.people.reader import read_people
from emberline.inputs.sources import Sources

THREE_BUSES = ((30.0, -97.0), (30.0, -96.9), (30.2, -97.0))
CENTRES = (
    "STATEFP,COUNTYFP,TRACTCE,POPULATION,LATITUDE,LONGITUDE\n"
    "06,001,400100,1000,+30.0,-097.0\n6,1,400200,2000,+30.2,-097.0\n"
)


class Sites:
    def __init__(self, places):
        self.id = np.arange(len(places)) + 1
        self.latitude, self.longitude = np.array(places, dtype=float).T

    def __len__(self):
        return len(self.id)


def read(folder, files=None, *, places=THREE_BUSES, ids=None, has_load=None, isolated=(), **keys):
    """Write the files, and read them with these keys of [people]. Gives the people and the sources."""
    for name, text in (files or {}).items():
        (folder / name).write_text(text, encoding="utf-8")
    buses = Sites(places)
    if ids is not None:
        buses.id = np.array(ids)
    if "table" not in keys:
        keys.setdefault("tracts", list(files or ()))
    section = PeopleSection.model_validate({"groups": ["hispanic"]} | keys)
    sources = Sources(folder / "study.toml", isolated_buses=set(isolated))
    has_load = np.ones(len(buses), dtype=bool) if has_load is None else np.array(has_load, dtype=bool)
    return read_people(section, SimpleNamespace(buses=buses), has_load, sources), sources


def tract_ids(count, state="99"):
    return [f"{state}001{number:04d}00" for number in range(1, count + 1)]


def table(ids, **columns):
    """CSV text. A column is a list, or one value for every row."""
    cells = [value if isinstance(value, list) else [value] * len(ids) for value in columns.values()]
    rows = [["geoid", *columns], *zip(ids, *cells, strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def tracts(ids, **columns):
    """A whole table of tracts near `THREE_BUSES`."""
    return table(ids, **{"lat": 30.05, "lon": -97.0, "population": 1000, "hispanic": 250} | columns)


def flagged(people, index):
    return [
        tract for tract, count in zip(people.tracts.id, people.tracts.counts[index], strict=True) if count
    ]


def warned(sources, *words):
    return any(all(word in warning for word in words) for warning in sources.warnings)
