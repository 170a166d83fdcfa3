"""What a plan decides: the measures on each branch, units of local supply, and the shutoffs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from emberline.study import Floats, Ints, Mask, Study
from emberline.study.arrays import Frozen
from emberline.study.classes import EVERY_DAY, Classes, classes_under

BURIAL = 0
"""The row of burial in every array of measures x branches. The study's own measures follow, in order."""
BURIAL_NAME = "underground"


def measure_names(study: Study) -> list[str]:
    """The name of each row of `Investments.taken`."""
    return [BURIAL_NAME, *(measure.name for measure in study.measures)]


def choice_names(study: Study) -> list[str]:
    """All that a plan may buy: the measures on lines, then the sites."""
    return [*measure_names(study), *(site.name for site in study.sites)]


def measure_costs(study: Study) -> Floats:
    """Measures x branches, in millions of dollars."""
    own, listed = np.array([study.grid.branches.cost, *(m.cost for m in study.measures)]), study.listed_costs
    return own if listed is None else np.where(np.isnan(listed), own, listed)


def risk_removed(study: Study) -> Floats:
    """The part of a branch's risk that each measure removes."""
    return np.array([study.burial_risk_removed, *(measure.risk_removed for measure in study.measures)])


def outages_removed(study: Study) -> Floats:
    """Measures x outage records: the part of a segment's customer-hours that each prevents."""
    records = len(study.outages.by_record) if study.outages else 1
    stated = study.burial_outages_removed, *(measure.outages_removed for measure in study.measures)
    return np.array([np.broadcast_to(each, records) for each in stated], dtype=float)


def classes_by_measure(study: Study, days: int | slice = EVERY_DAY) -> list[Classes]:
    """For each measure, the classes if every branch took it."""
    return [classes_under(study, 1 - removed, days) for removed in risk_removed(study)]


def unit_costs(study: Study) -> Floats:
    """Sites x 1, in millions of dollars."""
    return np.array([site.cost for site in study.sites]).reshape(-1, 1)


