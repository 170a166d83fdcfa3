"""What the terminal shows of a sweep, a frontier or a backtest."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from emberline.cli.show_plan import HOW_TO_RESUME, show_each_measure
from emberline.cli.terminal import money, percent, say, show_blocks
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Column, Facts, Table
from emberline.reporting.findings import gap_attribution
from emberline.reporting.sections.columns import cost_column, shed_column
from emberline.reporting.sections.comparison import trade_of_risk
from emberline.reporting.sections.summary import best_budget
from emberline.reporting.sections.validation import block_table, verdicts
from emberline.results.metrics.groups import NO_SHED
from emberline.results.plan import Plan
from emberline.results.runs import Results
from emberline.store.formats import MANIFEST_FILE, REPORT_FILE

_UNFINISHED = ("time_limit", "interrupted", "not_run", "no_plan")


def show_sweep(results: Results, out: Path) -> None:
    _show_runs(results, results.study.name)
    for plan in results.plans:
        show_each_measure(plan)
    if "net_benefit" in results.table and results.table["net_benefit"].notna().any():
        for model in dict.fromkeys(plan.model for plan in results.plans if plan.budget):
            say(best_budget([plan for plan in results.plans if plan.model == model]))
    say(f"Saved in {out}, with a row for each run in summary.csv.")
    _point_to_report(out)


def show_comparison(results: Results, out: Path) -> None:
    say(results.table.T.to_string())
    _point_to_report(out)


def show_backtest(results: Results, out: Path) -> None:
    title = f"{results.study.name}: shed on each block that was left out"
    show_blocks(replace(block_table(results), title=title), omit=("days",))
    say()
    show_blocks(Facts(verdicts(results).items()))
    _show_what_is_left(results, [plan for fold in results.folds for plan in fold.plans.values()])
    say(f"Saved in {out}, with a row for each block in backtest.csv.")
    _point_to_report(out)


def _point_to_report(out: Path) -> None:
    report, manifest = out / REPORT_FILE, out / MANIFEST_FILE
    if report.exists() and report.stat().st_mtime_ns >= manifest.stat().st_mtime_ns:
        say(f"Open {report} in a browser.")
    else:  # an older report does not show these runs
        say(f"For maps and charts: emberline report {out}")


def show_frontier(results: Results, asked: int, out: Path) -> None:
    budget = results.plans[0].budget
    spending = f"at {money(budget)}" if budget else "with no budget"
    _show_runs(results, f"{results.study.name}: the frontier {spending}")
    is_finished = not results.missing and all(plan.status == "within_gap" for plan in results.plans)
    if results.traces_risk:
        say(trade_of_risk(results))
        reason = "every other weight that was tried gave a plan that is no better than one shown."
    else:
        _show_price(results)
        reason = "it is proven that any other plan does no better than one shown, to within the gap."
        reason += " A smaller --gap may show more."
    if len(results.plans) < asked and is_finished:
        say(f"The frontier has {fmt.counted(len(results.plans), 'point')}, not {asked}: {reason}")
    say(f"Saved in {out}. For maps and charts: emberline report {out}")


def _show_price(results: Results) -> None:
    first, last = results.plans[0], results.plans[-1]
    price, worst = results.price_of_fairness, results.table["worst_group_shed_fraction"].tolist()
    if price is not None and len(results.plans) == 1:
        say("The price of fairness is 0: the plan with the least total shed is also the fairest found.")
    elif price is not None:
        extra = f"{last.shed_mwh - first.shed_mwh:,.0f} {results.study.terms.unit}"
        say(
            f"The price of fairness is {percent(price, 2)} more shed in all ({extra}), which takes "
            f"the worst group from {percent(worst[0])} to {percent(worst[-1])} of its load."
        )
        if price <= first.gap:
            say("That price is within the gap of the first point. A smaller --gap would settle it.")


def _show_runs(results: Results, title: str) -> None:
    table = results.table.head(len(results.plans))
    worst_group = table["worst_group"].where(table["worst_group_shed_fraction"] >= NO_SHED)
    columns = [
        Column.text("Run", "folder"),
        Column.text("Status", "status", lambda status: status.replace("_", " ")),
        Column.text("Worst group", "worst_group", lambda name: "-" if pd.isna(name) else words.label(name)),
        Column.of("Hours", "hours_without_power", fmt.number),
        Column.of("All shed", "total_shed_fraction", percent),
        Column.of("Worst shed", "worst_group_shed_fraction", percent),
        Column.of("Gap", "gap", fmt.gap),
    ]
    if "risk_weight" in table:  # near a weight of 1 the absolute gap is nearly all risk, so it is not shown
        weights = Column.of("Weight", "risk_weight", lambda weight: "-" if pd.isna(weight) else f"{weight:g}")
        columns += [weights, Column.of("Live risk", "live_risk_fraction", fmt.share)]
    else:
        columns.append(shed_column(results.study, "Gap", "absolute_gap"))
    optional = [
        Column.of("Every day", "every_day_shed_fraction", percent),
        cost_column("Yearly cost", "yearly_cost"),
        Column.of("Ratio", "ratio", fmt.hundredths)
        if "ratio" in table
        else Column.of("Break-even", "break_even", fmt.dollars),
    ]
    columns += [cost_column(), *(each for each in optional if each.key in table)]
    show_blocks(Table("runs", title, "", table.assign(worst_group=worst_group), columns))
    say()
    say(f"Hours are those without power for the average {results.study.terms.person}.")
    if results.study.representative:
        estimated = ", ".join(table["folder"][table["every_day_shed_fraction"].isna()])
        but = f", except for the runs not yet evaluated there: {estimated}" * bool(estimated)
        say(f"Shed and gaps are for the representative days. Hours and money are for every day{but}.")
    for name, plan in zip(results.table["folder"], results.plans, strict=False):
        if attribution := gap_attribution(plan):
            say(f"{name}: {attribution}")
    _show_what_is_left(results, results.plans)


def _show_what_is_left(results: Results, plans: Sequence[Plan]) -> None:
    if results.study.note:
        say(f"Note: {results.study.note}")
    for run in results.missing:
        if run.reason:
            say(f"{run.name}: {run.status.replace('_', ' ')}. {run.reason}")
    statuses = [run.status for run in results.missing] + [plan.status for plan in plans]
    unfinished = sum(status in _UNFINISHED for status in statuses)
    if unfinished:
        say(f"{fmt.counted(unfinished, 'run')} did not finish: {HOW_TO_RESUME}.")
