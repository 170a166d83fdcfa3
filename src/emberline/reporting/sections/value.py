"""Whether a plan is worth its money, on the study's own terms. Without `[economics]` there is no section."""

from __future__ import annotations

import math
from dataclasses import asdict
from functools import partial

import pandas as pd

from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import (
    Block,
    Cell,
    Column,
    Headlines,
    Option,
    Row,
    Section,
    Switch,
    Table,
    Text,
    column,
)
from emberline.reporting.figures import charts
from emberline.reporting.opening import lived, what_it_is_worth
from emberline.reporting.scope import Scope
from emberline.reporting.sections.budgets import against_budget
from emberline.results.comparisons import best_budgets
from emberline.results.metrics.economics import appraise, has_values, sensitivity, terms_of
from emberline.results.plan import Plan
from emberline.study import Measure, Site, Study

_ratio = partial(fmt.fixed, places=2)


def value(scope: Scope) -> Section:
    blocks: list[Block] = []
    if scope.study.economics is not None and scope.funded:
        blocks = [scope.by_plan(lambda plan: _blocks(*lived(plan, scope.baseline)))]
        if has_values(scope.study.economics) and scope.swept_models and scope.baseline:
            options = [Option(name, {"model": name}, _budgets(scope, name)) for name in scope.swept_models]
            blocks.append(Switch("model", options))
        blocks.append(Text(_terms(scope.study), "absent"))
    return Section("value", "Value", "Is it worth the money?", blocks)


def _terms(study: Study) -> str:
    terms, unit = terms_of(study), study.terms.unit.removesuffix("s")
    values = (
        [f"lost power at {fmt.dollars(terms.value_of_shed)} a {unit}"]
        if terms.value_of_shed is not None
        else []
    )
    values += (
        [f"a unit of risk at ${fmt.compact(terms.value_of_risk)}"] if terms.value_of_risk is not None else []
    )
    measures: list[Measure | Site] = [*study.measures, *study.sites]
    differ = any(each.life_years or each.upkeep is not None for each in measures)
    own = " Some measures have their own life or upkeep." if differ else ""
    valued = f"It values {fmt.listed(values)}." if values else "It gives no value, and none is assumed."
    return (
        f"The study assumes that its horizon stands for {fmt.years(terms.horizon_years)}, a discount rate of "
        f"{fmt.setting(terms.discount_rate)}, a life of {fmt.compact(terms.life_years)} years, and upkeep of "
        f"{fmt.setting(terms.upkeep)} of the cost each year.{own} {valued}"
        + (" Fire risk has no value in these figures." if terms.value_of_risk is None else "")
    )


def _blocks(plan: Plan, baseline: Plan | None) -> list[Block]:
    if plan.cost == 0:
        return [Text("This plan spends nothing.")]
    if baseline is None:
        return [Text(what_it_is_worth(plan, None))]
    figures, unit = appraise(plan, baseline), plan.study.terms.unit.removesuffix("s")
    saved = f"{words.shed(plan.study, figures.yearly_shed_removed)} saved a year"
    items = [("Yearly cost", _short(figures.yearly_cost), f"for {fmt.money(plan.cost)} now")]
    if not math.isnan(figures.yearly_benefit):
        verdict = "the benefit covers the cost" if figures.ratio >= 1 else "the benefit is less than the cost"
        items.append(("Yearly benefit", _short(figures.yearly_benefit), "at the study's values"))
        items.append(("Benefit-cost ratio", _ratio(figures.ratio), verdict))
    items.append(("Break-even value", fmt.dollars(figures.break_even), f"a {unit}, with {saved}"))
    blocks: list[Block] = [Headlines(items)]
    if figures.yearly_risk_removed < 0:
        counted = (
            "That counts against it." if terms_of(plan.study).value_of_risk else "That is not priced here."
        )
        more = fmt.compact(-figures.yearly_risk_removed)
        cap = ", within the cap" * math.isfinite(plan.study.risk.cap)
        blocks.append(Text(f"The plan leaves {more} more units of fire risk live each year{cap}. {counted}"))
    return [*blocks, _sensitivity(plan, baseline)]


def _short(millions: float) -> str:
    return fmt.money(millions).replace(" million", "M")


def _sensitivity(plan: Plan, baseline: Plan) -> Table:
    table, terms = sensitivity(plan, baseline), terms_of(plan.study)
    unit = plan.study.terms.unit.removesuffix("s")
    rows = [{**part.iloc[0], "ratios": part["ratio"].tolist()} for _, part in table.groupby("discount_rate")]

    def rate(row: Row) -> Cell:
        own = row["discount_rate"] == terms.discount_rate
        return Cell(fmt.setting(row["discount_rate"]), "the study's" if own else "")

    columns = [
        Column("Discount rate", rate, numeric=False),
        column("Yearly cost", "yearly_cost", fmt.number, "$ million"),
        column("Break-even value", "break_even", fmt.dollars, f"a {unit}"),
    ]
    caption = (
        "The plan stays as it is. It pays wherever the value of lost power is above the break-even value."
    )
    for at, worth in enumerate(table["value_of_shed"].dropna().unique()):
        own = ", the study's" if worth == terms.value_of_shed else ""
        columns.append(Column(f"Ratio at {fmt.dollars(worth)}", partial(_verdict, at), f"a {unit}{own}"))
    return Table("sensitivity", "How the verdict moves", caption, table, columns, rows)


def _verdict(at: int, row: Row) -> Cell:
    return Cell(_ratio(row["ratios"][at]), "pays" if row["ratios"][at] >= 1 else "")


def best_budget(plans: list[Plan]) -> str:
    """`plans` are one model's."""
    if not (best := best_budgets(plans)):
        return f"No budget of {plans[-1].model} here brings more than it costs, at the study's values."
    net = ((best[0].every_day or best[0]).economics or {})["net_benefit"] or 0.0
    edge = " A larger one might bring more." if best[0].budget == max(plan.budget for plan in plans) else ""
    return (
        f"Of the budgets solved for {best[0].model}, {fmt.money(best[0].budget)} has the most net benefit: "
        f"{fmt.money(net)} a year.{edge}"
    )


def _budgets(scope: Scope, model: str) -> list[Block]:
    plans = scope.of_model(model)
    best = best_budgets(plans)
    table = pd.DataFrame(
        {
            "budget": plan.budget,
            **asdict(appraise(*lived(plan, scope.baseline))),
            "most_net_benefit": plan in best,
        }
        for plan in plans
    )
    columns = [
        Column(
            "Budget",
            lambda row: Cell(fmt.money(row["budget"]), "most net benefit" if row["most_net_benefit"] else ""),
            numeric=False,
        ),
        column("Yearly cost", "yearly_cost", fmt.number, "$ million"),
        column("Yearly benefit", "yearly_benefit", fmt.number, "$ million"),
        column("Net benefit", "net_benefit", fmt.number, "$ million a year"),
        column("Ratio", "ratio", _ratio),
    ]
    series = [
        charts.Series("Benefit", table["yearly_benefit"], 0, table["budget"]),
        charts.Series("Cost", table["yearly_cost"], None, table["budget"]),
    ]
    reading = "The net benefit is the height of the benefit above the cost."
    return [
        Table("net_benefit", f"Net benefit by budget, {model}", best_budget(plans), table, columns),
        against_budget(
            "net_benefit", f"Benefit and cost, {model}", reading, series, "$ million a year", False
        ),
    ]
