"""Which of the roll-up's names are one circuit.

A name is never guessed from its likeness to another: `FULTON 1102` and `FULTON 1107` are two circuits.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from emberline.inputs.lookup import SegmentNames
from emberline.inputs.text import repeated
from emberline.study import Ints

_FOOTNOTES = re.compile(r"\[\d+]|\*.*")
_NUMBERED = r"[A-Z]{0,3}\d{1,4}"
_VOLTAGE = re.compile(r"[ (#-]+(\d{1,3}(?:\.\d+)?) ?KV\b\)?(?: LINE$)?| (2\.4|4\.16)$", re.IGNORECASE)
# What may be added to a circuit's name, with the name as the first group.
_ADDITIONS = tuple(
    (kind, re.compile(form, re.IGNORECASE))
    for kind, form in (
        ("device", rf"({_NUMBERED})-\d+(?:R|F|AE)?"),  # a recloser, fuse or switch: 222-1364R
        ("device", rf"CB ({_NUMBERED})(?: ?/ ?\1-\w+)?"),  # its breaker: CB 222
        ("section", r"(.+)_\d\d?(?:, ?\d\d?)*"),  # ANGUS_3, 4
        ("source", r"(.+) \(fed by [^()]+\)"),
    )
)
_BARE_NUMBER = re.compile(r"[-_]\d+$")


def tidy(name: str) -> str:
    """Without footnote marks, and with single spaces."""
    return " ".join(_FOOTNOTES.sub("", unicodedata.normalize("NFKC", name)).split())


def name_key(name: str) -> str:
    """A name without case, punctuation or footnotes: `FULTON-1102*[3]` matches `Fulton 1102`."""
    return re.sub(r"[\W_]", "", tidy(name)).casefold()


def segments_of(circuits: Sequence[str], renamed: Mapping[str, int], segments: Sequence[str]) -> Ints:
    """The position of each circuit's segment, or -1. An exact name is preferred to a loose match."""
    keys = list(map(name_key, segments))
    ambiguous = {"", *repeated(keys)}
    by_key = {name: k for k, name in enumerate(keys) if name not in ambiguous}
    by_key |= {name_key(name): k for name, k in renamed.items()}
    exact = SegmentNames.among(segments).with_others(renamed).find(circuits)
    loose = np.array([by_key.get(name_key(name), -1) for name in circuits], dtype=np.int64)
    return np.where(exact >= 0, exact, loose)


def plain_names(names: Iterable[str], known: Collection[str] = ()) -> dict[str, tuple[str, str]]:
    """For each of one utility's names that adds something to a circuit's: that name, and what it adds.

    `known` names are circuits for certain. Names that could be separate circuits are not in the result.
    """
    circuits: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
    for name in dict.fromkeys(names):
        plain, addition = _split(tidy(name))
        circuits[name_key(plain)][name] = plain, addition
    certain = set(map(name_key, known))
    found: dict[str, tuple[str, str]] = {}
    for key, own in circuits.items():
        spellings = set(map(tidy, own))
        # Oak 12kV and Oak 4kV are two circuits. So may 12-1 and 12-2 be, unless there is a circuit 12.
        voltages = {_voltages(name) for name in spellings} - {()}
        numbered = key not in certain and len(spellings) > 1 and all(map(_BARE_NUMBER.search, spellings))
        if len(voltages) <= 1 and not numbered:
            found |= {name: split for name, split in own.items() if split[1]}
    return found


def _split(name: str) -> tuple[str, str]:
    plain = _VOLTAGE.sub("", name)
    for kind, form in _ADDITIONS:
        if match := form.fullmatch(plain):
            return match[1], kind
    return plain, "voltage" if plain != name else ""


def _voltages(name: str) -> tuple[float, ...]:
    return tuple(float(with_unit or bare) for with_unit, bare in _VOLTAGE.findall(name))
