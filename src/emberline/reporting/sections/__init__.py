"""The report's sections, in the order in which they are read."""

from dataclasses import replace

from emberline.reporting.blocks import Map, Section
from emberline.reporting.scope import Scope
from emberline.reporting.sections import (
    assumptions,
    comparison,
    losses,
    rivals,
    spending,
    summary,
    validation,
)
from emberline.reporting.wording import network_wording


def _map(scope: Scope) -> Section:
    blocks = [Map()] if network_wording(scope.study).is_placed else []
    return Section("map", "Map", "Where it happens", blocks)


_ABOUT_PLANS = (
    summary.hours,
    summary.value,
    validation.season,
    summary.in_detail,
    comparison.frontier,
    validation.evaluation,
    _map,
    losses.losses,
    spending.spending,
    spending.sites,
    comparison.measures,
    comparison.comparison,
    spending.budgets,
    losses.missed_by_indices,
    validation.ac_check,
)


def sections_of(scope: Scope) -> list[Section]:
    """The sections that have something to say about these results."""
    if scope.results.kind == "backtest":
        found = validation.backtest(scope)
    else:
        about_plans = [section(scope) for section in _ABOUT_PLANS if scope.plans]
        opening = [summary.summary(scope)]
        if scope.results.is_comparison:
            chosen = replace(opening[0], anchor="plan", short="One plan", title="The plan chosen at the top")
            opening = [rivals.answer(scope), rivals.side_by_side(scope), rivals.what_changes(scope), chosen]
        found = [*opening, *about_plans, assumptions.certainty(scope)]
    found += [assumptions.unmatched(scope), assumptions.assumptions(scope)]
    return [section for section in found if section.blocks]
