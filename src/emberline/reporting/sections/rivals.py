"""The sections of a challenge or a comparison: the answer, the plans side by side, and what differs."""

import math
from functools import partial

from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL
from emberline.reporting import charts, maps, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import (
    Block,
    Cell,
    Chart,
    Column,
    Facts,
    Option,
    Row,
    Section,
    Switch,
    Table,
    grouped,
)
from emberline.reporting.findings import PARTS_ASSUMED
from emberline.reporting.scope import Scope
from emberline.reporting.sections import columns as cols
from emberline.reporting.verdict import verdict
from emberline.reporting.wording import network_wording
from emberline.results import differences
from emberline.results.comparisons import objective_unit, proof_of
from emberline.results.metrics.bills import has_bills
from emberline.results.plan import Plan
from emberline.results.runs import FILING, ONLY, Results


def answer(scope: Scope) -> Section:
    blocks: list[Block] = [Facts(verdict(scope.results).items(), style="opening")]
    if scope.results.plans:
        blocks.append(_chart(scope))
    return Section("summary", "In brief", blocks, "In brief")


def _chart(scope: Scope) -> Chart:
    """Without fire risk, the cost takes its place."""
    study, plans = scope.study, scope.plans
    has_people, has_risk = bool(study.people.population.any()), all_risk(study) > 0
    x = [plan.hours_without_power[OVERALL] if has_people else plan.shed_fraction[OVERALL] for plan in plans]
    y = [plan.risk_left if has_risk else plan.cost for plan in plans]
    labels = ["nothing built" if plan is scope.baseline else _label(plan) for plan in plans]
    across = f"Hours without power for the average {study.terms.person}"
    units = (
        across if has_people else words.share_lost(study),
        "Fire risk left" if has_risk else "Cost, $ million",
    )
    first = plans.index(scope.results.plans[0])
    draw = partial(charts.points, x, y, labels, units, percent=(not has_people, has_risk), ringed=first)
    title = f"{'Fire risk left' if has_risk else 'Cost'} against {'hours' if has_people else 'power'} lost"
    caption = "Each plan, with its cost. Lower and further left is better. The axes need not start at zero."
    caption += f" {words.worded(study, PARTS_ASSUMED)}" * any(plan.parts for plan in plans)
    return Chart("comparison", title, caption, draw)


def _label(plan: Plan) -> str:
    only = plan.problem.only if ONLY in plan.model else None
    name = f"{words.measure(only).lower()} alone" if only else plan.model
    return f"{name}, {fmt.short_money(plan.cost)}"


def side_by_side(scope: Scope) -> Section:
    results, blocks = scope.results, []
    if results.is_comparison and results.plans:
        blocks.append(figures_table(results))
        if scope.study.people.population.any():
            blocks.append(_hours_table(results))
    return Section("plans", "The plans side by side", blocks, "Side by side")


def figures_table(results: Results) -> Table:
    study, plans, frame = results.study, {plan.model: plan for plan in results.plans}, results.table

    def name(row: Row) -> Cell:
        plan = plans[row["plan"]]
        return Cell(plan.model, plan.list_name or words.model_title(plan.problem))

    def gap(row: Row) -> Cell:
        if words.is_settled((plan := plans[row["plan"]]).problem):
            return Cell(fmt.MISSING)
        return Cell(words.gap(proof_of(plan)), flagged=row["status"] != "within_gap")

    def unpaid(row: Row) -> Cell:
        if math.isnan(row["unpaid_projects"]):
            return Cell(fmt.MISSING)
        count = f"{fmt.fixed(row['unpaid_projects'])} of {fmt.fixed(row['projects'])}"
        return Cell(count, fmt.short_money(row["unpaid_cost"]))

    frame = frame.assign(
        objective_unit=frame["plan"].map({name: objective_unit(plan.problem) for name, plan in plans.items()})
    )
    rows = frame.head(len(plans))
    columns = [
        Column("Plan", name, numeric=False, key="plan"),
        cols.cost_column(),
        Column.of("Length", "miles", fmt.number, "miles"),
        Column.of("Risk left", "risk_left", fmt.share),
        Column.of("Hours lost", "hours_without_power", fmt.number),
        Column.of(words.lost(study), "shed_fraction", partial(fmt.percent, extra=1)),
        Column.of("Worst-off group", "worst_group_shed_fraction", partial(fmt.percent, extra=1)),
        Column.of("Net benefit", "net_benefit", fmt.tenths, "$M a year"),
        Column.of("Peak bill", "peak_monthly_bill", fmt.bill, "a month"),
        Column("Projects that do not repay", unpaid, key="unpaid_projects"),
        Column("Gap", gap, key="gap"),
    ]
    caption = (
        f"Hours are for the average {study.terms.person}. Each gap is on that plan's own aim, and says "
        "nothing of its other figures. Work that was given, or chosen at other costs, has none."
    )
    if results.kind == "challenge":
        caption += " No plan costs more than the filing."
    if rows["unpaid_projects"].notna().any():
        caption += " A project does not repay its cost if its own benefit-cost ratio is below 1."
    if has_bills(study):
        caption += (
            " The peak bill is the most that a plan adds for the average ratepayer, if built all at once."
        )
    columns = [each for each in columns if each.key in rows and rows[each.key].notna().any()]
    return Table("comparison", "What each plan costs and leaves", caption, frame, columns, rows)


def _hours_table(results: Results) -> Table:
    def change(row: Row) -> Cell:
        hours = row["change_in_hours"]
        return Cell("+" * (hours >= 5e-4) + fmt.number(hours), fmt.number(row["hours"]))

    first, *others = results.plans
    table = differences.change_in_hours(results.plans)
    columns = [cols.GROUP, Column.of(first.model, "hours", fmt.number, "hours")]
    columns += [Column(plan.model, change, "change").for_part(at) for at, plan in enumerate(others, 1)]
    caption = (
        f"Hours without power for the average {first.study.terms.person} of each group, and the change "
        f"from {_title(first)}. Below zero is a gain, and the small figure is what remains. Another plan "
        "that is as good on its aim could share the loss differently."
    )
    title, rows = "Each group's change in hours, under every plan", grouped(table, "group")
    return Table("change_in_hours", title, caption, table, columns, rows, folded=True)


def _title(plan: Plan) -> str:
    return "the filing" if plan.model == FILING else plan.model


def changes_from_the_first(scope: Scope) -> list[Block]:
    """A comparison's differences as files. The page works them out for whichever two plans are chosen."""
    plans = scope.results.plans if scope.results.is_comparison else ()
    options = [Option(plan.model, {"plan": plan.model}, _changes(plans[0], plan)) for plan in plans[1:]]
    return [Switch("plan", options)]


def _changes(reference: Plan, plan: Plan) -> list[Block]:
    tables = {
        "changed_lines": differences.changed_lines(reference, plan),
        "changed_sites": differences.changed_sites(reference, plan),
    }
    blocks: list[Block] = [Table(name, "", "", table, []) for name, table in tables.items() if len(table)]
    if blocks and network_wording(plan.study).is_placed:
        title = f"Where {plan.model} differs from {_title(reference)}"
        blocks.append(Chart("differences", title, "", partial(maps.draw_changes, reference, plan)))
    return blocks
