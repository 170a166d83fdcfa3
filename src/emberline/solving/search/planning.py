"""From a choice of investments to a whole plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.model.investments import Decisions
from emberline.solving.search.switching import DaySearch
from emberline.solving.search.trials import Trial
from emberline.solving.state.memory import SearchedDay
from emberline.solving.state.run import Run
from emberline.study import Mask

# Patience: how many moves in a row may fail. The least settles the easy days.
QUICK, STEADY, THOROUGH = 4, 25, 60
_COSTLY_CAP = 1 / 20  # of the gap: a cap that costs less is not worth the slope scaling


def plan_shutoffs(run: Run, proposal: Decisions, patience: int, shakes: int = 0) -> Decisions:
    """Keep the proposal's investments, search for each day's switching, and offer and return that plan."""
    weights = run.search_weights

    def search(day: int) -> Mask:
        search = DaySearch(run, day, proposal.investments, weights)
        searched = run.memory.searched[day] = _search_day(
            run, day, search, proposal.off[day], patience, shakes
        )
        return searched.off

    plan = Decisions(proposal.investments, np.array(run.control.map(search, range(len(proposal.off)))))
    run.offer(plan)
    return plan


def _search_day(run: Run, day: int, search: DaySearch, off: Mask, patience: int, shakes: int) -> SearchedDay:
    """Go on from where the day's last search ended, so that only the hard days are searched again."""
    earlier, question = run.memory.searched.get(day), hash((run.gap, search.question))
    starts = [search.high, off]
    if run.best is not None:
        starts.append(search.adapted(run.best.decisions.off[day]))
    if earlier is not None:
        starts.append(search.adapted(earlier.off))
    last = earlier if earlier and earlier.question == question else SearchedDay(question, search.high)
    starts = [off for off in starts if np.packbits(off).tobytes() not in last.judged]
    if not starts and last.futile_patience >= (np.inf if shakes else patience):
        return last

    best = search.best_of([*starts, last.off])
    if not last.fitted:
        best = best and search.improved(best, min(patience, QUICK))
        if _cap_may_cost(run, search, best):
            last, best = replace(last, fitted=True), cheapest(best, search.fitted_under_cap())
    if best is None:
        return SearchedDay(question, search.most_off)
    better = search.improved(best, patience)
    futile: float = patience if better is best else 0
    if search.is_settled(better):
        futile, shakes = np.inf, 0
    for seed in range(last.shakes, last.shakes + shakes):
        better = cheapest(better, search.shaken(better, STEADY, seed)) or better
    judged = last.judged | {np.packbits(off).tobytes() for off in (*starts, better.off)}
    return SearchedDay(question, better.off, judged, last.fitted, futile, last.shakes + shakes)


def cheapest(*trials: Trial | None) -> Trial | None:
    return min(filter(None, trials), key=lambda trial: trial.cost, default=None)


def _cap_may_cost(run: Run, search: DaySearch, best: Trial | None) -> bool:
    """Whether the cap binds, and `best` sheds much more than the day would with no medium branch off."""
    if not search.cap_binds:
        return False
    uncapped = best and search.trial(search.high)
    return best is None or uncapped is None or best.cost > uncapped.cost * (1 + run.gap * _COSTLY_CAP)
