"""The fast method, in the stages of docs/method.md: a relaxation proposes lines, and a search makes plans."""

from collections.abc import Sequence

import numpy as np

from emberline.model.investments import Decisions, Investments
from emberline.model.networks.meshed import has_big_m
from emberline.solving.bound.refinement import CHEAP_LEVELS, HIGHER_LEVELS, Level
from emberline.solving.bound.subproblem import Subproblem
from emberline.solving.checks import infeasible
from emberline.solving.methods.direct import solve_directly
from emberline.solving.search.investments import complete, exchange_lines
from emberline.solving.search.switching import QUICK, STEADY, THOROUGH, lower_the_caps, plan_shutoffs
from emberline.solving.state import Run

_FIRST_GAP_SHARE = 1 / 3  # The relaxation is first solved to this share of the requested gap.
_GAP_REDUCTION = 1 / 8  # Each tightening multiplies the relaxation's MILP gap by this.
# Less than this share of the requested gap is not worth another solve or refinement.
_NEGLIGIBLE_GAP_SHARE = 1 / 20
# A round of heuristics fails if it gains less than this share of the requested gap.
_MIN_IMPROVEMENT_SHARE = 1 / 5
# The cutoff lies this share of the gap below the incumbent, so that rounding cannot leave it open.
_CUTOFF_GAP_SHARE = 0.97

# A relaxation below this fraction of the incumbent is too loose to be worth solving finely.
_LOOSE_RATIO = 0.97
_LOOSE_GAP_SHARE = 1 / 4  # A loose relaxation is solved to this share of its distance from the incumbent.
_MAX_LOOSE_GAP = 0.02  # The MILP gap of a loose relaxation is never wider than this.
_MAX_LATE_GAP = 0.004  # After the heuristics, only the bound can move, so the MILP gap is at most this.
# Refine first if the incumbent's distance from the relaxation is this share of its MILP gap.
_REFINE_FIRST_RATIO = 0.5
# Skip refinements worth less than this share of the incumbent's distance from the relaxation.
_REFINEMENT_TOLERANCE = 1 / 5
_MAX_WORKING_GAP = 0.04  # That distance never widens the working gap beyond this.
# If the relaxation is below this fraction of the incumbent, a quick plan is saved first.
_QUICK_PLAN_RATIO = 0.8
_STALL_RATIO = 0.9  # Stop if a slow solve leaves this share of what the bound lacked.
_MIN_TIGHTENING_SHARE = 0.5  # Tighten the MILP gap if that could supply this share of what the bound lacks.
_LOOSE_NODES = 2000  # A loose relaxation stops after this many nodes, so that the heuristics can start.
_EXCHANGE_PATIENCE = 4  # This many exchanges of investments may fail in a row.
_PERTURBATIONS = 3  # A round has this many perturbations. Each costs a search of the hard days.
_SIZE_TO_TAKE_WHOLE = 300  # Up to this many branch-periods, the whole MILP is quicker than a second round.
_SIZE_TO_FINISH_WHOLE = 5000  # Up to this many branch-periods, the whole MILP can be expected to finish.
# After this many rounds of heuristics fail in a row, even a run with time to spare ends.
_MAX_FAILED_ROUNDS = 12


def solve_fast(run: Run) -> None:
    """Return when the gap is closed, or when nothing more can be tightened."""
    run.stage = "finding a first plan"
    if run.incumbent is None and (first := complete(run, run.problem.required, prove=True)) is not None:
        plan_shutoffs(run, Decisions(first, first.classes(run.study).high), patience=0)
    FastMethod(run).solve()
    if not run.closed and _size(run) <= _SIZE_TO_FINISH_WHOLE and run.problem.most_units.any():
        # The highest relaxation level still lets a battery spill energy.
        solve_directly(run)


def _size(run: Run) -> int:
    return len(run.study.grid.branches) * len(run.study.load.hours)


