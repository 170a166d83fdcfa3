"""The curve of total shed against worst-group shed, or against live risk, for one budget."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from emberline.analysis.baseline import (
    BASELINE_RUN,
    NEEDED_FOR_RELIEF,
    check_baseline_is_used,
    leaving_time_for_comparison,
    measured_against,
    relief_baseline,
    solve_baseline,
    solve_for_comparison,
)
from emberline.analysis.further import Further
from emberline.analysis.risk_weights import END_WEIGHTS
from emberline.analysis.tracing import Curve, FairnessCurve, RiskCurve
from emberline.errors import InputError
from emberline.model.presets import Model
from emberline.results.definition import definition_of
from emberline.results.folder import Results
from emberline.results.runs import FRONTIER_FILE, point_name
from emberline.running.batch import Batch, open_batch
from emberline.running.invocation import Invocation
from emberline.solving import check_problem
from emberline.store.files import NO_BUDGET, WORKING, PlanFiles, file_names

_MOST_POINTS = 100
_BASELINE_SHARE = 0.15


def run_frontier(invocation: Invocation, budget: float, points: int) -> Results:
    _check_points(points)
    return _run(invocation, FairnessCurve(invocation, budget, points), budget=budget, points=int(points))


def run_risk_frontier(
    invocation: Invocation, model: Model, budget: float, points: int, weights: Sequence[float] | None
) -> Results:
    """With `weights`, only those are solved. The model gives the policies."""
    points = points if weights is None else len(weights)
    _check_points(points, "--points" if weights is None else "The number of different risk weights")
    curve = RiskCurve(invocation, model, budget, weights or END_WEIGHTS, points, fill=weights is None)
    request = {
        "risk weighting": list(weights) if weights else "automatic",
        "set of policies": definition_of(model)["policies"],
    }
    return _run(invocation, curve, budget=budget, points=int(points), **request)


def _check_points(points: int, what: str = "--points") -> None:
    if not isinstance(points, Integral) or not 2 <= points <= _MOST_POINTS:
        raise InputError(f"{what} is {points}. Give a whole number from 2 to {_MOST_POINTS}.")


def _run(invocation: Invocation, curve: Curve, **request: Any) -> Results:
    for problem in curve.runs.values():
        check_problem(problem)
    check_baseline_is_used(invocation, curve.runs.values())
    manifest = invocation.manifest("frontier", **request)
    names = [point_name(position) for position in range(curve.points)]
    further = Further(invocation, dict.fromkeys(names, next(iter(curve.runs.values()))))
    store = invocation.store(
        lambda out, run: PlanFiles(out / run) if run in further.entries else PlanFiles(out, _prefix(run))
    )
    runs = [*curve.runs, *curve.steps, BASELINE_RUN]
    files = [FRONTIER_FILE, *file_names(invocation.study, *map(_prefix, runs))]
    with invocation.folder(manifest, files, [*names, *further.entries]) as output:
        store.load(runs)
        further.resume(output, store)
        if output is not None:
            store.on_change = lambda run: curve.publish(store, output, further.listed_in(manifest, store))
        invocation.monitor.on_runs(curve.points + 1)
        with open_batch(invocation, store) as batch:
            _solve(batch, curve, further.own_share)
            further.top_up(batch)
            further.evaluate_every_day(batch, dict(zip(names, curve.results(store).plans, strict=False)))
            store.link()
        return curve.results(store)


def _solve(batch: Batch, curve: Curve, share: float) -> None:
    """The ends, then the runs between them. The baseline comes first only for a relief policy."""
    invocation, first = batch.invocation, next(iter(curve.runs))
    solves_baseline = curve.runs[first].needs_baseline and invocation.baseline is None
    if solves_baseline:
        solve_baseline(batch, _BASELINE_SHARE * share)
        batch.require(BASELINE_RUN, NEEDED_FOR_RELIEF)
    if curve.runs[first].needs_baseline:
        baseline = relief_baseline(batch)
        curve.runs = {name: measured_against(problem, baseline) for name, problem in curve.runs.items()}
    clock = leaving_time_for_comparison(invocation.clock.part(share))
    batch.run(curve.runs, share=3 / (curve.points + 2) if curve.steps else 1.0, clock=clock)
    least = batch.require(first)
    if all(name in batch.store.plans for name in curve.runs):
        curve.trace(batch, clock)
    if solves_baseline:
        return
    if invocation.study.economics is None:
        solve_for_comparison(batch, least.provenance["seconds"])
    else:
        solve_baseline(batch, share, explain=False)


def _prefix(run: str) -> str:
    return NO_BUDGET if run == BASELINE_RUN else f"{WORKING}{run}."
