"""Tiny in-memory studies: written out by hand, or drawn at random."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from emberline.model.investments import Decisions, Investments
from emberline.study import (
    Branches,
    Buses,
    DcLinks,
    Generators,
    Grid,
    LineRules,
    Load,
    Measure,
    Outages,
    People,
    Profile,
    Risk,
    Segments,
    Site,
    Study,
)

LOW, MEDIUM, HIGH = 0.0, 10.0, 100.0


def line(start, end, *, x=0.1, rating=np.inf, risk=LOW, cost=10.0, shift=0.0, angle=(-np.inf, np.inf)):
    """A branch between two bus positions. `risk` is one figure, or one per day."""
    return start, end, 100 / x, shift, rating, *angle, cost, risk


def tiny_study(
    load, supply, lines, *, counts=None, factors=((1.0,),), cap=1e9, minimum=None, links=(), **rest
):
    """`load` is MW per bus, `supply` maps a bus to its MW, and `factors` is days x periods.

    Each bus has 100 people, and `counts` says how many of them are in each group or index.
    """
    buses, days = len(load), len(factors)
    *columns, risks = zip(*lines, strict=True)
    start, end, susceptance, shift, rating, angle_min, angle_max, cost = map(np.array, columns)
    place, load = np.arange(buses), np.array(load, dtype=float)
    link = np.array(links, dtype=float).reshape(-1, 4).T
    grid = Grid(
        Buses(
            place + 1,
            tuple(f"Bus {n}" for n in place + 1),
            place * 0 + 1,
            load,
            30 + place / 9,
            place % 3 - 99.0,
        ),
        Branches(
            start,
            end,
            start >= 0,
            susceptance,
            shift * 1.0,
            rating * 1.0,
            angle_min,
            angle_max,
            cost / 7,
            cost * 1.0,
        ),
        Generators(
            np.array(list(supply), dtype=int),
            np.array([(minimum or {}).get(bus, 0.0) for bus in supply], dtype=float),
            np.array(list(supply.values()), dtype=float),
        ),
        DcLinks(link[0].astype(int), link[1].astype(int), link[2], link[3]),
    )
    dates = tuple(date(2030, 7, 1) + timedelta(day) for day in range(days))
    steps = [
        (day, 24 * k // len(row), 24 / len(row)) for day, row in enumerate(factors) for k in range(len(row))
    ]
    periods = Load(
        tuple(f"{dates[day]} {hour:02}:00" for day, hour, _ in steps),
        np.array([hours for *_, hours in steps]),
        np.array([day for day, *_ in steps]),
        Profile(np.concatenate(factors).astype(float)[:, None], place * 0, load),
    )
    counts = {
        name: np.array(people, dtype=float) for name, people in (counts or {"all": [100] * buses}).items()
    }
    indices = tuple(name for name in counts if name in ("cejst", "svi"))
    people = People(
        np.full(buses, 100.0), counts, tuple(name for name in counts if name not in indices), indices
    )
    risk = Risk(dates, np.array([np.broadcast_to(r, days) for r in risks], dtype=float).T, cap, HIGH, 1.0)
    return Study("Tiny", grid, periods, risk, people, LineRules.none(len(lines)), **rest)


def switching(study, off):
    """Decisions that buy nothing."""
    return Decisions(Investments.burying(study, False), off)


def site(study, kind, *, mw=10.0, cost=5.0, most=9, buses=None, availability=1.0, **storage):
    allowed = study.grid.buses.load > 0 if buses is None else np.isin(np.arange(len(study.grid.buses)), buses)
    sun = np.broadcast_to(np.array(availability, dtype=float), len(study.load.hours)).copy()
    return Site(kind, kind, mw, cost, most * allowed, sun, **storage)


def with_random_sites(study, seed):
    """Two of the three kinds, each at two buses."""
    rng, sites = np.random.default_rng([seed, 2]), []
    for kind in rng.permutation(["generator", "solar", "battery", "battery"])[:2]:
        storage = (
            {"hours": rng.choice([4, 12, 30]), "efficiency": rng.choice([0.8, 1])}
            if kind == "battery"
            else {}
        )
        made = site(
            study,
            str(kind),
            mw=rng.integers(5, 30),
            cost=rng.integers(2, 7),
            most=rng.choice([1, 2]),
            buses=rng.choice(len(study.grid.buses) - (study.segments is not None), 2, replace=False),
            availability=rng.choice([0, 0.4, 1], len(study.load.hours)) if kind == "solar" else 1,
            **storage,
        )
        sites.append(replace(made, name=f"{kind}_{len(sites)}"))
    return replace(study, sites=tuple(sites))


def tree_study(parents, load, *, risk=0.0, cost=10.0, records=None, yearly_risk=None, **rest):
    """Segments below these parents, or -1. `risk` is by segment, and `records` are (day, segment, hours)."""
    count = len(parents)
    risks = risk if isinstance(risk, list) else [risk] * count
    ends = [count if parent < 0 else parent for parent in parents]
    lines = [line(ends[k], k, risk=risks[k], cost=np.broadcast_to(cost, count)[k]) for k in range(count)]
    study = tiny_study([*load, 0], {count: 1e6}, lines, **rest)
    names, customers = tuple(f"S{k}" for k in range(count)), np.array(load, dtype=float)
    segments = Segments(
        names, np.array(parents), customers, records is not None, True, yearly_risk=yearly_risk
    )
    if records is None:
        return replace(study, segments=segments)
    day, segment, hours = map(np.array, zip(*sorted(records), strict=True))
    outages = Outages(
        day, segment, hours * customers[segment], study.risk.days, np.ones(len(study.risk.days))
    )
    return replace(study, segments=segments, outages=outages)


def with_records(study, **records):
    """A study of recorded outages with these records, each a list of (day, segment, hours), for its own."""
    rows = [(k, *row) for k, record in enumerate(records.values()) for row in sorted(record)]
    record, day, segment, hours = map(np.array, zip(*rows, strict=True))
    lost = hours * study.segments.customers[segment]
    outages = replace(study.outages, day=day, segment=segment, customer_hours=lost)
    return replace(study, outages=replace(outages, names=tuple(records), record=record))


def with_rules(study, **rules):
    """The study with these branch positions under each named rule."""
    positions = np.arange(len(study.grid.branches))
    return replace(study, rules=replace(study.rules, **{k: np.isin(positions, v) for k, v in rules.items()}))


def with_measures(study, **measures):
    """Each measure is (its part of burial's cost, the risk that it removes), and is allowed everywhere."""
    cost = study.grid.branches.cost
    made = (Measure(name, cost * part, removed, cost >= 0) for name, (part, removed) in measures.items())
    return replace(study, measures=tuple(made))


def with_weights(study, *weights):
    return replace(study, load=replace(study.load, day_weights=np.array(weights, dtype=float)))


def widened_study(seed, *, odd=False):
    """A random study with measures, day weights and mostly a limit on switching.

    Its risks are spread, so that a measure can leave a line in any class, and in another on each day.
    """
    study, rng = random_study(seed, odd=odd), np.random.default_rng([seed, 1])
    cost, risk = study.grid.branches.cost, study.risk.values
    measures = tuple(
        Measure(name, np.round(cost * rng.uniform(*part, len(cost))), removed, rng.random(len(cost)) < 0.7)
        for name, part, removed in (
            ("covered", (0.3, 1.1), rng.choice([0.75, 0.875, 0.9921875])),
            ("trimmed", (0.2, 0.6), rng.choice([0.25, 0.5])),
        )
    )
    risk = np.where(risk >= HIGH, rng.choice([HIGH, 150, 300, 500], risk.shape), risk)
    weights = rng.permutation([rng.choice([0.5, 1, 6]), rng.choice([0, 1, 3])][: len(risk)])
    return replace(
        with_weights(study, *weights),
        risk=replace(study.risk, values=risk, cap=rng.choice([25, 45, 60, 90, 1000])),
        measures=measures,
        most_switched=rng.choice([None, 0, 1, 1]),
    )


def random_study(seed, *, odd=False):
    """A meshed grid of 4-6 buses with congestion, islands and a cap that often binds.

    `odd` adds the rarer features: injections, links, shifts, angle limits, minimums and line rules.
    """
    rng = np.random.default_rng(seed)
    buses, days = int(rng.integers(4, 7)), int(rng.integers(1, 3))
    pairs = [(int(rng.integers(bus)), bus) for bus in range(1, buses)]
    pairs += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(rng.integers(2, 4))]
    risky = rng.choice(len(pairs), min(5, len(pairs)), replace=False)

    def sometimes(chance=0.12):
        return odd and rng.random() < chance

    lines = []
    for k, (start, end) in enumerate(pairs):
        risk = rng.choice([0.5, 8, 15, 30, HIGH, HIGH], days) if k in risky else rng.choice([0, 0.5], days)
        x = rng.uniform(0.02, 0.4) * (-0.2 if sometimes(0.06) else 1)
        rating = np.inf if x > 0 and rng.random() < 0.15 else rng.integers(15, 90)
        angle = (-rng.uniform(0.02, 0.2), rng.uniform(0, 0.2)) if sometimes() else (-np.inf, np.inf)
        shift = rng.uniform(-0.03, 0.03) if sometimes() else 0.0
        lines.append(
            line(
                start, end, x=x, rating=rating, risk=risk, cost=rng.integers(3, 12), shift=shift, angle=angle
            )
        )
    load = (
        rng.integers(10, 70, buses)
        * (rng.random(buses) < 0.8)
        * [-1 if sometimes() else 1 for _ in range(buses)]
    )
    load[-1] = rng.integers(10, 70)
    supply = {
        int(bus): int(rng.integers(30, 200)) for bus in rng.choice(buses, rng.integers(1, 3), replace=False)
    }
    small = rng.integers(1, 60, buses) * np.r_[rng.random(buses - 1) < 0.6, 1]
    counts = {
        "small": small,
        "large": 100 - small,
        "cejst": rng.choice([0, 0, 40, 100], buses),
        "svi": rng.integers(0, 101, buses),
    }
    study = tiny_study(
        load,
        supply,
        lines,
        counts=counts,
        factors=rng.uniform(0.4, 1.3, (days, int(rng.integers(1, 4)))),
        cap=rng.choice([12, 25, 45, 1000]),
        minimum={bus: 8 for bus in supply if sometimes(0.2)},
        links=[(*rng.choice(buses, 2, replace=False), rng.choice([-15, 0, 2]), 15)] if sometimes(0.3) else (),
        policy_share=rng.choice([0.3, 0.4, 0.6]),
    )
    names = ("already_buried", "must_bury", "never_bury", "never_off")
    return with_rules(study, **{name: [k] for name, k in zip(names, risky, strict=False) if sometimes(0.25)})


