"""Shutoffs from a utility's record, of which a plan prevents some and adds none.

A study stores a record in the arrays that it has for daily risk, because saved results depend on that layout.
`study.risk` lists only the dates with a shutoff, and holds zeros. `study.load` has one period for each of
those dates, stretched so that together they last as long as the whole horizon. The real days and the yearly
fire risk come from the methods here.
"""

from collections.abc import Set
from dataclasses import replace
from datetime import date
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from emberline.model.investments import Decisions, Investments, risk_removed
from emberline.model.networks.base import Dispatch, ShedTerm, Solvers, Variables
from emberline.model.networks.radial import TOP, Chains, Constants, add_chains
from emberline.model.outages.base import OutageSource
from emberline.model.program import ABSENT
from emberline.model.switching import RISK_UNITS, add_any_measure
from emberline.study import Economics, Floats, Ints, Mask, Outages, Segments, Study
from emberline.study.classes import Classes, RiskClasses
from emberline.study.segments import on_dates_with_shutoffs


class RecordedOutages(OutageSource):
    """A shutoff keeps the largest part that is left of it, or of one above it on the same day."""

    plans_shutoffs, no_risk_remedy = False, "Give the segments a yearly_risk"

    def __init__(self, study: Study, segments: Segments, outages: Outages) -> None:
        self.study, self._segments, self._outages = study, segments, outages

    @cached_property
    def _chains(self) -> Chains:
        """Each shutoff is a link, below that of the nearest segment above it that was off on the same day."""
        outages, parent, count = self._outages, self._segments.parent, len(self._segments)
        keys, above = outages.day * count + outages.segment, np.full(len(outages.day), TOP)
        links, ancestor = np.arange(len(keys)), parent[outages.segment]
        while (ancestor >= 0).any():
            links, ancestor = links[ancestor >= 0], ancestor[ancestor >= 0]
            wanted = outages.day[links] * count + ancestor
            place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            was_off = keys[place] == wanted
            above[links[was_off]] = place[was_off]
            links, ancestor = links[~was_off], parent[ancestor[~was_off]]
        return Chains(outages.day, outages.segment, above, outages.customer_hours)

    def _left(self, investments: Investments) -> Floats:
        """The part of its own recorded customer-hours that each segment keeps."""
        return np.asarray((1 - self.effects() @ investments.taken) * ~self.study.rules.already_buried)

    def _dark(self, plan: Decisions) -> Floats:
        """The part of each shutoff that remains."""
        return self._chains.downwards(self._left(plan.investments)[self._chains.segment])

    def _shed(self, remains: Floats) -> sparse.csr_array:
        outages, hours = self._outages, self.study.load.hours
        mw = remains * outages.customer_hours / hours[outages.day]
        shape = len(hours), len(self.study.grid.buses)
        return sparse.csr_array((mw, (outages.day, outages.segment)), shape)

    def horizon(self) -> tuple[tuple[date, ...], Floats]:
        return self._outages.horizon, self._outages.weights

    def on_days(self, days: Ints, weights: Floats) -> Study:
        study, outages = self.study, self._outages
        horizon = tuple(outages.horizon[day] for day in days)
        position = {day: k for k, day in enumerate(horizon)}
        day = np.array([position.get(each, -1) for each in study.risk.days])[outages.day]
        kept = day >= 0
        part = Outages(day[kept], outages.segment[kept], outages.customer_hours[kept], horizon, weights)
        part, load, risk = on_dates_with_shutoffs(part, study.load.mw.scale)
        return replace(study, outages=part, load=load, risk=risk)

    def at_risk(self, classes: RiskClasses) -> Mask:
        return ~self.study.rules.already_buried

    def effects(self) -> Floats:
        return np.array([1.0, *(measure.outages_removed for measure in self.study.measures)])

    def harm(self, classes: Classes) -> Floats:
        """A segment's own customer-hours stand for its risk."""
        lost = np.bincount(self._outages.segment, self._chains.counted(self.study), len(self._segments))
        return np.where(lost > 0, lost, np.nan)

    def formulate(self, variables: Variables) -> list[ShedTerm]:
        """For each level of effect, a shutoff is one step smaller if its whole chain reaches that level."""
        builder, space, invest, chains = variables.builder, variables.space, variables.invest, self._chains
        fixed, counted = Constants.added_to(builder), chains.counted(self.study)
        removed, given = self.effects(), self._left(space.required)
        terms, below = [ShedTerm(np.full(len(counted), fixed.always), chains.segment, counted)], 0.0
        for level in np.unique(removed[removed > 0]):
            gate = add_any_measure(builder, "treated", invest[removed >= level])
            gate = np.where(gate == ABSENT, fixed.where(given <= 1 - level), gate)
            clear = add_chains(builder, chains, gate[chains.segment], fixed, exact=variables.exact)
            terms, below = [*terms, ShedTerm(clear, chains.segment, (below - level) * counted)], level
        self._add_live_risk(variables)
        return terms

    def _add_live_risk(self, variables: Variables) -> None:
        """No switching is chosen, so only the measures change the risk."""
        if (variables.live != ABSENT).any():
            study, space = self.study, variables.space
            risk = self.risk_by_day().sum(axis=0) * space.risk_price * RISK_UNITS
            left, removed = risk @ space.required.risk_left(study), np.outer(risk_removed(study), risk)
            terms = (0, variables.live, 1), (0, variables.invest, removed)
            variables.builder.rows("live_risk", 1, *terms, lower=left, upper=left)

    def milp_size(self, classes: Classes) -> int:
        return len(self._outages.day)

    def dispatch(self, decisions: Decisions, solvers: Solvers) -> Dispatch:
        solvers.check_time()
        return Dispatch.of_shed(self._shed(self._dark(decisions)))

    def verify(self, decisions: Decisions, dispatch: Dispatch) -> tuple[list[str], sparse.csr_array]:
        """The shed is worked out again without the chains, so as to share no mistake with the dispatch."""
        outages, (first, size) = self._outages, _subtrees(self._segments)
        left = self._left(decisions.investments)[outages.segment]
        place = outages.day * len(self._segments) + first[outages.segment]
        remains = np.zeros(len(place))
        for part in np.unique(left):
            starts, ends = place[left == part], (place + size[outages.segment])[left == part]
            begun, ended = (np.searchsorted(np.sort(each), place, side="right") for each in (starts, ends))
            remains[begun > ended] = part
        return [], self._shed(remains)

    def returning_shed(self, plan: Decisions, shares: Floats) -> Floats:
        dark = self._dark(plan)
        return self._chains.returning_shed(self.study, dark, np.ones(len(dark), dtype=bool), shares)

    def returning_risk(self, plan: Decisions, classes: Classes) -> Floats:
        removed = self.risk_by_day().sum(axis=0) * (1 - plan.investments.risk_left(self.study))
        return np.asarray(removed[plan.investments.treated])

    def sufficient_measures(self, plan: Decisions) -> Mask:
        """A measure gains nothing by removing more of a shutoff than the measures above it do."""
        chains, needed = self._chains, np.zeros(len(self._segments))
        saved = np.where(chains.counted(self.study) > 0, 1 - self._dark(plan), 0.0)
        np.maximum.at(needed, chains.segment, chains.upwards(saved, np.maximum))
        return np.vstack([self.effects()[:, np.newaxis] >= needed - 1e-12, needed == 0])

    def off_by_day(self, plan: Decisions) -> Mask:
        off = np.zeros_like(plan.off)
        off[self._outages.day, self._outages.segment] = self._dark(plan) > 0
        return off

    def risk_by_day(self) -> Floats:
        """A record has no daily risk, so the segments' yearly risk is shared evenly among its dates."""
        study, yearly = self.study, self._segments.yearly_risk
        overhead = (0.0 if yearly is None else yearly) * ~study.rules.already_buried
        return np.broadcast_to(overhead / len(study.risk.days), study.risk.values.shape)

    def years_of_risk(self, economics: Economics) -> float:
        return 1.0

    def real_hours(self) -> Floats:
        return np.full(len(self.study.load.hours), 24.0)

    def demand_on(self, days: Set[date]) -> Floats:
        """The days with no shutoff have demand too."""
        horizon, weights = self._outages.horizon, self._outages.weights
        counted = weights @ [day in days for day in horizon]
        return np.asarray(self.study.demand_mwh * counted / weights.sum())

    def record(self) -> Floats:
        return np.array([self._outages.day, self._outages.segment, self._outages.customer_hours], dtype=float)


@lru_cache(maxsize=1)
def _subtrees(segments: Segments) -> tuple[Ints, Ints]:
    """Each segment's place in a depth-first order, and how many from there on are itself or below it."""
    count, parent = len(segments), segments.parent
    above = np.where(parent < 0, count, parent)
    tree = sparse.csr_array((np.ones(count), (above, np.arange(count))), (count + 1, count + 1))
    order = depth_first_order(tree, count, return_predecessors=False)[1:]
    size, feeder = [1] * (count + 1), above.tolist()
    for segment in order[::-1].tolist():
        size[feeder[segment]] += size[segment]
    return np.argsort(order), np.array(size[:count])
