"""The stretches of a season that must stay whole, since a battery cannot refill within them."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from emberline.study import Floats, Ints
from emberline.study.days import runs_of

LONGEST_SPELL = 7


def spells_of(days: Sequence[date], harm: Floats, longest: int) -> list[Ints]:
    """The positions of each run of consecutive days with any harm, and of every other day by itself.

    A run of more than `longest` days is cut at its mildest nights, into parts of two days or more.
    """
    night = np.minimum(harm[:-1], harm[1:])

    def parts(spell: Ints) -> list[Ints]:
        if len(spell) <= longest:
            return [spell]
        cuts = np.arange(2, len(spell) - 1)
        cut = cuts[np.lexsort((np.abs(cuts - len(spell) / 2), night[spell[cuts - 1]].round(6)))[0]]
        return [*parts(spell[:cut]), *parts(spell[cut:])]

    spells = (np.split(run, np.flatnonzero(night[run[:-1]] <= 0) + 1) for run in runs_of(days))
    return [part for run in spells for spell in run for part in parts(spell)]
