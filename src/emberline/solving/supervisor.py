"""One solve from start to finish, in a thread, so that the caller's clock holds if a solver overruns."""

import ctypes
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from threadpoolctl import ThreadpoolController

from emberline.errors import NoPlanError
from emberline.model.investments import Decisions
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.results.solution import Explanation, GapShare, Status, relative_gap
from emberline.solving.backends.control import Control, Stopped, cores
from emberline.solving.backends.milp import solver_version
from emberline.solving.checks import check_options, check_problem, require_consistent_rules
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.solving.explaining import explain
from emberline.solving.methods import choosing
from emberline.solving.methods.ordering import in_standard_order
from emberline.solving.state import Memory, Options, Progress, Run
from emberline.solving.strategies import STRATEGIES
from emberline.worker import POLL_SECONDS

_GRACE_SECONDS = 0.5  # A cancelled solver has this long to stop, before the plan is returned without it.
_MAX_EXPLAINING_SHARE = 0.12  # At most this share of the time limit is held back for explaining the plan.
_POLISHING_SHARE = 0.5  # Polishing may take this share of the time that is left once the gap is closed.
# It takes this share while the gap is open, when only the time held back is left.
_POLISHING_SHARE_WHEN_OPEN = 0.1
# Explaining stops this long before the time limit, so that its results can be returned.
_HANDING_OVER_SECONDS = 4.0
_HANDING_OVER_SHARE = 0.01  # That margin is at most this share of the time limit.
_RESERVE_MARGIN = 1.5  # The slowest dispatch so far is multiplied by this, as new topologies start cold.

_thread_pools = cache(ThreadpoolController)  # Finding the pools takes longer than a small solve.


def solve_problem(
    problem: Problem,
    options: Options,
    *,
    starts: Sequence[Decisions] = (),
    known_bound: float = 0.0,
    memory: Memory | None = None,
    dispatcher: Dispatcher | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_plan: Callable[[Plan], None] | None = None,
    interrupt: threading.Event | None = None,
) -> Plan:
    """The best verified plan, which is never worse than a feasible one of `starts`.

    `known_bound` must be proven for this very problem. `on_plan` gets each better plan as it is
    found, from another thread. Setting `interrupt`, like Ctrl-C, ends the solve with its best plan.
    """
    check_options(options)
    check_problem(problem)
    require_consistent_rules(problem)
    starts = [replace(start, investments=start.investments.widened(problem.study)) for start in starts]
    restore: Callable[[Plan], Plan] = replace
    if problem.needs_standard_order:
        ordered = in_standard_order(problem.study)
        starts, restore = [ordered.decisions(start) for start in starts], partial(ordered.restored, problem)
        problem, memory, dispatcher = replace(problem, study=ordered.study), None, None
    control = Control(options.workers or cores(), buses=len(problem.study.grid.buses))
    run = Run(problem, options, control, memory or Memory(), dispatcher or Dispatcher(problem.study))
    solve = _Solve(run, on_plan and (lambda plan: on_plan(restore(plan))))
    run.raise_bound(known_bound / problem.pricing.scale, "earlier run")
    # The arrays are small, and idle BLAS threads spin on the cores that the solvers need.
    with _thread_pools().limit(limits=1, user_api="blas"):
        plan = solve.supervise(starts, on_progress, interrupt or threading.Event())
    _release_freed_memory()
    return restore(plan)


def _release_freed_memory() -> None:
    """glibc keeps what each thread has freed, so the peaks of successive solves would add up."""
    with suppress(OSError):  # other systems have no glibc
        ctypes.CDLL("libc.so.6").malloc_trim(0)


