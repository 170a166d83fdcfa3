"""What the planner says of single lines: their lengths, their costs and what may be done with them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from emberline.errors import InputError
from emberline.inputs import lookup
from emberline.inputs.grid.case import Case
from emberline.inputs.lookup import BRANCH_COLUMNS, SEGMENT_COLUMNS, name_branches
from emberline.inputs.measures import (
    IN_MILLIONS,
    MAX_COST,
    MAX_COST_PER_MILE,
    CombinationSection,
    CostPerMile,
    MeasureSection,
    OnLines,
    OutagesRemoved,
    Share,
    by_record,
)
from emberline.inputs.problems import Problems, both
from emberline.inputs.sources import Listed, Section, Sources, unknown_key
from emberline.inputs.table import Table, column_key, read_table
from emberline.inputs.text import did_you_mean, listing, nearest, quoted
from emberline.study import Floats, Grid, Ints, LineRules, Mask, Measure, Study
from emberline.study.classes import classes_under, classify
from emberline.study.grid import KM_PER_MILE, haversine_km
from emberline.study.measures import combined_effects

RULES = tuple(rule.name for rule in fields(LineRules))
_BRANCH_COLUMNS = (*BRANCH_COLUMNS, "line")
_MAXIMA = {"miles": 5e3, "km": 8e3, "cost_per_mile": MAX_COST_PER_MILE, "cost": MAX_COST}
_MEASURE_COLUMN = re.compile(r"never_.+|.+_cost(_per_mile)?")

LineData = dict[str, Floats]
"""A value by branch for each column that `lines.table` may have. It is NaN where the study gives none."""


class UndergroundingSection(Section):
    cost_per_mile: CostPerMile = 7.0
    risk_removed: Share = 1.0
    outages_removed: OutagesRemoved = 1.0


class LinesSection(Section):
    table: str | None = None
    already_buried: Listed = ()
    must_bury: Listed = ()
    never_bury: Listed = ()
    never_off: Listed = ()
    most_switched: Annotated[int, Field(ge=0)] | None = None
    divisible: bool = False
    measure_names: dict[str, str] = Field(default_factory=dict)


def read_line_data(
    section: LinesSection, measures: Sequence[OnLines], grid: Grid, sources: Sources
) -> LineData:
    """What `lines.table` and the lists of `[lines]` say of each branch."""
    problems, count, names = Problems(), len(grid.branches), sources.branch_names
    measure_columns = (column for measure in measures for column in measure.columns)
    given = {name: np.full(count, np.nan) for name in (*_MAXIMA, *RULES, *measure_columns)}
    if section.table is not None:
        with problems.gathering():
            _fill_from_table(given, sources.file(section.table, "lines.table"), measures, grid, sources)
    for rule in RULES:
        listed, where = getattr(section, rule), f"{sources.study_file}: lines.{rule}"
        numbers = list(map(names.listed, listed))
        if unknown := [repr(item) for item, k in zip(listed, numbers, strict=True) if not 1 <= k <= count]:
            problems.add(f"{where}: no {names.kind} {listing(unknown)}. {names.remedy}")
        else:
            given[rule][np.array(numbers, dtype=int) - 1] = 1
    problems.raise_any()
    for whole in measures:
        for part in whole.parts_among(measures) if isinstance(whole, CombinationSection) else ():
            given[part.columns.already][given[whole.columns.already] == 1] = 1
    return given


def implausible_costs(burial: float, measures: Sequence[MeasureSection]) -> list[str]:
    """Warnings for the costs a mile that seem not to be in millions of dollars."""
    costs = {"burial": burial} | {measure.name: measure.cost_per_mile for measure in measures}
    costly = (name for name, cost in costs.items() if cost > 100)
    return [f"The cost of {name} is ${costs[name]:g} million a mile. {IN_MILLIONS}" for name in costly]


def _branches(table: Table, grid: Grid) -> Ints:
    name = table.column(*_BRANCH_COLUMNS)
    return both(
        lambda: lookup.branch_positions(table, name, grid),
        lambda: table.refuse_duplicates(name, table.integers(name)),
    )[0]


def _fill_from_table(
    given: LineData, path: Path, measures: Sequence[OnLines], grid: Grid, sources: Sources
) -> None:
    table, problems = read_table(path, expect=(*_BRANCH_COLUMNS, *SEGMENT_COLUMNS, *given)), Problems()
    table = sources.branch_names.numbered(table, *_BRANCH_COLUMNS)
    combined = {
        name for each in measures if isinstance(each, CombinationSection) for name in each.columns[:2]
    }
    stems = ("cost", "length", "miles", *(each.columns.already for each in measures))
    # Other columns may hold the planner's notes, but a misspelt name would silently drop a rule or a cost.
    for key in map(column_key, table.columns):
        if key in combined:
            remedy = "Give the costs of the measures that it combines."
            problems.add(
                f"{table.where}, column {quoted(key)}: a combination has no cost of its own. {remedy}"
            )
        if key in given:
            continue
        if measures and _MEASURE_COLUMN.fullmatch(key):
            problems.add(
                f"{table.where}: the column {quoted(key)} is for a measure that the study does not have; it "
                f"has {listing(quoted(measure.name) for measure in measures)}. "
                + (did_you_mean(key, given, cutoff=0.8) or "Add it to [[measures]], or rename the column.")
            )
        elif nearest(key, given, cutoff=0.8) or key.startswith(stems):
            problems.add(f"{table.where}: {unknown_key(key, given).replace('key', 'column')}")
    names = [name for name in given if name in table]
    if not names and not problems.found:
        raise InputError(
            f"{table.where}: nothing is said of the lines. Add any of the columns {listing(given)}."
        )
    read = (*_BRANCH_COLUMNS, *given, *map(column_key, lookup.end_columns(table)))
    sources.warnings += table.unused([name for name in table.columns if column_key(name) not in read])
    branches = problems.attempt(_branches, table, grid)
    columns = {name: problems.attempt(_column, table, name) for name in names}
    problems.raise_any()
    for name, values in columns.items():
        given[name][branches] = values
    for one, other in (("miles", "km"), ("cost", "cost_per_mile"), *(each.columns[:2] for each in measures)):
        has_both = ~np.isnan(given[one] + given[other])[branches]
        problems.attempt(table.refuse, has_both, one, f"the row has {other} as well. Keep one of the two.")
    problems.raise_any()


def _column(table: Table, name: str) -> Floats:
    quantity = next((quantity for quantity in _MAXIMA if f"_{name}".endswith(f"_{quantity}")), None)
    if quantity is None or name.startswith(("never_", "already_")):
        return table.flags(name, blank=np.nan)
    values = table.numbers(name, blank=np.nan, low=0)
    remedy = IN_MILLIONS if quantity.startswith("cost") else f"Give the length in {name}."
    table.refuse(values > _MAXIMA[quantity], name, f"too much. {remedy}")
    return values


def _given_or(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _exceptions(count: int | np.integer, exception: str) -> str:
    """A sentence on the branches to which an assumption does not apply, if there are any."""
    return f" For {count:,} of the branches, {exception}." if count else ""


def _warn(grid: Grid, branches: Mask, finding: str, sources: Sources) -> None:
    if branches.any():
        sources.warnings.append(f"lines.table makes {name_branches(grid, branches)} {finding}")


def _stated_miles(given: LineData) -> Floats:
    return _given_or(given["miles"], given["km"] / KM_PER_MILE)


def segment_miles(grid: Grid, given: LineData, sources: Sources) -> Floats:
    """Each segment's length as stated, or else as its feeder or table gives it. Routes are only drawn."""
    stated = _stated_miles(given)
    sources.assumptions["Length"] += _exceptions(np.isfinite(stated).sum(), "lines.table has the length")
    return _given_or(stated, grid.branches.miles)


