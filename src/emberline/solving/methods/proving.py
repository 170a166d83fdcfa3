"""The prover: it refines the relaxation and branches, and proposes each solution to the searcher."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emberline.model.investments import Decisions, Investments
from emberline.solving.bound.refinement import CHEAP_LEVELS, HIGHER_LEVELS, Level
from emberline.solving.bound.subproblem import Subproblem
from emberline.solving.dispatch.column_generation import Prices
from emberline.solving.search.investments import complete
from emberline.solving.state import Candidate, Memory, Run
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Mask
from emberline.worker import POLL_SECONDS, Channel


@dataclass(frozen=True, eq=False)
class Proposal:
    """A solution of the relaxation, with its `value` there. An `exact` one may be a plan as it stands."""

    number: int
    decisions: Decisions
    value: float
    exact: bool


@dataclass(frozen=True, eq=False)
class ProofNews:
    """`floor` is the value of the last solution that refinement could not lift: the best to hope for."""

    stage: str
    bound: float
    proposal: Proposal | None
    floor: float
    cut_branches: dict[int, Mask]
    has_ended: bool


@dataclass(frozen=True)
class SearchNews:
    """`plan` was made of the proposal numbered `planned`. `spent` is the last floor that left no search."""

    incumbent: Candidate | None
    prices: Prices
    gap: float
    allowed_gap: float
    to_beat: float
    plan: Decisions | None
    planned: int
    spent: float


Exchange = Callable[[ProofNews, bool], SearchNews | None]
"""Gives the prover's news, and returns the searcher's, if there is any or if it is told to wait for some."""


class _Refined(Exception):
    """Unwinds a proof whose relaxation has been replaced."""


def prove_in_worker(channel: Channel, prover: Prover) -> None:
    def exchange(news: ProofNews, wait: bool) -> SearchNews | None:
        channel.send(news)
        return [None, *channel.received(wait=wait, in_step=prover.in_step)][-1]

    prover.exchange = exchange
    while prover.advance():
        pass


class Prover:
    """It has a `Run` of its own, and knows of the search only by `exchange`. So it can move to a process."""

    exchange: Exchange

    def __init__(self, run: Run) -> None:
        memory = Memory(dict(run.memory.cut_branches))
        self._run = Run(run.problem, run.options, run.control, memory, run.dispatcher)
        self.in_step = True
        self.subproblems: list[Subproblem] = []
        self._search: SearchNews | None = None
        self._proposal: Proposal | None = None
        self._completions: dict[bytes, Investments | None] = {}
        self._floor, self._gap_share = np.inf, TUNING.coarse
        self._told_bound = self._told_at = 0.0
        self._refines_until = time.monotonic() + TUNING.coarse * (run.options.time_limit or np.inf)

    def advance(self) -> bool:
        """Make one round, and say whether another could raise the bound."""
        run, problem = self._run, self._run.problem
        if not self.subproblems:
            self._wait_until(lambda search: search.planned >= 0)
            has_investments = problem.choices.any() or problem.most_units.any()
            independent = run.goal.is_separable and not has_investments and problem.risk_ceiling == np.inf
            sets = [[day] for day in run.days] if independent else [list(run.days)]
            self.subproblems = [Subproblem(run, days, self._on_bound, self._on_solution) for days in sets]
            return True
        goes_on = self._guess_and_refine() or self._branch_and_refine()
        self._tell(has_ended=not goes_on)
        return goes_on

    def _guess_and_refine(self) -> bool:
        """Tighten the relaxation round quick solutions, so that the costly proof is made only once."""
        if not any(self._each("choosing lines", lambda each: each.guess(widely=self._proposal is None))):
            return False
        if self._restore_line_integrality():
            return True
        if self.subproblems[0].needs_shortlist and self._refine(split=False):
            return True
        self._propose(wait=True)
        if self._falls_short and self._refine():
            return True
        # Near the gap, the proof's own solutions are likely to do more for the plan than a search would.
        self._floor = self._value * (1 + 2 * self._run.gap) if self._proposal else np.inf
        return False

    def _branch_and_refine(self) -> bool:
        """Says whether there is now a tighter relaxation, or a tighter tolerance, to branch on again."""
        run, lacked = self._run, self._run.enough - self._bound
        gap = self._gap_share * run.working_gap
        try:
            self._each("proving the bound", lambda each: each.prove(gap))
        except _Refined:
            return True
        self._propose(wait=True)
        is_slow = run.options.time_limit is None and any(each.is_slow for each in self.subproblems)
        has_stalled = is_slow and run.incumbent and run.enough - self._bound > (1 - TUNING.fine) * lacked
        if has_stalled or self._bound == np.inf:
            return False
        if self._restore_line_integrality() or self._refine():
            return True
        self._floor = self._value
        self._tell()
        if self._raise_level(CHEAP_LEVELS):
            return True
        if self.in_step:  # The higher levels are dear, and a better plan may make them needless.
            self._wait_until(lambda search: search.spent <= self._floor)
        if self._gap_share > TUNING.slight and self._value - self._bound > (run.enough - self._bound) / 2:
            self._gap_share *= TUNING.fine
            return True
        first = self.subproblems[0]
        has_units = first.proposal is not None and first.proposal.investments.units.any()
        return (has_units and first.restore_integrality()) or self._raise_level(HIGHER_LEVELS)

    def _refine(self, *, split: bool = True) -> bool:
        return any(self._each("refining the bound", lambda each: each.refine(split=split)))

    def _raise_level(self, levels: Sequence[Level]) -> bool:
        plan = self._search.plan if self._search else None
        return any(self._each("tightening the bound", lambda each: each.raise_level(plan, levels)))

    def _restore_line_integrality(self) -> bool:
        """Restore integrality if the relaxation meets a budget policy only with fractional lines."""
        first = self.subproblems[0]
        is_stuck = first.proposal is not None and self._completed(first.proposal.investments) is None
        return is_stuck and first.restore_integrality()

    def _completed(self, investments: Investments) -> Investments | None:
        if investments.key not in self._completions:
            self._completions[investments.key] = complete(self._run, investments)
        return self._completions[investments.key]

    def _each(self, stage: str, work: Callable[[Subproblem], bool | None]) -> list[bool | None]:
        with self._run.step(stage, lambda: self._bound):
            return self._run.control.map(work, self.subproblems, heavy=True)

    @property
    def _falls_short(self) -> bool:
        """Whether the latest solution is too low for branching alone to close the gap."""
        return self._value < self._run.enough * (1 + self._run.gap * TUNING.slight)

    @property
    def _bound(self) -> float:
        return sum(each.bound for each in self.subproblems)

    @property
    def _value(self) -> float:
        """The latest solution's. One that the bound has passed means that none is below the cutoff."""
        value = sum(each.value for each in self.subproblems)
        return value if value >= self._bound * (1 - TOLERANCE.noise) else self._run.enough

    def _propose(self, *, wait: bool) -> None:
        """What to refine depends on the plan made of it. Out of step, only the first is waited for."""
        run, parts, last = self._run, [each.proposal for each in self.subproblems], self._proposal
        if parts[0] and all(parts) and (chosen := self._completed(parts[0].investments)) is not None:
            pairs = zip(self.subproblems, parts, strict=True)
            off = np.vstack([part.off[list(each.resolutions)] for each, part in pairs if part])
            exact = not all(each.is_network_flow for each in self.subproblems)
            decisions = Decisions(chosen, off).under(run.study, chosen)
            self._proposal = Proposal(last.number + 1 if last else 1, decisions, self._value, exact)
        self._tell()
        if wait and self._proposal:
            number = self._proposal.number if self.in_step else 1
            self._wait_until(lambda search: search.planned >= number)
        if (best := run.incumbent) and best.value and wait:
            # Refinements worth much less than the distance to the incumbent can wait.
            distance = min(1 - self._value / best.value, 2 * TUNING.fine)
            run.working_gap = max(run.gap, 2 * TUNING.fine * distance)

    def _on_solution(self) -> None:
        """A proof that cannot close the gap starts again on a finer relaxation, unless time is short."""
        if len(self.subproblems) == 1:
            may_refine = time.monotonic() < self._refines_until and self.subproblems[0].is_network_flow
            self._propose(wait=may_refine)
            if may_refine and self._falls_short and self._refine():
                raise _Refined

    def _on_bound(self) -> None:
        """In step, the time of an exchange may depend neither on the clock nor on the order of threads."""
        if self.in_step:
            lacked = self._run.enough - self._told_bound
            is_due = len(self.subproblems) == 1 and self._bound - self._told_bound > TUNING.fine * abs(lacked)
        else:
            is_due = time.monotonic() > self._told_at + POLL_SECONDS
        if is_due:
            self._tell()

    def _wait_until(self, is_ready: Callable[[SearchNews], bool]) -> None:
        while self._search is None or not is_ready(self._search):
            self._tell(wait=True)

    def _tell(self, *, wait: bool = False, has_ended: bool = False) -> None:
        run, self._told_bound, self._told_at = self._run, self._bound, time.monotonic()
        cuts = dict(run.memory.cut_branches)
        news = ProofNews(run.stage, self._told_bound, self._proposal, self._floor, cuts, has_ended)
        if search := self.exchange(news, wait):
            self._search, run.incumbent, run.prices = search, search.incumbent, search.prices
            run.working_gap *= search.gap / run.gap
            run.gap, run.allowed_gap, run.to_beat = search.gap, search.allowed_gap, search.to_beat
