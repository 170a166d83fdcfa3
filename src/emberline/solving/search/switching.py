"""Local search for each day's switching, given the investments.

A topology is judged on a few periods that stand for the day. Medium branches are toggled in the order of
first-order gain estimates from the dispatch's prices.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from hashlib import sha256

import numpy as np

from emberline.model.investments import Decisions, Investments
from emberline.model.outages import all_risk
from emberline.solving.backends.lp import SolverFailure
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.dispatch.ptdf import Ptdfs, largest
from emberline.solving.search.capping import PRICE_STEP, fit_under_cap, trim_to_cap
from emberline.solving.search.redispatch import FRICTION, Point, Redispatch
from emberline.solving.state import Run, SearchedDay
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask
from emberline.study.power_flow import SingularNetworkError, network_without

# The day is split at these shares of its periods by load, most finely at the peak.
_LOAD_BANDS = (1 / 24, 4 / 24, 10 / 24)
_CAP_SHARES = (0.5, 0.7, 0.85, 0.93)  # A lowered cap keeps this share of the risk that can be switched off.
_MOST_TOGGLES = 10  # Refactorise after this many toggles, since each adds a dense row to every LP.
# The period with the best estimate must give this share of the required gain alone.
_FIRST_PERIOD_SHARE = 0.2
_DETOUR_COST = 0.01  # A MW of rerouted flow costs this, for the overloads that prices do not predict.
_FIRST_PRICE = 0.2  # The whole cap is first priced at this share of the day's shed.
_PERTURBED_PRICE = 0.05  # The share is lower after a perturbation, so that the restored branches can stay on.
_RESTORED_SHARES = 0.08, 0.2  # A perturbation restores a share of the off branches in this range.
_NEAR_SHED = 0.02  # A bus whose price is this share of a MW of shed is behind a bottleneck.


@dataclass(frozen=True, eq=False)
class Trial:
    """A topology with its sampled periods dispatched. `grid` may be that of a few toggles ago.

    `charge` is what each branch costs by being on, where the objective counts risk.
    """

    off: Mask
    grid: Ptdfs
    periods: list[Redispatch]
    hours: Floats
    charge: Floats

    @classmethod
    def of(cls, day: Day, off: Mask, weights: Floats, charge: Floats) -> Trial | None:
        """None where the topology cannot be solved, so that the search passes it by."""
        order, grid = day.by_load, day.study.grid
        bands = np.split(order, np.unique(np.ceil(np.array(_LOAD_BANDS) * len(order)).astype(int)))
        bands = [band for band in bands if len(band)]
        if (lp := day.lp(off)) is not None:
            with suppress(SolverFailure):
                means = (day.conditions[band].mean(day.hours[band]) for band in bands)
                points = [Point.of(grid, now, weights, lp.solve(now, weights, prove=False)) for now in means]
                hours = np.array([day.hours[band].sum() for band in bands])
                return _factorised(lp.ptdfs, points, hours, charge, np.zeros_like(off))
        return None

    @property
    def cost(self) -> float:
        return float(self.hours @ [period.point.cost for period in self.periods] + self.charge @ ~self.off)

    def toggled(self, line: int, below: float, estimate: Floats | None = None) -> Trial | None:
        """With this branch toggled, if that costs less than `below`. `estimate` is by period."""
        if self.off[line] != self.grid.off[line]:
            fresh = self.refactorised()
            return fresh and fresh.toggled(line, below, estimate)
        periods = list(self.periods)
        spare = below - self.cost + self.charge[line] * (-1 if self.off[line] else 1)
        order = np.arange(len(periods)) if estimate is None else np.argsort(-estimate, kind="stable")
        for place in order.tolist():
            before, hours = periods[place].point.cost, self.hours[place]
            allowed = spare if spare > 0 or place == order[-1] else spare * _FIRST_PERIOD_SHARE
            try:
                found = periods[place].toggled(line, before + allowed / hours)
            except SolverFailure:
                return None
            if found is None:
                return None
            periods[place], spare = found, spare - hours * (found.point.cost - before)
        return replace(self, off=self.off ^ (np.arange(len(self.off)) == line), periods=periods)

    def settled(self) -> Trial | None:
        """Refactorise if there are many toggles, or if one joined two islands and so tied their angles."""
        toggled = np.flatnonzero(self.off != self.grid.off)
        joined = np.ptp(self.grid.islands_of(toggled), axis=0).any()
        return self.refactorised() if joined or len(toggled) >= _MOST_TOGGLES else self

    def refactorised(self) -> Trial | None:
        if not (changed := self.off != self.grid.off).any():
            return self
        points = [period.point for period in self.periods]
        with suppress(SingularNetworkError, SolverFailure):
            ptdfs = Ptdfs(network_without(self.grid.grid, self.off), self.off)
            return _factorised(ptdfs, points, self.hours, self.charge, changed)
        return None


def _factorised(grid: Ptdfs, points: list[Point], hours: Floats, charge: Floats, changed: Mask) -> Trial:
    lines = np.flatnonzero(changed)
    periods = [Redispatch(grid, point, lines) for point in points]
    return Trial(grid.off, grid, periods, hours, charge)


class GainEstimator:
    """First-order estimates of what toggling each branch would save, from the dispatch's prices.

    Each branch's PTDF for a transfer between its own ends is cached, since few toggles change it much.
    """

    def __init__(self, day: Day, weights: Floats) -> None:
        self._day, self._weights, self._branches = day, weights, day.study.grid.branches
        self._own_share = np.full((2, len(self._branches)), np.nan)

    def forget(self) -> None:
        self._own_share[:] = np.nan

    def of(self, trial: Trial, allowed: Mask, reward: Floats) -> Floats:
        """The gains as periods x branches, and -inf where not estimated. `reward` is for a branch off."""
        start, end, island = self._branches.from_bus, self._branches.to_bus, trial.grid.network.island
        points, hours = [period.point for period in trial.periods], trial.hours[:, np.newaxis]
        dead = np.bincount(island, self._day.supplied)[island] == 0
        price = np.where(dead, self._weights, [point.price for point in points])
        lines = np.flatnonzero(allowed)
        flow = np.array([point.flow[lines] for point in points])
        held = np.array([point.line_price[lines] for point in points])
        rise, off, reward = price[:, end[lines]] - price[:, start[lines]], trial.off[lines], reward[lines]
        gain = np.full((len(points), len(start)), -np.inf)

        # Switching off pays where a branch carries power downhill in price, or is itself the bottleneck.
        rough = (hours * (2 * np.abs(held * flow) - flow * rise)).sum(axis=0) + reward
        rough -= _DETOUR_COST * (hours * np.abs(flow)).sum(axis=0) * (reward > 0)
        top = largest(rough * ~off, TUNING.shortlist)
        bypass, carried = 1 - self._shares(trial, lines[top]), np.abs(flow[:, top])
        relief = flow[:, top] * (-rise[:, top] - held[:, top] * (1 - bypass))
        relief -= _DETOUR_COST * carried * (reward[top] > 0)
        cut_off = carried * (self._weights[start[lines[top]]] - price[:, start[lines[top]]]).clip(min=0)
        is_bridge = np.abs(bypass) < TOLERANCE.noise
        rerouted = np.maximum(relief / (bypass + is_bridge), -carried)
        gain[:, lines[top]] = np.where(is_bridge, -cut_off, rerouted)

        # Switching on pays where it would carry power uphill in price, or join two islands.
        rating = self._branches.rating[lines]
        typical = reward.sum() / max(len(reward), 1) + 1e-9
        price_difference = np.abs(rise).max(axis=0) - 5 * FRICTION  # Less comes only from friction.
        top = largest(price_difference * off / (reward + typical), TUNING.shortlist)
        ends, uphill = trial.grid.islands_of(lines[top]), rise[:, top]
        drawn = flow[:, top] / (1 + self._shares(trial, lines[top])).clip(min=TOLERANCE.noise)
        # A weak branch across a wide angle would overload at once, and throttle its neighbours.
        drawn *= np.minimum(1, rating[top] / np.abs(drawn).clip(min=1e-9)) ** 2
        short = np.array([self._shortage(trial, place) for place in range(len(points))])
        room = np.minimum(rating[top], np.take_along_axis(short, np.where(uphill > 0, ends[1], ends[0]), 1))
        joins = ends[0] != ends[1]
        gain[:, lines[top]] = np.where(joins, room * np.abs(uphill), drawn.clip(-room, room) * uphill)
        return np.asarray(gain * hours)

    def _shortage(self, trial: Trial, place: int) -> Floats:
        """Each island's shed, plus the penalty on any violated limits."""
        point, island = trial.periods[place].point, trial.grid.network.island
        missed = max(point.cost - float(point.terms[0] @ point.setting), 0.0)
        shed = np.bincount(island[point.ends[0]], point.setting * (point.terms[0] > 0), island.max() + 1)
        return np.asarray(shed + missed)

    def _shares(self, trial: Trial, lines: Ints) -> Floats:
        state, was = trial.off[lines].astype(int), trial.grid.off[lines]
        new = np.isnan(self._own_share[state, lines])
        share = trial.grid.own_share(lines[new])
        # Correct the PTDF of a branch that has been toggled since the factorisation.
        other = share / np.where(was[new], 1 + share, (1 - share).clip(min=TOLERANCE.noise))
        self._own_share[state[new], lines[new]] = np.where(state[new] == was[new], share, other)
        return np.asarray(self._own_share[state, lines])