def branch_miles(grid: Grid, given: LineData, sources: Sources) -> Floats:
    """Each branch's length as stated, or else as measured along its route or between its buses."""
    stated, measured = _stated_miles(given), grid.branches.miles.copy()
    for branch, route in grid.branches.routes.items():
        longitude, latitude = route.T
        km = haversine_km(latitude[:-1], longitude[:-1], latitude[1:], longitude[1:])
        measured[branch] = km.sum() / KM_PER_MILE
    miles = _given_or(stated, measured)
    # A mile of tolerance allows for coordinates that are only roughly right.
    long = miles > 5 * (measured + 1)
    short = miles < 0.7 * measured - 1
    _warn(grid, long, "over 5 times as long as on the map. Check for feet or metres.", sources)
    _warn(grid, short, "much shorter than on the map. Check for miles given as km, and the buses.", sources)
    sources.assumptions["Length"] = (
        "A branch is as long as the great circle between its two buses."
        + _exceptions(len(grid.branches.routes), "its route is measured instead")
        + _exceptions(np.isfinite(stated).sum(), "the study states the length")
    )
    return miles


def with_costs(grid: Grid, miles: Floats, given: LineData, cost_per_mile: float, sources: Sources) -> Grid:
    """The grid with these lengths, and with the cost of burying each branch."""
    whole, per_mile = given["cost"], given["cost_per_mile"]
    cost, exceptions = _costs(whole, per_mile, cost_per_mile, miles)
    priced = (np.fmax(whole, per_mile) > 0) & (miles > 0)
    costly = priced & (cost > 100 * np.maximum(miles, 1))
    _warn(grid, costly, f"over $100 million a mile. {IN_MILLIONS}", sources)
    _warn(grid, priced & (cost < 0.02 * miles), f"under $20,000 a mile. {IN_MILLIONS}", sources)
    sources.assumptions["Cost"] = f"Burying a line costs ${cost_per_mile:g} million a mile.{exceptions}"
    return replace(grid, branches=replace(grid.branches, miles=miles, cost=cost))


