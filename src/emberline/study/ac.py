"""What the AC equations need beyond the Grid. It is no part of a Study, since no plan depends on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emberline.study.arrays import Floats, Frozen

Phasors = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class AcData(Frozen):
    """In per unit, in the order of the grid's buses, branches, generators and links.

    Each range is two rows: the least and the most. A branch is an ideal transformer of complex `ratio`
    at its first end, then a pi section, whose `charging` has a row for each end. `converters` has the
    range of reactive supply at the links' first ends, then at their second. `notes` says what was assumed.
    """

    base_mva: float
    voltage: Floats
    reactive_load: Floats
    shunt: Phasors
    impedance: Phasors
    ratio: Phasors
    charging: Phasors
    reactive_supply: Floats
    converters: Floats
    notes: tuple[str, ...] = ()