class DaySearch:
    """`risk_price` is the weighted shed that a unit of room under the cap has seemed to be worth."""

    def __init__(
        self,
        run: Run,
        day: int,
        investments: Investments,
        weights: Floats,
        cap: float = np.inf,
        *,
        shed_only: bool = False,
    ) -> None:
        """`cap` holds as well as the study's own. `shed_only` ignores the objective's price on risk."""
        self._control, self._day = run.control, Day.with_approximate_sites(run.study, day, investments)
        self._weights, self.classes = normalised(weights), investments.classes(run.study, day)
        self.classes = replace(self.classes, cap=min(self.classes.cap, cap))
        self.high, self.optional = self.classes.high, self.classes.medium
        self._units = investments.units_key
        price = 0.0 if shed_only else run.problem.risk_price
        self._charge = price / np.abs(weights).max() * self.classes.exposure
        self._precision = min(run.gap * TUNING.minute, TOLERANCE.rough)  # It is small, as moves add up.
        self.gain_estimates, self.risk_price = GainEstimator(self._day, self._weights), 0.0

    @property
    def search_key(self) -> bytes:
        """What the answer depends on: the lines that may be on, their risk, and the weights."""
        terms = self.high, self.optional, self.classes.exposure, self._weights.round(2), self._charge
        rest = self._units + repr((self.classes.cap, self._precision)).encode()
        return sha256(b"".join(term.tobytes() for term in terms) + rest).digest()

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
        if self.classes.switchings_left(off) < 0:
            return None
        return Trial.of(self._day, off, self._weights, self._charge)

    def best_of(self, topologies: Iterable[Mask]) -> Trial | None:
        distinct = {off.tobytes(): off for off in topologies if self.classes.within_cap(off)}.values()
        return cheapest(*map(self.trial, distinct))

    def fitted_under_cap(self) -> Trial | None:
        return self.best_of(fit_under_cap(self._day, self.classes, self._weights, self._control))

    def improved(self, current: Trial, patience: int, barred: Mask | bool = False) -> Trial:
        """Take the moves that fit under the cap, until `patience` in a row fail."""
        return self._local_search(current, patience, self.optional & ~np.asarray(barred), 0.0)

    def with_priced_risk(self, current: Trial, patience: int, price: float = 0.0) -> Trial | None:
        """Switch as if risk had a price and no cap, raise it until the cap holds, and use what is left."""
        classes = self.classes
        price = price or self.risk_price or _FIRST_PRICE * current.cost / max(classes.cap, 1e-9)
        if classes.within_cap(current.off):
            current = self._local_search(current, patience, self.optional, price)
        self.risk_price = price / PRICE_STEP**0.5
        for _ in range(TUNING.tries):
            if classes.within_cap(current.off):
                return self.improved(current, patience)
            self.risk_price, price = price, price * PRICE_STEP
            current = self._local_search(current, patience, self.optional & ~current.off, price, to_fit=True)
        return None

    def perturbed(self, current: Trial, patience: int, seed: int) -> Trial | None:
        """Undo some of the switching at random and search again, to leave a local optimum."""
        random = np.random.default_rng(seed)
        if self.cap_binds:
            start = self.trial(current.off & ~self._branches_to_restore(current, random))
            start = start and self._local_search(start, patience, self.optional & ~start.off, 0.0)
            price = _PERTURBED_PRICE * random.lognormal(0, 0.4) * current.cost / max(self.classes.cap, 1e-9)
            return start and self.with_priced_risk(start, patience, price)
        undone = current.off & self.optional & (random.random(len(self.high)) < (0.5 if seed else 1.0))
        start = self.trial(current.off & ~undone)
        if start is not None and seed:
            start = self.improved(start, patience, undone & (random.random(len(undone)) < 0.5))
        return start and self.improved(start, patience)

    def _branches_to_restore(self, current: Trial, random: np.random.Generator) -> Mask:
        """Some branches that are off near shed, and would carry much for their risk.

        Lines in series carry the same, so whole paths come back, which no single toggle brings about.
        """
        branches, peak = self._day.study.grid.branches, current.periods[0].point
        dear = np.abs(peak.price) > _NEAR_SHED
        off = current.off & self.optional
        noise = random.lognormal(0, 0.5, len(off))
        worth = self._natural_flow**2 / self.classes.exposure.clip(min=1e-9) * noise
        count = int(np.ceil(random.uniform(*_RESTORED_SHARES) * off.sum()))
        lines = largest(worth * off * (dear[branches.from_bus] | dear[branches.to_bus]), count)
        return np.isin(np.arange(len(off)), lines)

    @cached_property
    def _natural_flow(self) -> Floats:
        """At the peak, with no medium branch off."""
        peak = self._day.at_peak(self.high, self._weights)
        return np.ones(len(self.high)) if peak is None else peak.flow

    def is_settled(self, current: Trial) -> bool:
        """Whether no move has an estimated gain, with the cap or without."""
        estimate = self.gain_estimates.of(current, self.optional, self._charge)
        gain = estimate.sum(axis=0) + np.where(current.off, -self._charge, self._charge)
        return not (gain > self._least_gain(current)).any()

    def _least_gain(self, current: Trial) -> float:
        return self._precision * current.cost + 1e-6

    def _local_search(
        self, current: Trial, patience: int, allowed: Mask, price: float, *, to_fit: bool = False
    ) -> Trial:
        """Lower the cost plus `price` times the live risk. With no price, the cap holds throughout."""
        classes, allowed, misses, tries = self.classes, allowed.copy(), 0, 0
        reward, least = price * classes.exposure, self._least_gain(current)
        self.gain_estimates.forget()
        while misses < patience and tries < TUNING.tries * patience:
            if to_fit and classes.within_cap(current.off):
                break
            may_close = price > 0 or classes.exposure <= classes.room(current.off)
            may_open = ~classes.limited | (classes.switchings_left(current.off) > 0)
            movable = allowed & np.where(current.off, may_close, may_open)
            if not movable.any():
                break
            estimate = self.gain_estimates.of(current, movable, reward + self._charge)
            bonus = np.where(current.off, -reward, reward) - least
            needed = np.where(current.off, self._charge, -self._charge) - bonus
            moves = largest(estimate.sum(axis=0) - needed, patience - misses)
            if not len(moves):
                break
            for line in moves.tolist():
                self._control.check()
                below, tries = current.cost + bonus[line], tries + 1
                found = current.toggled(line, below, estimate[:, line] if needed[line] > 0 else None)
                found = found and found.settled()
                if found is not None and found.cost < below + least / 2:
                    current, misses = found, 0
                    break
                allowed[line], misses = False, misses + 1
        return current