class FastMethod:
    def __init__(self, run: Run) -> None:
        self._run = run
        has_investments = run.problem.choices.any() or run.problem.most_units.any()
        independent = run.goal.is_separable and not has_investments and run.problem.risk_ceiling == np.inf
        sets = [[day] for day in run.days] if independent else [list(run.days)]
        self._subproblems = [Subproblem(run, some, self._add_bounds) for some in sets]
        self._whole = self._subproblems[0] if len(sets) == 1 else None
        self._milp_gap, self._loose_gap = run.gap * _FIRST_GAP_SHARE, _MAX_LOOSE_GAP
        self._completions: dict[bytes, Investments | None] = {}
        self._planned: set[tuple[bytes, int]] = set()
        self._exchanged: set[bytes] = set()
        self._tried: set[bytes] = set()
        self._has_searched = self._has_proved = False
        self._latest: Decisions | None = None

    def solve(self) -> None:
        run, space = self._run, self._run.problem.space
        if run.problem.risk_weight == 1 and any(each.has_many_switches for each in self._subproblems):
            run.stage = "lowering the risk"
            lower_the_caps(run)
        while not run.closed:
            self._choose_lines()
            shortfall = run.enough - run.bound
            self._prove_bound()
            if not run.closed:
                self._plan_shutoffs(STEADY)
            if run.closed or self._has_stalled(shortfall):
                return
            if _size(run) <= _SIZE_TO_TAKE_WHOLE and all(has_big_m(space, day) for day in run.days):
                solve_directly(run)
                return
            if self._restore_line_integrality():
                continue
            if any(run.control.map(Subproblem.refine, self._subproblems)) or self._raise_level(CHEAP_LEVELS):
                continue
            self._improve_incumbent()
            if run.closed or not (
                self._tighten_tolerance()
                or self._restore_unit_integrality()
                or self._raise_level(HIGHER_LEVELS)
            ):
                break
        if run.options.time_limit is not None:
            self._improve_incumbent(_MAX_FAILED_ROUNDS)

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
            whole.solve_heuristically()
            if whole.refine(split=False) or self._restore_line_integrality():
                continue
            self._plan_shutoffs(STEADY)
            if whole.value >= self._cutoff * (1 + run.gap * _NEGLIGIBLE_GAP_SHARE):
                return
            if whole.refine():
                continue
            if run.incumbent and not self._exchanged and whole.value < _LOOSE_RATIO * run.incumbent.value:
                self._exchange_lines(run.incumbent.decisions)
            if not self._relaxation_gap_dominates:
                break
            if not self._has_proved:
                self._prove_bound()
            if run.closed or not self._raise_level(CHEAP_LEVELS):
                break
        if whole.value < self._cutoff and not self._has_searched:
            self._improve_incumbent()

    def _prove_bound(self) -> None:
        run, whole, gap, cutoff, nodes = self._run, self._whole, self._milp_gap, self._cutoff, None
        if run.closed:
            return
        run.stage, self._has_proved = "proving the bound", True
        best = run.incumbent
        if whole and whole.is_network_flow and best and whole.value < _LOOSE_RATIO * best.value:
            if self._has_searched:
                gap = min(gap, _MAX_LATE_GAP)
            elif self._loose_gap:
                gap = max(gap, min(self._loose_gap, (1 - whole.value / best.value) * _LOOSE_GAP_SHARE))
                nodes = _LOOSE_NODES
        if self._loose_gap and any(each.has_many_switches for each in self._subproblems):
            nodes = 1
        run.control.map(lambda each: each.prove(gap, cutoff, nodes), self._subproblems, heavy=True)
        self._add_bounds()  # Subproblems that finish together can overwrite each other's sum.
        if run.plan_to_report is None and any(each.bound == np.inf for each in self._subproblems):
            raise infeasible(run.problem)

    def _improve_incumbent(self, rounds: int = 1) -> None:
        """Perturb the switching and exchange lines, until so many `rounds` in a row gain little."""
        run, failed_rounds, self._has_searched = self._run, 0, True
        if not run.closed:
            self._plan_shutoffs(THOROUGH)
        if self._latest is not None and rounds > 1:
            self._exchange_lines(self._latest)
        while run.incumbent and not run.closed and failed_rounds < rounds:
            before = run.incumbent.value
            self._exchange_lines(run.incumbent.decisions, again=rounds > 1)
            if not run.closed:
                run.stage = "searching the shutoffs"
                plan_shutoffs(run, run.incumbent.decisions, THOROUGH, _PERTURBATIONS)
            has_gained = run.incumbent.value < before * (1 - run.gap * _MIN_IMPROVEMENT_SHARE)
            failed_rounds = 0 if has_gained else failed_rounds + 1

    def _exchange_lines(self, plan: Decisions, *, again: bool = False) -> None:
        """The relaxation cannot see all that KVL and the cap do to a line's value."""
        run, whole, key = self._run, self._whole, plan.investments.key
        if whole and whole.needs_shortlist and not run.closed and (again or key not in self._exchanged):
            run.stage = "exchanging lines"
            self._exchanged.add(key)
            self._exchanged.add(exchange_lines(run, plan, _EXCHANGE_PATIENCE, self._tried).key)

    def _tighten_tolerance(self) -> bool:
        """Lower the relaxation's MILP gap, if it was loose or could supply much of what the bound lacks."""
        run = self._run
        worth_tightening = self._relaxed_value - run.bound > _MIN_TIGHTENING_SHARE * (run.enough - run.bound)
        if worth_tightening and self._milp_gap > run.gap * _NEGLIGIBLE_GAP_SHARE:
            self._milp_gap *= _GAP_REDUCTION
        elif not self._loose_gap:
            return False
        self._loose_gap = 0.0
        return True

    def _raise_level(self, levels: Sequence[Level]) -> bool:
        run = self._run
        run.stage = "tightening the bound"
        return any(run.control.map(lambda each: each.raise_level(self._latest, levels), self._subproblems))

    def _has_stalled(self, shortfall_before: float) -> bool:
        run = self._run
        slow = run.options.time_limit is None and any(each.is_slow for each in self._subproblems)
        return slow and run.incumbent is not None and run.enough - run.bound > _STALL_RATIO * shortfall_before

    @property
    def _cutoff(self) -> float:
        """A bound that closes the gap. The proof need not look beyond it."""
        run = self._run
        if run.incumbent and self._whole:
            return run.incumbent.value * (1 - _CUTOFF_GAP_SHARE * run.allowed_gap)
        return np.inf

    @property
    def _relaxation_gap_dominates(self) -> bool:
        """Whether tightening the relaxation can gain more than closing its own MILP gap."""
        best, relaxed = self._run.incumbent, self._relaxed_value
        return best is None or best.value - relaxed > _REFINE_FIRST_RATIO * (relaxed - self._run.bound)

    @property
    def _relaxed_value(self) -> float:
        return sum(each.value for each in self._subproblems)

    def _restore_line_integrality(self) -> bool:
        """Restore integrality if the relaxation meets a budget policy only with fractional lines."""
        first = self._subproblems[0]
        stuck = first.proposal is not None and self._completed(first.proposal.investments) is None
        return stuck and first.restore_integrality()

    def _restore_unit_integrality(self) -> bool:
        first = self._subproblems[0]
        return bool(first.proposal and first.proposal.investments.units.any()) and first.restore_integrality()

    def _completed(self, investments: Investments) -> Investments | None:
        key = investments.key
        if key not in self._completions:
            self._completions[key] = complete(self._run, investments)
        return self._completions[key]

    def _plan_shutoffs(self, patience: int) -> None:
        run, proposals = self._run, [each.proposal for each in self._subproblems if each.proposal]
        if len(proposals) < len(self._subproblems):
            return
        if (chosen := self._completed(proposals[0].investments)) is None:
            return
        pairs = zip(self._subproblems, proposals, strict=True)
        off = np.vstack([proposal.off[list(each.resolutions)] for each, proposal in pairs])
        key = (np.packbits(off).tobytes() + chosen.key, patience)
        if key in self._planned:
            return
        self._planned.add(key)
        run.stage = "planning the shutoffs"
        proposal = Decisions(proposals[0].investments, off).under(run.study, chosen)
        if not all(each.is_network_flow for each in self._subproblems):
            run.offer(proposal)
        if run.incumbent is not None and self._relaxed_value < _QUICK_PLAN_RATIO * run.incumbent.value:
            plan_shutoffs(run, proposal, QUICK)
        if not run.closed:
            self._latest = plan_shutoffs(run, proposal, patience)
        best = run.incumbent
        distance = 1 - self._relaxed_value / best.value if best and best.value else 0.0
        run.working_gap = max(run.gap, min(distance * _REFINEMENT_TOLERANCE, _MAX_WORKING_GAP))

    def _add_bounds(self) -> None:
        total = sum(each.bound for each in self._subproblems)
        if total < np.inf:
            self._run.raise_bound(total)
