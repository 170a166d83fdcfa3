"""What the terminal shows of a sweep, a frontier or a backtest."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from emberline.cli.show_outcome import decimals, figure, show_each_measure
from emberline.cli.show_plan import HOW_TO_RESUME
from emberline.cli.terminal import console, counted, money, percent, say, show_table

if TYPE_CHECKING:
    from emberline.results.folder import Results
    from emberline.results.plan import Plan

_WIDE = 125  # characters; on a narrower screen the table of runs is shown in two parts
_UNFINISHED = ("time_limit", "interrupted", "not_run", "no_plan")


def show_sweep(results: Results, out: Path) -> None:
    _show_runs(results, results.study.name)
    for plan in results.plans:
        show_each_measure(plan)
    _show_best_budgets(results)
    say(f"Saved in {out}, with a row for each run in summary.csv.")
    _point_to_report(out)


def show_backtest(results: Results, out: Path) -> None:
    from emberline.reporting.sections.backtest import TITLES, verdicts

    rows = [
        (
            row["block"],
            row["status"].replace("_", " "),
            *(percent(row[role]) for role in TITLES),
            percent(row["gap"], 2),
        )
        for row in results.table.to_dict("records")
    ]
    title = f"{results.study.name}: shed on each block that was left out"
    show_table(title, ["Block", "Status", *TITLES.values(), "Widest gap"], rows, text=2)
    say()
    for text in verdicts(results).values():
        say(text)
    _show_what_is_left(results, [plan for fold in results.folds for plan in fold.plans.values()])
    say(f"Saved in {out}, with a row for each block in backtest.csv.")
    _point_to_report(out)


def _show_best_budgets(results: Results) -> None:
    from emberline.reporting.sections.value import best_budget

    table = results.table
    if "net_benefit" in table and table["net_benefit"].notna().any():
        for model in dict.fromkeys(plan.model for plan in results.plans if plan.budget):
            say(best_budget([plan for plan in results.plans if plan.model == model]))


def _point_to_report(out: Path) -> None:
    report, manifest = out / "report.html", out / "run.json"
    if report.exists() and report.stat().st_mtime_ns >= manifest.stat().st_mtime_ns:
        say(f"Open {report} in a browser.")
    else:  # an older report does not show these runs
        say(f"For maps and charts: emberline report {out}")


def show_frontier(results: Results, asked: int, out: Path) -> None:
    budget = results.plans[0].budget
    spending = f"at {money(budget)}" if budget else "with no budget"
    _show_runs(results, f"{results.study.name}: the frontier {spending}")
    is_short = len(results.plans) < asked and not results.missing
    is_short &= all(plan.status == "within_gap" for plan in results.plans)
    points = f"The frontier has {counted(len(results.plans), 'point')}, not {asked}"
    if results.traces_risk:
        from emberline.reporting.sections.frontier import trade_of_risk

        say(trade_of_risk(results))
        if is_short:
            say(f"{points}: every other weight that was tried gave a plan that is no better than one shown.")
    else:
        _show_price(results)
        if is_short:
            say(
                f"{points}: it is proven that any other plan does no better than one shown, to within the "
                "gap. A smaller --gap may show more."
            )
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
    from emberline.reporting.proof import where_the_doubt_lies
    from emberline.results.metrics.shares import NO_SHED

    table, unit = results.table.head(len(results.plans)), results.study.terms.unit
    columns = {
        "Run": table["folder"],
        "Status": table["status"].str.replace("_", " "),
        "Worst group": table["worst_group"].where(table["worst_group_shed_fraction"] >= NO_SHED, "-"),
        "Hours": table["hours_without_power"].map(partial(figure, digits=2)),
        "All shed": table["total_shed_fraction"].map(percent),
        "Worst shed": table["worst_group_shed_fraction"].map(percent),
        "Gap": table["gap"].map(partial(percent, digits=2)),
        f"Gap ({unit})": table["absolute_gap"].map(
            partial(figure, digits=decimals(table["absolute_gap"].max()))
        ),
        "$M": table["cost"].map(partial(figure, digits=1 if table["cost"].max() < 100 else 0)),
    }
    if "risk_weight" in table:
        del columns[f"Gap ({unit})"]  # near a weight of 1 it is nearly all risk, and absurd as shed
        columns["Weight"] = (
            table["risk_weight"].map(lambda weight: f"{weight:g}", na_action="ignore").fillna("-")
        )
        columns["Live risk"] = table["live_risk_fraction"].map(partial(percent, digits=1))
    for heading, key, form in (
        ("Every day", "every_day_shed_fraction", percent),
        ("$M a year", "yearly_cost", partial(figure, digits=1)),
        ("Ratio", "ratio", partial(figure, digits=2))
        if "ratio" in table
        else ("Break-even ($)", "break_even", lambda value: figure(value, decimals(value))),
    ):
        columns |= {heading: table[key].map(form)} if key in table else {}
    parts = [list(columns)]
    proof = [name for name in ("Status", "All shed", "Worst shed", "Gap", f"Gap ({unit})") if name in columns]
    if console().width < _WIDE + 10 * ("Weight" in columns):
        parts = [[name for name in columns if name not in proof], ["Run", *proof]]
    for part in parts:
        words = len({"Run", "Status", "Worst group"} & set(part))
        show_table(title, part, zip(*(columns[name] for name in part), strict=True), text=words)
    say()
    say(f"Hours are those without power for the average {results.study.terms.person}.")
    if results.study.representative:
        estimated = ", ".join(table["folder"][table["every_day_shed_fraction"].isna()])
        but = f", except for the runs not yet evaluated there: {estimated}" * bool(estimated)
        say(f"Shed and gaps are for the representative days. Hours and money are for every day{but}.")
    for name, plan in zip(results.table["folder"], results.plans, strict=False):
        if doubt := where_the_doubt_lies(plan):
            say(f"{name}: {doubt}")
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
        say(f"{counted(unfinished, 'run')} did not finish: {HOW_TO_RESUME}.")