def _costs(whole: Floats, per_mile: Floats, default: float, miles: Floats) -> tuple[Floats, str]:
    """Each branch's cost, and a sentence that counts those with a cost of their own."""
    exceptions = _exceptions(np.isfinite(np.fmax(whole, per_mile)).sum(), "the study states another cost")
    return _given_or(whole, miles * _given_or(per_mile, default)), exceptions


def line_measures(
    sections: Sequence[OnLines], records: Sequence[str], grid: Grid, given: LineData, sources: Sources
) -> tuple[Measure, ...]:
    """In the study file's order. `records` are the names of its outage records."""
    plain = (each for each in sections if isinstance(each, MeasureSection))
    measures = {each.name: _plain_measure(each, records, grid, given, sources) for each in plain}
    for each in sections:
        if isinstance(each, CombinationSection):
            parts = [measures[part.name] for part in each.parts_among(sections)]
            measures[each.name] = _combination(each, parts, given, sources)
    return tuple(measures[each.name] for each in sections)


def _plain_measure(
    section: MeasureSection, records: Sequence[str], grid: Grid, given: LineData, sources: Sources
) -> Measure:
    name, miles = section.name, grid.branches.miles
    whole, per_mile, never, already = (given[column] for column in section.columns)
    cost, exceptions = _costs(whole, per_mile, section.cost_per_mile, miles)
    costly = (np.fmax(whole, per_mile) > 0) & (cost > 100 * np.maximum(miles, 1))
    _warn(grid, costly, f"over $100 million a mile for {name!r}. {IN_MILLIONS}", sources)
    in_place = (
        "it is in place already and is not offered; the study's risk and outages are taken to reflect it"
    )
    sources.assumptions[f"Measure: {name}"] = (
        f"Assumed to cost ${section.cost_per_mile:g} million a mile, and to "
        f"{_effects(section.risk_removed, section.outages_removed)}.{exceptions}"
        + _exceptions((never == 1).sum(), "it is ruled out")
        + _exceptions((already == 1).sum(), in_place)
    )
    stated = section.outages_removed
    risk, outages = section.risk_removed or 0.0, by_record(0.0 if stated is None else stated, records)
    return Measure(
        name, cost, risk, (never != 1) & (already != 1), section.life_years, section.upkeep, outages
    )


def _combination(
    section: CombinationSection, parts: Sequence[Measure], given: LineData, sources: Sources
) -> Measure:
    names, cost = tuple(part.name for part in parts), np.sum([part.cost for part in parts], axis=0)
    allowed = np.all([given[section.columns.never] != 1, *(part.allowed for part in parts)], axis=0)
    risk, outages = combined_effects(parts)
    sources.assumptions[f"Measure: {section.name}"] = (
        f"This is {' and '.join(map(repr, names))} at once. Their costs add, each over its own life, and "
        "what they leave is assumed to multiply."
        + _exceptions((~allowed).sum(), "it is not offered, as it or a part is ruled out or in place already")
    )
    return Measure(section.name, cost, risk, allowed, outages_removed=outages, combines=names)


def _effects(risk: float | None, outages: float | Mapping[str, float] | None) -> str:
    """As in `remove 60% of a line's risk, and add 20% to the recorded customer-hours`."""
    parts = {"a line's risk": risk}
    if isinstance(outages, Mapping):
        parts |= {f"the customer-hours of {record!r}": part for record, part in outages.items()}
    else:
        parts["the recorded customer-hours"] = outages
    stated = {what: 100 * part for what, part in parts.items() if part is not None}
    removed = " and ".join(f"{percent:g}% of {what}" for what, percent in stated.items() if percent >= 0)
    added = " and ".join(f"{-percent:g}% to {what}" for what, percent in stated.items() if percent < 0)
    return ", and ".join(f"{verb} {what}" for verb, what in (("remove", removed), ("add", added)) if what)