@dataclass(frozen=True, eq=False)
class Investments(Frozen):
    """`taken` is measures x branches, and `units` sites x buses, or empty where none are built.

    `parts` is None unless some measure covers only a part of a segment's miles, and then several may share
    one. It holds no study, so it is light to send to a worker.

    A *project* is one measure on one line, or all the units of one site at one bus. Arrays of projects go by
    line and then measure, and after those by site and then bus.
    """

    taken: Mask
    units: Ints = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    parts: Floats | None = None

    @classmethod
    def covering(cls, extent: Floats) -> Investments:
        """From the part of each branch that takes each measure."""
        taken = extent > 0
        return cls(taken, parts=None if (extent[taken] == 1).all() else extent)

    @property
    def extent(self) -> Floats:
        """Measures x branches: the part of the branch that takes the measure."""
        return self.taken.astype(float) if self.parts is None else self.parts

    @classmethod
    def burying(cls, study: Study, buried: Mask | bool) -> Investments:
        taken = np.zeros(measure_costs(study).shape, dtype=bool)
        taken[BURIAL] = buried
        return cls(taken)

    @classmethod
    def least(cls, among: Mask, score: Floats) -> Investments:
        """On each branch, the measure of least score among these, if it has any."""
        best = np.where(among, score, np.inf).argmin(axis=0)
        return cls(among & (np.arange(len(among))[:, np.newaxis] == best))

    def widened(self, study: Study) -> Investments:
        """For a study with measures, where these were made for the same study without them."""
        if len(self.taken) == len(measure_names(study)):
            return self
        return replace(self, taken=Investments.burying(study, self.taken[BURIAL]).taken)

    def with_units(self, units: Ints) -> Investments:
        return replace(self, units=(units if units.any() else np.zeros((0, 0))).astype(np.int64))

    def on_lines(self, lines: Mask) -> Investments:
        """Without the measures on all other lines."""
        return Investments.covering(self.extent * lines).with_units(self.units)

    def of_lines(self, values: Floats) -> Floats:
        """From an array that starts measures x branches, the entry of each project on a line."""
        return np.asarray(values.swapaxes(0, 1)[self.taken.T])

    def of_projects(self, values: Floats) -> Floats:
        """The same from measures x branches, with 0 for each site."""
        return np.pad(self.of_lines(values), (0, int(np.count_nonzero(self.units))))

    def scaled(self, done: Floats) -> Investments:
        """With this part of each project. A site's part must be 0 or 1."""
        extent, units, lines = self.extent.copy(), self.units.copy(), self.taken.sum()
        extent.T[self.taken.T] *= done[:lines]
        units[units > 0] *= done[lines:] > 0
        return Investments.covering(extent).with_units(units)

    def units_in(self, study: Study) -> Ints:
        """Sites x buses, even where none are built."""
        shape = len(study.sites), len(study.grid.buses)
        return self.units if self.units.any() else np.zeros(shape, dtype=np.int64)

    def lines_by_measure(self, study: Study) -> dict[str, list[int]]:
        """For each measure's name, burial first, the 1-based numbers of the branches that take it."""
        return dict(zip(measure_names(study), map(branch_numbers, self.taken), strict=True))

    def parts_by_measure(self, study: Study) -> dict[str, dict[int, float]]:
        partial = (np.flatnonzero((extent > 0) & (extent < 1)).tolist() for extent in self.extent)
        named = zip(measure_names(study), self.extent, partial, strict=True)
        return {name: {k + 1: float(extent[k]) for k in rows} for name, extent, rows in named if rows}

    def units_by_bus(self, study: Study) -> dict[str, dict[int, int]]:
        """For each site's name, the units that are built at each bus id."""
        ids = study.grid.buses.id
        return {
            site.name: {int(ids[bus]): int(units[bus]) for bus in np.flatnonzero(units)}
            for site, units in zip(study.sites, self.units_in(study), strict=True)
        }

    @property
    def key(self) -> bytes:
        """Equal for equal investments."""
        parts = b"" if self.parts is None else self.parts[self.taken].tobytes()
        return np.packbits(self.taken).tobytes() + parts + self.units_key

    @property
    def units_key(self) -> bytes:
        return np.array([np.flatnonzero(self.units), self.units[self.units != 0]]).tobytes()

    @property
    def treated(self) -> Mask:
        return np.asarray(self.taken.any(axis=0))

    def uses(self, study: Study, option: str) -> bool:
        """Whether any of this measure or site is bought."""
        return bool([*self.taken, *self.units_in(study)][choice_names(study).index(option)].any())

    def changed(self, line: int, measure: int | None) -> Investments:
        """With this measure on the line, or none, in place of what it had."""
        extent = self.extent.copy()
        extent[:, line] = np.arange(len(extent)) == measure
        return Investments.covering(extent).with_units(self.units)

    def miles(self, study: Study) -> Floats:
        """The length that is treated on each branch."""
        return np.asarray(study.grid.branches.miles * self.extent.sum(axis=0))

    def costs(self, study: Study) -> Floats:
        """What is spent on each branch."""
        return np.asarray((measure_costs(study) * self.extent).sum(axis=0))

    def site_costs(self, study: Study) -> Floats:
        """What is spent on each site at each bus."""
        return np.asarray(unit_costs(study) * self.units_in(study))

    def cost(self, study: Study) -> float:
        return float((measure_costs(study) * self.extent)[self.taken].sum() + self.site_costs(study).sum())

    def risk_left(self, study: Study) -> Floats:
        """The part of its risk that each branch keeps."""
        return np.asarray(1 - risk_removed(study) @ self.extent).clip(min=0)

    def classes(self, study: Study, days: int | slice = EVERY_DAY) -> Classes:
        return classes_under(study, self.risk_left(study), days)


@dataclass(frozen=True, eq=False)
class Decisions(Frozen):
    """What a plan buys, and the branches in service that are off (days x branches)."""

    investments: Investments
    off: Mask

    @property
    def buried(self) -> Mask:
        return np.asarray(self.investments.taken[BURIAL])

    def under(self, study: Study, investments: Investments) -> Decisions:
        """Other investments, with the branches that are still medium switched as they were."""
        classes = investments.classes(study)
        return Decisions(investments, classes.high | (self.off & classes.medium))


def branch_numbers(branches: Mask) -> list[int]:
    return [int(branch) + 1 for branch in np.flatnonzero(branches)]
