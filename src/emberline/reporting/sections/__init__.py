"""The report's sections, a module each, in the order in which they are read."""

from __future__ import annotations

from emberline.reporting.blocks import Map, Section
from emberline.reporting.maps.layers import is_placed
from emberline.reporting.scope import Scope
from emberline.reporting.sections.ac_check import ac_check
from emberline.reporting.sections.aggregation import aggregation
from emberline.reporting.sections.assumptions import assumptions
from emberline.reporting.sections.backtest import backtest
from emberline.reporting.sections.budgets import budgets
from emberline.reporting.sections.certainty import certainty
from emberline.reporting.sections.comparison import comparison
from emberline.reporting.sections.evaluation import evaluation
from emberline.reporting.sections.frontier import frontier
from emberline.reporting.sections.hours import hours
from emberline.reporting.sections.losses import losses
from emberline.reporting.sections.measures import measures
from emberline.reporting.sections.season import season
from emberline.reporting.sections.sites import sites
from emberline.reporting.sections.spending import spending
from emberline.reporting.sections.summary import in_detail, summary
from emberline.reporting.sections.unmatched import unmatched
from emberline.reporting.sections.value import value


def sections_of(scope: Scope) -> list[Section]:
    """Those that have something to say about these results."""
    last = unmatched(scope), assumptions(scope)
    if scope.results.kind == "backtest":
        return [section for section in (*backtest(scope), *last) if section.blocks]
    found = [summary(scope)]
    if scope.plans:
        found += [section(scope) for section in (hours, value, season, in_detail, frontier, evaluation)]
        found.append(Section("map", "Map", "Where it happens", [Map()] * is_placed(scope.study)))
        rest = (losses, spending, sites, measures, comparison, budgets, aggregation, ac_check)
        found += [section(scope) for section in rest]
    return [section for section in (*found, certainty(scope), *last) if section.blocks]