def burial_assumption(section: UndergroundingSection) -> dict[str, str]:
    if section.risk_removed == section.outages_removed == 1:
        return {}
    return {"Burial": f"Assumed to {_effects(section.risk_removed, section.outages_removed)}."}


def bury_cables(given: LineData, case: Case, grid: Grid, sources: Sources) -> None:
    """Mark what the case calls cable as already buried, unless the study says that it is overhead."""
    cable = (case.branches["cable"] > 0) & grid.branches.in_service
    buried = cable & (given["already_buried"] != 0) & (given["must_bury"] != 1)
    given["already_buried"][buried] = 1
    if not cable.any():
        return
    miles, km = grid.branches.miles, np.nan_to_num(case.branches["km"])
    extent = f"{miles[buried].sum():,.1f} of {miles[grid.branches.in_service].sum():,.1f} miles"
    places = f", in {name_branches(grid, buried)}" if buried.any() else ""
    text = f"What the case calls cable is taken as already buried: {extent}{places}."
    if cable_km := km @ case.branches["cable"]:
        stated = f"{cable_km:,.1f} of {km.sum():,.1f} km"
        text += f" By the case's own lengths, in service or not, {stated} are cable."
    text += _exceptions((cable & ~buried).sum(), "the study says that the cable is overhead")
    sources.assumptions["Cables"] = text


def line_rules(given: LineData) -> LineRules:
    return LineRules(**{rule: given[rule] == 1 for rule in RULES})


def clashes_among_rules(grid: Grid, rules: LineRules) -> list[str]:
    dead = ~grid.branches.in_service
    clashes = (
        (rules.must_bury & rules.never_bury, "in both must_bury and never_bury. Keep one."),
        (rules.must_bury & rules.already_buried, "in both must_bury and already_buried. Keep one."),
        (rules.must_bury & dead, "in must_bury, but out of service in the case. Change one or the other."),
        (rules.never_off & dead, "in never_off, but out of service in the case. Change one or the other."),
    )
    return [f"{name_branches(grid, bad)}: {fault}" for bad, fault in clashes if bad.any()]


def clashes_with_outages(study: Study) -> list[str]:
    if not study.rules.never_off.any():
        return []
    named = name_branches(study.grid, study.rules.never_off)
    return [f"{named}: in never_off, but no plan chooses a recorded shutoff. Use must_bury, or no rule."]


def clashes_with_risk(study: Study) -> list[str]:
    """Lines that may be neither buried nor switched off, and whose risk is high or exceeds the daily cap."""
    grid, rules, risk, classes = study.grid, study.rules, study.risk, classify(study)
    found, days, least_left = [], np.array(risk.days), np.ones(len(grid.branches))
    for measure in study.measures:
        least_left = np.minimum(least_left, 1 - measure.risk_removed * (measure.allowed & classes.at_risk))
    treated = classes_under(study, least_left) if study.measures else classes
    stuck = treated.high & rules.never_off & rules.never_bury
    if stuck.any():
        found.append(
            f"{name_branches(grid, np.asarray(stuck.any(axis=0)))}: in both never_off and never_bury, but "
            f"at high risk on {listing(days[stuck.any(axis=1)])}, when a line must be off or buried. "
            + "No measure that it may take removes enough. " * bool(study.measures)
            + "Drop one of the two rules."
        )
    # This risk remains under every plan. The rules are reported only if the cap would hold without them.
    fixed = treated.exposure * ((classes.stays_on | rules.never_off) & ~treated.high & ~classes.buriable)
    by_rule = fixed * (rules.never_off & (classes.exposure >= risk.low))
    total, cap = fixed.sum(axis=1), risk.cap * (1 + 1e-9)
    over = (total > cap) & (total - by_rule.sum(axis=1) <= cap)
    if over.any():
        found.append(
            f"{name_branches(grid, by_rule[over].any(axis=0))}: in both never_off and never_bury, so "
            f"the risk is {total[over].max():.4g}, above risk.cap = {risk.cap:g}, on {listing(days[over])}. "
            "Let some be buried or switched off, or raise the cap."
        )
    return found
