"""The trade between the total loss and the worst-off group's, or the live risk."""

from __future__ import annotations

from functools import partial

from emberline.model.problem import OVERALL
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Section, Table, Text, column
from emberline.reporting.figures import charts
from emberline.reporting.findings import change_in_total
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import model_column, risk_columns, shed_column
from emberline.results.comparisons import (
    clearly_less,
    minimises_total_shed,
    risk_left,
    run_summary,
    shed_span,
    worst_group_shed,
    worst_off,
)
from emberline.results.folder import Results
from emberline.results.metrics.shares import NO_SHED

_AGAINST_FAIRNESS = (
    "worst_group_shed_fraction",
    "Total loss against the worst-off group's",
    "The worst-off group's loss",
    "fairer",
)
_AGAINST_RISK = (
    "live_risk_fraction",
    "Total loss against live risk",
    "Share of all risk that stays live",
    "safer",
)


def frontier(scope: Scope) -> Section:
    results = scope.results
    blocks = _blocks(scope) if results.kind == "frontier" and results.plans else []
    return Section("frontier", "Frontier", verdict(results)[0] if blocks else "", blocks)


def verdict(results: Results) -> tuple[str, str]:
    """A heading, and what the frontier shows."""
    if results.traces_risk:
        return "Loss against live risk", trade_of_risk(results)
    return "The price of fairness", price_of_fairness(results)


def trade_of_risk(results: Results) -> str:
    """A gap is on a weighted sum, so these are the plans' own figures, and no bound on either."""
    first, last = results.plans[0], results.plans[-1]
    lost = [fmt.percent(plan.shed_fraction[OVERALL]) for plan in (first, last)]
    live, whole = [fmt.share(risk_left(plan)[1]) for plan in (first, last)], words.demand(results.study)
    unfinished = " Some weights gave no plan, so the curve may lack points." * bool(results.missing)
    if first is last:
        alone = f"One plan is the best found at every weight: it loses {lost[0]} of {whole}"
        return (
            alone
            + ("." if live[0] == fmt.MISSING else f" and leaves {live[0]} of the risk live.")
            + unfinished
        )
    return (
        f"From the first plan to the last, the live risk falls from {live[0]} of all the risk to {live[1]}, "
        f"while the loss rises from {lost[0]} of {whole} to {lost[1]}. Each plan is within "
        f"{fmt.gap(max(plan.gap for plan in results.plans))} of the best on its own weighted sum. Which "
        f"weight is right is a decision for people.{unfinished}"
    )


def price_of_fairness(results: Results) -> str:
    if results.price_of_fairness is None:
        return "The frontier is unfinished, so the price of fairness is not known."
    least, fair = results.plans[0], results.plans[-1]
    before, after = fmt.percent(worst_group_shed(least)), fmt.percent(worst_group_shed(fair))
    if least is fair:
        sentences = [
            "No trade-off shows at this budget: the plan with the least total loss is the fairest found."
        ]
    elif shed_span(fair, worst_off(fair)[0])[1] >= shed_span(least, worst_off(least)[0])[0]:
        sentences = [
            f"The worst-off group loses {before} under the plan with the least total loss and {after} under "
            "the fairest. Given the gaps, those cannot be told apart."
        ]
    else:
        sentences = [
            "From the plan with the least total loss to the fairest, the worst-off group's loss falls from "
            f"{before} to {after}, {change_in_total(least, fair)}."
        ]
    if clearly_less(least, fair):
        extra = words.shed(results.study, fair.shed_mwh - least.shed_mwh)
        sentences.append(
            f"The fairest plan found loses {fmt.share(results.price_of_fairness)} more in all ({extra})."
        )
    if not minimises_total_shed(fair) and fair.bound >= NO_SHED:
        sentences.append(
            f"At this budget no plan can bring the worst-off group below {fmt.bound(fair.bound)}."
        )
    return " ".join(sentences)


def _blocks(scope: Scope) -> list[Block]:
    key, title, axis, lower = _AGAINST_RISK if scope.results.traces_risk else _AGAINST_FAIRNESS
    runs = run_summary(scope.results.plans)
    runs.insert(0, "point", range(1, len(runs) + 1))
    runs["extra_shed_mwh"] = (
        runs["total_shed_fraction"] - runs["total_shed_fraction"][0]
    ) * scope.study.demand_mwh.sum()
    if scope.results.traces_risk:
        runs.insert(3, "risk_weight", [plan.problem.risk_weight for plan in scope.results.plans])
    draw = partial(
        charts.curve,
        x=runs["total_shed_fraction"],
        y=runs[key],
        labels=[str(point) for point in runs["point"]],
        units=("Everyone's loss", axis),
    )
    reading = (
        f"Each point is a plan for the same budget. Lower is {lower}, and further left loses less in all. "
        "The axes need not start at zero, and the dashed line only joins the points."
    )
    columns = [
        column("Point", "point", str),
        model_column(scope),
        column("Everyone's loss", "total_shed_fraction", fmt.precise_percent),
        *risk_columns(scope.study),
        column("Worst-off group's loss", "worst_group_shed_fraction", fmt.precise_percent),
        shed_column(scope.study, "Extra loss", "extra_shed_mwh"),
        column(f"{scope.study.terms.line.capitalize()}s {words.spending(scope.study)}", "lines", fmt.fixed),
        column("Gap", "gap", fmt.gap),
    ]
    caption = (
        "A plan is left out if another is as good on both counts, so there may be fewer points than were "
        "asked for. Choose a point as the model, at the top of the page, to see its map and its groups."
    )
    chart = Chart("frontier", title, reading, draw)
    table = Table("frontier", "The plans on the frontier", caption, runs, columns)
    return [Text(verdict(scope.results)[1]), *([chart] if len(runs) > 1 else []), table]
