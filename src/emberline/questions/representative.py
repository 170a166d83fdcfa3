"""Picking a few days, and their weights, to stand for a season.

A day is described by where its danger lies and what that would cut off. The days are those whose weighted
sum comes nearest to the whole season's sum, since a line is worth its sum over the days. Clustering would
give typical days, and the shed is on days that are not typical.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
from scipy import sparse

from emberline.errors import InputError
from emberline.model.outages import horizon_of, on_days
from emberline.store.formats import STUDY_FILE
from emberline.store.snapshot import restore
from emberline.study import Floats, Ints, Mask, Study
from emberline.study.classes import classes_under, classify
from emberline.study.days import runs_of
from emberline.study.power_flow import islands
from emberline.study.study import conditions_of

_TRIALS = 400  # The least-squares fits to try in filling all the places once.
_PASSES = 3  # The rounds in which each picked day may be swapped for a better one.
_MOST_SWAPPED = 24  # With more picked days than this, swapping takes too long.
_ROOM_FOR_TWO = 3  # With fewer days, keeping two of the worst would leave none for the ordinary ones.
_COUNT_WEIGHT = 30.0  # In the fit, matching the number of days counts this much more than matching a feature.
_DECIMALS = 2  # Weights are rounded, so that another machine gets the same ones and can resume.
LONGEST_SPELL = 7


def representative_study(study: Study, saved: Path | None = None) -> Study:
    """The study on `study.representative` of its days, or near that many where batteries need whole spells.

    The study that is returned has their number as `representative`. `saved` is a folder to be resumed.
    Earlier releases ranked the worst days with no regard to their weights, and their results keep those days.
    """
    picked = _picked(study, by_weight=True)
    if saved is None or (begun := _days_saved_in(saved)) in (None, _days_of(picked)):
        return picked
    earlier = _picked(study, by_weight=False)
    return earlier if _days_of(earlier) == begun else picked


def _days_of(study: Study) -> dict[date, float]:
    return dict(zip(study.risk.days, horizon_of(study)[1].tolist(), strict=True))


def _days_saved_in(folder: Path) -> dict[date, float] | None:
    with suppress(InputError, OSError):
        return _days_of(restore((folder / STUDY_FILE).read_bytes(), folder))
    return None


def _picked(study: Study, *, by_weight: bool) -> Study:
    days, own = horizon_of(study)
    count = min(study.representative or len(days), len(days))
    features, stranded = describe_days(study)
    kept = _days_to_keep(study, stranded, own if by_weight else np.sign(own), count)
    if any(site.kind == "battery" for site in study.sites):
        picked, weights, remark = _pick_spells(study, features, count, kept, by_weight)
    else:
        (picked, weights), remark = pick(features, own, count, kept), ""
    cut = on_days(study, [days[day] for day in picked], weights)
    said = (
        f"The plan is made on {len(picked)} of the {len(days):,} days, weighted to stand for them all, and "
        f"is then evaluated on every day.{remark}"
    )
    assumptions = {**study.assumptions, "Representative days": said}
    return replace(cut, representative=len(picked), assumptions=assumptions)


def _pick_spells(
    study: Study, features: Floats, count: int, kept: list[int], by_weight: bool
) -> tuple[list[int], Floats, str]:
    """The days, their weights, and what a reader should know of them. The worst spell is always kept."""
    (days, own), classes = horizon_of(study), classify(study)
    harm = np.array([_stranded_under_cap(study, day) for day in range(len(days))])
    if not harm.any():  # any shed then comes from congestion, on days when lines must be off
        over = (classes.exposure.sum(axis=1) - study.risk.cap).clip(min=0)
        harm = (classes.exposure * classes.high).sum(axis=1) + over
    spells = spells_of(days, harm, max(count, LONGEST_SPELL))
    shares = [
        own[each] / own[each].sum() if own[each].any() else np.ones(len(each)) / len(each) for each in spells
    ]
    sizes = np.array([len(spell) for spell in spells])
    harms = [(harm[each] * (own[each] if by_weight else own[each].any())).sum() for each in spells]
    worst = int(np.argmax(harms))
    needed = list(dict.fromkeys([worst, *np.repeat(np.arange(len(spells)), sizes)[kept].tolist()]))
    needed = needed[: max(int((sizes[needed].cumsum() <= count).sum()), 1)]
    means = np.array([share @ features[spell] for share, spell in zip(shares, spells, strict=True)])
    rows, weights = pick(means, np.array([own[spell].sum() for spell in spells]), count, needed, sizes)
    by_day = np.concatenate([weight * shares[row] for row, weight in zip(rows, weights, strict=True)])
    picked = np.concatenate([spells[row] for row in rows]).tolist()
    remark = " Runs of days with shutoffs are kept whole, so that batteries must last through them."
    if len(spells) > len(spells_of(days, harm, len(days))):
        remark += " A run that is too long is cut, and batteries are taken to be full where it is cut."
    return picked, by_day.round(9), remark


def describe_days(study: Study) -> tuple[Floats, Floats]:
    """Days x features, and the MWh that each day's high-risk lines cut off when they are out.

    Each kind of feature is scaled so that its sum over the season has length 1, and then by how much it
    matters. What a line would bring back for its cost matters most, as that is what a plan chooses by.
    """
    classes, own = classify(study), horizon_of(study)[1]
    parts = zip(*(_with_lines_out(study, day, high) for day, high in enumerate(classes.high)), strict=True)
    short, relief, demand = (np.array(part) for part in parts)
    cost, stranded = study.grid.branches.cost, short.sum(axis=1)
    per_dollar = relief / np.sqrt(np.maximum(cost, np.median(cost[cost > 0]) if cost.any() else 1.0))
    rating = np.minimum(study.grid.branches.rating, demand.max() / 24)
    kinds = (
        (2.0, per_dollar),
        (1.0, short),
        (1.0, stranded[:, np.newaxis]),
        (1.0, demand[:, np.newaxis]),
        (0.5, classes.high * rating),
        (0.5, classes.exposure),
    )
    scaled = [part * (matters / (np.linalg.norm(own @ part) or 1.0)) for matters, part in kinds]
    return np.hstack([part[:, part.any(axis=0)] for part in scaled]), stranded


def _with_lines_out(study: Study, day: int, out: Mask) -> tuple[Floats, Floats, float]:
    """With these lines out: each bus's shortfall, what each line would restore, and all demand, in MWh."""
    branches, periods = study.grid.branches, study.load.periods_of(day)
    now, hours = conditions_of(study, periods), study.load.hours[periods]
    island = islands(study.grid, branches.in_service & ~out)
    gather = sparse.csr_array((np.ones(len(island)), (np.arange(len(island)), island)))
    asked = now.demand @ gather
    deficit = asked - now.most_supply @ gather
    lost = deficit.clip(min=0)
    short = hours @ (now.demand * (lost / np.where(asked > 0, asked, 1.0))[:, island])
    one, other = island[branches.from_bus[out]], island[branches.to_bus[out]]
    restored = lost[:, one] + lost[:, other] - (deficit[:, one] + deficit[:, other]).clip(min=0)
    relief = np.zeros(len(branches))
    relief[out] = hours @ np.minimum(restored * (one != other), branches.rating[out])
    return short, relief, float(hours @ now.demand.sum(axis=1))


