"""Vulnerability indices: which tracts each one flags."""

from dataclasses import dataclass

import numpy as np

from emberline.errors import InputError
from emberline.inputs.people import mapping
from emberline.inputs.people.assignment import JoinedTracts
from emberline.inputs.people.mapping import POPULATION, PeopleSection, Rule
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.table import column_key
from emberline.inputs.text import listing
from emberline.study import Floats, Mask

SVI_RANK = 0.75
MODIFIED_CEJST = Rule(
    all_of=(
        Rule(column="low_income_percentile", percentile_at_least=50),
        Rule(column="wildfire_percentile", percentile_at_least=75),
    )
)

# Tracts per state in the 2010 Census, by FIPS code. They tell a whole state's file from an excerpt.
# fmt: off
_STATE_TRACTS = {
    1: 1181, 2: 167, 4: 1526, 5: 686, 6: 8057, 8: 1249, 9: 833, 10: 218, 11: 179, 12: 4245, 13: 1969,
    15: 351, 16: 298, 17: 3123, 18: 1511, 19: 825, 20: 770, 21: 1115, 22: 1148, 23: 358, 24: 1406,
    25: 1478, 26: 2813, 27: 1338, 28: 664, 29: 1393, 30: 271, 31: 532, 32: 687, 33: 295, 34: 2010,
    35: 499, 36: 4919, 37: 2195, 38: 205, 39: 2952, 40: 1046, 41: 834, 42: 3218, 44: 244, 45: 1103,
    46: 222, 47: 1497, 48: 5265, 49: 588, 50: 184, 51: 1907, 53: 1458, 54: 484, 55: 1409, 56: 132, 72: 945,
}
# fmt: on
_WHOLE_STATE = 0.85
_TOLERANCE = 1e-9  # a share that was multiplied by a population and divided again must still meet its limit


def index_counts(
    joined: JoinedTracts, chosen: Mask, section: PeopleSection, sources: Sources
) -> dict[str, Floats]:
    """The people in each index that is worked out here: all the people of the tracts that it flags."""
    tests, problems, flags = _TractTests(joined, chosen, []), Problems(), {}
    given = {*joined.counts, *section.rules}
    if "svi" not in given and joined.values.keys() >= set(mapping.SVI_THEMES):
        themes = [_svi_ranks(joined, theme, sources) for theme in mapping.SVI_THEMES]
        flags["svi"] = tests.svi(themes, as_published=section.svi_ranks == "published")
        whose = "published" if section.svi_ranks == "published" else "state's"
        sources.assumptions["Index svi"] = f"Tracts at or above the {whose} 75th percentile in any SVI theme."
    rules = dict(section.rules)
    if "modified_cejst" not in given and joined.values.keys() >= set(mapping.CEJST_PERCENTILES):
        rules = {"modified_cejst": MODIFIED_CEJST} | rules
    for name, rule in rules.items():
        where = f"{sources.study_file}: people.rules.{name}"
        with problems.gathering():
            if name in joined.counts and name not in mapping.PUBLISHED_INDICES:
                raise InputError(
                    f"{where}: {name} is a count in the files already. Give the index another name."
                )
            flags[name] = tests.meets(rule, where)
            sources.assumptions[f"Index {name}"] = f"Tracts where {_in_words(rule)}."
    problems.raise_any()
    sources.warnings += dict.fromkeys(tests.warnings)
    return {name: joined.population * flagged for name, flagged in flags.items()}


def _svi_ranks(joined: JoinedTracts, theme: str, sources: Sources) -> Floats:
    """A theme's ranks from 0 to 1."""
    values = joined.values[theme]
    whole = 100 if mapping.runs_to_100(values) else 1
    if (stray := (values < 0) | (values > whole)).any():
        field = joined.used[theme][0]
        raise InputError(
            f"{sources.study_file}: people.tracts: {field.origin} in {field.file} is not a rank from 0 to "
            f"{whole} in tract {listing(joined.id[stray])}. Correct it, or write -999 if it is missing."
        )
    return values / whole