def daily_caps(run: Run, plan: Decisions) -> Floats:
    """A ceiling on the horizon's risk, shared among the days so that each can be searched alone.

    A day gets what it cannot avoid and what the plan gives it. An excess is taken back in proportion to the
    latter, and any room goes to the days with lines that could come back on.
    """
    study, ceiling = run.study, run.problem.risk_ceiling
    if ceiling == np.inf:
        return np.full(len(run.days), np.inf)
    classes, weights = plan.investments.classes(study), study.load.weights
    least, planned, most = (
        (classes.exposure * on).sum(axis=1) for on in (classes.stays_on, ~plan.off, ~classes.high)
    )
    room = ceiling * all_risk(study) - weights @ planned
    spread = (np.minimum(most, study.risk.cap) - planned if room > 0 else planned - least).clip(min=0)
    caps = planned + spread * np.clip(room / (weights @ spread or 1.0), -1, 1)
    return np.where(weights > 0, caps, np.inf)


def plan_shutoffs(run: Run, proposal: Decisions, patience: int, *, perturb: bool = False) -> Decisions:
    """Keep the proposal's investments, search for each day's switching, and offer and return that plan."""
    weights, caps = run.search_weights, daily_caps(run, proposal)

    def searched(day: int) -> Mask:
        search = DaySearch(run, day, proposal.investments, weights, caps[day])
        run.memory.searched[day] = _search_day(run, day, proposal, search, patience, perturb)
        return run.memory.searched[day].off

    plan = Decisions(proposal.investments, np.array(run.control.map(searched, run.days)))
    run.offer(plan)
    return plan


