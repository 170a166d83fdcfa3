"""What a plan buys, as plan.json states it. All that saves or reads investments goes by this."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from emberline.model.investments import BURIAL_NAME, Investments, measure_names
from emberline.study import Ints, Mask, Study
from emberline.study.sites import UNLIMITED


def stated(investments: Investments, study: Study) -> dict[str, Any]:
    """Its keys of plan.json."""
    lines = dict(zip(measure_names(study), map(branch_numbers, investments.taken), strict=True))
    sites = {
        name: {str(bus): count for bus, count in units.items()}
        for name, units in investments.units_by_bus(study).items()
    }
    further = {"measures": lines, "sites": sites}
    return {BURIAL_NAME: lines.pop(BURIAL_NAME)} | {key: part for key, part in further.items() if part}


def investments_from(document: Mapping[str, Any], study: Study) -> Investments:
    """Measures are matched by name, so the document may be of another study of the same grid."""
    names, lines = (
        measure_names(study),
        {**(document.get("measures") or {}), BURIAL_NAME: document[BURIAL_NAME]},
    )
    masks = {name: branch_mask(numbers, study) for name, numbers in lines.items()}
    for name, mask in masks.items():
        if name not in names and mask.any():
            raise ValueError(f"the study has no measure {name!r}, only {', '.join(names)}")
    taken = np.array([masks.get(name, branch_mask((), study)) for name in names])
    if twice := branch_numbers(taken.sum(axis=0) > 1):
        raise ValueError(f"branch {twice[0]} is given more than one measure")
    return Investments(taken).with_units(_units_from(document.get("sites") or {}, study))


def _units_from(sites: Mapping[str, Mapping[Any, Any]], study: Study) -> Ints:
    names = [site.name for site in study.sites]
    position = {str(bus): k for k, bus in enumerate(study.grid.buses.id.tolist())} if sites else {}
    units = np.zeros((len(names), len(study.grid.buses)), dtype=np.int64)
    for name, built in sites.items():
        for bus, count in built.items():
            if name not in names:
                raise ValueError(f"the study has no site {name!r}")
            if str(bus) not in position:
                raise ValueError(f"the grid has no bus {bus}")
            if not (0 <= count <= UNLIMITED and count == int(count)):
                raise ValueError(f"{name} at bus {bus} is not a whole number of units")
            units[names.index(name), position[str(bus)]] = count
    return units


def branch_numbers(branches: Mask) -> list[int]:
    return [int(branch) + 1 for branch in np.flatnonzero(branches)]


def branch_mask(numbers: Iterable[int], study: Study) -> Mask:
    mask = np.zeros(len(study.grid.branches), dtype=bool)
    for number in numbers:
        if not 1 <= number <= len(mask):
            raise ValueError(f"the grid has no branch {number}")
        mask[number - 1] = True
    return mask