def _days_to_keep(study: Study, stranded: Floats, counts_for: Floats, count: int) -> list[int]:
    """The worst days, and the peak day of each line that is never off, so that the plan treats it enough.

    A day is bad by what its high lines cut off, or by what is cut off once the cap is met as well.
    """
    classes, risk = classify(study), study.risk
    stranded = stranded * counts_for
    worst = int(np.lexsort((risk.values.sum(axis=1) * counts_for, stranded, counts_for > 0))[-1])
    held_on = study.rules.never_off & classes.high.any(axis=0)
    days = [worst, *risk.values[:, held_on].argmax(axis=0).tolist()]
    if count >= _ROOM_FOR_TWO:
        under_cap = [_stranded_under_cap(study, day) * times for day, times in enumerate(counts_for)]
        days += [int(np.argmax(under_cap))] if max(under_cap) > stranded[worst] else []
    return list(dict.fromkeys(days))[:count]


def _stranded_under_cap(study: Study, day: int) -> float:
    """The MWh that are cut off when the riskiest lines go out too, until the cap holds."""
    classes = classes_under(study, 1.0, day)
    order = np.argsort(-classes.exposure * classes.medium, kind="stable")[: classes.medium.sum()]
    removed_before = np.cumsum(classes.exposure[order]) - classes.exposure[order]
    off = classes.high.copy()
    off[order[removed_before < -classes.room(off)]] = True
    return float(_with_lines_out(study, day, off)[0].sum())


