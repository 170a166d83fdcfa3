"""Columns, row filters and charts that several sections use."""

import math
from functools import partial

import pandas as pd

from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL
from emberline.reporting import charts, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Cell, Chart, Column, Row
from emberline.reporting.scope import Scope
from emberline.reporting.wording import network_wording
from emberline.results.comparisons import clearly_less, shed_span, switches_for_risk, worst_off
from emberline.results.metrics.groups import shed_by_group
from emberline.results.plan import Plan
from emberline.study import Study

FLAG = "\N{BLACK UP-POINTING TRIANGLE}"


def _group(row: Row) -> Cell:
    name, kind = words.group(row["group"], row["kind"])
    return Cell(name, "no one here is in it" if row.get("people") == 0 else kind)


GROUP = Column("Group", _group, numeric=False)
RATIO = Column.of("Benefit-cost ratio", "ratio", fmt.ratio)


def outcome(status: str, detail: str) -> Cell:
    return Cell(words.status(status), detail, flagged=status != "within_gap")


def model_column(scope: Scope) -> Column:
    return Column("Model", lambda row: Cell(*scope.titles[row["model"]]), numeric=False)


def shed_column(study: Study, heading: str, key: str = "shed_mwh") -> Column:
    return Column.of(heading, key, fmt.number, study.terms.unit)


def bus_column(study: Study) -> Column:
    def cell(row: Row) -> Cell:
        return Cell(row["name"], network_wording(study).number(study.terms.bus, row["bus"]))

    return Column(study.terms.bus.capitalize(), cell, numeric=False)


def cost_column(heading: str = "Cost", key: str = "cost") -> Column:
    return Column.of(heading, key, fmt.tenths, "$ million")


def lost_column(study: Study, key: str = "shed_fraction") -> Column:
    return Column.of(words.lost(study), key, fmt.percent)


def risk_columns(study: Study) -> list[Column]:
    """The live risk, if the study has any risk."""

    def cell(row: Row) -> Cell:
        live = row["live_risk"]
        return Cell(fmt.share(row["live_risk_fraction"]), fmt.compact(live) if math.isfinite(live) else "")

    return [Column("Live risk", cell, "of all risk", key="live_risk")] if all_risk(study) > 0 else []


def of_kinds(table: pd.DataFrame, *kinds: str) -> pd.DataFrame:
    return table[table["kind"].isin(kinds)]


def by_income(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Everyone, then the bands from the poorest. They are found by name, as a band may be protected."""
    return pd.concat(table[table["group"] == name] for name in (OVERALL, *study.people.income_bands))


def without_bands(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["kind"] != "income band"]


def marked_groups(plan: Plan, baseline: Plan | None) -> pd.DataFrame:
    """`shed_by_group`, with two more columns that the report flags.

    A group is `harmed` if it clearly loses more than with no budget. It is `left_behind` if it is the
    protected group that is worst off, clearly above everyone, and by more than the paper's ratio.
    """
    table, worst = shed_by_group(plan), worst_off(plan)[:1]
    funded = plan is not baseline
    behind = [name for name in worst if funded and shed_span(plan, name)[0] > shed_span(plan)[1]]
    if switches_for_risk(plan.problem):  # such a plan sheds more on purpose, to lower the risk
        baseline = None
    return table.assign(
        harmed=[baseline is not None and clearly_less(baseline, plan, name) for name in table["group"]],
        left_behind=table["unfair"] & table["group"].isin(behind),
    )


def loss_cell(row: Row) -> Cell:
    share = row["shed_fraction"] if row["demand_mwh"] > 0 else math.nan
    return Cell(fmt.percent(share), flagged=row.get("harmed", False))


def ratio_cell(row: Row) -> Cell:
    return Cell(fmt.times(row["unfairness_ratio"]), flagged=row["left_behind"])


def line_name(study: Study, row: Row, remark: str = "") -> Cell:
    name, details = network_wording(study).line_name(row)
    return Cell(name, ", ".join(filter(None, [*details, remark])))


def place_of(study: Study, row: Row) -> Cell:
    """The line or the bus of a row of `named_projects`."""
    if pd.isna(row["branch"]):
        return bus_column(study).cell(row)
    return line_name(study, row)


def against_budget(
    name: str, title: str, caption: str, series: list[charts.Series], unit: str, percent: bool = True
) -> Chart:
    return Chart(name, title, caption, partial(charts.against_budget, series, unit, percent))
