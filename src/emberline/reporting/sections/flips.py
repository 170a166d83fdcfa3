"""Where the verdict flips: a chart that ranks the assumptions, and a table of their flip values."""

import math
from collections.abc import Callable
from functools import partial

from emberline.reporting import charts, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Cell, Chart, Column, Row, Table, Text, grouped
from emberline.results.metrics import flips
from emberline.results.metrics.economics import appraise
from emberline.results.plan import Plan

_TITLES = {
    flips.COSTS: "Costs",
    flips.LIVES: "Lives",
    flips.RATE: "Discount rate",
    flips.SHED: "Value of lost power",
    flips.RISK: "Value of fire risk",
}
_FORMS: dict[str, Callable[[float], str]] = {
    flips.COSTS: fmt.money,
    flips.LIVES: fmt.years,
    flips.SHED: fmt.dollars,
    flips.RISK: lambda value: f"${fmt.compact(value)}",
}


def blocks(plan: Plan, baseline: Plan) -> list[Block]:
    table, ratio = flips.flip_values(plan, baseline), appraise(plan, baseline).ratio
    columns = [
        Column("Assumption", _assumption, numeric=False),
        Column("The study's", lambda row: _value(row, "study_value", "none given")),
        Column("The ratio is 1 at", lambda row: _value(row, "flip_value", "no value")),
        Column.of("Change", "change", _change),
    ]
    caption = (
        "The plan stays as it is, and one assumption moves at a time. All costs move in proportion, as do "
        "all lives, and all of a measure's effects until each is 100%."
    )
    listed = Table("flip_values", "Where the verdict flips", caption, table, columns)
    ranked = grouped(table.dropna(subset="change"), "assumption")
    if not ranked:
        return [listed]
    verdict = "would no longer repay" if ratio >= 1 else "would repay"
    first, amount = _title(ranked[0]).lower(), _change(ranked[0]["change"])
    said = f"The verdict turns most on the {first}: beyond a change of {amount}, the plan {verdict} its cost."
    series = [charts.Series("", [row["change"] for row in ranked])]
    draw = partial(charts.bars, list(map(_title, ranked)), series, "Change from the study's value")
    reading = "The shorter the bar, the more the verdict rests on that assumption."
    if len(ranked) < table["assumption"].nunique():
        reading += " One that cannot flip it alone, or that has no value to start from, is only in the table."
    return [Text(said), Chart("flip_values", "How far each assumption must move", reading, draw), listed]


def _title(row: Row) -> str:
    name = row["assumption"]
    return _TITLES.get(name) or f"Effect of {words.measure(name.removeprefix(flips.EFFECT)).lower()}"


def _assumption(row: Row) -> Cell:
    return Cell(_title(row), "the plan's, in all" if row["assumption"] == flips.COSTS else row["key"])


def _value(row: Row, key: str, otherwise: str) -> str:
    return otherwise if math.isnan(row[key]) else _FORMS.get(row["assumption"], fmt.setting)(row[key])


def _change(change: float) -> str:
    return "+" * (change > 0) + fmt.share(change)
