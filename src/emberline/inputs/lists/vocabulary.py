"""What a list's headings and words mean: each column's role and unit, and each row's measure."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emberline.inputs.measures import BURIAL_WORDS
from emberline.inputs.table import Table, column_key
from emberline.inputs.text import quoted
from emberline.model.investments import BURIAL_NAME, measure_names
from emberline.study import Floats, Study
from emberline.study.grid import KM_PER_MILE

# Each unit in miles, or in millions of dollars.
_LENGTHS = {
    word: miles
    for words, miles in (
        ("mile miles mi mileage", 1.0),
        ("km kilometer kilometers kilometre kilometres", 1 / KM_PER_MILE),
        ("m meter meters metre metres", 1e-3 / KM_PER_MILE),
        ("ft foot feet footage", 1 / 5280),
        ("kft", 1000 / 5280),
    )
    for word in words.split()
}
_MULTIPLES = {
    word: millions
    for words, millions in (
        ("k kusd thousand thousands", 1e-3),
        ("m mm mn mil musd million millions", 1.0),
        ("b bn billion billions", 1e3),
    )
    for word in words.split()
}
_CELL_MULTIPLE = re.compile(rf"(.*\d) ?({'|'.join(_MULTIPLES)})", re.IGNORECASE)

_DOLLARS = {"$", "usd", "dollar", "dollars"}
_COST_WORDS = {"cost", "costs", "capex", "spend", "price"}
_PART_WORDS = {"part", "fraction", "portion", "percent", "%"}
_MEASURE_WORDS = {"measure", "measures", "mitigation", "mitigations", "treatment", "treatments"}
_VAGUE_MEASURE_WORDS = {"type", "work", "scope", "method", "hardening", "program", "solution", "action"}
_YEAR_WORDS = {"year", "yr", "fy", "fiscal", "service", "completion", "install", "build"}
_HEADING_FILLER = (
    {"total", "planned", "proposed", "estimated", "est", "forecast", "target", "selected", "treated"}
    | {"mitigated", "hardened", "project", "work", "construction", "capital", "nominal", "circuit", "line"}
    | {"segment", "of", "in", "the", "to", "be", "us"}
)
_MEASURE_FILLER = {"conductor", "cable", "wire", "line", "install", "installation", "targeted", "and", "with"}
_SYNONYMS = (
    (re.compile(r"\b(u/?g|under ground(ing)?|bury|burying|buried|burial)\b"), BURIAL_NAME),
    (re.compile(r"\b(cc|tree wire|insulated)\b"), "covered"),
)


class Vocabulary:
    """Matches a list's words to the study's measures. Any word left over, such as `no`, spoils a match."""

    def __init__(self, study: Study) -> None:
        self.names = measure_names(study)
        exact = dict.fromkeys(BURIAL_WORDS, BURIAL_NAME) | {name: name for name in self.names}
        self._exact = {
            column_key(word): self.names.index(name)
            for word, name in {**exact, **study.measure_words}.items()
        }
        self._filler = _MEASURE_FILLER - set(self._exact)
        self._stems = [{self._stemmed(name)} for name in self.names]
        for stems, measure in zip(self._stems[1:], study.measures, strict=True):
            stems.add(self._stemmed(" ".join(measure.combines or [measure.name])))

    def _stemmed(self, text: str) -> frozenset[str]:
        text = column_key(text).replace("_", " ")
        for pattern, word in _SYNONYMS:
            text = pattern.sub(word, text)
        words = (word for word in re.findall(r"\w+|\?", text) if word.removesuffix("s") not in self._filler)
        return frozenset(re.sub(r"(.)\1?(ing|ed|s)?$", r"\1", word) for word in words)

    def matches(self, text: str) -> list[int]:
        if (exact := self._exact.get(column_key(text))) is not None:
            return [exact]
        stems = self._stemmed(text)
        return [k for k, known in enumerate(self._stems) if stems and stems in known]

    def fault(self, text: str) -> str:
        known = f"Give one of: {', '.join(self.names)}"
        if not text:
            return f"the measure is missing. {known}."
        found = [self.names[k] for k in self.matches(text)]
        fault = f"this could be {' or '.join(found)}" if found else "not a measure of this study"
        return f"{fault}. {known}, or say what {quoted(text)} means under [lines.measure_names]."


@dataclass(frozen=True)
class Heading:
    """What a column holds. `unit` is in miles or millions, and None where the heading gives none.

    A `rate` is the cost of `per` miles. `rest` has the words that narrow the role, as in `Covered miles`.
    """

    name: str
    role: str
    rest: str
    unit: float | None = None
    per: float | None = None


def heading_of(name: str) -> Heading:
    text = re.sub(r"(19|20)\d\d ?(?=\$|dollars|usd)", " ", name.casefold())  # as in "2024 dollars"
    text = re.sub(r"(?<![\d,])(1,?)?000'?s?\b", " thousand ", text).replace("u/g", "ug")
    text = " ".join(re.findall(r"[^\W\d_]+|\d+|[$%]", text.replace("/", " per ")))
    per = re.search(rf"\b(?:per|a) (?:circuit )?({'|'.join(_LENGTHS)})\b", text)
    words = (text.replace(per[0], "") if per else text).split()

    def heading(role: str, own: Iterable[str], unit: float | None = None) -> Heading:
        known = _HEADING_FILLER.union(own)
        rest = " ".join(word for word in words if word not in known)
        return Heading(name, role, rest, unit, _LENGTHS[per[1]] if per else None)

    def stated(units: dict[str, float]) -> float | None:
        return next((units[word] for word in words if word in units), None)

    if (_COST_WORDS | _DOLLARS).intersection(words):
        unit = stated(_MULTIPLES) or stated(dict.fromkeys(_DOLLARS, 1e-6))
        role = "rate" if per or "unit" in words else "cost"
        return heading(role, (*_COST_WORDS, *_DOLLARS, *_MULTIPLES, "unit"), unit)
    if per:
        return Heading(name, "", text)
    if _PART_WORDS.intersection(words):
        return heading("part", _PART_WORDS, stated({"percent": 0.01, "%": 0.01}))
    if "length" in words or (stated(_LENGTHS) and words != ["m"]):
        return heading("miles", (*_LENGTHS, "length"), stated(_LENGTHS))
    if {"year", "yr", "fy"}.intersection(words) and not any(map(str.isdecimal, words)):
        return heading("year", _YEAR_WORDS)
    if _MEASURE_WORDS.intersection(words):
        return heading("measure", (*_MEASURE_WORDS, *_VAGUE_MEASURE_WORDS, "name"))
    return heading("vague" if _VAGUE_MEASURE_WORDS.intersection(words) else "", _VAGUE_MEASURE_WORDS)


def with_cells(table: Table, name: str, column: Sequence[str]) -> Table:
    cells = table.cells.copy()
    for position in np.flatnonzero([column_key(each) == column_key(name) for each in table.header]):
        cells[:, position] = column
    return replace(table, cells=cells)


def amounts_in(table: Table, heading: Heading) -> tuple[Floats, Floats]:
    """A column's figures, and the unit of each: a cell's own, as in `$1.2M`, or the heading's, or NaN."""
    name, units = heading.name, np.full(len(table), heading.unit or np.nan)
    if heading.role in {"cost", "rate"}:
        cells = table.text(name)
        for k, match in enumerate(map(_CELL_MULTIPLE.fullmatch, cells)):
            if match:
                cells[k], units[k] = match[1], _MULTIPLES[match[2].casefold()]
        table = with_cells(table, name, cells)
    percent = 0.01 / (heading.unit or 1) if heading.role == "part" else None
    values = table.numbers(name, blank=np.nan, percent=percent)
    table.refuse(values < 0, name, "this cannot be negative. Correct it, or remove the row.")
    return values, units