def ladder_study(seed, *, buses=14, periods=2, medium=1, **rest):
    """A mesh of weak lines, with a few to buy or switch, shifts, a link and a unit that must run."""
    rng = np.random.default_rng([seed, 3])
    pairs = [(int(rng.integers(max(0, bus - 3), bus)), bus) for bus in range(1, buses)]
    pairs += [(bus - int(rng.integers(2, 5)), bus) for bus in rng.integers(4, buses, 2 * buses // 3)]
    risks = np.zeros(len(pairs))
    risks[rng.choice(len(pairs), 4 + medium, replace=False)] = [HIGH] * 4 + [10] * medium
    lines = [
        line(
            *ends,
            x=rng.uniform(0.02, 0.4),
            rating=rng.integers(15, 90),
            risk=risk,
            cost=rng.integers(4, 12),
            shift=0.003 * (rng.random() < 0.1),
        )
        for ends, risk in zip(pairs, risks, strict=True)
    ]
    supply, small = dict.fromkeys(range(0, buses, 7), 150), rng.integers(1, 60, buses)
    return tiny_study(
        rng.integers(5, 30, buses),
        supply,
        lines,
        counts={"small": small, "large": 100 - small},
        factors=[rng.uniform(0.6, 1.2, periods)],
        minimum={0: 3} if seed % 4 == 1 else None,
        links=[(0, buses - 1, -5, 5)] * (seed % 3 == 0),
        **rest,
    )
