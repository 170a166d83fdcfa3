"""How an outage spreads down a radial network, as arithmetic and as rows of a MILP."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emberline.model.program import Builder
from emberline.study import Floats, Ints, Mask, Study

TOP = -1
"""In place of the link above one that has none."""


@dataclass(frozen=True, eq=False)
class Chains:
    """A link is a segment on a day when it may be off. `above` is the next link towards the source.

    `lost` is what a link's own segment loses while it has no power, before any weight.
    """

    day: Ints
    segment: Ints
    above: Ints
    lost: Floats

    @cached_property
    def tiers(self) -> list[Ints]:
        """The links at each depth, from the source down."""
        depth, jump = (self.above != TOP).astype(np.int64), self.above
        while (jump != TOP).any():
            depth, jump = depth + np.append(depth, 0)[jump], np.append(jump, TOP)[jump]
        order = np.argsort(depth, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)

    def downwards(self, values: Floats | Mask) -> Floats:
        """For each link, the largest of its own value and those above it."""
        found = values.astype(float)
        for links in self.tiers[1:]:
            found[links] = np.maximum(found[links], found[self.above[links]])
        return found

    def upwards(self, values: Floats, combine: np.ufunc = np.add) -> Floats:
        """For each link, its own value combined with all those below it."""
        found = values.astype(float)
        for links in self.tiers[:0:-1]:
            combine.at(found, self.above[links], found[links])
        return found

    def counted(self, study: Study) -> Floats:
        """Each link's loss over the weighted horizon."""
        weights = study.load.day_weights
        return self.lost if weights is None else self.lost * weights[self.day]

    def returning_shed(self, study: Study, dark: Floats, goes_off: Mask, shares: Floats) -> Floats:
        """Segments x groups: all that is saved at or below a link is lost again if the link `goes_off`.

        `dark` is the part of each link's loss that the plan leaves. A segment that may never be off gets NaN.
        """
        saved = (self.counted(study) * (1 - dark))[:, np.newaxis] * shares[self.segment]
        returning = np.zeros((len(study.grid.branches), shares.shape[1]))
        np.add.at(returning, self.segment[goes_off], self.upwards(saved)[goes_off])
        returning[study.rules.never_off & (np.bincount(self.segment, goes_off, len(returning)) > 0)] = np.nan
        return returning


@dataclass(frozen=True)
class Constants:
    """Two fixed variables, for a condition that always holds and one that never does."""

    always: int
    never: int

    @classmethod
    def added_to(cls, builder: Builder) -> Constants:
        return cls(*builder.variables("constant", 2, [1, 0], [1, 0]).tolist())

    def where(self, holds: Mask) -> Ints:
        return np.where(holds, self.always, self.never)


def add_chains(builder: Builder, chains: Chains, gate: Ints, fixed: Constants, *, exact: bool) -> Ints:
    """For each link, `u <= its gate` and `u <= the u above`. Links with the same conditions share one.

    Unless shed is rewarded, `u` rises by itself. Otherwise it is `exact`: `u >= gate + above - 1`.
    """
    clear = np.full(len(gate) + 1, fixed.always)
    for links in chains.tiers:
        own, above = gate[links], clear[chains.above[links]]
        is_dark = (own == fixed.never) | (above == fixed.never)
        clear[links] = np.where(is_dark, fixed.never, np.where(own == fixed.always, above, own))
        both = ~is_dark & (own != fixed.always) & (above != fixed.always)
        pairs, place = np.unique(own[both] * builder.variable_count + above[both], return_inverse=True)
        own, above = np.divmod(pairs, builder.variable_count)
        fed = builder.variables("fed", len(pairs), 0, 1)
        builder.each("fed_if_on", (fed, 1), (own, -1), upper=0)
        builder.each("fed_from_above", (fed, 1), (above, -1), upper=0)
        if exact:
            builder.each("fed_if_both", (fed, 1), (own, -1), (above, -1), lower=-1)
        clear[links[both]] = fed[place]
    return clear[:TOP]
