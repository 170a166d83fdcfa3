"""The state of one solve: its best verified plan and its best bound."""

from __future__ import annotations

import hashlib
import time
import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np

from emberline.model.goal import goal_of
from emberline.model.investments import Decisions
from emberline.model.problem import Problem
from emberline.model.verify import investment_faults, switching_faults, verify
from emberline.results.solution import demand_behind, disproves, false_bound_warning, relative_gap
from emberline.solving.backends.control import Control
from emberline.solving.dispatch.mixing import (
    TOTAL_SHED_WEIGHT,
    Blender,
    blended,
    bus_weights,
    first_prices,
    foresee,
    second_aim,
)
from emberline.solving.state.memory import Candidate, StudyMemory
from emberline.solving.state.options import Options
from emberline.study import Floats

_SMALLEST_GAP = 1e-6  # the solvers' tolerances cannot prove less
_SAME = 1e-8  # two dispatches of one plan can differ by this part
_SMALL_BUS_PERIODS = 20_000  # up to here, a dispatch costs little beside a MILP
_BLEND_PRECISION, _ROUGHEST_BLEND = 1 / 100, 1e-4  # the first is of the gap, so as to use up little of it

BoundSource = Literal["earlier run", "relaxation", "whole MILP", "minimum cuts"]


class Run:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        control: Control,
        memory: StudyMemory,
        on_better: Callable[[], None] = lambda: None,
    ) -> None:
        self.problem, self.options, self.control, self.memory = problem, options, control, memory
        self.goal = goal_of(problem)
        self.gap = max(options.gap, _SMALLEST_GAP)
        self.allowed_gap = self.gap  # or more, where the absolute gap is wider for the best plan
        self.working_gap = self.gap  # to which detail is modelled: wider while the plan is far from proven
        self.best: Candidate | None = None
        self._in_reserve: Candidate | None = None
        self.prices = first_prices(self.goal)
        self.stage = "starting"
        self.dispatch_seconds = 0.0
        self.to_beat = np.inf  # a bound that reaches this ends the run
        self.tightened: set[object] = set()  # the days and lines for which rows were sought
        self._on_better = on_better
        self._bounds: dict[BoundSource, float] = {}
        self._warned_of: set[BoundSource] = set()
        self._tried: set[bytes] = set()

    @property
    def best_known(self) -> Candidate | None:
        """The plan to hand over: `best`, unless one in reserve is better."""
        best, reserve = self.best, self._in_reserve
        return reserve if reserve and (best is None or _preferred(reserve, best, False)) else best

    @property
    def bound(self) -> float:
        return self.bound_for(self.best_known)

    def bound_for(self, plan: Candidate | None) -> float:
        """The best bound from a source that this plan does not disprove, and never above the plan's value.

        A source that gave one false bound loses them all. So does an earlier run, which used the same ones.
        """
        dropped = {*false, "earlier run"} if (false := self.disproved_by(plan)) else set()
        best = max((bound for source, bound in self._bounds.items() if source not in dropped), default=0.0)
        return best if plan is None else min(best, plan.value)

    def disproved_by(self, plan: Candidate | None) -> set[BoundSource]:
        return {source for source, bound in self._bounds.items() if plan and disproves(plan.value, bound)}

    @property
    def closed(self) -> bool:
        if self.bound >= self.to_beat:
            return True
        return self.best is not None and relative_gap(self.best.value, self.bound) <= self.allowed_gap

    @property
    def enough(self) -> float:
        """The bound that would close the gap."""
        within_gap = np.inf if self.best is None else self.best.value * (1 - self.allowed_gap * (1 - 1e-6))
        return min(within_gap, self.to_beat)

    @property
    def search_weights(self) -> Floats:
        """What a MW of shed costs at each bus, at the latest prices."""
        row = self.prices.on_fractions(self.goal, second_aim(self.goal))
        return np.asarray(np.maximum(row @ self.goal.weights, 10 * TOTAL_SHED_WEIGHT * self.goal.weights[0]))

    @property
    def is_small(self) -> bool:
        """Whether a dispatch of the whole horizon is so quick that it can be repeated freely."""
        study = self.problem.study
        return len(study.grid.buses) * len(study.load.hours) <= _SMALL_BUS_PERIODS

    @property
    def _tolerance(self) -> float:
        """How near its best a blend of dispatches must come."""
        return 1e-8 if self.is_small else min(self.gap * _BLEND_PRECISION, _ROUGHEST_BLEND)

    def raise_bound(self, bound: float, source: BoundSource = "relaxation") -> None:
        if bound > self._bounds.get(source, 0.0):
            self._bounds = self._bounds | {source: bound}  # a new dict, as other threads read the old one
            self._warn_of_false_bounds()

    def _warn_of_false_bounds(self) -> None:
        for source in self.disproved_by(self.best_known) - self._warned_of:
            self._warned_of.add(source)
            warnings.warn(false_bound_warning(self._bounds[source]), RuntimeWarning, stacklevel=1)

    def offer(self, decisions: Decisions, *, if_equal: bool = False) -> bool:
        """Dispatch these decisions, and keep them if they are feasible and the best so far."""
        problem, best, key = self.problem, self.best, self._key(decisions)
        if key in self._tried and not if_equal:
            return False
        self._tried.add(key)
        if investment_faults(problem, decisions.investments) or switching_faults(problem, decisions):
            return False
        cutoff = np.inf
        if best is not None:
            most_total = best.fractions[0] * (1 + 1e-3) if if_equal else 1.0
            cutoff = best.value * (1 + _SAME) + TOTAL_SHED_WEIGHT * most_total + 1e-12
            cutoff -= problem.risk_term(decisions)
        known = self.memory.finished.get(key)
        if known is not None:
            return self._keep(known, if_equal)
        # Balancing the groups takes many dispatches, so the first feasible one is kept meanwhile.
        in_a_hurry = best is None and not self.goal.is_separable
        if in_a_hurry and not self._keep(self._dispatched(decisions, cutoff, tolerance=1.0), if_equal):
            return False
        kept = self._keep(self._dispatched(decisions, cutoff, self._tolerance), if_equal)
        return kept or in_a_hurry

    def reserve(self, found: Candidate | None) -> None:
        """Hold a plan of the same problem with fewer options, until the search has a better one of its own.

        Were it the `best` at once, it might close the gap before the other options had been tried.
        """
        known = self.best_known
        if found is not None and (known is None or _preferred(found, known, False)):
            verify(self.problem, found.decisions, found.dispatch)
            self._in_reserve = found
            self._on_better()

    def take_up_reserve(self) -> None:
        self._keep(self._in_reserve, if_equal=False)

    def _keep(self, found: Candidate | None, if_equal: bool) -> bool:
        if found is None or (self.best is not None and not _preferred(found, self.best, if_equal)):
            return False
        if found is not self._in_reserve:
            verify(self.problem, found.decisions, found.dispatch)
        stake = found.value * demand_behind(self.problem, found.fractions)
        self.allowed_gap = max(self.gap, min(self.options.absolute_gap / max(stake, 1e-12), 1.0))
        self.best, self.prices = found, found.prices
        self._warn_of_false_bounds()
        self._on_better()
        self.take_up_reserve()
        return True

    def finish(self) -> None:
        """Keep the plan's dispatch, so that a later run that starts from it reports the very same figures."""
        if self.best is None:
            return
        best = self.best
        if self.closed:
            self.memory.finished[self._key(best.decisions)] = best
        if best.dispatch.ties_unbroken:
            message = (
                "The tie-break did not converge in some periods, so their shed is any of the equal choices."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _dispatched(self, decisions: Decisions, cutoff: float, tolerance: float) -> Candidate | None:
        goal, dispatcher, made = self.goal, self.memory.dispatcher, []

        def respond(weights: Floats) -> Floats | None:
            began = time.monotonic()
            dispatch = dispatcher.dispatch(decisions, weights, self.control)
            self.dispatch_seconds = max(self.dispatch_seconds, time.monotonic() - began)
            if dispatch is None:
                return None
            made.append(dispatch)
            return dispatcher.shed_mwh(dispatch)

        blender, prices, extra = Blender(goal, respond), self.prices, second_aim(goal)
        if goal.may_reward_shed and tolerance < 1:
            needed = respond(bus_weights(goal, prices.objective + extra))
            if needed is None:
                return None
            blender.include(needed)
            prices = foresee(goal, needed, self.problem.study.demand_mwh, prices, extra)
        blend = blender.best(prices, extra, tolerance=tolerance, cutoff=cutoff)
        if blend.parts is None:
            self.prices = self.prices if self.best else blend.prices
            return None
        value = goal.value(blend.fractions) + self.problem.risk_term(decisions)
        return Candidate(decisions, blended(blend.parts, made), blend.fractions, value, blend.prices)

    def _key(self, decisions: Decisions) -> bytes:
        goal = self.goal
        parts = (goal.names, goal.power, goal.pieces.tolist(), goal.rows.tolist(), goal.limits.tolist())
        plan = np.packbits(decisions.off).tobytes() + decisions.investments.key
        return hashlib.sha256(repr(parts).encode() + plan).digest()


def _preferred(new: Candidate, old: Candidate, if_equal: bool) -> bool:
    """By the objective, then by total shed."""
    for ours, theirs in ((new.value, old.value), (new.fractions[0], old.fractions[0])):
        if abs(ours - theirs) > _SAME * theirs + 1e-13:
            return bool(ours < theirs)
    return if_equal
