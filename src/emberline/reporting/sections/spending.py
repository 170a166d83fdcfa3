"""What one plan buys, for whom, and how it compares with a rule of thumb."""

from __future__ import annotations

from functools import partial

import pandas as pd

from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Section, Table, Text, column
from emberline.reporting.figures import charts
from emberline.reporting.findings import against_rule_of_thumb
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import GROUP, cost_column, of_kinds, shed_column, without_bands
from emberline.reporting.sections.investments import investment_tables
from emberline.results.metrics.groups import benefits_by_group, rule_of_thumb
from emberline.results.metrics.shares import UNATTRIBUTED
from emberline.results.plan import Plan
from emberline.study import Study

_PER_PERSON = (
    (
        "dollars_per_person",
        "spending_share",
        "Spending per {person}",
        "Dollars",
        "Money spent on a group's own {buses}.",
    ),
    (
        "risk_reduction_per_person",
        "risk_reduction_share",
        "Risk removed per {person}",
        "Units of risk",
        "The fire risk that is taken off the {line}s there.",
    ),
)


def spending(scope: Scope) -> Section:
    return Section("spending", "The money", "What the money buys", [scope.by_plan(partial(_blocks, scope))])


def _blocks(scope: Scope, plan: Plan) -> list[Block]:
    study, tables = plan.study, investment_tables(plan, scope.baseline)
    if not tables:
        nothing = "builds nothing" if study.sites else f"buries no {study.terms.line}s"
        return [Text(f"This plan {nothing}."), *_rule_of_thumb(plan, scope.baseline)]
    benefits = benefits_by_group(plan)
    return [
        *tables,
        *_benefit_charts(study, benefits),
        _benefit_table(study, benefits),
        *_rule_of_thumb(plan, scope.baseline),
    ]


def _benefit_charts(study: Study, benefits: pd.DataFrame) -> list[Block]:
    groups = of_kinds(benefits, "overall", "protected", "other", "index")
    bars = partial(charts.bars, labels=[words.label(name) for name in groups["group"]], percent=False)
    nobody = of_kinds(benefits, UNATTRIBUTED)
    return [
        Chart(
            key,
            words.worded(study, title),
            words.worded(study, caption) + _left_out(nobody[share].sum()),
            partial(bars, series=[charts.Series("", groups[key])], unit=unit),
        )
        for key, share, title, unit, caption in _PER_PERSON
        if benefits[share].notna().any()
    ]


def _left_out(share: float) -> str:
    return f" The {fmt.share(share)} that falls where no one is served is left out." if share >= 5e-4 else ""


def _benefit_table(study: Study, benefits: pd.DataFrame) -> Table:
    columns = [
        GROUP,
        column(f"Share of {study.terms.people}", "people_share", fmt.share),
        column("Share of spending", "spending_share", fmt.share),
        column("Share of budget", "budget_share", fmt.share),
        *[column("Share of risk removed", "risk_reduction_share", fmt.share)]
        * bool(benefits["risk_reduction"].any()),
        cost_column("Spending", "spending"),
        column(f"Per {study.terms.person}", "dollars_per_person", fmt.number, "dollars"),
    ]
    shared = "A line's cost and risk go half to each end, then to the people served there."
    sentences = [
        "A {line}'s cost and risk go to its own {people}." if study.segments else shared,
        "A site's cost goes to the {people} of its {bus}." * bool(study.sites),
        "What falls where no one is served is unattributed, and is left out of the figures per {person}.",
        "Groups overlap.",
        "A {line} can keep the power on for {people} far from it." * (study.terms.line != "circuit"),
    ]
    caption = words.worded(study, " ".join(filter(None, sentences)))
    return Table("benefits_by_group", "Spending and risk reduction by group", caption, benefits, columns)


def _rule_of_thumb(plan: Plan, baseline: Plan | None) -> list[Block]:
    if plan.problem.kept is not None or (plan.study.outages and not plan.budget):
        return []
    rule = plan.explanation.rule_of_thumb if plan.explanation else None
    if rule is None:
        return [Text("There is no comparison with a rule of thumb for this plan.", "absent")]
    table = rule_of_thumb(plan)
    columns = [
        GROUP,
        column("Lost under the rule of thumb", "rule_shed_fraction", fmt.percent),
        column("Lost under this plan", "shed_fraction", fmt.percent),
        shed_column(plan.study, "Saved by this plan", "saved_mwh"),
    ]
    caption = against_rule_of_thumb(plan, baseline)
    if rule.underground:
        caption += (
            f" The rule buries {words.lines(plan.study, len(rule.underground))} for {fmt.money(rule.cost)}."
        )
    rows = without_bands(table).to_dict("records")
    return [Table("rule_of_thumb", "Against a rule of thumb", caption, table, columns, rows)]
