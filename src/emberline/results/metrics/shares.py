"""What the tables by group have in common: their rows, and division that knows about zero."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from emberline.model.problem import OVERALL, bus_shares
from emberline.study import Floats, Study

UNATTRIBUTED = "unattributed"

# Below this fraction of load, shed is the solver's rounding and a ratio of two sheds means nothing.
NO_SHED = 1e-9


def group_kinds(study: Study) -> dict[str, str]:
    """Every count of people in the order that tables list them, each with its kind."""
    people = study.people
    kinds = {OVERALL: "overall"} | dict.fromkeys(people.groups, "protected")
    special = {*people.indices, *people.income_bands}
    for kind, names in (
        ("other", [name for name in people.counts if name not in special]),
        ("index", people.indices),
        ("income band", people.income_bands),
    ):
        kinds |= {name: kind for name in names if name not in kinds}
    return kinds


def share_matrix(study: Study) -> Floats:
    """Groups x buses: the part of each bus that belongs to each row of `group_kinds`."""
    return np.array([bus_shares(study, name) for name in group_kinds(study)])


def head_counts(study: Study) -> Floats:
    return share_matrix(study) @ study.people.population


def per_person(study: Study, at_buses: Floats) -> Floats:
    """Each group's part of an amount over its people. What falls where no one lives is left out."""
    lived_in = study.people.population > 0
    return ratio(share_matrix(study) @ (at_buses * lived_in), head_counts(study))


def ratio(part: ArrayLike, whole: ArrayLike) -> Floats:
    """`part / whole`, and NaN where there is no whole."""
    whole = np.asarray(whole, dtype=float)
    return np.asarray(np.asarray(part, dtype=float) / np.where(whole > 0, whole, np.nan))
