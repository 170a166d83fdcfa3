"""The options of a solve, its incumbent and bounds, and what it keeps for later solves of the study."""

from __future__ import annotations

import hashlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from emberline.model.goal import goal_of
from emberline.model.investments import Decisions
from emberline.model.networks.base import Dispatch
from emberline.model.problem import Problem
from emberline.model.program import Program
from emberline.model.verify import decision_faults, verify
from emberline.results.runs import run_name
from emberline.results.solution import (
    SMALLEST_GAP,
    RuleOfThumb,
    demand_behind,
    disproves,
    false_bound_warning,
    gap_needed,
    relative_gap,
)
from emberline.solving.backends.control import Control
from emberline.solving.backends.milp import MilpResult, Request, solve_milp
from emberline.solving.dispatch import column_generation
from emberline.solving.dispatch.column_generation import TOTAL_SHED_WEIGHT, DantzigWolfeMaster, Prices
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Mask, Study

_log = logging.getLogger("emberline.solving")
_TIES_UNBROKEN = "The tie-break did not converge in some periods, so their shed is any of the equal choices."

BoundSource = Literal["earlier run", "relaxation", "whole MILP", "decomposition", "dispatch"]


@dataclass(frozen=True)
class Options:
    """`workers` defaults to the machine's cores and never changes the plan.

    `explain` adds the plan's `Explanation`. The search ends at `gap` or at `absolute_gap`, which is in MWh.
    """

    gap: float = 0.01
    time_limit: float | None = None
    method: Literal["auto", "direct"] = "auto"
    solver: Literal["highs", "gurobi"] = "highs"
    workers: int | None = None
    explain: bool = True
    absolute_gap: float = 0.0


@dataclass(frozen=True)
class Progress:
    """The state of a running solve. `objective` and `gap` are None until there is a plan.

    The objective and the bound are fractions, unless they are `in_millions` of dollars.
    """

    stage: str
    objective: float | None
    bound: float
    gap: float | None
    seconds: float
    in_millions: bool = False


@dataclass(frozen=True, eq=False)
class Candidate:
    """Decisions with their best dispatch. `fractions` are the goal's, so the first is the total shed."""

    decisions: Decisions
    dispatch: Dispatch
    fractions: Floats
    value: float
    prices: Prices


@dataclass(frozen=True, eq=False)
class SearchedDay:
    """Where the search for a day's shutoffs stands.

    `search_key` identifies the lines and weights that it was made for. `off` is no worse than the
    `judged` topologies, and a search from it with `exhausted_patience` or less finds nothing.
    """

    search_key: bytes
    off: Mask
    judged: frozenset[bytes] = frozenset()
    fitted: bool = False
    exhausted_patience: float = 0
    perturbations: int = 0


@dataclass
class Memory:
    """What one solve leaves for the next on the same study.

    Nothing here can make a bound false: each item only chooses where to start or what to model.
    """

    cut_branches: dict[int, Mask] = field(default_factory=dict)
    searched: dict[int, SearchedDay] = field(default_factory=dict)
    finished: dict[bytes, Candidate] = field(default_factory=dict)
    rules_of_thumb: dict[tuple[float, str | None], RuleOfThumb | None] = field(default_factory=dict)
    # Auxiliary runs have their own, so that they go as in a study without that option.
    without: dict[str, Memory] = field(default_factory=dict)


