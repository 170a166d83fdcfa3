"""What the sites that a plan builds do, period by period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.model.investments import Investments
from emberline.study import Floats, Ints, Study
from emberline.study.days import runs_of

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class SiteOutput:
    """MW, periods x installations. An installation is a site at a bus, as in `np.argwhere(units)`.

    `given` is output or discharge, and `taken` is a battery's charge.
    """

    given: Floats
    taken: Floats

    def net(self, investments: Investments, buses: int, periods: Ints | slice = _ALL) -> Floats:
        """Periods x buses."""
        return by_bus(self.given[periods] - self.taken[periods], investments, buses)


def by_bus(mw: Floats, investments: Investments, buses: int) -> Floats:
    """From periods x installations to periods x buses."""
    total = np.zeros((len(mw), buses))
    np.add.at(total.T, np.nonzero(investments.units)[1], mw.T)
    return total


def ratings(study: Study, investments: Investments) -> Floats:
    """Periods x installations: the most MW."""
    site, bus = np.nonzero(investments.units)
    most = np.array([each.unit_mw * each.availability for each in study.sites]).T
    return np.asarray(most[:, site] * investments.units[site, bus])


def drawn_mwh(study: Study, investments: Investments, output: SiteOutput) -> Floats:
    """Periods x installations: how far below full each battery is at the period's end, and 0 for others."""
    sites = [study.sites[site] for site in np.nonzero(investments.units)[0]]
    efficiency = np.array([site.efficiency for site in sites])
    change = study.load.hours[:, np.newaxis] * (output.given / efficiency - output.taken * efficiency)
    change *= [site.kind == "battery" for site in sites]
    return np.vstack(
        [change[np.isin(study.load.day, run)].cumsum(axis=0) for run in runs_of(study.risk.days)]
    )


def output_faults(study: Study, investments: Investments, output: SiteOutput, tolerance: float) -> list[str]:
    most, drawn = ratings(study, investments), drawn_mwh(study, investments, output)
    stored = most.max(axis=0) * [study.sites[site].hours for site in np.nonzero(investments.units)[0]]
    excesses = {
        "a site's output": np.maximum(
            -np.minimum(output.given, output.taken), output.given + output.taken - most
        ),
        "what a site that is no battery takes": output.taken * (stored == 0),
        "a battery's charge": np.maximum(-drawn, drawn - stored),
    }
    faults = ((what, excess.max()) for what, excess in excesses.items())
    return [f"{what} is {excess:.4g} out of limits" for what, excess in faults if not excess <= tolerance]
