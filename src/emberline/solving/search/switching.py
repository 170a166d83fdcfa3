"""Local search on one day's medium branches."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from emberline.model.investments import Investments
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.search.capping import fit_under_cap, trim_to_cap
from emberline.solving.search.controls import largest
from emberline.solving.search.promises import Promises
from emberline.solving.search.trials import Trial
from emberline.solving.state.run import Run
from emberline.study import Floats, Mask

_PRECISION, _ROUGHEST = 1 / 200, 1e-4  # the least gain of a move, as a part of the gap: many must add up
_PRICE_STEP = 1.5  # by which the price of risk rises until the cap holds
_PRICE_STEPS = 12
_FIRST_PRICE = 0.2  # all the cap is first taken to be worth this part of the day's shed
_SHAKEN_PRICE = 0.05  # likewise, and lower, so that the branches brought back get their chance
_BROUGHT_BACK = 0.08, 0.2  # of the branches that are off: fewer lead back to the same topology
_NEAR_SHED = 0.02  # a bus whose price is this part of a MW of shed is behind a bottleneck
_TRIES_PER_PATIENCE = 12  # so that a long run of small gains also ends


class DaySearch:
    """`risk_price` is the weighted shed that a unit of room under the cap has seemed to be worth."""

    def __init__(self, run: Run, day: int, investments: Investments, weights: Floats) -> None:
        self._control, self._day = run.control, Day.roughly_with(run.problem.study, day, investments)
        self._weights, self.classes = normalised(weights), investments.classes(run.problem.study, day)
        self.high, self.optional = self.classes.high, self.classes.medium
        self._units = investments.units_key
        self._charge = run.problem.risk_price / np.abs(weights).max() * self.classes.exposure
        self._precision = min(run.gap * _PRECISION, _ROUGHEST)
        self.promises, self.risk_price = Promises(self._day, self._weights), 0.0

    @property
    def question(self) -> bytes:
        """What the answer depends on: the lines that may be on, their risk, and the weights."""
        terms = self.high, self.optional, self.classes.exposure, self._weights.round(2)
        return b"".join(term.tobytes() for term in terms) + self._units

    @property
    def most_off(self) -> Mask:
        """The topology of least risk."""
        return trim_to_cap(self.classes, self.high | self.optional, -self.classes.exposure)

    @property
    def cap_binds(self) -> bool:
        return bool(self.classes.exposure[self.optional].any()) and not self.classes.within_cap(self.high)

    def adapted(self, off: Mask) -> Mask:
        """A topology that was made for other investments, with its medium branches kept as they were."""
        return np.asarray(self.high | (off & self.optional))

    def trial(self, off: Mask) -> Trial | None:
        self._control.check()
        return (
            None
            if self.classes.switchings_left(off) < 0
            else Trial.of(self._day, off, self._weights, self._charge)
        )

    def best_of(self, topologies: Iterable[Mask]) -> Trial | None:
        distinct = {off.tobytes(): off for off in topologies if self.classes.within_cap(off)}.values()
        return min(filter(None, map(self.trial, distinct)), key=lambda trial: trial.cost, default=None)

    def fitted_under_cap(self) -> Trial | None:
        return self.best_of(fit_under_cap(self._day, self.classes, self._weights, self._control))

    def improved(self, current: Trial, patience: int, barred: Mask | bool = False) -> Trial:
        """Take the moves that fit under the cap, until `patience` in a row fail."""
        return self._descended(current, patience, self.optional & ~np.asarray(barred), 0.0)

    def traded(self, current: Trial, patience: int, price: float = 0.0) -> Trial | None:
        """Switch as if risk had a price and no cap, raise it until the cap holds, and use what is left."""
        classes = self.classes
        price = price or self.risk_price or _FIRST_PRICE * current.cost / max(classes.cap, 1e-9)
        if classes.within_cap(current.off):
            current = self._descended(current, patience, self.optional, price)
        self.risk_price = price / _PRICE_STEP**0.5
        for _ in range(_PRICE_STEPS):
            if classes.within_cap(current.off):
                return self.improved(current, patience)
            self.risk_price, price = price, price * _PRICE_STEP
            current = self._descended(current, patience, self.optional & ~current.off, price, to_fit=True)
        return None

    def shaken(self, current: Trial, patience: int, seed: int) -> Trial | None:
        """Undo some of the switching at random and search again, to leave a local optimum."""
        random = np.random.default_rng(seed)
        if self.cap_binds:
            start = self.trial(current.off & ~self._missed(current, random))
            start = start and self._descended(start, patience, self.optional & ~start.off, 0.0)
            price = _SHAKEN_PRICE * random.lognormal(0, 0.4) * current.cost / max(self.classes.cap, 1e-9)
            return start and self.traded(start, patience, price)
        undone = current.off & self.optional & (random.random(len(self.high)) < (0.5 if seed else 1.0))
        start = self.trial(current.off & ~undone)
        if start is not None and seed:
            start = self.improved(start, patience, undone & (random.random(len(undone)) < 0.5))
        return start and self.improved(start, patience)

    def _missed(self, current: Trial, random: np.random.Generator) -> Mask:
        """Some branches that are off near shed, and would carry much for their risk.

        Lines in series carry the same, so whole paths come back, which no single toggle brings about.
        """
        branches, peak = self._day.study.grid.branches, current.periods[0].point
        dear = np.abs(peak.price) > _NEAR_SHED
        off = current.off & self.optional
        worth = (
            self._natural_flow**2 / self.classes.exposure.clip(min=1e-9) * random.lognormal(0, 0.5, len(off))
        )
        count = int(np.ceil(random.uniform(*_BROUGHT_BACK) * off.sum()))
        lines = largest(worth * off * (dear[branches.from_bus] | dear[branches.to_bus]), count)
        return np.isin(np.arange(len(off)), lines)

    @cached_property
    def _natural_flow(self) -> Floats:
        """At the peak, with no medium branch off."""
        peak = self._day.at_peak(self.high, self._weights)
        return np.ones(len(self.high)) if peak is None else peak.flow

    def is_settled(self, current: Trial) -> bool:
        """Whether no move promises anything, with the cap or without."""
        promise = self.promises.of(current, self.optional, self._charge)
        gain = promise.sum(axis=0) + np.where(current.off, -self._charge, self._charge)
        return not (gain > self._least_gain(current)).any()

    def _least_gain(self, current: Trial) -> float:
        return self._precision * current.cost + 1e-6

    def _descended(
        self, current: Trial, patience: int, allowed: Mask, price: float, *, to_fit: bool = False
    ) -> Trial:
        """Lower the cost plus `price` times the live risk. With no price, the cap holds throughout."""
        classes, allowed, misses, tries = self.classes, allowed.copy(), 0, 0
        reward, least = price * classes.exposure, self._least_gain(current)
        self.promises.forget()
        while misses < patience and tries < _TRIES_PER_PATIENCE * patience:
            if to_fit and classes.within_cap(current.off):
                break
            may_close = price > 0 or classes.exposure <= classes.room(current.off)
            may_open = ~classes.limited | (classes.switchings_left(current.off) > 0)
            movable = allowed & np.where(current.off, may_close, may_open)
            if not movable.any():
                break
            promise = self.promises.of(current, movable, reward + self._charge)
            bonus = np.where(current.off, -reward, reward) - least
            needed = np.where(current.off, self._charge, -self._charge) - bonus
            moves = largest(promise.sum(axis=0) - needed, patience - misses)
            if not len(moves):
                break
            for line in moves.tolist():
                self._control.check()
                below, tries = current.cost + bonus[line], tries + 1
                found = current.toggled(line, below, promise[:, line] if needed[line] > 0 else None)
                found = found and found.settled()
                if found is not None and found.cost < below + least / 2:
                    current, misses = found, 0
                    break
                allowed[line], misses = False, misses + 1
        return current
