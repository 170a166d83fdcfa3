"""What the terminal shows of a plan in hours and dollars, and of each measure alone."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from emberline.cli.terminal import percent, say, show_table

if TYPE_CHECKING:
    from emberline.results.plan import Plan


def show_hours(plan: Plan) -> None:
    from emberline.reporting import opening, words
    from emberline.results.metrics.groups import LONG_OUTAGES, hours_by_group

    season, baseline = opening.lived(plan, plan.no_budget)
    study = season.study
    if not study.people.population.any():
        return
    hours = {"Hours": "hours"} | (
        {"No budget": "no_budget_hours", "Saved": "hours_saved"} if baseline else {}
    )
    people = {f"Over {limit} h": f"people_above_{limit}h" for limit in LONG_OUTAGES}
    rows = [
        (
            row["group"],
            *(f"{row[key]:z,.2f}" for key in hours.values()),
            *(f"{row[key]:,.0f}" for key in people.values()),
        )
        for row in hours_by_group(season, baseline).to_dict("records")
        if row["kind"] != "income band"
    ]
    show_table(f"Hours without power, over the {words.days(study)}", ["Group", *hours, *people], rows)
    say(f"The hours are averages. The last columns count the {study.terms.people} who lose more in all.")
    if worth := opening.what_it_is_worth(season, baseline):
        say()
        say(worth)


def show_each_measure(plan: Plan) -> None:
    from emberline.model.investments import choice_names
    from emberline.reporting.sections.measures import choice, mix_against_each
    from emberline.results.comparisons import choices_of

    if not plan.alone:
        return
    groups = ("overall", *plan.study.people.groups)
    rows = [
        (
            choice(name),
            f"{each.cost:,.1f}",
            percent(each.gap, 2),
            *(percent(each.shed_fraction[group]) for group in groups),
        )
        for name, each in choices_of(plan, plan.no_budget).items()
    ]
    title = f"Shed with each measure alone, and with the mix: {plan.model} at ${plan.budget:,g}M"
    show_table(title, ["Choice", "$M", "Gap", *groups], rows)
    say(mix_against_each(plan))
    for name in choice_names(plan.study):
        if name not in plan.alone:
            say(f"{choice(name)} gave no plan. The report says why.")


def decimals(largest: float) -> int:
    """A feeder's whole shed may be a few MWh."""
    return 2 if 0 < largest < 100 else 0


def figure(value: float | None, digits: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:z,.{digits}f}"
