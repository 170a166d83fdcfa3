"""What the terminal shows of one plan."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from emberline.cli.show_outcome import decimals, figure, show_each_measure, show_hours
from emberline.cli.terminal import counted, money, percent, say, show_table

if TYPE_CHECKING:
    import pandas as pd

    from emberline.results.plan import Plan

HOW_TO_RESUME = "the same command, without --overwrite, carries on from here"
_MOST_ROWS = 50
_STATUS = {
    "within_gap": "within the gap that was asked for",
    "time_limit": f"stopped by the time limit; {HOW_TO_RESUME}",
    "stalled": "the search could not close the gap further",
    "interrupted": f"interrupted; {HOW_TO_RESUME}",
}


def show_plan(plan: Plan, out: Path) -> None:
    _show_heading(plan)
    show_hours(plan)
    _show_season(plan)
    _show_lines(plan)
    _show_sites(plan)
    show_each_measure(plan)
    _show_groups(plan)
    _show_findings(plan)
    say(f"Saved in {out}. For maps and charts: emberline report {out}")


def show_evaluation(plan: Plan, out: Path) -> None:
    from emberline.model.outages import horizon_of

    if plan.planning is not None:
        before, after = plan.planning.shed_fraction, plan.shed_fraction
        rows = [(name, percent(before.get(name)), percent(fraction)) for name, fraction in after.items()]
        spans = (counted(len(horizon_of(one.study)[0]), "day") for one in (plan.planning, plan))
        headers = [
            "Group",
            *(f"{label} ({span})" for label, span in zip(("Planned", "Evaluated"), spans, strict=True)),
        ]
        show_table("Shed on the planning days and on these", headers, rows)
    show_plan(plan, out)


def _show_heading(plan: Plan) -> None:
    from emberline.model.outages import horizon_of
    from emberline.reporting.proof import at_stake, where_the_doubt_lies

    days = horizon_of((plan.every_day or plan).study)[0]
    say()
    say(f"{plan.study.name}: {plan.model} at {money(plan.budget)}, {days[0]} to {days[-1]}", "bold")
    if plan.study.note:
        say(f"Note: {plan.study.note}")
    of_what = "(shed and live risk, weighted)" if plan.problem.risk_weight else f"of {_demand(plan)}"
    figures = f"Objective {percent(plan.objective, 4)} {of_what}, bound {percent(plan.bound, 4)}"
    say(f"{figures}, gap {percent(plan.gap, 2)} ({at_stake(plan)}): {_STATUS[plan.status]}.")
    if doubt := where_the_doubt_lies(plan):
        say(doubt)


def _show_season(plan: Plan) -> None:
    from emberline.reporting.sections.season import both_figures

    if plan.study.representative:
        say()
        say(both_figures(plan))
        say("The figures below are for the representative days.")


def _demand(plan: Plan) -> str:
    return "customer-hours" if plan.study.in_customer_hours else "load"


def _show_lines(plan: Plan) -> None:
    from emberline.results.metrics.purchases import treated_lines

    lines, study = treated_lines(plan), plan.study
    if lines.empty:
        say(f"No {study.terms.line} is {'treated' if study.measures else 'buried'}.")
        return
    texts = {"Branch": "branch", "From": "from_name", "To": "to_name"}
    texts = {study.terms.line.capitalize(): "branch_name"} if study.segments else texts
    texts |= {"Measure": "measure"} if study.measures else {}
    work = f"{'Treat' if study.measures else 'Bury'} {counted(len(lines), study.terms.line)}"
    title = f"{work}, {lines['miles'].sum():,.1f} miles, for {money(lines['cost'].sum())}"
    _show_investments(plan, title, lines, texts, {"Miles": ("miles", 2 if study.segments else 1)})


def _show_sites(plan: Plan) -> None:
    from emberline.results.metrics.purchases import built_sites

    if not plan.study.sites:
        return
    sites, terms = built_sites(plan), plan.study.terms
    if sites.empty:
        say("No site is built.")
        return
    texts = {terms.bus.capitalize(): "name"} if plan.study.segments else {"Bus": "bus", "Name": "name"}
    units = counted(int(sites["units"].sum()), "unit")
    title = f"Build {units} of local supply, for {money(sites['cost'].sum())}"
    figures = {"Units": ("units", 0), "MW": ("mw", 3 if plan.study.segments else 1)}
    _show_investments(plan, title, sites, texts | {"Measure": "measure"}, figures)


def _show_investments(
    plan: Plan, title: str, table: pd.DataFrame, texts: dict[str, str], figures: dict[str, tuple[str, int]]
) -> None:
    """Each heading has its column of `table`, and a figure its decimals too."""
    figures = figures | {"Cost ($M)": ("cost", 2 if plan.study.segments else 1)}
    if plan.explanation:
        figures[f"Worth ({plan.study.terms.unit})"] = (
            "returning_shed_mwh",
            decimals(table["returning_shed_mwh"].max()),
        )
        figures |= {"Ratio": ("ratio", 2)} if "ratio" in table else {}
    shown = table.nlargest(_MOST_ROWS, "cost") if len(table) > _MOST_ROWS else table
    rows = [
        [
            *(row[key] for key in texts.values()),
            *(figure(row[key], digits) for key, digits in figures.values()),
        ]
        for row in shown.to_dict("records")
    ]
    show_table(title, [*texts, *figures], rows, text=len(texts))
    if len(shown) < len(table):
        say(f"These are the {len(shown)} dearest. plan.json has all {len(table):,}.")


def _show_groups(plan: Plan) -> None:
    from emberline.results.metrics.groups import shed_by_group

    rows = [
        (
            *(row.group, "" if row.kind == "overall" else row.kind, f"{row.shed_mwh:,.1f}"),
            percent(row.shed_fraction),
            "-" if math.isnan(row.unfairness_ratio) else f"{row.unfairness_ratio:.2f}",
        )
        for row in shed_by_group(plan).itertuples()
    ]
    headers = [
        "Group",
        "Kind",
        f"Shed ({plan.study.terms.unit})",
        f"Of its {_demand(plan)}",
        "Unfairness ratio",
    ]
    show_table("Who loses power", headers, rows, text=2)
    _show_tie_ranges(plan)
    say()


def _show_tie_ranges(plan: Plan) -> None:
    ranges = plan.explanation.tie_range if plan.explanation else {}
    rows = [(name, percent(least), percent(most)) for name, (least, most) in ranges.items()]
    if wide := [(name, least, most) for name, least, most in rows if least != most]:
        show_table("With other, equally good dispatches", ["Group", "At least", "At most"], wide)


def _baseline(plan: Plan) -> str:
    return "With no budget and no weight on risk" if plan.problem.risk_weight else "With no budget"


def _show_risk(plan: Plan) -> None:
    from emberline.results.comparisons import risk_left

    live, share = risk_left(plan)
    if not math.isnan(live):
        before = (
            "" if plan.no_budget is None else f" BL-M0 leaves {percent(risk_left(plan.no_budget)[1], 1)}."
        )
        amount = f"{live:,.{decimals(live)}f}"
        say(f"It leaves a live fire risk of {amount}, which is {percent(share, 1)} of all the risk.{before}")


def _show_findings(plan: Plan) -> None:
    shed, explanation, unit = plan.shed_mwh, plan.explanation, plan.study.terms.unit
    before, digits = "", decimals((plan.no_budget or plan).shed_mwh)
    if plan.no_budget is not None:
        gap = percent(plan.no_budget.gap, 2)
        before = f" {_baseline(plan)}, {plan.no_budget.shed_mwh:,.{digits}f} {unit} (gap {gap})."
    say(f"This plan sheds {shed:,.{digits}f} {unit}.{before}")
    _show_risk(plan)
    if explanation is None:
        return
    if explanation.rule_of_thumb is not None and plan.problem.kept is None:
        by_rule = explanation.rule_of_thumb.shed_mwh["overall"]
        say(f"The rule of thumb would shed {by_rule:,.{digits}f} {unit}.")
    if explanation.avoidable_shed_mwh >= 0.5:
        say(f"{explanation.avoidable_shed_mwh:,.0f} {unit} of the shed is avoidable with the same lines on.")
    if explanation.useless:
        say(f"{money(explanation.useless_spending)} goes to {plan.study.terms.line}s that reduce no shed.")
