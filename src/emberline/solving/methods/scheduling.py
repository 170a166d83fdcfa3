"""The order of a programme's work: the best one by a linear program, or else by worth for the money."""

from contextlib import suppress

import numpy as np

from emberline.errors import NoPlanError, VerificationError
from emberline.model.goal import add_objective, goal_of
from emberline.model.investments import Investments, outages_removed
from emberline.model.program import Builder
from emberline.model.programme import Programme, add_progress, add_yearly_shed
from emberline.results.solution import SMALLEST_GAP
from emberline.solving.backends.control import Control, Stopped
from emberline.solving.bound.decomposition import Decomposition
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints

_UNITS = 1e5  # The objective is scaled to about this, so that what breaks its ties is above the tolerances.
_TIE_BREAK = SMALLEST_GAP / 2
_URGENT = 1e3  # the worth of a project that the grid cannot be run without, where all others add up to 1


def best_order(programme: Programme, control: Control) -> tuple[Floats, float]:
    """The progress with the least loss under recorded outages, and a bound on that loss.

    A year's shed is convex in the progress, so one LP gives it. A norm takes a few, as tangents are added.
    """
    goal, sources = goal_of(programme.finished), programme.finished.sources
    pieces, bound, found = goal.first_pieces(), 0.0, list[tuple[float, Floats]]()
    while not found or (len(found) < TUNING.rounds and not control.should_stop()):
        try:
            progress, least = _least_loss(programme, pieces, control)
        except NoPlanError:
            if not found:
                raise
            break
        shed = [sources.recorded_shed(each) for each in programme.in_service(progress)[:-1]]
        loss = programme.loss(shed, 1 - np.r_[0, progress[:-1] @ programme.risk_shares])
        found.append((loss, progress))
        bound, fractions = max(bound, least), goal.weights @ (programme.discounts @ np.array(shed))
        if goal.value(fractions) <= (pieces @ fractions).max() * (1 + _TIE_BREAK):
            break
        pieces = np.vstack([pieces, goal.tangent(fractions)])
    return min(found, key=lambda each: each[0])[1], bound


def _least_loss(programme: Programme, pieces: Floats, control: Control) -> tuple[Floats, float]:
    """Ties go to the order with the least total shed and risk, so that no relief waits for nothing."""
    problem, builder, weights = programme.finished, Builder(), programme.discounts
    goal, pricing, later = goal_of(problem), problem.pricing, programme.discounts[1:, np.newaxis]
    start = goal.weights @ problem.sources.recorded_shed(Investments.burying(problem.study, False))
    first_loss = goal.value(start) + pricing.risk
    unit = _UNITS / (first_loss or start[0] or 1.0)
    progress = add_progress(builder, programme, np.ones(len(programme.capital)), programme.years)
    yearly = add_yearly_shed(builder, programme, goal, progress[:-1], unit)

    row, sums, first_year = np.arange(len(start)), builder.variables("sums", len(start)), unit * start
    builder.rows("sums", len(row), (row, sums, 1), (row, yearly, -later), lower=first_year, upper=first_year)
    removed = (progress[:-1].ravel(), (-unit * pricing.risk * later * programme.risk_shares).ravel())
    add_objective(builder, sums, pieces, removed, unit * pricing.risk * weights.sum())

    # Each term of the tie-break is at most 1 in a year, so it is known how far it can move the optimum.
    most_shed = unit * start[0] * (1 - min(outages_removed(programme.study).min(), 0.0)) or 1.0
    weight = _TIE_BREAK * _UNITS / 2 / weights.sum()
    _add_waiting(builder, progress, later * _tie_break(programme) * weight, (sums[0], weight / most_shed))
    found, bound = _solved(builder, programme, progress, control, np.r_[sums, yearly.ravel()])
    return found, max(bound - _TIE_BREAK * _UNITS, 0.0) / unit * pricing.scale


def order_by_worth(programme: Programme, worth: Floats, last: Floats, years: int, control: Control) -> Floats:
    """Progress that reaches `last` in these years, and brings the projects' `worth` in soonest.

    Under one limit, that is the order of worth for the money, or for the miles. NaN marks an urgent one.
    """
    builder, worth = Builder(), worth.clip(min=0)
    shares = worth / (np.nansum(worth) or 1.0) + TOLERANCE.loose * _tie_break(programme)
    progress = add_progress(builder, programme, last, years)
    later = programme.discounts[1:years, np.newaxis]
    _add_waiting(builder, progress, later * np.nan_to_num(shares, nan=_URGENT) * _UNITS)
    return _solved(builder, programme, progress, control, np.zeros(0, dtype=np.int64))[0]


def _tie_break(programme: Programme) -> Floats:
    """Shares of 1 by the risk removed, with a little for every project, so that none waits for nothing."""
    shares = programme.risk_shares
    shares = shares / (shares.sum() or 1.0) + 10 * TOLERANCE.loose / len(shares)
    return np.asarray(shares / shares.sum())


def _add_waiting(builder: Builder, progress: Ints, prices: Floats, *more: tuple[int, float]) -> None:
    """Add to the objective the prices of what is undone after each year but the last, and `more` terms."""
    waiting = builder.variables("waiting", 1, cost=1.0)
    terms = ((0, each, -price) for each, price in more)
    builder.rows("waiting", 1, (0, waiting, 1), (0, progress[:-1], prices), *terms, lower=prices.sum())


def _solved(
    builder: Builder, programme: Programme, progress: Ints, control: Control, totals: Ints
) -> tuple[Floats, float]:
    """Only the limits, the objective and the rows of the `totals` link the circuits, so it decomposes."""
    builder.variables("never_empty", 1, 0, 1)  # In a single year nothing else is free.
    program, (names, counts) = builder.build(), zip(*builder.row_blocks, strict=True)
    linking = np.repeat([name in ("yearly_limit", "objective", "waiting") for name in names], counts)
    lp = Decomposition(program, linking | (abs(program.matrix[:, totals]).sum(axis=1) > 0), control)
    bounds = []
    with suppress(Stopped):
        for bound, _ in lp.rounds():
            bounds.append(bound)
    if not bounds or np.inf in bounds:
        raise NoPlanError("No order of the work was found. If --time-limit was given, raise it.")
    found, before = lp.x[progress], np.zeros(progress.shape[1])
    for done in found[:-1]:  # Round-off must leave no sliver of work, nor a project all but finished.
        done[:] = np.where(done - before < TOLERANCE.tie, before, done)
        done[:] = before = np.where(found[-1] - done < TOLERANCE.tie, found[-1], done)
    if not programme.allows(found):
        raise VerificationError("An order of the work broke a yearly limit, and was not kept.")
    return found, max(bounds)