@dataclass
class _TractTests:
    """Tests the `chosen` tracts. Percentiles are over all the tracts of a state, chosen or not."""

    joined: JoinedTracts
    chosen: Mask
    warnings: list[str]

    def svi(self, themes: list[Floats], *, as_published: bool) -> Mask:
        """At or above the 75th percentile in any theme."""
        flags = [ranks >= (SVI_RANK if as_published else self._svi_limit(ranks)) for ranks in themes]
        return np.asarray(np.any(flags, axis=0))

    def _svi_limit(self, ranks: Floats) -> Floats:
        limit, partial = self._percentile(ranks, 100 * SVI_RANK)
        # A state's own file is ranked in the state already, and an excerpt cannot be ranked again.
        moved = (np.abs(limit - SVI_RANK) > 0.002) & ~np.isin(self.joined.state, partial)
        if partial:
            self.warnings.append(
                f"The SVI covers only part of state {listing(partial)}, so its ranks are used as published. "
                "They are in-state ranks only if they came from the state's own file."
            )
        if (np.abs(limit[moved] - SVI_RANK) > 0.02).any():
            self.warnings.append(
                "The SVI's themes are not in-state ranks, so they are ranked again within each state. "
                'To keep them as they are, set people.svi_ranks = "published".'
            )
        return np.where(moved, limit, SVI_RANK)

    def meets(self, rule: Rule, where: str) -> Mask:
        """A tract whose value is missing does not meet a limit on it."""
        if rule.column is None:
            combine = np.logical_and if rule.all_of else np.logical_or
            return np.asarray(combine.reduce([self.meets(part, where) for part in rule.all_of + rule.any_of]))
        values = self._column(rule.column, where)
        flags = ~np.isnan(values)
        for sign, limit, percentile in (
            (1, rule.at_least, rule.percentile_at_least),
            (-1, rule.at_most, rule.percentile_at_most),
        ):
            if limit is not None:
                _refuse_other_scale(rule.column, values, limit, where)
                flags &= sign * (values - limit) >= -_TOLERANCE
            if percentile is not None:
                limits, partial = self._percentile(values, percentile)
                flags &= sign * (values - limits) >= -_TOLERANCE
                self._warn_of_percentile(rule.column, values, limits, percentile, partial)
        return flags

    def _column(self, column: str, where: str) -> Floats:
        joined, name = self.joined, column_key(column)
        people = np.where(joined.population > 0, joined.population, np.nan)
        known = {f"{group}_share": count / people for group, count in joined.counts.items()}
        known |= {POPULATION: joined.population} | joined.counts | joined.values
        if name not in known:
            raise InputError(
                f"{where}: no file has a column {column!r}.{mapping.suggestion(name, known)} "
                f"Give a header of one of the files, or one of: {listing(known, 30)}."
            )
        return known[name]

    def _percentile(self, values: Floats, percentile: float) -> tuple[Floats, list[str]]:
        """For each tract, that percentile of its state's values. Also the states with tracts missing."""
        limits, partial = np.full(len(values), np.nan), []
        ranked = ~np.isnan(values) & (self.joined.population != 0)
        for state in np.unique(self.joined.state[self.chosen]).tolist():
            inside = self.joined.state == state
            if (given := values[inside & ranked]).size:
                limits[inside] = np.percentile(given, percentile)
                if given.size < _WHOLE_STATE * _STATE_TRACTS.get(int(state or 0), 0):
                    partial.append(state)
        return limits, partial

    def _warn_of_percentile(
        self, column: str, values: Floats, limits: Floats, percentile: float, partial: list[str]
    ) -> None:
        if partial:
            self.warnings.append(
                f"Percentiles of {column} are among the tracts given, which are only part of state "
                f"{listing(partial)}. Give the whole state's file for in-state percentiles."
            )
        if (tied := np.isclose(values, limits)[self.chosen]).mean() > 0.2 and tied.sum() > 5:
            self.warnings.append(
                f"{tied.mean():.0%} of the tracts tie at percentile {percentile:g} of {column}, "
                "and all of them meet that limit."
            )


def _refuse_other_scale(column: str, values: Floats, limit: float, where: str) -> None:
    """A limit of 90 on a scale of 0 to 1, or 0.9 on one of 0 to 100, would flag all tracts or none."""
    largest, name = float(np.nanmax(values, initial=0)), column_key(column)
    if (0 < largest <= 1 < limit) or ("percentile" in name and 0 < limit < 1 < largest):
        scale = "0 to 1" if largest <= 1 else "0 to 100"
        raise InputError(
            f"{where}: {column!r} runs from {scale}, so a limit of {limit:g} is on another scale. "
            f"Give the limit from {scale}."
        )


def _in_words(rule: Rule) -> str:
    if rule.column is None:
        rules = rule.all_of + rule.any_of
        parts = (_in_words(part) if part.column else f"({_in_words(part)})" for part in rules)
        return (" and " if rule.all_of else " or ").join(parts)
    limits = (
        ("at least {:g}", rule.at_least),
        ("at most {:g}", rule.at_most),
        ("at or above the state's percentile {:g}", rule.percentile_at_least),
        ("at or below the state's percentile {:g}", rule.percentile_at_most),
    )
    given = (text.format(limit) for text, limit in limits if limit is not None)
    return f"{rule.column} is {' and '.join(given)}"