def lower_the_caps(run: Run) -> None:
    """Keep the incumbent's investments, and fit each day under lower and lower caps while the rules hold.

    A large grid has thousands of branches to switch off for the least risk, too many to toggle one by one.
    """

    def fitted(plan: Decisions, share: float, day: int) -> Mask:
        classes = plan.investments.classes(run.study, day)
        least, now = (float(classes.exposure[on].sum()) for on in (classes.stays_on, ~plan.off[day]))
        cap = least + share * (now - least)
        search = DaySearch(run, day, plan.investments, run.goal.weights[0], cap, shed_only=True)
        trial = search.fitted_under_cap()
        return plan.off[day] if trial is None else search.improved(trial, TUNING.short_patience).off

    for share in _CAP_SHARES:
        while run.incumbent is not None and not run.closed:
            plan, before = run.incumbent.decisions, run.incumbent.value
            off = np.array(run.control.map(partial(fitted, plan, share), run.days))
            if not run.offer(replace(plan, off=off)):
                for day in run.days:
                    is_day = np.equal(run.days, day)[:, np.newaxis]
                    run.offer(replace(plan, off=np.where(is_day, off, run.incumbent.decisions.off)))
            if run.incumbent.value >= before * (1 - run.gap):
                break


def _search_day(
    run: Run, day: int, proposal: Decisions, search: DaySearch, patience: int, perturb: bool
) -> SearchedDay:
    """Go on from where the day's last search ended, so that only the hard days are searched again."""
    earlier, search_key = run.memory.searched.get(day), search.search_key
    starts = [search.high, proposal.off[day]]
    if run.incumbent is not None:
        starts.append(search.adapted(run.incumbent.decisions.off[day]))
    if earlier is not None:
        starts.append(search.adapted(earlier.off))
    last = earlier if earlier and earlier.search_key == search_key else SearchedDay(search_key, search.high)
    starts = [off for off in starts if np.packbits(off).tobytes() not in last.judged]
    if not starts and last.exhausted_patience >= (np.inf if perturb else patience):
        return last

    incumbent = search.best_of([*starts, last.off])
    if not last.fitted:
        incumbent = incumbent and search.improved(incumbent, min(patience, TUNING.short_patience))
        if _cap_may_cost(run, search, incumbent):
            last, incumbent = replace(last, fitted=True), cheapest(incumbent, search.fitted_under_cap())
    if incumbent is None:
        return SearchedDay(search_key, search.most_off)
    better = search.improved(incumbent, patience)
    exhausted: float = patience if better is incumbent else 0
    if search.is_settled(better):
        exhausted, perturb = np.inf, False
    if perturb:
        better = cheapest(better, search.perturbed(better, TUNING.patience, last.perturbations)) or better
    judged = last.judged | {np.packbits(off).tobytes() for off in (*starts, better.off)}
    return SearchedDay(search_key, better.off, judged, last.fitted, exhausted, last.perturbations + perturb)


def cheapest(*trials: Trial | None) -> Trial | None:
    return min(filter(None, trials), key=lambda trial: trial.cost, default=None)


def _cap_may_cost(run: Run, search: DaySearch, incumbent: Trial | None) -> bool:
    """Whether the cap binds, and `incumbent` sheds much more than the day would with no medium branch off."""
    if not search.cap_binds:
        return False
    if incumbent is None or (uncapped := search.trial(search.high)) is None:
        return True
    return incumbent.cost > uncapped.cost * (1 + run.gap * TUNING.slight)