class Run:
    def __init__(
        self, problem: Problem, options: Options, control: Control, memory: Memory, dispatcher: Dispatcher
    ) -> None:
        self.problem, self.options, self.control, self.memory = problem, options, control, memory
        self.study, self.dispatcher = problem.study, dispatcher
        self.days = range(len(problem.study.risk.days))
        self.goal = goal_of(problem)
        self.gap = self._asked = max(options.gap, SMALLEST_GAP)  # Tolerances are shares of this.
        self.allowed_gap = self.gap  # This ends the run. It depends on the best plan.
        self.working_gap = self.gap  # This sets how finely to refine. It is wider while the bound is far off.
        self.incumbent: Candidate | None = None
        self._in_reserve: Candidate | None = None
        self.prices = self.latest_prices = Prices(
            self.goal.pieces.mean(axis=0), np.zeros(len(self.goal.rows))
        )
        self.stage = "starting"
        self.dispatch_seconds = 0.0
        self.lost_its_prover = False
        self.to_beat = np.inf  # A bound that reaches this ends the run.
        self.tightened: set[object] = set()  # Local KVL has been tried for these days and investments.
        self.on_better: Callable[[], object] = bool  # It does nothing, and unlike a lambda it can be pickled.
        self._bounds: dict[BoundSource, float] = {}
        self._warned_of: set[BoundSource] = set()
        self._tried: set[bytes] = set()

    @property
    def plan_to_report(self) -> Candidate | None:
        """The plan to hand over: the incumbent, unless an auxiliary run's is better."""
        incumbent, reserve = self.incumbent, self._in_reserve
        return reserve if reserve and _preferred(reserve, incumbent) else incumbent

    @property
    def bound(self) -> float:
        return self.bound_for(self.plan_to_report)

    def bound_for(self, plan: Candidate | None) -> float:
        """The best bound from a source that this plan does not disprove, and never above the plan's value.

        A source that gave one false bound loses them all. So does an earlier run, which used the same ones.
        """
        dropped = {*false, "earlier run"} if (false := self.disproved_by(plan)) else set()
        highest = max((bound for source, bound in self._bounds.items() if source not in dropped), default=0.0)
        return highest if plan is None else min(highest, plan.value)

    def disproved_by(self, plan: Candidate | None) -> set[BoundSource]:
        return {source for source, bound in self._bounds.items() if plan and disproves(plan.value, bound)}

    @property
    def closed(self) -> bool:
        best, bound = self.incumbent, self.bound
        within_gap = best is not None and relative_gap(best.value, bound) <= self.allowed_gap
        return bound >= self.to_beat or within_gap

    @property
    def enough(self) -> float:
        """A bound that would close the gap, with a margin for rounding."""
        if self.incumbent is None:
            return self.to_beat
        return min(self.incumbent.value * (1 - self.allowed_gap * (1 - TUNING.minute)), self.to_beat)

    @property
    def search_weights(self) -> Floats:
        """What a MW of shed costs at each bus, at the latest prices."""
        row = self.prices.on_fractions(self.goal, column_generation.secondary_objective(self.goal))
        return np.asarray(np.maximum(row @ self.goal.weights, 10 * TOTAL_SHED_WEIGHT * self.goal.weights[0]))

    @property
    def is_small(self) -> bool:
        return is_small(self.study)

    @contextmanager
    def step(self, stage: str, bound: Callable[[], float] | None = None) -> Iterator[None]:
        """Log the step's time, and what it gains: on the plan, or else on this `bound`."""

        def figure() -> float:
            value = bound() if bound else self.incumbent.value if self.incumbent else np.inf
            return value * self.problem.pricing.scale

        self.stage, began, before = stage, time.monotonic(), figure()
        try:
            yield
        finally:
            what, seconds = "bound" if bound else "plan", time.monotonic() - began
            name = run_name(self.problem.model.name, self.problem.budget)
            _log.debug("%s, %s: %.2f s, %s from %.6g to %.6g", name, stage, seconds, what, before, figure())

    def solve_milp(self, program: Program, request: Request) -> MilpResult:
        return solve_milp(program, request, self.options.solver, self.control)

    def raise_bound(self, bound: float, source: BoundSource = "relaxation") -> None:
        if bound > self._bounds.get(source, 0.0):
            self._bounds = self._bounds | {source: bound}  # Other threads may be reading the old dict.
            self._warn_of_false_bounds()
            self._set_gaps()

    def _set_gaps(self) -> None:
        """For a net benefit, `gap` halves as the bound shows how little of the total a plan can save."""
        if (best := self.incumbent) is None:
            return
        problem, scale = self.problem, self.problem.pricing.scale
        # This runs at every new bound, and the demand is needed only for an absolute gap.
        stake = self.options.absolute_gap and best.value * demand_behind(problem, best.fractions)
        absolute = min(self.options.absolute_gap / stake, 1.0) if stake > 0 else 0.0
        self.allowed_gap = max(gap_needed(problem, self._asked, best.value * scale), absolute)
        at_best = max(gap_needed(problem, self._asked, self.bound * scale), self.allowed_gap)
        while self.gap > 1.5 * at_best:
            self.gap = self.working_gap = self.gap / 2

    def _warn_of_false_bounds(self) -> None:
        for source in self.disproved_by(self.plan_to_report) - self._warned_of:
            self._warned_of.add(source)
            bound = self._bounds[source] * self.problem.pricing.scale
            warnings.warn(false_bound_warning(bound), RuntimeWarning, stacklevel=1)

    def offer(self, decisions: Decisions, *, if_equal: bool = False) -> bool:
        """Dispatch these decisions, and keep them if they are feasible and the best so far."""
        problem, incumbent, key = self.problem, self.incumbent, self._key(decisions)
        if key in self._tried and not if_equal:
            return False
        self._tried.add(key)
        if decision_faults(problem, decisions):
            return False
        cutoff = np.inf
        if incumbent is not None:
            most_total = incumbent.fractions[0] * (1 + 1e-3) if if_equal else 1.0
            cutoff = incumbent.value * (1 + TOLERANCE.tie) + TOTAL_SHED_WEIGHT * most_total + 1e-12
            cutoff -= problem.fixed_term(decisions)
        if key in self.memory.finished:
            return self._keep(self.memory.finished[key], if_equal)
        # Balancing the groups takes many dispatches, so the first feasible one is kept meanwhile.
        needs_first_incumbent = incumbent is None and not self.goal.is_separable
        if needs_first_incumbent and not self._keep(self._dispatched(decisions, cutoff, 1.0), if_equal):
            return False
        tolerance = TOLERANCE.tie if self.is_small else min(2 * self.gap * TUNING.minute, TOLERANCE.rough)
        kept = self._keep(self._dispatched(decisions, cutoff, tolerance), if_equal)
        return kept or needs_first_incumbent

    def reserve(self, found: Candidate | None) -> None:
        """Hold a plan of the same problem with fewer options, until the search has a better one of its own.

        Were it the incumbent at once, it might close the gap before the other options had been tried.
        """
        if found is not None and _preferred(found, self.plan_to_report):
            verify(self.problem, found.decisions, found.dispatch)
            self._in_reserve = found
            self.on_better()

    def take_up_reserve(self) -> None:
        self._keep(self._in_reserve, if_equal=False)

    def _keep(self, found: Candidate | None, if_equal: bool) -> bool:
        if found is None or not _preferred(found, self.incumbent, if_equal):
            return False
        if found is not self._in_reserve:
            verify(self.problem, found.decisions, found.dispatch)
        self.incumbent, self.prices = found, found.prices
        self._warn_of_false_bounds()
        self._set_gaps()
        self.on_better()
        self.take_up_reserve()
        return True

    def finish(self) -> None:
        """Keep the plan's dispatch, so that a later run that starts from it reports the very same figures."""
        if (incumbent := self.incumbent) is None:
            return
        if self.closed:
            self.memory.finished[self._key(incumbent.decisions)] = incumbent
        if incumbent.dispatch.ties_unbroken:
            warnings.warn(_TIES_UNBROKEN, RuntimeWarning, stacklevel=1)

    def _dispatched(self, decisions: Decisions, cutoff: float, tolerance: float) -> Candidate | None:
        """`tolerance` is the relative gap to which column generation must converge."""
        goal, dispatcher, made = self.goal, self.dispatcher, []

        def solve_pricing(weights: Floats) -> Floats | None:
            began = time.monotonic()
            dispatch = dispatcher.dispatch(decisions, weights, self.control)
            self.dispatch_seconds = max(self.dispatch_seconds, time.monotonic() - began)
            if dispatch is None:
                return None
            made.append(dispatch)
            return dispatcher.shed_mwh(dispatch)

        master = DantzigWolfeMaster(goal, solve_pricing)
        prices, extra = self.prices, column_generation.secondary_objective(goal)
        solution = master.solve(prices, extra, tolerance=tolerance, cutoff=cutoff)
        self.latest_prices = solution.prices
        if solution.parts is None:
            self.prices = self.prices if self.incumbent else solution.prices
            return None
        value = goal.value(solution.fractions) + self.problem.fixed_term(decisions)
        dispatch = column_generation.convex_combination(solution.parts, made)
        return Candidate(decisions, dispatch, solution.fractions, value, solution.prices)

    def _key(self, decisions: Decisions) -> bytes:
        goal, fixed = self.goal, self.problem.fixed_term(decisions)
        parts = (
            goal.names,
            goal.power,
            goal.pieces.tolist(),
            goal.rows.tolist(),
            goal.limits.tolist(),
            fixed,
        )
        plan = np.packbits(decisions.off).tobytes() + decisions.investments.key
        return hashlib.sha256(repr(parts).encode() + plan).digest()


def is_small(study: Study) -> bool:
    """Whether a dispatch of the whole horizon is so quick that it can be repeated freely."""
    return len(study.grid.buses) * len(study.load.hours) <= TUNING.few_bus_periods


def _preferred(new: Candidate, old: Candidate | None, if_equal: bool = False) -> bool:
    """Whether the new plan is better, by the objective and then by total shed."""
    if old is None:
        return True
    for ours, theirs in ((new.value, old.value), (new.fractions[0], old.fractions[0])):
        if abs(ours - theirs) > TOLERANCE.tie * theirs + 1e-13:
            return bool(ours < theirs)
    return if_equal