def pick(
    features: Floats, own: Floats, count: int, kept: list[int], sizes: Ints | None = None
) -> tuple[list[int], Floats]:
    """`count` rows, among them `kept`, and their weights. These add up to `own`'s, and none is below its own.

    A row may be any part of the season that has to stay whole, and then counts for its `sizes` days.
    """
    from scipy.optimize import nnls  # slow to load, and most studies pick no days

    size = np.ones(len(own), dtype=np.int64) if sizes is None else sizes
    gram = features @ features.T + (_COUNT_WEIGHT / own.sum()) ** 2
    values, vectors = np.linalg.eigh(gram)
    # These points are as far apart as the rows of features, and have fewer dimensions.
    points = (vectors * np.sqrt(values.clip(min=0))).T

    def fit(rows: list[int]) -> tuple[float, Floats]:
        rest = points @ own - points[:, rows] @ own[rows]
        extra, error = nnls(points[:, rows], rest, maxiter=100 * len(rows))
        return float(error), own[rows] + extra

    def fitting(rows: list[int]) -> Mask:
        return np.asarray((size <= count - size[rows].sum()) & ~np.isin(np.arange(len(size)), rows))

    def filled(rows: list[int]) -> list[int]:
        while fitting(rows).any():
            rows = best_with(rows)
        return rows

    def best_with(rows: list[int]) -> list[int]:
        missing = points @ own - points[:, rows] @ fit(rows)[1]
        basis = np.linalg.qr(points[:, rows])[0]
        new = points - basis @ (basis.T @ points)
        gain = missing @ points / np.linalg.norm(new, axis=0).clip(min=1e-9)
        order = np.argsort(-gain.round(9), kind="stable")
        ranked = order[fitting(rows)[order]].tolist()
        trials = ([*rows, row] for row in sorted(ranked[: max(_TRIALS // count, 2)]))
        return min(trials, key=lambda trial: round(fit(trial)[0], 6))

    rows = filled(list(kept))
    for _ in range(_PASSES if count <= _MOST_SWAPPED else 0):
        for row in [row for row in rows if row not in kept]:
            swapped = filled([other for other in rows if other != row])
            rows = swapped if fit(swapped)[0] < fit(rows)[0] - 1e-6 else rows
    rows.sort()
    return rows, _adding_up(fit(rows)[1], own[rows], float(own.sum()))


def _adding_up(weights: Floats, least: Floats, total: float) -> Floats:
    extra = weights - least + 1e-12
    extra = (extra * (total - least.sum()) / extra.sum()).round(_DECIMALS)
    extra[extra.argmax()] += total - least.sum() - extra.sum()
    return np.asarray((least + extra.clip(min=0)).round(9))


def spells_of(days: Sequence[date], harm: Floats, longest: int) -> list[Ints]:
    """The positions of each run of consecutive days with any harm, and of every other day by itself.

    A spell stays whole, since a battery cannot refill within it.
    A run of more than `longest` days is cut at its mildest nights, into parts of two days or more.
    """
    night = np.minimum(harm[:-1], harm[1:])

    def parts(spell: Ints) -> list[Ints]:
        if len(spell) <= longest:
            return [spell]
        cuts = np.arange(2, len(spell) - 1)
        cut = cuts[np.lexsort((np.abs(cuts - len(spell) / 2), night[spell[cuts - 1]].round(6)))[0]]
        return [*parts(spell[:cut]), *parts(spell[cut:])]

    spells = (np.split(run, np.flatnonzero(night[run[:-1]] <= 0) + 1) for run in runs_of(days))
    return [part for run in spells for spell in run for part in parts(spell)]
