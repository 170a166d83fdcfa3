"""A list of work on lines, read under the headings, words and units that its author used."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emberline.errors import InputError
from emberline.inputs import lookup
from emberline.inputs.lists.vocabulary import Heading, Vocabulary, amounts_in, heading_of, with_cells
from emberline.inputs.problems import Problems, both, gather
from emberline.inputs.table import FLAGS, Table, column_key, read_sheets, read_table
from emberline.inputs.table.columns import readings
from emberline.inputs.text import listing, nearest, quoted
from emberline.model.investments import BURIAL, Investments, measure_costs
from emberline.model.programme import MOST_YEARS
from emberline.storage import file_sha256
from emberline.study import Floats, Ints, Mask, Study

TO_KEEP_SITES = "To keep a plan's sites too, give its folder or its plan.json."

_ROUNDING = 0.005 + 1e-9  # the most that a figure moves when it is rounded to two decimals
_TINY_JOB = 0.1  # miles, below which fixed costs swamp the cost a mile
_SHORT_YEARS_FROM = 20  # as in FY20
_WRONG_UNIT = 100  # a cost this many times above or below the study's; units are 1,000 apart
_MONEY = {"dollars": 1e-6, "thousands of dollars": 1e-3, "millions of dollars": 1.0}

_NUMBER_COLUMNS = (*lookup.BRANCH_COLUMNS, "line", "branch_number", "branch_no", "branch_#")
_NAME_COLUMNS = tuple(
    tuple(noun + end for noun in nouns for end in ("", "s", "_name", "name", "_id", "id", "_number", "_no"))
    for nouns in (("segment", "circuit_segment"), ("circuit", "feeder"))
)
_PLACE_COLUMNS = (*_NUMBER_COLUMNS, *_NAME_COLUMNS[0], *_NAME_COLUMNS[1])
_BURY_COLUMNS = ("bury", "buried", "must_bury", "underground", "undergrounded")
# The other columns of Emberline's own tables of treated lines.
_RESULT = re.compile(
    r"(returning_shed|high_risk|days_off)_.+|(branch|from|to)_name|yearly_(cost|benefit)"
    r"|row|parent|model|budget|risk_reduction|returning_risk|useless|break_even|ratio"
)
_TOTAL = re.compile(r"^((grand|sub)[ -]?)?totals?\b|\b(sub)?totals?:?$|^sum:?$", re.IGNORECASE)
_DROPPED = re.compile(r"\b(cancel|defer|withdraw|reject|de-?scope|abandon|on hold)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Timetable:
    """`done` is years x measures x branches: the part of each project that is done by the end of each year.

    `first_year` is the calendar's name for year 1, if the list uses those. `fault` is empty unless some rows
    have no year or too late a one, and so are never done.
    """

    done: Floats
    first_year: int | None
    fault: str


@dataclass(frozen=True, eq=False)
class WorkList:
    """`costs` is measures x branches: millions for the whole branch, at the list's own cost a mile.

    It is NaN where the study's cost stands, and None if that is everywhere.
    """

    name: str
    sha256: str
    investments: Investments
    costs: Floats | None
    timetable: Timetable | None
    warnings: tuple[str, ...]


def read_list(path: Path, study: Study, years: int | None = None) -> WorkList:
    """Read a table of segments or branches, with any measures, miles, costs and timetable of `years`."""
    reader = _Reader(path, study)
    extent, costs = reader.read()
    own, timetable = None if np.isnan(costs).all() else costs, reader.timetable(years, extent)
    bought = Investments.covering(extent)
    return WorkList(path.name, file_sha256(path), bought, own, timetable, tuple(reader.warnings))


class _Reader:
    """One pass over a list. Arrays are by row, unless they are said to be measures x branches."""

    def __init__(self, path: Path, study: Study) -> None:
        self.study, self.words = study, Vocabulary(study)
        self.names = lookup.SegmentNames.among(study.segments.name) if study.segments else None
        self.noun = study.terms.line if study.segments else "branch"
        self.own = measure_costs(replace(study, listed_costs=None))
        self.warnings: list[str] = []
        self.table = self._open(path)
        self.places = self._place_columns()
        self.used = set(self.places)
        self.default_measure = BURIAL
        self.headings = self._headings()

    def read(self) -> tuple[Floats, Floats]:
        """The extents and the costs, each measures x branches."""
        self._drop_totals()
        problems = Problems()
        branch, measure = problems.attempt(self._branches), problems.attempt(self._measures)
        year = problems.attempt(self._years)
        problems.attempt(self._check_bury_column)
        figures = [each for each in self.headings if each.role in {"miles", "part", "cost", "rate"}]
        amounts = {
            each: found for each in figures if (found := problems.attempt(amounts_in, self.table, each))
        }
        problems.raise_any()
        assert branch is not None and measure is not None and year is not None
        self.branch, self.measure, self.year, self.amounts = branch, measure, year, amounts
        self.length = self.study.grid.branches.miles[branch]

        self.share = share = self._shares()
        extent, spent = both(lambda: self._fitted(share), lambda: self._spending(share))
        self._note_unused()
        self._note_rules(extent)
        extent[:, self.study.rules.already_buried] = 0
        if not extent.any():
            self._warn("the list has no work to do.")
        return extent, self._whole_costs(share, spent, extent)

    def timetable(self, years: int | None, extent: Floats) -> Timetable | None:
        counted = (self.share > 0) & (extent[self.measure, self.branch] > 0)
        if np.isnan(self.year[counted]).all():
            return None
        if years is None:
            self._warn("all the work is counted as done, whatever its year.")
            return None
        earliest, latest = (int(each(self.year[counted])) for each in (np.nanmin, np.nanmax))
        first, name = earliest if earliest > MOST_YEARS else 1, self._of("year")[0].name
        late = (
            f"outside the {years} years from {first} to {first + years - 1}. "
            f"The list's own order needs --years {latest - first + 1}, unless a year is wrong."
        )
        problems = Problems()
        problems.attempt(self.table.refuse, counted & (self.year >= first + years), name, late)
        problems.attempt(
            self.table.refuse, counted & np.isnan(self.year), name, "the year is missing. Add it."
        )
        done = np.array([self._summed(self.share * (self.year <= first + k)) for k in range(years)])
        done /= np.where(extent > 0, self._summed(self.share), np.inf)
        return Timetable(done, first if first > 1 else None, " ".join(problems.found))

    # The table and its columns

    def _open(self, path: Path) -> Table:
        sheets = read_sheets(path, expect=_PLACE_COLUMNS)
        table = read_table(path, expect=_PLACE_COLUMNS) if len(sheets) > 1 else next(iter(sheets.values()))
        if others := [quoted(name) for name, other in sheets.items() if other.where != table.where]:
            self.warnings.append(f"{table.where}: only this table is read, and not {listing(others)}.")
        table = table.named_if_bare("branch")
        is_bare = len(table.columns) == 1 and not table.find(*_PLACE_COLUMNS)
        if is_bare and self.names and self.names.find(table.header)[0] >= 0:
            # The first of the names was taken for a heading.
            cells = np.vstack([np.array(table.header, dtype=table.cells.dtype), table.cells])
            header, rows = ("segment", *table.header[1:]), np.append(table.header_row, table.rows)
            return replace(table, header=header, cells=cells, rows=rows)
        return table

    def _place_columns(self) -> list[str]:
        """The columns that say where the work is. Any of branch numbers comes first."""
        table = self.table
        numbers = [name] if (name := table.find(*_NUMBER_COLUMNS)) else []
        if self.names is None:
            return numbers or [table.column("branch")]
        groups = [[table.column(key) for key in keys if key in table] for keys in (*_NAME_COLUMNS, ["name"])]
        # A circuit may hold several segments, and a utility's ids may be no names of the study.
        for group in groups[: 2 if numbers else 3]:
            if naming := [name for name in group if (self.names.find(table.text(name)) >= 0).any()]:
                return [name for name in numbers if table.holds_numbers(name)] + naming
        return numbers or [table.column("segment", *_PLACE_COLUMNS)]

    def _headings(self) -> list[Heading]:
        """The columns that are read. One that covers only a measure or a year must not pass for the whole."""
        table, words = self.table, self.words
        others = [name for name in dict.fromkeys(table.columns) if name not in self.places]
        every = [heading_of(name) for name in others if not _RESULT.fullmatch(column_key(name))]
        plain = [each for each in every if each.role not in {"", "vague"} and not each.rest]
        if all(each.role != "measure" for each in plain):
            vague = (each for each in every if each.role == "vague" and not each.rest)
            naming = (each for each in vague if any(map(words.matches, set(table.text(each.name)))))
            plain += [replace(each, role="measure") for each in naming]
        roles = {each.role for each in plain}
        narrow = [each for each in every if each.role in {"", "miles", "part", "cost", "rate"} and each.rest]
        narrow = [each for each in narrow if column_key(each.name) not in _BURY_COLUMNS]
        by_year = [each for each in narrow if re.fullmatch(r"(fy |year )?(19|20)\d\d", each.rest)]
        by_measure = [each for each in narrow if words.matches(each.rest)]
        wide = [each for each in by_year + by_measure if (each.role or "miles") not in roles]
        if by_measure and "measure" not in roles:
            named = {k for each in by_measure for k in words.matches(each.rest)}
            named |= {BURIAL} if table.find(*_BURY_COLUMNS) else set()
            wide = [each for each in wide if each in by_year]
            if len(named) == 1 and all(each.role for each in by_measure):
                self.default_measure, plain = named.pop(), plain + by_measure
            else:
                wide += by_measure
        if wide:
            raise InputError(
                f"{table.where}: a column for each measure or year cannot be read: "
                f"{listing(quoted(each.name) for each in wide)}. Give a row for each {self.noun}, measure "
                "and year, under headings such as 'Measure', 'Miles', 'Cost ($)' and 'Year'."
            )
        self.used.update(each.name for each in plain)
        return plain

    def _of(self, *roles: str) -> list[Heading]:
        return [each for role in roles for each in self.headings if each.role == role]

    def _agreed(self, columns: dict[str, Floats], within: Floats | float = 0.0) -> Floats:
        """Each row's first figure among columns that say the same thing, or NaN."""
        found = np.full(len(self.table), np.nan)
        for k, (name, values) in enumerate(columns.items()):
            earlier = " or ".join(map(quoted, list(columns)[:k]))
            fault = f"this disagrees with the column {earlier}. Correct, remove or rename the wrong one."
            self.table.refuse(np.abs(found - values) > within, name, fault)
            found = np.where(np.isnan(found), values, found)
        return found

    def _drop_totals(self) -> None:
        table, cells = self.table, self.table.text(self.places[0])
        labelled = np.array([bool(_TOTAL.search(cell)) for cell in cells], dtype=bool)
        if self.names:
            labelled &= self.names.find(cells) < 0
        for k in (k for k, cell in enumerate(cells) if not cell):
            labelled[k] = any(map(_TOTAL.search, table.cells[k].tolist()))
        # A last row with no name is a total only if it has no measure either, and sums several rows.
        said = [cells, *(table.text(each.name) for each in self._of("measure"))]
        unlabelled = len(table) > 2 and not any(column[-1] for column in said)
        if unlabelled or (len(table) > 1 and labelled[-1]):
            rows = np.append(~labelled[:-1], False)
            adds_up = self._adds_up(rows)
            if adds_up and all(adds_up.values()):
                self.table = table.select(rows)
                labelled[-1] = False
            elif wrong := [quoted(name) for name, right in adds_up.items() if labelled[-1] and not right]:
                self._warn(
                    f"row {table.rows[-1]} is not the sum of all the rows above it, in {listing(wrong)}. "
                    "Check that no row is missing."
                )
        if labelled.any():
            self._warn(f"totals are not counted: row {listing(table.rows[labelled])}.")
            self.table = self.table.select(~labelled[: len(self.table)])

    def _adds_up(self, rows: Mask) -> dict[str, bool]:
        """For each column with a figure in the last row, whether that is the sum of these rows."""
        found = {}
        for heading in self._of("miles", "cost"):
            with suppress(InputError):  # reported when the column is read
                values, units = amounts_in(self.table, heading)
                values = values * np.nan_to_num(units, nan=1.0)
                if not np.isnan(values[-1]):
                    found[heading.name] = bool(np.isclose(np.nansum(values[rows]), values[-1], rtol=0.005))
        return found

    # What each row says

    def _branches(self) -> Ints:
        found = gather(self._branches_in, self.places)
        return self._agreed(dict(zip(self.places, found, strict=True))).astype(np.int64)

    def _branches_in(self, name: str) -> Floats:
        table, cells = self.table, self.table.text(name)
        if self.names is None or (column_key(name) in _NUMBER_COLUMNS and any(map(readings, cells[:9]))):
            self.used.update(lookup.end_columns(table), filter(None, map(table.find, lookup.BRANCH_COLUMNS)))
            return lookup.branch_positions(table, name, self.study.grid).astype(float)
        assert self.study.segments
        found = self.names.find(cells)
        unknown = list(dict.fromkeys(cells[k] for k in np.flatnonzero(found < 0)))[:4]
        near = {cell: nearest(cell, self.study.segments.name, 0.7) for cell in unknown if cell}
        guesses = [f"{quoted(guess)} for {quoted(cell)}" for cell, guess in near.items() if guess]
        remedy = f"Did you mean {listing(guesses)}?" if guesses else "Correct or remove the row."
        table.refuse(found < 0, name, f"no {self.noun} of the study has this name. {remedy}")
        return found.astype(float)

    def _measures(self) -> Ints:
        names = [each.name for each in self._of("measure")]
        found = self._agreed(dict(zip(names, gather(self._measures_in, names), strict=True)))
        return np.nan_to_num(found, nan=self.default_measure).astype(np.int64)

    def _measures_in(self, name: str) -> Floats:
        cells, problems = self.table.text(name), Problems()
        found = {cell: self.words.matches(cell) for cell in dict.fromkeys(cells)}
        sites = {column_key(site.name) for site in self.study.sites}
        for word in [word for word in found if len(found[word]) != 1 or column_key(word) in sites][:8]:
            is_site = column_key(word) in sites
            fault = f"a list holds only lines. {TO_KEEP_SITES}" if is_site else self.words.fault(word)
            problems.attempt(self.table.refuse_cells, name, word.__eq__, fault)
        problems.raise_any()
        return np.array([found[cell][0] for cell in cells], dtype=float)

    def _years(self) -> Floats:
        """Years of the calendar, or counted from 1. Those that start as late as 27 could be either."""
        columns = {}
        for name in (each.name for each in self._of("year")):
            cells = [re.sub(r"(?i)^FY ?", "", cell) for cell in self.table.text(name)]
            columns[name] = years = with_cells(self.table, name, cells).numbers(name, blank=np.nan)
            are_counted = (years < _SHORT_YEARS_FROM).any() and not (years >= 1900).any()
            least, most = (1, MOST_YEARS) if are_counted else (1900, 2200)
            wrong = (years < least) | (years > most) | (years % 1 > 0)
            self.table.refuse(wrong, name, "not a year. Write it in full, such as 2027, or count all from 1.")
        return self._agreed(columns)

    def _check_bury_column(self) -> None:
        if name := self.table.find(*_BURY_COLUMNS):
            fault = "every branch in a list of lines is buried, whatever this column says."
            remedy = "Remove the rows of those that are not, or else the column."
            self.table.refuse_cells(name, lambda c: not c or FLAGS.get(c.lower()) == 0, f"{fault} {remedy}")
            if all(cell.lower() in FLAGS for cell in self.table.text(name)):
                self.used.add(name)

    def _shares(self) -> Floats:
        """Each row's miles over those of its branch. A branch of no length can only be treated whole."""
        table, length, columns = self.table, self.length, {}
        for each in self._of("part", "miles"):
            values = self.amounts[each][0] * (each.unit or 1.0)
            if each.role == "part":
                table.refuse(values > 1 + 1e-9, each.name, "more than the whole. Write 0.25 or 25%.")
            elif each.unit is None:
                self._warn(f"{quoted(each.name)} gives no unit, and is taken to be in miles.")
            columns[each] = values * (length if each.role == "part" else 1.0)
        # Miles come first, since a rounded part is the coarser figure.
        ordered = {each.name: columns[each] for each in self._of("miles", "part")}
        self.miles = self._agreed(ordered, 2 * _ROUNDING + _ROUNDING * length * bool(self._of("part")))
        share = np.divide(self.miles, length, out=np.ones(len(table)), where=length > 0)
        for each in self._of("part"):
            part = self.amounts[each][0] * (each.unit or 1.0)
            share = np.where(
                np.isfinite(part) & ((length == 0) | np.isclose(part, share, 1e-9, 0)), part, share
            )

        whole = np.isnan(self.miles)
        table.select(whole).refuse_duplicates(self.places[0], self.branch[whole])
        if columns and whole.any():
            self._warn(f"with no miles, these are taken as the whole {self.noun}: row {self._rows(whole)}.")
        self._check_one_plan()
        return np.where(whole, 1.0, share)

    def _check_one_plan(self) -> None:
        """A sweep's table of treated lines holds all its plans, whose rows must not be added up."""
        if "model" in self.table and "budget" in self.table:
            plans = list(zip(self.table.text("model"), self.table.text("budget"), strict=True))
            if len(set(zip(plans, self.branch.tolist(), strict=True))) > len(set(self.branch.tolist())):
                fault = "the table holds several plans. Keep the rows of one model and budget."
                self.table.refuse([plan != plans[0] for plan in plans], "budget", fault)

    def _spending(self, share: Floats) -> Floats:
        """What each row costs in millions, or NaN."""
        whole = self.own[self.measure, self.branch]
        rate = np.divide(whole, self.length, out=np.zeros(len(whole)), where=self.length > 0)

        def spent(heading: Heading) -> Floats:
            if heading.role == "cost":
                return self._millions(heading, whole * share)
            if heading.per is None and any(each.unit not in {None, 1.0} for each in self._of("miles")):
                raise InputError(
                    f"{self.table.where}: the lengths are not in miles, so {quoted(heading.name)} is "
                    "unclear. Head it 'Cost per mile', 'Cost per foot' or 'Cost per km'."
                )
            per = heading.per or 1.0
            by_mile = self._millions(heading, rate * per) / per
            return np.where(self.length * share > 0, by_mile * share * self.length, np.nan)

        headings = self._of("cost", "rate")
        columns = dict(zip((each.name for each in headings), gather(spent, headings), strict=True))
        # A total and a cost a mile differ by the rounding of both, and of the miles.
        largest = np.fmax.reduce([np.zeros(len(share)), *columns.values()])
        found = self._agreed(
            columns, largest * (0.05 if self._of("rate") else 0.005) + _ROUNDING * (1 + rate)
        )
        if (free := (found == 0) & (whole * share > 0)).any():
            self._warn(
                f"work is taken to cost nothing in row {self._rows(free)}. A blank takes the study's cost."
            )
        return found

    def _millions(self, heading: Heading, expected: Floats) -> Floats:
        """A column of money, checked against what the study would charge."""
        values, units = self.amounts[heading]
        if (unstated := np.isnan(units) & ~np.isnan(values)).any():
            unit, ratio = _likeliest_unit(values[unstated], expected[unstated])
            units = np.where(unstated, _MONEY[unit], units)
            if _MONEY[unit] != 1 or not 0.1 <= ratio <= 10:
                self._warn(
                    f"{quoted(heading.name)} gives no unit. By the miles, it is taken to be in {unit}."
                )
        millions = values * units
        usual = self.own.sum(axis=1)[self.measure] / (self.study.grid.branches.miles.sum() or np.inf)
        tiny = usual * _TINY_JOB * (heading.per or 1.0)
        high = (millions > _WRONG_UNIT * np.maximum(expected, tiny)) & (expected + tiny > 0)
        low = (millions > 0) & (millions * _WRONG_UNIT ** np.where(expected < tiny, 2, 1) < expected)
        if (wrong := high | low).any():
            k, unit = int(wrong.argmax()), _likeliest_unit(values[wrong], expected[wrong])[0]
            self.table.refuse(
                wrong,
                heading.name,
                f"the cost seems to be in the wrong unit. Row {self.table.rows[k]} reads as "
                f"${millions[k] * 1e6:,.0f}, where the study's cost is ${expected[k] * 1e6:,.0f}. "
                + (f"Is it in {unit}? " if _MONEY[unit] != units[k] else "")
                + "Correct the cost, the miles or the heading: 'Cost ($)', 'Cost ($000)' or 'Cost ($M)'.",
            )
        return np.asarray(millions)

    # From rows to measures x branches

    def _summed(self, values: Floats | Mask) -> Floats:
        total = np.zeros(self.own.shape)
        np.add.at(total, (self.measure, self.branch), values)
        return total

    def _fitted(self, share: Floats) -> Floats:
        listed, length = self._summed(share), self.study.grid.branches.miles
        total, overhead = listed.sum(axis=0), ~self.study.rules.already_buried
        rounding = _ROUNDING * self._summed(share > 0).sum(axis=0)
        excess = np.where(length > 0, (total - 1) * length, 0.0)
        whole = total >= 1 - 1e-9
        if self.study.outages is None:
            whole |= (total > 0) & (excess >= -rounding)
            self._refuse_parts((share > 0) & overhead[self.branch], (listed > 0).sum(axis=0) > 1, ~whole)
        if (over := (excess > rounding) & overhead).any():
            sizes = [
                f"{self._label(k)} ({total[k] * length[k]:,.2f} of {length[k]:,.2f} miles)"
                for k in np.flatnonzero(over).tolist()
            ]
            self._warn(f"more miles are listed than there are, so they are scaled to fit: {listing(sizes)}.")
        return np.asarray(listed / np.where(whole, total, 1.0))

    def _refuse_parts(self, counted: Mask, mixed: Mask, partial: Mask) -> None:
        """`mixed` and `partial` are by branch."""
        problems, name, noun = Problems(), self.places[0], self.noun
        why = f"With daily risk a {noun} is switched off whole, so treating a part would not keep it on."
        fault = f"the {noun} is given more than one measure. {why} Keep one."
        problems.attempt(self.table.refuse, counted & mixed[self.branch], name, fault)
        if (rows := counted & (partial & ~mixed)[self.branch]).any():
            k = int(rows.argmax())
            fault = (
                f"only a part of the {noun} is listed, as {self._label(self.branch[k])} has "
                f"{self.length[k]:,.2f} miles in the study. {why} List all its miles, or remove the column "
                f"{quoted(self._of('miles', 'part')[0].name)}."
            )
            problems.attempt(self.table.refuse, rows, name, fault)
        problems.raise_any()

    def _whole_costs(self, share: Floats, spent: Floats, extent: Floats) -> Floats:
        listed, own = self._summed(share), self.own
        if (idle := (spent > 0) & (listed[self.measure, self.branch] == 0)).any():
            self._warn(f"a cost with no miles is not counted: row {self._rows(idle)}.")
        total = self._summed(np.where(np.isnan(spent), own[self.measure, self.branch] * share, spent))
        # Costs are rounded to a dollar, or to two decimals of a larger unit.
        units = [np.nan_to_num(self.amounts[each][1], nan=1.0) for each in self._of("cost")]
        units = [np.where(spent > 0, unit, 0.0) for unit in units]
        rounding = self._summed(np.max([np.full(len(share), 1e-4), *units], axis=0) * _ROUNDING)
        rounding = np.minimum(rounding, 0.002 * total) + 1e-9 * total
        is_own = np.abs(total - own * listed) <= rounding
        # Rounded miles beside the study's own cost of the whole make no new cost a mile.
        is_whole = (extent == 1) & (np.abs(listed - 1) * self.study.grid.branches.miles <= _ROUNDING)
        is_own |= is_whole & (np.abs(total - own) <= rounding)
        return total / np.where((extent > 0) & ~is_own, listed, np.nan)

    # Warnings

    def _warn(self, finding: str) -> None:
        self.warnings.append(f"{self.table.where}: {finding}")

    def _rows(self, rows: Mask) -> str:
        return listing(self.table.rows[rows])

    def _label(self, branch: int) -> str:
        segments = self.study.segments
        return segments.name[branch] if segments else f"branch {branch + 1}"

    def _note_unused(self) -> None:
        table, used = self.table, set(map(column_key, self.used))
        unused = [name for name in dict.fromkeys(table.columns) if column_key(name) not in used]
        is_export = "risk_reduction" in table
        unused = [name for name in unused if not (is_export and _RESULT.fullmatch(column_key(name)))]
        named = list(map(quoted, unused))
        for k, name in enumerate(table.header):
            cells = table.cells[:, k].tolist()
            if not column_key(name) and any(cells):
                named.append(f"column {k + 1}, which has no heading")
            if name in unused and (dropped := {cell for cell in set(cells) if _DROPPED.search(cell)}):
                rows = self._rows(np.array([cell in dropped for cell in cells]))
                marks = listing(map(quoted, sorted(dropped)))
                self._warn(
                    f"row {rows} is counted, though {quoted(name)} says {marks}. "
                    "Remove any work that will not be done."
                )
        if named:
            buried = not self._of("measure") and self.default_measure == BURIAL
            self._warn(
                f"these columns are not used: {', '.join(named)}."
                + " With no column 'Measure', every row is buried." * buried
                + f" With no column 'Miles', each row is a whole {self.noun}."
                * (not self._of("miles", "part"))
                + " With no column 'Cost', the costs are the study's." * (not self._of("cost", "rate"))
            )

    def _note_rules(self, extent: Floats) -> None:
        rules, taken = self.study.rules, extent > 0

        def note(branches: Mask, finding: str) -> None:
            if branches.any():
                self._warn(f"{finding}: {listing(map(self._label, np.flatnonzero(branches).tolist()))}.")

        note(taken.any(axis=0) & rules.already_buried, "work is left out where the line is already buried")
        allowed = [~rules.never_bury, *(measure.allowed for measure in self.study.measures)]
        for name, listed, may in zip(self.words.names, taken, allowed, strict=True):
            note(listed & ~may & ~rules.already_buried, f"{name} is counted as listed, though ruled out on")


def _likeliest_unit(values: Floats, expected: Floats) -> tuple[str, float]:
    """The unit that brings these costs nearest to the study's, and their ratio to them in that unit."""
    known = (values > 0) & (expected > 0)
    if not known.any():
        return "millions of dollars", 1.0
    known &= expected >= np.median(expected[known])  # the larger jobs have the more usual costs a mile
    ratio = float(np.median(values[known] / expected[known]))
    unit = min(_MONEY, key=lambda unit: abs(np.log(ratio * _MONEY[unit])))
    return unit, ratio * _MONEY[unit]
