"""What the planner says of single lines: their lengths, their costs and what may be done with them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from emberline.errors import InputError
from emberline.inputs.contradictions import name_branches
from emberline.inputs.grid.case import Case
from emberline.inputs.lookup import (
    BRANCH_COLUMNS,
    SEGMENT_COLUMNS,
    SegmentNames,
    branch_positions,
    branch_range,
    end_columns,
)
from emberline.inputs.measures import IN_MILLIONS, MOST_COST, MOST_PER_MILE, CostPerMile, MeasureSection
from emberline.inputs.problems import Problems, both
from emberline.inputs.sources import Listed, Section, Sources, unknown_key
from emberline.inputs.table import FLAGS, Table, column_key, read_table
from emberline.inputs.text import listing, nearest, quoted
from emberline.study import Floats, Grid, Ints, LineRules, Mask, Measure
from emberline.study.geometry import KM_PER_MILE, haversine_km

RULES = tuple(rule.name for rule in fields(LineRules))
_BRANCH = (*BRANCH_COLUMNS, "line")
_BURY = ("bury", "buried", "must_bury", "underground", "undergrounded")
_MOST = {"miles": 5e3, "km": 8e3, "cost_per_mile": MOST_PER_MILE, "cost": MOST_COST}
_OF_A_MEASURE = re.compile(r"never_.+|.+_cost(_per_mile)?")


class UndergroundingSection(Section):
    cost_per_mile: CostPerMile = 7.0


class LinesSection(Section):
    table: str | None = None
    already_buried: Listed = ()
    must_bury: Listed = ()
    never_bury: Listed = ()
    never_off: Listed = ()
    most_switched: Annotated[int, Field(ge=0)] | None = None


def read_line_list(path: Path, grid: Grid) -> tuple[Ints, list[str]]:
    """The branch of each row, in a table or in a file of bare numbers, and the columns that were not read."""
    table = read_table(path, expect=(*_BRANCH, *SEGMENT_COLUMNS)).named_if_bare("branch")
    if grid.is_of_segments and not table.find(*_BRANCH):
        table = SegmentNames.among(grid.branches.name).numbered(table, *_BRANCH)
    if name := table.find(*_BURY):
        table.refuse_cells(
            name,
            lambda cell: not cell or FLAGS.get(cell.lower()) == 0,
            "every branch in a list of lines is buried, whatever this column says. Remove the rows of "
            "those that are not, or else the column.",
        )
    read = {name, table.find(*_BRANCH), *map(table.find, BRANCH_COLUMNS), *end_columns(table)}
    return _branches(table, grid), [column for column in table.columns if column not in read]


def read_lines(
    section: LinesSection,
    cost_per_mile: float,
    measures: Sequence[MeasureSection],
    grid: Grid,
    case: Case | None,
    sources: Sources,
) -> tuple[Grid, LineRules, tuple[Measure, ...]]:
    """The grid with each branch's length and cost, the planner's rules, and the other measures."""
    problems, count = Problems(), len(grid.branches)
    own_columns = (column for measure in measures for column in measure.columns)
    given = {name: np.full(count, np.nan) for name in (*_MOST, *RULES, *own_columns)}
    if section.table is not None:
        with problems.gathering():
            _fill_from_table(given, sources.file(section.table, "lines.table"), measures, grid, sources)
    for rule in RULES:
        listed = getattr(section, rule)
        numbers = list(map(sources.branch_names.listed, listed))
        if unknown := [repr(item) for item, k in zip(listed, numbers, strict=True) if not 1 <= k <= count]:
            remedy = "Give its name, in quotation marks." if sources.segments else branch_range(grid)
            kind = sources.branch_names.kind
            problems.add(f"{sources.study_file}: lines.{rule}: no {kind} {listing(unknown)}. {remedy}")
        else:
            given[rule][np.array(numbers, dtype=int) - 1] = 1
    problems.raise_any()
    for name, usual in {
        "burial": cost_per_mile,
        **{each.name: each.cost_per_mile for each in measures},
    }.items():
        if usual > 100:
            sources.warnings.append(f"The cost of {name} is ${usual:g} million a mile. {IN_MILLIONS}")
    priced = _priced(grid, given, cost_per_mile, sources)
    if case is not None:
        _bury_cables(given, case, priced, sources)
    rules = LineRules(**{rule: given[rule] == 1 for rule in RULES})
    return priced, rules, tuple(_measure(measure, priced, given, sources) for measure in measures)


def _bury_cables(given: dict[str, Floats], case: Case, grid: Grid, sources: Sources) -> None:
    """What the case calls cable is already buried, unless the study says otherwise of it."""
    cable = (case.branches["cable"] > 0) & grid.branches.in_service
    buried = cable & (given["already_buried"] != 0) & (given["must_bury"] != 1)
    given["already_buried"][buried] = 1
    if cable.any():
        miles, km = grid.branches.miles, np.nan_to_num(case.branches["km"])
        of_cable = km @ case.branches["cable"]
        stated = (
            f" By the case's own lengths, in service or not, {of_cable:,.1f} of {km.sum():,.1f} km are cable."
        )
        sources.assumptions["Cables"] = (
            f"What the case calls cable is taken as already buried: {miles[buried].sum():,.1f} of "
            f"{miles[grid.branches.in_service].sum():,.1f} miles"
            + (f", in {name_branches(grid, buried)}." if buried.any() else ".")
            + stated * bool(of_cable)
            + _but_for((cable & ~buried).sum(), "the study says that the cable is overhead")
        )


def _branches(table: Table, grid: Grid) -> Ints:
    name = table.column(*_BRANCH)
    return both(
        lambda: branch_positions(table, name, grid),
        lambda: table.refuse_duplicates(name, table.integers(name)),
    )[0]


def _fill_from_table(
    given: dict[str, Floats], path: Path, measures: Sequence[MeasureSection], grid: Grid, sources: Sources
) -> None:
    table, problems = read_table(path, expect=(*_BRANCH, *SEGMENT_COLUMNS, *given)), Problems()
    table = sources.branch_names.numbered(table, *_BRANCH)
    # Other columns may hold the planner's notes, but a near miss would silently drop a rule or a cost.
    for key in map(column_key, table.columns):
        if key not in given and measures and _OF_A_MEASURE.fullmatch(key):
            guess = nearest(key, given, cutoff=0.8)
            problems.add(
                f"{table.where}: the column {quoted(key)} is for a measure that the study does not have; it "
                f"has {listing(quoted(measure.name) for measure in measures)}. "
                + (f"Did you mean {guess!r}?" if guess else "Add it to [[measures]], or rename the column.")
            )
        elif key not in given and (
            nearest(key, given, cutoff=0.8) or key.startswith(("cost", "length", "miles"))
        ):
            problems.add(f"{table.where}: {unknown_key(key, given).replace('key', 'column')}")
    names = [name for name in given if name in table]
    if not names and not problems.found:
        raise InputError(
            f"{table.where}: nothing is said of the lines. Add any of the columns {listing(given)}."
        )
    read = (*_BRANCH, *given, *map(column_key, end_columns(table)))
    if unused := [name for name in table.columns if column_key(name) not in read]:
        sources.warnings.append(f"{table.where}: these columns are not used: {listing(map(quoted, unused))}.")
    branches = problems.attempt(_branches, table, grid)
    columns = {name: problems.attempt(_column, table, name) for name in names}
    problems.raise_any()
    for name, values in columns.items():
        given[name][branches] = values
    for one, other in (("miles", "km"), ("cost", "cost_per_mile"), *(each.columns[:2] for each in measures)):
        both = ~np.isnan(given[one] + given[other])[branches]
        problems.attempt(table.refuse, both, one, f"the row has {other} as well. Keep one of the two.")
    problems.raise_any()


def _column(table: Table, name: str) -> Floats:
    quantity = next((quantity for quantity in _MOST if f"_{name}".endswith(f"_{quantity}")), None)
    if quantity is None or name.startswith("never_"):
        return table.flags(name, blank=np.nan)
    values = table.numbers(name, blank=np.nan, low=0)
    remedy = IN_MILLIONS if quantity.startswith("cost") else f"Give the length in {name}."
    table.refuse(values > _MOST[quantity], name, f"too much. {remedy}")
    return values


def _first_of(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _but_for(count: int | np.integer, exception: str) -> str:
    return f" For {count:,} of the branches, {exception}." if count else ""


def _doubts(grid: Grid, *doubts: tuple[Mask, str]) -> list[str]:
    return [f"lines.table makes {name_branches(grid, odd)} {doubt}" for odd, doubt in doubts if odd.any()]


def _lengths(grid: Grid, given: dict[str, Floats], sources: Sources) -> Floats:
    stated = _first_of(given["miles"], given["km"] / KM_PER_MILE)
    measured = grid.branches.miles.copy()
    if sources.segments:  # their routes are only for the map
        sources.assumptions["Length"] += _but_for(np.isfinite(stated).sum(), "lines.table has the length")
        return _first_of(stated, measured)
    for branch, route in grid.branches.routes.items():
        longitude, latitude = route.T
        km = haversine_km(latitude[:-1], longitude[:-1], latitude[1:], longitude[1:])
        measured[branch] = km.sum() / KM_PER_MILE
    miles = _first_of(stated, measured)
    # The slack of a mile is for coordinates that are only roughly right.
    sources.warnings += _doubts(
        grid,
        (miles > 5 * (measured + 1), "over 5 times as long as on the map. Check for feet or metres."),
        (
            miles < 0.7 * measured - 1,
            "much shorter than on the map. Check for miles given as km, and the buses.",
        ),
    )
    sources.assumptions["Length"] = (
        "A branch is as long as the great circle between its two buses."
        + _but_for(len(grid.branches.routes), "its route is measured instead")
        + _but_for(np.isfinite(stated).sum(), "the study states the length")
    )
    return miles


def _priced(grid: Grid, given: dict[str, Floats], cost_per_mile: float, sources: Sources) -> Grid:
    miles = _lengths(grid, given, sources)
    whole, per_mile = given["cost"], given["cost_per_mile"]
    cost, exceptions = _costs(whole, per_mile, cost_per_mile, miles)
    priced = (np.fmax(whole, per_mile) > 0) & (miles > 0)
    sources.warnings += _doubts(
        grid,
        (priced & (cost > 100 * np.maximum(miles, 1)), f"over $100 million a mile. {IN_MILLIONS}"),
        (priced & (cost < 0.02 * miles), f"under $20,000 a mile. {IN_MILLIONS}"),
    )
    sources.assumptions["Cost"] = f"Burying a line costs ${cost_per_mile:g} million a mile.{exceptions}"
    return replace(grid, branches=replace(grid.branches, miles=miles, cost=cost))


def _costs(whole: Floats, per_mile: Floats, usual: float, miles: Floats) -> tuple[Floats, str]:
    """Each branch's cost, and a sentence on those that have their own."""
    exceptions = _but_for(np.isfinite(np.fmax(whole, per_mile)).sum(), "the study states another cost")
    return _first_of(whole, miles * _first_of(per_mile, usual)), exceptions


def _measure(section: MeasureSection, grid: Grid, given: dict[str, Floats], sources: Sources) -> Measure:
    name, miles = section.name, grid.branches.miles
    whole, per_mile, never = (given[column] for column in section.columns)
    cost, exceptions = _costs(whole, per_mile, section.cost_per_mile, miles)
    dear = (np.fmax(whole, per_mile) > 0) & (cost > 100 * np.maximum(miles, 1))
    sources.warnings += _doubts(grid, (dear, f"over $100 million a mile for {name!r}. {IN_MILLIONS}"))
    shares = {"a line's risk": section.risk_removed, "the recorded customer-hours": section.outages_removed}
    effects = (f"{share * 100:g}% of {what}" for what, share in shares.items() if share is not None)
    sources.assumptions[f"Measure: {name}"] = (
        f"Assumed to cost ${section.cost_per_mile:g} million a mile, and to remove "
        f"{' and '.join(effects)}.{exceptions}" + _but_for((never == 1).sum(), "it is ruled out")
    )
    risk, outages = section.risk_removed or 0.0, section.outages_removed or 0.0
    return Measure(name, cost, risk, never != 1, section.life_years, section.upkeep, outages)
