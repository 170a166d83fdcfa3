"""The fast method, in the stages of docs/method.md: a relaxation proposes lines, and a search makes plans."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emberline.model.investments import Decisions, Investments
from emberline.model.networks.big_m import has_big_m
from emberline.solving.bound.ladder import LADDER, LOWER_RUNGS, Rung
from emberline.solving.bound.subproblem import Subproblem
from emberline.solving.checks.infeasibility import infeasible
from emberline.solving.methods.direct import solve_directly
from emberline.solving.search.exchanging import exchange_lines
from emberline.solving.search.planning import QUICK, STEADY, THOROUGH, plan_shutoffs
from emberline.solving.search.spending import complete
from emberline.solving.state.run import Run

# These are parts of the gap that was asked for.
_FIRST_PROOF = 1 / 3  # the relaxation's own gap, which leaves the rest to what it cannot see
_SHARPER = 1 / 8  # of the last proof's, so that two more reach `_SLIGHT`
_SLIGHT = 1 / 20  # too little to be worth another proof or refinement
_WORTHWHILE = 1 / 5  # the gain that pays for another search
_CUTOFF = 0.97  # just inside the gap, so that rounding cannot leave it open

_FAR_BELOW = 0.97  # a relaxation under this part of the plan is too loose for a fine proof to matter
_ROUGH_PART, _ROUGHEST = 1 / 4, 0.02  # its proof then stops at this part of the distance, or this gap
_WIDEST_LATE_PROOF = 0.004  # once the search has done its best, the rest must come from the bound
_HIDDEN_FIRST = 0.5  # of what the proof could gain: if less is hidden, the proof comes first
_OF_THE_HIDDEN, _WIDEST_WORKING_GAP = 1 / 5, 0.04  # beside what the voltage law hides, detail is noise
_MUCH_BETTER = 0.8  # lines that promise this part of the plan's shed are saved before a slow search
_FUTILE = 0.9  # a slow proof that leaves this part of the shortfall is unlikely ever to close it
_PROMISING = 0.5  # of the shortfall: if a sharper proof could close this, a better plan may close the rest
_ROUGH_NODES = 2000  # of a rough proof, so that the plan is not kept waiting
_EXCHANGES, _SHAKES = 4, 3  # that may fail in a row; each costs a search of the hard days
# Branches x periods of a whole MILP that is quicker than a second round, and of one that ever ends.
_SIZE_TO_TAKE_WHOLE, _SIZE_TO_FINISH_WHOLE = 300, 5000
_FRUITLESS_ROUNDS = 12  # of both, after which even a run with time to spare ends


def solve_fast(run: Run) -> None:
    """Return when the gap is closed, or when nothing more can be tightened."""
    run.stage = "finding a first plan"
    if run.best is None and (first := complete(run, run.problem.required, prove=True)) is not None:
        plan_shutoffs(run, Decisions(first, first.classes(run.problem.study).high), patience=0)
    FastMethod(run).solve()
    if not run.closed and _size(run) <= _SIZE_TO_FINISH_WHOLE and run.problem.most_units.any():
        # The top of the ladder still lets a battery throw energy away.
        solve_directly(run)


def _size(run: Run) -> int:
    return len(run.problem.study.grid.branches) * len(run.problem.study.load.hours)


class FastMethod:
    def __init__(self, run: Run) -> None:
        self._run = run
        days = self._days = list(range(len(run.problem.study.risk.days)))
        independent = run.goal.is_separable and not (
            run.problem.choices.any() or run.problem.most_units.any()
        )
        sets = [[day] for day in days] if independent else [days]
        self._subproblems = [Subproblem(run, some, self._add_bounds) for some in sets]
        self._whole = self._subproblems[0] if len(sets) == 1 else None
        self._proof_gap, self._roughest_gap = run.gap * _FIRST_PROOF, _ROUGHEST
        self._completions: dict[bytes, Investments | None] = {}
        self._planned: set[tuple[bytes, int]] = set()
        self._exchanged: set[bytes] = set()
        self._tried: set[bytes] = set()
        self._has_searched = self._has_proved = False
        self._latest: Decisions | None = None

    def solve(self) -> None:
        run = self._run
        while not run.closed:
            self._choose_lines()
            shortfall = run.enough - run.bound
            self._prove_bound()
            if not run.closed:
                self._plan_shutoffs(STEADY)
            if run.closed or self._is_futile(shortfall):
                return
            if _size(run) <= _SIZE_TO_TAKE_WHOLE and all(
                has_big_m(run.problem.space, day) for day in self._days
            ):
                solve_directly(run)
                return
            if self._refine() or self._climb(LOWER_RUNGS):
                continue
            self._search_harder()
            if run.closed or not (self._sharpen_proof() or self._lacks_whole_units() or self._climb(LADDER)):
                break
        if run.options.time_limit is not None:
            self._search_harder(_FRUITLESS_ROUNDS)

    def _choose_lines(self) -> None:
        """Tighten the relaxation around quick solutions, so that the costly proof is made only once."""
        run, whole = self._run, self._whole
        if any(each.has_many_switches for each in self._subproblems):
            run.stage = "choosing lines"
            run.control.map(Subproblem.round, self._subproblems)
            self._plan_shutoffs(STEADY)
        if whole is None or not whole.needs_shortlist:
            return
        while not run.closed:
            run.stage = "choosing lines"
            whole.guess()
            if whole.refine(split=False) or self._lacks_whole_lines():
                continue
            self._plan_shutoffs(STEADY)
            if whole.value >= self._cutoff * (1 + run.gap * _SLIGHT):
                return
            if whole.refine():
                continue
            if run.best and not self._exchanged and whole.value < _FAR_BELOW * run.best.value:
                self._exchange_lines(run.best.decisions)
            if not self._hides_more_than_is_unproven:
                break
            if not self._has_proved:
                self._prove_bound()
            if run.closed or not self._climb(LOWER_RUNGS):
                break
        if whole.value < self._cutoff and not self._has_searched:
            self._search_harder()

    def _prove_bound(self) -> None:
        run, whole, gap, cutoff, nodes = self._run, self._whole, self._proof_gap, self._cutoff, None
        if run.closed:
            return
        run.stage, self._has_proved = "proving the bound", True
        is_loose = whole and whole.is_light and run.best and whole.value < _FAR_BELOW * run.best.value
        if is_loose and self._has_searched:
            gap = min(gap, _WIDEST_LATE_PROOF)
        elif is_loose and whole and run.best and self._roughest_gap:
            gap = max(gap, min(self._roughest_gap, (1 - whole.value / run.best.value) * _ROUGH_PART))
            nodes = _ROUGH_NODES
        if self._roughest_gap and any(each.has_many_switches for each in self._subproblems):
            nodes = 1
        run.control.map(lambda each: each.prove(gap, cutoff, nodes), self._subproblems, heavy=True)
        self._add_bounds()  # once more, as subproblems that finish together can overwrite each other's sum
        if run.best_known is None and any(each.bound == np.inf for each in self._subproblems):
            raise infeasible(run.problem)

    def _refine(self) -> bool:
        return self._lacks_whole_lines() or any(self._run.control.map(Subproblem.refine, self._subproblems))

    def _search_harder(self, rounds: int = 1) -> None:
        """Shake the switching and exchange lines, until so many `rounds` in a row gain little."""
        run, fruitless, self._has_searched = self._run, 0, True
        if not run.closed:
            self._plan_shutoffs(THOROUGH)
        if self._latest is not None and rounds > 1:
            self._exchange_lines(self._latest)
        while run.best and not run.closed and fruitless < rounds:
            before = run.best.value
            self._exchange_lines(run.best.decisions, again=rounds > 1)
            if not run.closed:
                run.stage = "searching the shutoffs"
                plan_shutoffs(run, run.best.decisions, THOROUGH, _SHAKES)
            fruitless = 0 if run.best.value < before * (1 - run.gap * _WORTHWHILE) else fruitless + 1

    def _exchange_lines(self, plan: Decisions, *, again: bool = False) -> None:
        """The relaxation cannot see all that the voltage law and the cap make of a line."""
        run, whole, key = self._run, self._whole, plan.investments.key
        if whole and whole.needs_shortlist and not run.closed and (again or key not in self._exchanged):
            run.stage = "exchanging lines"
            self._exchanged.add(key)
            self._exchanged.add(exchange_lines(run, plan, _EXCHANGES, self._tried).key)

    def _sharpen_proof(self) -> bool:
        """Ask more of the next proof, if the last was rough or left much of what the bound lacks."""
        run = self._run
        promising = self._relaxed_value - run.bound > _PROMISING * (run.enough - run.bound)
        if promising and self._proof_gap > run.gap * _SLIGHT:
            self._proof_gap *= _SHARPER
        elif not self._roughest_gap:
            return False
        self._roughest_gap = 0.0
        return True

    def _climb(self, rungs: Sequence[Rung]) -> bool:
        self._run.stage = "tightening the bound"
        return any(self._run.control.map(lambda each: each.climb(self._latest, rungs), self._subproblems))

    def _is_futile(self, shortfall_before: float) -> bool:
        run = self._run
        slow = run.options.time_limit is None and any(each.is_slow for each in self._subproblems)
        return slow and run.best is not None and run.enough - run.bound > _FUTILE * shortfall_before

    @property
    def _cutoff(self) -> float:
        """A bound that closes the gap. The proof need not look beyond it."""
        run = self._run
        return run.best.value * (1 - _CUTOFF * run.allowed_gap) if run.best and self._whole else np.inf

    @property
    def _hides_more_than_is_unproven(self) -> bool:
        """Whether a tighter relaxation has more to give than the proof of this one, which it would slow."""
        run, relaxed = self._run, self._relaxed_value
        return run.best is None or run.best.value - relaxed > _HIDDEN_FIRST * (relaxed - run.bound)

    @property
    def _relaxed_value(self) -> float:
        return sum(each.value for each in self._subproblems)

    def _lacks_whole_lines(self) -> bool:
        """Tighten the relaxation if its lines meet a budget policy only with the help of parts of others."""
        first = self._subproblems[0]
        stuck = first.proposal is not None and self._completed(first.proposal.investments) is None
        return stuck and first.insist_on_whole_lines()

    def _lacks_whole_units(self) -> bool:
        first = self._subproblems[0]
        return (
            bool(first.proposal and first.proposal.investments.units.any()) and first.insist_on_whole_lines()
        )

    def _completed(self, investments: Investments) -> Investments | None:
        key = investments.key
        if key not in self._completions:
            self._completions[key] = complete(self._run, investments)
        return self._completions[key]

    def _plan_shutoffs(self, patience: int) -> None:
        run, proposals = self._run, [each.proposal for each in self._subproblems if each.proposal]
        if len(proposals) < len(self._subproblems) or not (
            chosen := self._completed(proposals[0].investments)
        ):
            return
        off = np.vstack(
            [p.off[list(s.resolutions)] for s, p in zip(self._subproblems, proposals, strict=True)]
        )
        key = (np.packbits(off).tobytes() + chosen.key, patience)
        if key in self._planned:
            return
        self._planned.add(key)
        run.stage = "planning the shutoffs"
        proposal = Decisions(proposals[0].investments, off).under(run.problem.study, chosen)
        if not all(each.is_light for each in self._subproblems):
            run.offer(proposal)
        if run.best is not None and self._relaxed_value < _MUCH_BETTER * run.best.value:
            plan_shutoffs(run, proposal, QUICK)
        if not run.closed:
            self._latest = plan_shutoffs(run, proposal, patience)
        hidden = 1 - self._relaxed_value / run.best.value if run.best and run.best.value else 0.0
        run.working_gap = max(run.gap, min(hidden * _OF_THE_HIDDEN, _WIDEST_WORKING_GAP))

    def _add_bounds(self) -> None:
        total = sum(each.bound for each in self._subproblems)
        if total < np.inf:
            self._run.raise_bound(total)