class _Solve:
    def __init__(self, run: Run, on_plan: Callable[[Plan], None] | None) -> None:
        self.run, self._control, self._began = run, run.control, time.monotonic()
        self._limit = float("inf") if run.options.time_limit is None else run.options.time_limit
        self._deadline = run.control.deadline = self._began + self._limit
        self._strategy, run.on_better = STRATEGIES[run.problem.network.strategy], self._found_plan
        self._on_plan = on_plan
        self._handing_over = threading.Lock()
        self._stalled = False
        self._search_seconds: float | None = None  # It is None until the search has ended.
        self._explanation: Explanation | None = None
        self._gap_shares: tuple[GapShare, ...] = ()
        self._failure: BaseException | None = None

    def supervise(
        self,
        starts: Sequence[Decisions],
        on_progress: Callable[[Progress], None] | None,
        interrupt: threading.Event,
    ) -> Plan:
        done = threading.Event()
        threading.Thread(target=self._work, args=(starts, done), name="emberline", daemon=True).start()
        interrupted = False
        try:
            while not done.wait(POLL_SECONDS) and self._seconds < self._limit and not interrupt.is_set():
                if on_progress is not None:
                    on_progress(self._progress())
            interrupted = interrupt.is_set() and not done.is_set()
        except KeyboardInterrupt:
            interrupted = True
        finally:
            self._control.cancelled.set()
            done.wait(_GRACE_SECONDS)
            with self._handing_over:
                self._on_plan = None
        if self._failure is not None:
            raise self._failure
        if on_progress is not None:
            on_progress(self._progress())
        interrupted |= self.run.lost_its_prover and not self.run.closed
        return self._plan("interrupted" if interrupted else "stalled" if self._stalled else "time_limit")

    def _work(self, starts: Sequence[Decisions], done: threading.Event) -> None:
        run, control, strategy = self.run, self._control, self._strategy
        try:
            with suppress(Stopped):
                run.stage = "trying earlier plans"
                for start in starts:
                    run.offer(start)
                choosing.solve(run, strategy.solve)
                self._stalled = True  # This counts only if the gap is open after polishing.
            self._search_seconds = self._seconds
            if run.incumbent is None:
                return
            if not run.closed:
                self._found_plan()  # Pass on the last bound, in case the caller stops waiting.
            left = max(self._deadline - time.monotonic(), 0)
            part = _POLISHING_SHARE if run.closed else _POLISHING_SHARE_WHEN_OPEN
            control.deadline = time.monotonic() + (left * part if run.options.explain else left)
            run.stage, run.prices = "tidying the plan", run.incumbent.prices
            with suppress(Stopped):
                strategy.polish(run)
            run.finish()
            control.deadline = self._deadline - min(_HANDING_OVER_SECONDS, _HANDING_OVER_SHARE * self._limit)
            with suppress(Stopped):
                self._gap_shares = () if run.closed else strategy.attribute_gap(run, run.incumbent)
                if run.options.explain:
                    self._explanation = explain(run, run.incumbent, strategy.tie_ranges)
        except BaseException as error:
            self._failure = error
        finally:
            done.set()

    def _found_plan(self) -> None:
        run, incumbent = self.run, self.run.plan_to_report
        if self._search_seconds is None and incumbent is not None and run.options.explain:
            # Stop searching early enough to explain the plan. A line or a group costs part of a
            # dispatch, but a group costs several where shed may be rewarded.
            lines, counts = incumbent.decisions.investments.taken.sum(), len(run.study.people.counts)
            dispatches = lines / 3 + counts * (2 if run.goal.may_reward_shed else 0.25) + 5
            needed = _RESERVE_MARGIN * dispatches * run.dispatch_seconds
            self._control.deadline = self._deadline - min(_MAX_EXPLAINING_SHARE * self._limit, needed)
        with self._handing_over:
            if self._on_plan is not None:
                self._on_plan(self._plan("interrupted"))

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _progress(self) -> Progress:
        incumbent = self.run.plan_to_report
        bound = self.run.bound_for(incumbent)
        gap = None if incumbent is None else relative_gap(incumbent.value, bound)
        problem, scale = self.run.problem, self.run.problem.pricing.scale
        objective = incumbent.value * scale if incumbent else None
        return Progress(self.run.stage, objective, bound * scale, gap, self._seconds, problem.in_millions)

    def _plan(self, status: Status) -> Plan:
        run, incumbent, options = self.run, self.run.plan_to_report, self.run.options
        if incumbent is None:
            raise NoPlanError(_NO_PLAN[status])
        bound = run.bound_for(incumbent)
        if status != "interrupted" and relative_gap(incumbent.value, bound) <= run.allowed_gap:
            status = "within_gap"
        provenance: dict[str, object] = {
            "method": options.method,
            "solver": f"{options.solver} {solver_version(options.solver)}",
            "seconds": round(self._seconds, 3),
            "search_seconds": round(self._search_seconds or self._seconds, 3),
        }
        if run.disproved_by(incumbent):
            provenance["dropped_a_bound"] = True
        decisions, dispatch = incumbent.decisions, incumbent.dispatch
        bound *= run.problem.pricing.scale
        plan = Plan(run.problem, decisions, dispatch.shed, bound, status, self._explanation, provenance)
        return replace(plan, doubts=self._gap_shares, site_output=dispatch.sites)


_NO_PLAN = {
    "interrupted": "The run was interrupted before it found a plan.",
    "time_limit": "No plan was found within the time limit. Allow more time, or use --method auto.",
    "stalled": "No plan was found, though one may exist. Give a --time-limit to search further.",
}
