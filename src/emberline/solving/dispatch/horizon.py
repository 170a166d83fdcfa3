"""Every period dispatched at one set of weights."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from emberline.model.investments import Decisions, Investments
from emberline.model.networks.base import Dispatch, Solvers
from emberline.model.outages import OutageSources
from emberline.model.sites import SiteOutput
from emberline.solving.backends.control import Control
from emberline.solving.dispatch.day import Day, Solved, Topology
from emberline.solving.dispatch.schedule import best_schedule, islanded_schedule
from emberline.solving.tuning import TUNING
from emberline.study import Floats, Mask, Study

_Key = tuple[int, bytes, bytes, bytes]


class Dispatcher:
    """Dispatches a study's days, and remembers the latest answers: plans share most of their days."""

    def __init__(self, study: Study) -> None:
        self.study, self._sources = study, OutageSources(study)
        self._known: OrderedDict[_Key, Solved | None] = OrderedDict()
        self._topology = lru_cache(TUNING.cached)(partial(_topology, study))
        self._schedules: dict[bytes, SiteOutput | None] = {}
        self._bytes = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Study]]:
        """Another process starts with nothing remembered."""
        return Dispatcher, (self.study,)

    def dispatch(self, decisions: Decisions, weights: Floats, control: Control) -> Dispatch | None:
        """The least weighted shed with its ties broken, or None where a period is infeasible."""
        weights = normalised(weights)
        power_flow = partial(self._power_flow, weights=weights, control=control)
        solvers = Solvers(power_flow, partial(islanded_schedule, self.study, weights), control.check)
        return self._sources.dispatch(decisions, solvers)

    def _power_flow(self, decisions: Decisions, weights: Floats, control: Control) -> Dispatch | None:
        sites = None
        if decisions.investments.units.any() and not (sites := self.schedule(decisions, weights, control)):
            return None

        def solved(day: int) -> Solved | None:
            local = self.local(day, decisions.investments, sites)
            return self.day(day, decisions.off[day], control, weights, local)

        found = control.map(solved, range(len(decisions.off)))
        days = [day.dispatch for day in found if day is not None]
        if len(days) < len(found):
            return None
        return Dispatch(
            sparse.vstack([day.shed for day in days], format="csr"),
            sparse.vstack([day.supply for day in days], format="csr"),
            np.vstack([day.links for day in days]),
            any(day.ties_unbroken for day in days),
            sites,
        )

    def schedule(self, decisions: Decisions, weights: Floats, control: Control) -> SiteOutput | None:
        """What the sites do. Once that is settled, each period can be dispatched alone."""
        if not decisions.investments.units.any():
            return None
        off = decisions.off
        key = _digest(decisions.investments.units_key + np.packbits(off).tobytes() + weights.tobytes())
        known = self._schedules
        if key not in known:
            bare = control.map(lambda day: self.day(day, off[day], control, weights), range(len(off)))
            found = best_schedule(self.study, decisions, weights, bare, control)
            known = self._schedules = dict([*known.items(), (key, found)][-TUNING.cached :])
        return known[key]

    def local(self, day: int, investments: Investments, sites: SiteOutput | None) -> Floats | None:
        """The day's periods x buses: what the sites inject."""
        periods, buses = self.study.load.periods_of(day), len(self.study.grid.buses)
        return None if sites is None else sites.net(investments, buses, periods)

    def shed_mwh(self, dispatch: Dispatch) -> Floats:
        return np.asarray(dispatch.shed.T @ self.study.load.counted_hours)

    def least_shed_mwh(self, decisions: Decisions, weights: Floats, control: Control) -> Floats | None:
        found = self.dispatch(decisions, weights, control)
        return None if found is None else self.shed_mwh(found)

    def added_shed_mwh(
        self, plan: Decisions, others: Sequence[Decisions], control: Control
    ) -> list[Floats | None]:
        """What each of `others` adds to each bus's least shed under `plan`; None where it is infeasible."""
        off, buses = plan.off, len(self.study.grid.buses)
        if plan.investments.units.any():
            least_shed = partial(self.least_shed_mwh, weights=np.ones(buses), control=control)
            before, after = least_shed(plan), control.map(least_shed, others)
            return [None if shed is None or before is None else shed - before for shed in after]

        def on_day(number: int) -> dict[int, Floats | None]:
            day, least = Day.of(self.study, number), self.day(number, off[number], control)
            assert least is not None
            added: dict[int, Floats | None] = {}
            for place, other in enumerate(each.off[number] for each in others):
                if (other != off[number]).any():
                    found = Topology(day, other, control).least_shed((off[number], least))
                    change = None if found is None else found.dispatch.shed - least.dispatch.shed
                    added[place] = None if change is None else change.T @ day.counted_hours
            return added

        sums: list[Floats | None] = [np.zeros(buses) for _ in others]
        for added in control.map(on_day, range(len(off))):
            for place, shed in added.items():
                so_far = sums[place]
                sums[place] = None if shed is None or so_far is None else so_far + shed
        return sums

    def day(
        self,
        day: int,
        off: Mask,
        control: Control,
        weights: Floats | None = None,
        local: Floats | None = None,
    ) -> Solved | None:
        """Any weights start from the least total shed, so that no answer depends on what was asked before."""
        cells = b"" if local is None else np.array([np.flatnonzero(local), local[local != 0]]).tobytes()
        key = (day, np.packbits(off).tobytes(), cells)
        topology = partial(self._topology, *key, control)
        least = self._remembered((*key, b""), lambda: topology().least_shed())
        if least is None or weights is None or (weights == 1).all():
            return least
        digest = _digest(weights.tobytes())
        return self._remembered((*key, digest), lambda: topology().reweighted(least, weights))

    def _remembered(self, key: _Key, solve: Callable[[], Solved | None]) -> Solved | None:
        with self._lock:
            if key in self._known:
                self._known.move_to_end(key)
                return self._known[key]
        found = solve()
        with self._lock:
            self._known[key] = found
            self._bytes += _bytes(found)
            while self._bytes > TUNING.cache_bytes and self._known:
                self._bytes -= _bytes(self._known.popitem(last=False)[1])
        return found


def normalised(weights: Floats) -> Floats:
    return np.asarray(weights / (np.abs(weights).max() or 1.0))


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content).digest()


def _topology(study: Study, day: int, packed_off: bytes, cells: bytes, control: Control) -> Topology:
    off = np.unpackbits(np.frombuffer(packed_off, dtype=np.uint8), count=len(study.grid.branches))
    local = None
    if cells:
        places, mw = np.frombuffer(cells).reshape(2, -1)
        local = np.zeros((len(study.load.periods_of(day)), len(study.grid.buses)))
        local.flat[places.astype(np.int64)] = mw
    return Topology(Day.of(study, day, local, local), off.astype(bool), control)


def _bytes(day: Solved | None) -> int:
    overhead = 10_000
    if day is None:
        return overhead
    return overhead + len(day.tight) + 16 * int(day.dispatch.shed.nnz + day.dispatch.supply.nnz)
