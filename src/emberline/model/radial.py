"""Who is without power on a radial network, which takes no power flow to know."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emberline.model.investments import Investments
from emberline.model.problem import Decisions
from emberline.study import Floats, Ints, Mask, Study

TOP = -1
"""In place of the link above one that has none."""


@dataclass(frozen=True, eq=False)
class Chains:
    """A link is a segment on a day when it may be off. `above` is the next link towards the source.

    With daily risk every segment is a link on every day, by day and then segment. With recorded shutoffs
    the links are the records. `lost` is what a link's own segment loses while it is dark, before any weight.
    """

    day: Ints
    segment: Ints
    above: Ints
    lost: Floats

    @classmethod
    def of(cls, study: Study) -> Chains:
        assert study.segments is not None
        parent, count, outages, load = study.segments.parent, len(study.segments), study.outages, study.load
        if outages is None:
            days = [load.periods_of(day) for day in range(len(study.risk.days))]
            day, segment = np.divmod(np.arange(len(days) * count), count)
            lost = [load.hours[periods] @ load.mw.at(periods)[:, :count].clip(min=0) for periods in days]
            above = np.where(parent[segment] < 0, TOP, day * count + parent[segment])
            return cls(day, segment, above, np.ravel(lost))
        keys, above = outages.day * count + outages.segment, np.full(len(outages.day), TOP)
        links, ancestor = np.arange(len(keys)), parent[outages.segment]
        while (ancestor >= 0).any():
            links, ancestor = links[ancestor >= 0], ancestor[ancestor >= 0]
            wanted = outages.day[links] * count + ancestor
            place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            was_off = keys[place] == wanted
            above[links[was_off]] = place[was_off]
            links, ancestor = links[~was_off], parent[ancestor[~was_off]]
        return cls(outages.day, outages.segment, above, outages.customer_hours)

    @cached_property
    def tiers(self) -> list[Ints]:
        """The links at each depth, from the top."""
        depth, jump = (self.above != TOP).astype(np.int64), self.above
        while (jump != TOP).any():
            depth, jump = depth + np.append(depth, 0)[jump], np.append(jump, TOP)[jump]
        order = np.argsort(depth, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)

    def downwards(self, values: Floats) -> Floats:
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

    def dark(self, study: Study, decisions: Decisions) -> Floats:
        """The part of each link's loss that remains."""
        if study.outages is None:
            return self.downwards(decisions.off.ravel().astype(float))
        return self.downwards(outages_left(study, decisions.investments)[self.segment])

    def counted(self, study: Study) -> Floats:
        """Each link's loss over the weighted horizon."""
        weights = study.load.day_weights
        return self.lost if weights is None else self.lost * weights[self.day]


def outages_removed(study: Study) -> Floats:
    """The part of a segment's recorded customer-hours that each measure removes."""
    return np.array([1.0, *(measure.outages_removed for measure in study.measures)])


def outages_left(study: Study, investments: Investments) -> Floats:
    return np.asarray((1 - outages_removed(study) @ investments.taken) * ~study.rules.already_buried)


def islanded(dark: Floats, off: Mask) -> Mask:
    """Days x segments: cut off from the source but not off itself, so that its sites may supply it."""
    return np.asarray((dark.reshape(off.shape) > 0) & ~off)
