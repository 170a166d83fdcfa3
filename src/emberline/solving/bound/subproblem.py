"""The relaxation of a set of days that can be solved apart from the others."""

from collections.abc import Callable, Sequence

import numpy as np

from emberline.model.investments import Decisions
from emberline.model.objectives import NetBenefit, RiskTradeOff
from emberline.solving.backends.milp import Ending, Request
from emberline.solving.bound.formulation import build_relaxed_milp, freed_days
from emberline.solving.bound.refinement import HIGHER_LEVELS, Level, raise_level, split_clusters, unmerge
from emberline.solving.bound.relaxation import Relaxation, Separator, relax
from emberline.solving.bound.snapshot import Resolution
from emberline.solving.state import Run
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Mask

_ROWS_OF_A_SLOW_PROOF = 10_000  # A larger MILP with switching is not solved again for a small gain.


class Subproblem:
    """`bound` is proven for these days. The latest solution may be of a coarser relaxation than now."""

    def __init__(
        self, run: Run, days: list[int], on_bound: Callable[[], None], on_solution: Callable[[], None]
    ) -> None:
        self._run, self._on_bound, self._on_solution = run, on_bound, on_solution
        cuts = run.memory.cut_branches
        self.resolutions = {day: Resolution.coarsest(run.problem, day, cuts.get(day)) for day in days}
        self.bound = 0.0
        # A group's row is dense, so it is added only once that group is the worst off.
        goal, best = run.goal, run.incumbent
        self._pieces = goal.tangent(best.fractions)[np.newaxis] if best else goal.first_pieces()
        self._relaxation: Relaxation | None = None
        self._solved: tuple[Relaxation, Floats] | None = None
        self._proven: tuple[Relaxation, float] | None = None
        self._separators: list[Separator] = []
        self._strict = False
        self._integral = False

    @property
    def relaxation(self) -> Relaxation:
        """Rebuilt when the resolution has changed, and refined until its LP meets no hidden bottleneck."""
        while self._relaxation is None:
            run = self._run
            terms = self._pieces, self.resolutions, self._divisible
            milp = build_relaxed_milp(
                run.problem, run.goal, *terms, whole_units=not self._has_fractional_units
            )
            rounds = 1 if self._has_region else TUNING.rounds
            found = self._relaxation = relax(run, milp, self._separators, rounds)
            self._separators = found.separators
            self._raise_bound(found.root.objective / milp.unit if found.root else np.inf)
            if found.root and not self._has_region:
                self._refine(found, found.root.x, split=False)
        return self._relaxation

    @property
    def proposal(self) -> Decisions | None:
        """The latest solution's decisions."""
        return None if self._solved is None else self._solved[0].decisions(self._solved[1])

    @property
    def value(self) -> float:
        """The relaxation's objective at its latest solution."""
        if self._solved is None:
            return np.inf
        relaxation, x = self._solved
        return float(x[relaxation.milp.level]) / relaxation.milp.unit

    @property
    def is_network_flow(self) -> bool:
        """Whether it is still close to a network-flow model, with few status variables."""
        return not any(day.switched.any() or day.exact for day in self.resolutions.values())

    @property
    def _has_region(self) -> bool:
        """Each LP is then ten times as slow, so only what a proof needs is worth solving."""
        return self.is_network_flow and any(day.region.any() for day in self.resolutions.values())

    @property
    def is_slow(self) -> bool:
        """Whether the latest solution took a large MILP with switching in it."""
        rows = 0 if self._solved is None else len(self._solved[0].program.row_lower)
        return not self.is_network_flow and rows > _ROWS_OF_A_SLOW_PROOF

    @property
    def needs_shortlist(self) -> bool:
        return self.is_network_flow and self.relaxation.program.integer.sum() > TUNING.few_choices

    def guess(self, *, widely: bool) -> bool:
        """Find a solution quickly, where the solver would be slow to. Says whether it did."""
        run, relaxation, before, x = self._run, self.relaxation, self.value, None
        if self._has_solved(relaxation):
            return False
        if max(day.switched.sum() for day in self.resolutions.values()) > TUNING.few_switches:
            x = relaxation.rounded_solution()
            self._solved = self._solved if x is None else (relaxation, x)
        elif self.needs_shortlist:
            plans = [plan for plan in (self.proposal, run.incumbent and run.incumbent.decisions) if plan]
            if plans and (x := relaxation.same_lines_solution(plans[0])) is not None:
                self._solved = relaxation, x
                # The last choice stays, unless refinement has made it much worse.
                if before < np.inf and (self._has_region or self.value < before * (1 + run.gap / 2)):
                    return True
            for length in (0, TUNING.shortlist) if widely else (0,):
                below = np.inf if x is None else self.value * (1 - run.working_gap * TUNING.fine)
                if (found := relaxation.shortlist_solution(plans, below, length)) is not None:
                    self._solved = relaxation, (x := found)
        return self._has_solved(relaxation)

    def _has_solved(self, relaxation: Relaxation) -> bool:
        return self._solved is not None and self._solved[0] is relaxation

    def prove(self, gap: float) -> None:
        """Solve the relaxation to this gap, or show that nothing in it is below what would end the run."""
        relaxation, run = self.relaxation, self._run
        if self._proven is not None and self._proven[0] is relaxation and self._proven[1] <= gap:
            return
        milp, is_whole = relaxation.milp, len(self.resolutions) == len(run.days)
        lean = self.is_network_flow

        def enough() -> float:
            return run.enough * milp.unit * (1 + TOLERANCE.zero) if is_whole else np.inf

        def on_solution(x: Floats) -> None:
            if x[milp.level] <= cutoff:
                self._solved = relaxation, x
                self._on_solution()

        cutoff = enough()
        if self._has_solved(relaxation) and self.value * milp.unit < cutoff:
            cutoff = self.value * (1 - gap) * milp.unit
        nodes = 1 + TUNING.unattended_node_rows // len(relaxation.program.row_lower)
        request = Request(
            gap=gap,
            cutoff=cutoff,
            enough=enough,
            nodes=nodes if run.options.time_limit is None else None,
            start=None if run.incumbent is None or lean else milp.start(run.incumbent.decisions),
            strict=self._strict,
            lean=lean,
            on_solution=on_solution,
            on_bound=lambda bound: self._raise_bound(bound / milp.unit),
        )
        proof = relaxation.prove(request)
        self._solved = self._solved if proof.x is None else (relaxation, proof.x)
        self._raise_bound(proof.bound / milp.unit)
        run.control.check()
        self._proven = relaxation, 0.0 if proof.ending is Ending.CUT_SHORT else gap

    def refine(self, *, split: bool = True) -> bool:
        """Tighten the flow relaxation where the latest solution exploits it. Says whether it did."""
        return self._solved is not None and self._refine(*self._solved, split=split)

    def raise_level(self, plan: Decisions | None, levels: Sequence[Level]) -> bool:
        """Move up one level, given a plan for its switching. Says whether it did."""
        if self._solved is None:
            return False
        relaxation, x = self._solved
        proposal = relaxation.decisions(x)
        plan = plan.under(self._run.study, proposal.investments) if plan else proposal
        deeper = raise_level(self._run, relaxation.milp, x, self.resolutions, plan, levels)
        if deeper is None and (self._strict or self.is_network_flow or levels is not HIGHER_LEVELS):
            return False
        self._strict = deeper is None
        self.resolutions, self._relaxation = deeper or self.resolutions, None
        return True

    def restore_integrality(self) -> bool:
        """Forbid fractional measures and units. Says whether that changed anything."""
        changed, self._integral = bool(self._divisible.any()) or self._has_fractional_units, True
        self._relaxation = None if changed else self._relaxation
        return changed

    @property
    def _has_fractional_units(self) -> bool:
        """On a large grid a unit is a small part of the budget, so little is lost by rounding."""
        return bool(self._run.problem.unit_choices.any()) and not (self._run.is_small or self._integral)

    @property
    def _divisible(self) -> Mask:
        """A measure that frees its line on no day changes no flow here, so little is lost by taking part."""
        problem = self._run.problem
        is_small_knapsack = problem.budget_policies and problem.choices.sum() <= TUNING.few_choices
        exact = problem.risk_price or not self.is_network_flow or is_small_knapsack
        return problem.choices & ~freed_days(problem).any(axis=1) & (not exact and not self._integral)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._on_bound()

    def _refine(self, relaxation: Relaxation, x: Floats, *, split: bool) -> bool:
        run, milp, before = self._run, relaxation.milp, self.resolutions
        fractions = x[milp.fractions] / milp.unit
        # The shed that may stay hidden on a day: a part of the gap, in mean MW.
        is_priced = isinstance(run.problem.model.objective, RiskTradeOff | NetBenefit)
        at_stake = x[milp.level] if is_priced else fractions[0] * milp.unit
        allowed = run.working_gap * at_stake * len(run.days) / len(before) + 1e-6

        def refined(day: int) -> Resolution:
            run.control.check()
            if not run.study.load.weight_of(day):
                return before[day]
            finer = unmerge(run.problem, milp, x, day, before[day], allowed * TUNING.slight)
            if split and finer is before[day]:  # Averaging may hide more, as each cluster copies the grid.
                finer = split_clusters(run.problem, milp, x, day, finer, allowed * TUNING.coarse)
            run.memory.cut_branches[day] = finer.cut
            return finer

        self.resolutions = dict(zip(before, run.control.map(refined, before), strict=True))
        changed = any(self.resolutions[day] is not before[day] for day in before)
        modelled = (self._pieces @ fractions).max()
        if run.goal.value(fractions) > modelled * (1 + run.gap * TUNING.slight) + 1e-12:
            self._pieces, changed = np.vstack([self._pieces, run.goal.tangent(fractions)]), True
        self._relaxation = None if changed else self._relaxation
        return changed
