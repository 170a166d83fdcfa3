"""What each further dollar does, for each group."""

from __future__ import annotations

from functools import partial

import pandas as pd

from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Option, Section, Switch, Table, Text, column
from emberline.reporting.figures import charts
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import GROUP, by_income, lost_column, of_kinds
from emberline.results.comparisons import stacked
from emberline.results.metrics.aggregation import population_groups
from emberline.results.metrics.groups import benefits_by_group, shed_by_group
from emberline.results.plan import Plan

_CURVES = (
    (
        "shed_fraction",
        "Loss",
        "Share of {demand} lost",
        "A curve that stays high is a group that the money does not reach.",
    ),
    (
        "shed_kwh_per_person",
        "Loss per {person}",
        "{small_unit}",
        "The loss of the average member of each group.",
    ),
    (
        "dollars_per_person",
        "Spending per {person}",
        "Dollars",
        "More spending near a group need not mean less loss. What falls where no one is served is left out.",
    ),
    (
        "risk_reduction_per_person",
        "Risk removed per {person}",
        "Units of risk",
        "The fire risk that the investments take off the {line}s, where {people} are served.",
    ),
)


def budgets(scope: Scope) -> Section:
    models = scope.swept_models
    blocks: list[Block] = []
    if models:
        by_model = [
            Option(model, {"model": model}, _one_model(model, scope.of_model(model))) for model in models
        ]
        blocks.append(Switch("model", by_model, "Choose a model that has plans at several budgets."))
    if len(models) > 1:
        each = partial(_under_each_model, scope, "budget_by_model", caption="Lower is better for this group.")
        options = [
            Option(name, {"group": name}, [each(name)], words.label(name))
            for name in population_groups(scope.study)
        ]
        blocks += [Switch("group", options)] if options else []
        blocks.append(
            _under_each_model(scope, "budget_overall", OVERALL, "What the same plans do to the total.")
        )
    if models and scope.baseline:
        blocks.append(Text(f"Every curve starts from the no-budget plan, {scope.baseline.model}.", "absent"))
    return Section("budgets", "Budgets", "What a larger budget does", blocks)


def against_budget(
    name: str, title: str, caption: str, series: list[charts.Series], unit: str, percent: bool
) -> Chart:
    draw = partial(charts.against_budget, series=series, unit=unit, percent=percent)
    return Chart(name, title, caption, draw)


def _per_person(plan: Plan) -> pd.DataFrame:
    keys = ["group", "kind"]
    benefits = benefits_by_group(plan)[[*keys, "dollars_per_person", "risk_reduction_per_person"]]
    return shed_by_group(plan)[[*keys, "shed_fraction", "shed_kwh_per_person"]].merge(benefits, on=keys)


def _one_model(model: str, plans: list[Plan]) -> list[Block]:
    table = stacked(plans, _per_person).drop(columns="model")
    study = plans[0].study
    person, has_risk = study.terms.person, all_risk(study) > 0
    groups, bands = of_kinds(table, "overall", "protected"), by_income(table, study)
    blocks: list[Block] = []
    for key, *texts in _CURVES if has_risk else _CURVES[:-1]:
        title, unit, caption = (words.worded(study, text) for text in texts)
        series, percent = _series(groups, key), key == "shed_fraction"
        blocks.append(against_budget(f"budget_{key}", f"{title}, {model}", caption, series, unit, percent))
    if study.people.income_bands:
        title, caption = f"Loss by income, {model}", "By the median household income of each census tract."
        blocks.append(
            against_budget(
                "budget_income",
                title,
                caption,
                _series(bands, "shed_fraction"),
                words.share_lost(study),
                True,
            )
        )
    columns = [
        GROUP,
        column("Budget", "budget", fmt.compact, "$ million"),
        lost_column(study),
        column(f"Lost per {person}", "shed_kwh_per_person", fmt.number, study.terms.small_unit),
        column(f"Spent per {person}", "dollars_per_person", fmt.number, "dollars"),
        *[column(f"Risk removed per {person}", "risk_reduction_per_person", fmt.compact)] * has_risk,
    ]
    rows = [row for _, part in table.groupby("group", sort=False) for row in part.to_dict("records")]
    title = f"The figures behind these charts, {model}"
    return [*blocks, Table("by_budget", title, "", table, columns, rows, folded=True)]


def _series(table: pd.DataFrame, key: str) -> list[charts.Series]:
    return [
        charts.Series(words.label(name), part[key], slot - 1 if slot else None, part["budget"])
        for slot, (name, part) in enumerate(table.groupby("group", sort=False))
    ]


def _under_each_model(scope: Scope, name: str, group: str, caption: str) -> Chart:
    series = []
    for slot, model in enumerate(scope.swept_models):
        plans = scope.of_model(model)
        losses = [plan.shed_fraction[group] for plan in plans]
        series.append(charts.Series(model, losses, slot, [plan.budget for plan in plans]))
    title = f"{words.label(group)}: loss under each model"
    return against_budget(name, title, caption, series, words.share_lost(scope.study), True)
