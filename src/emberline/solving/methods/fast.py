"""The fast method of docs/method.md: a prover and a searcher work side by side, and exchange their news.

They keep in step, with one step of the search to each exchange, so one process gives the same plan as two.
With a time limit, two processes each go at their own pace instead.
"""

import warnings
from contextlib import closing, suppress

from emberline.solving.backends.worker import Worker, WorkerLost
from emberline.solving.methods.direct import solve_directly
from emberline.solving.methods.proving import ProofNews, Prover, SearchNews, ends_whole, prove_in_worker
from emberline.solving.methods.searching import Searcher
from emberline.solving.state import Run

_LOST = "The process that proves the bound died twice, perhaps for want of memory. The gap may be wider."


class _Closed(Exception):
    """Unwinds a prover that shares this process."""


def solve_fast(run: Run) -> None:
    """Return when the gap is closed, or when neither side has anything left to try."""
    searcher = Searcher(run)
    if run.closed or searcher.proves_the_only_plan():
        return
    if run.control.workers == 1 or run.is_small:
        _interleave(run, searcher)
    elif not (_side_by_side(run, searcher) or _side_by_side(run, searcher)):
        warnings.warn(_LOST, RuntimeWarning, stacklevel=1)
    if ends_whole(run):
        solve_directly(run)
    while not run.closed and searcher.step(persist=run.options.time_limit is not None):
        pass


def _interleave(run: Run, searcher: Searcher) -> None:
    def exchange(news: ProofNews, wait: bool) -> SearchNews:
        answer = searcher.news()
        searcher.hear(news)
        searcher.step(persist=False)
        if run.closed:
            raise _Closed
        return answer

    with suppress(_Closed):
        Prover(run.problem, run.options, run.control, run.memory, exchange, in_step=True).prove()


def _side_by_side(run: Run, searcher: Searcher) -> bool:
    """Says whether the prover's process lived as long as it was needed."""
    in_step, is_busy, told = run.options.time_limit is None, False, None
    terms = run.problem, run.options, run.control.workers, run.memory.cut_branches
    with suppress(WorkerLost), closing(Worker(prove_in_worker, *terms)) as worker:
        while not (run.closed or searcher.proof_has_ended):
            if (news := searcher.news()) != told or in_step:
                worker.send(told := news)
            for heard in worker.received(run.control.check, wait=in_step or not is_busy, at_most_one=in_step):
                searcher.hear(heard)
            is_busy = searcher.step(persist=not in_step)
        return True
    return False
