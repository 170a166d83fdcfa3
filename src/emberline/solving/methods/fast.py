"""The fast method of docs/method.md: a prover and a searcher work side by side, and exchange their news.

They keep in step, with one step of the search to each exchange, so one process gives the same plan as two.
With a time limit, two processes each go at their own pace instead.
"""

import warnings
from contextlib import closing, suppress

from emberline.solving.backends.control import Stopped
from emberline.solving.bound.refinement import UNATTENDED_SIZE
from emberline.solving.methods.direct import solve_directly
from emberline.solving.methods.proving import ProofNews, Prover, SearchNews, prove_in_worker
from emberline.solving.methods.searching import Searcher
from emberline.solving.state import Run
from emberline.solving.tuning import TUNING
from emberline.worker import Worker, WorkerLost

_SECONDS_WORTH_A_PROCESS = 2.0  # One takes most of a second to start, and an easy solve is over by then.
_LOST = "The process that proves the bound died twice, perhaps for want of memory. Run it again to go on."


class _Closed(Exception):
    """Unwinds a prover that shares this process."""


def solve_fast(run: Run) -> None:
    """Return when the gap is closed, or when neither side has anything left to try."""
    prover, searcher = Prover(run), Searcher(run)
    if run.closed or searcher.proves_the_only_plan():
        return
    if _interleave(run, prover, searcher) and not any(_side_by_side(run, prover, searcher) for _ in range(2)):
        run.lost_its_prover = True
        warnings.warn(_LOST, RuntimeWarning, stacklevel=1)
    # Even the highest level lets a battery spill energy, so a small grid with sites ends with the whole MILP.
    size = len(run.study.grid.branches) * len(run.study.load.hours)
    if size <= UNATTENDED_SIZE and run.problem.most_units.any():
        solve_directly(run)
    while searcher.step(TUNING.short_patience if run.options.time_limit is None else TUNING.tries):
        pass


def _interleave(run: Run, prover: Prover, searcher: Searcher) -> bool:
    """Work in this process, until the proof ends or the search has enough to do. Says whether it has."""

    def exchange(news: ProofNews, wait: bool) -> SearchNews:
        answer = searcher.news()
        searcher.hear(news)
        searcher.step()
        if run.closed:
            raise _Closed
        return answer

    prover.exchange = exchange
    with suppress(_Closed):
        while prover.advance():
            is_busy = searcher.seconds > _SECONDS_WORTH_A_PROCESS or searcher.may_improve
            if is_busy and run.control.workers > 1 and not run.is_small:
                del prover.exchange
                return True
    return False


def _side_by_side(run: Run, prover: Prover, searcher: Searcher) -> bool:
    """Move the prover to a process of its own. Says whether that lived for as long as it was needed."""
    in_step = prover.in_step = run.options.time_limit is None
    is_busy, told = True, None
    with suppress(WorkerLost), closing(Worker(prove_in_worker, prover)) as worker:
        while not (run.closed or searcher.proof_has_ended):
            if (news := searcher.news()) != told or in_step:
                worker.send(told := news)
            try:
                for heard in worker.received(run.control.check, wait=not is_busy, in_step=in_step):
                    searcher.hear(heard)
                is_busy = searcher.step(1 if in_step else TUNING.tries)
            except Stopped:  # The bound may have risen during the last step.
                for heard in worker.received(wait=False):
                    searcher.hear(heard)
                raise
        return True
    return False
