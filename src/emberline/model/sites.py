"""Local supply at buses: its variables and constraints, and the check of what it does in each period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emberline.model.investments import Investments
from emberline.model.program import ABSENT, Builder, spread
from emberline.study import Floats, Ints, Mask, Site, Study
from emberline.study.days import runs_of

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Units:
    """`count` has a variable for each site in each zone. A zone is a set of buses that count as one.

    `zone` is by bus, `bus` gives one bus of each zone, and `most` is sites x buses.
    """

    count: Ints
    zone: Ints
    bus: Ints
    least: Ints
    most: Ints

    def built(self, counts: Ints, demand: Floats) -> Ints:
        """Sites x buses. A zone's units go one by one to the bus with the most demand for each."""
        units = self.least.copy()
        for site, zone in np.argwhere(counts):
            buses = np.flatnonzero(self.zone == zone)
            for _ in range(counts[site, zone] - units[site, buses].sum()):
                has = units[site, buses]
                claim = np.where(has < self.most[site, buses], demand[buses] / (2 * has + 1), -1.0)
                units[site, buses[claim.argmax()]] += 1
        return units

    def at(self, x: Floats) -> Floats:
        """Sites x zones, in a solution."""
        return np.where(self.count == ABSENT, 0.0, x[self.count])


@dataclass(frozen=True, eq=False)
class Output:
    """Variables for MW, steps x sites x zones."""

    given: Ints
    taken: Ints


def add_units(
    builder: Builder, least: Ints, most: Ints, zone: Ints | None = None, *, whole: bool = True
) -> Units:
    """`least` and `most` are sites x buses. By default each bus is a zone."""
    zone = np.arange(most.shape[1]) if zone is None else zone
    bus = np.unique(zone, return_index=True)[1]
    lower, upper = (
        np.array([np.bincount(zone, row) for row in by]).reshape(-1, len(bus)) for by in (least, most)
    )
    some = upper > 0
    whole &= bool((lower < upper).any())
    count = builder.variables("units", int(some.sum()), lower[some], upper[some], integer=whole)
    return Units(spread(count, some), zone, bus, least, most)


def add_output(
    builder: Builder,
    study: Study,
    units: Units,
    steps: Sequence[Ints],
    useful: Mask | bool = True,
    *,
    spill: bool = False,
) -> Output:
    """`given + taken <= unit_mw * availability * units`, as means over each step's periods.

    Where a zone's output is not `useful` in a step (steps x zones), it gives nothing and what it takes is
    free. That needs `spill`, by which a battery may throw energy away.
    """
    shape, hours = (len(steps), *units.count.shape), study.load.hours
    useful = np.broadcast_to(useful, (len(steps), len(units.bus)))
    given, taken = np.full(shape, ABSENT), np.full(shape, ABSENT)
    for number, (site, count) in enumerate(zip(study.sites, units.count, strict=True)):
        sun = np.array([np.average(site.availability[step], weights=hours[step]) for step in steps])
        gives = useful & (count != ABSENT) & (sun > 0)[:, np.newaxis]
        given[:, number] = spread(builder.variables("site_output", int(gives.sum())), gives)
        if site.kind == "battery":
            taken[:, number] = _add_storage(builder, study, site, count, steps, given[:, number], spill)
        step, zone = np.nonzero(gives | (taken[:, number] != ABSENT))
        both = (given[step, number, zone], 1), (taken[step, number, zone], 1)
        builder.each("site_rating", *both, (count[zone], -site.unit_mw * sun[step]), upper=0)
    return Output(given, taken)


def _add_storage(
    builder: Builder, study: Study, site: Site, count: Ints, steps: Sequence[Ints], given: Ints, spill: bool
) -> Ints:
    """`0 <= energy drawn since the run began <= unit_mw * hours * units`. Returns what is taken.

    The energy is known wherever all the steps so far end before any later one begins.
    """
    taken, hours = np.full(given.shape, ABSENT), np.array([study.load.hours[step].sum() for step in steps])
    first, last = (np.array([end(step) for step in steps]) for end in (np.min, np.max))
    for run in runs_of(study.risk.days):
        order = np.argsort(first)[np.isin(study.load.day[np.sort(first)], run)]
        ends = np.flatnonzero(np.maximum.accumulate(last[order])[:-1] < first[order][1:]) + 1
        before = np.full(len(count), ABSENT)
        for span in np.split(order, ends):
            used = np.asarray((given[span] != ABSENT).any(axis=0))
            row, cells = np.arange(used.sum()), np.ix_(span, used)
            taken[cells] = builder.variables("charge", len(span) * len(row)).reshape(len(span), len(row))
            drawn, lasting = builder.variables("drawn", len(row)), hours[span, np.newaxis]
            builder.rows(
                "stored_energy",
                len(row),
                (row, drawn, -1),
                (row, before[used], 1),
                (row, given[cells], lasting / site.efficiency),
                (row, taken[cells], -lasting * site.efficiency),
                lower=-np.inf if spill else 0,
                upper=0,
            )
            builder.each("storage_size", (drawn, 1), (count[used], -site.unit_mw * site.hours), upper=0)
            before = spread(drawn, used)
    return taken


@dataclass(frozen=True, eq=False)
class SiteOutput:
    """MW, periods x installations. An installation is a site at a bus, as in `np.argwhere(units)`.

    `given` is output or discharge, and `taken` is a battery's charge.
    """

    given: Floats
    taken: Floats

    def net(self, investments: Investments, buses: int, periods: Ints | slice = _ALL) -> Floats:
        """Periods x buses."""
        return by_bus(self.given[periods] - self.taken[periods], investments, buses)


def by_bus(mw: Floats, investments: Investments, buses: int) -> Floats:
    """From periods x installations to periods x buses."""
    total = np.zeros((len(mw), buses))
    np.add.at(total.T, np.nonzero(investments.units)[1], mw.T)
    return total


def ratings(study: Study, investments: Investments) -> Floats:
    """Periods x installations: the most MW."""
    site, bus = np.nonzero(investments.units)
    most = np.array([each.unit_mw * each.availability for each in study.sites]).T
    return np.asarray(most[:, site] * investments.units[site, bus])


def drawn_mwh(study: Study, investments: Investments, output: SiteOutput) -> Floats:
    """Periods x installations: how far below full each battery is at the period's end, and 0 for others."""
    sites = [study.sites[site] for site in np.nonzero(investments.units)[0]]
    efficiency = np.array([site.efficiency for site in sites])
    change = study.load.hours[:, np.newaxis] * (output.given / efficiency - output.taken * efficiency)
    change *= [site.kind == "battery" for site in sites]
    runs = (np.isin(study.load.day, run) for run in runs_of(study.risk.days))
    return np.vstack([change[periods].cumsum(axis=0) for periods in runs])


def output_faults(study: Study, investments: Investments, output: SiteOutput, tolerance: float) -> list[str]:
    most, drawn = ratings(study, investments), drawn_mwh(study, investments, output)
    stored = most.max(axis=0) * [study.sites[site].hours for site in np.nonzero(investments.units)[0]]
    given, taken = output.given, output.taken
    excesses = {
        "a site's output": np.maximum(-np.minimum(given, taken), given + taken - most),
        "what a site that is no battery takes": taken * (stored == 0),
        "a battery's charge": np.maximum(-drawn, drawn - stored),
    }
    faults = ((what, excess.max()) for what, excess in excesses.items())
    return [f"{what} is {excess:.4g} out of limits" for what, excess in faults if not excess <= tolerance]
