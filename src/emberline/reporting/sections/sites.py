"""The local supply that a plan builds, and each site through its worst days."""

from __future__ import annotations

from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Option, Section, Switch, Table, Text, column, text_column
from emberline.reporting.figures import timelines
from emberline.reporting.scope import Scope
from emberline.results.metrics.purchases import built_sites, site_periods
from emberline.results.plan import Plan

_MOST_SITES = 24
_TRIFLE_MW = 1e-6


def sites(scope: Scope) -> Section:
    built = any(plan.investments.units.any() for plan in scope.plans)
    return Section("sites", "Sites", "A site through its worst days", [scope.by_plan(_blocks)] * built)


def _blocks(plan: Plan) -> list[Block]:
    if not plan.investments.units.any():
        return [Text("This plan builds no local supply.")]
    if plan.site_output is None:
        return [Text("What this plan's sites do was not saved with it.", "absent")]
    built = built_sites(plan)
    worth = built.groupby("bus")[["returning_shed_mwh", "cost"]].sum()
    ids = worth.sort_values(["returning_shed_mwh", "cost"], ascending=False, kind="stable").index
    options = [_site(plan, built[built["bus"] == bus]) for bus in ids[:_MOST_SITES]]
    cut = Text(f"The menu has the {_MOST_SITES} of the {len(ids):,} sites that save the most.", "absent")
    return [Switch("site", options), *[cut] * (len(ids) > _MOST_SITES)]


def _site(plan: Plan, built: pd.DataFrame) -> Option:
    study, bus, name = plan.study, int(built["bus"].iloc[0]), built["name"].iloc[0]
    table = site_periods(plan, plan.no_budget, int(np.flatnonzero(study.grid.buses.id == bus)[0]))
    flows = {
        "Generator": table["generator_mw"],
        "Solar": table["solar_mw"],
        "Battery": table["battery_mw"],
        "From the grid": table["grid_mw"].clip(lower=0),
        "Lost": table["shed_mw"],
        "Charging": -table["charge_mw"],
        "To the grid": table["grid_mw"].clip(upper=0),
    }
    flows = {key: mw for key, mw in flows.items() if key == "Lost" or mw.abs().max() > _TRIFLE_MW}
    dates = table["time"].str[:10]
    days = [date.fromisoformat(day) for day in dates]
    clock = {"days": [f"{day.day} {day:%b}" for day in days], "hours": table["hours"]}
    energy = pd.DataFrame({"Load": table["load_mw"], **flows}).abs().mul(table["hours"], axis=0)
    energy = energy.groupby(dates.rename("date")).sum()
    title = name if study.segments else f"{name} ({study.terms.bus} {bus})"
    units = fmt.listed(f"{words.power(row.mw)} of \u201c{row.measure}\u201d" for row in built.itertuples())
    said = (
        f"{title} has {units}. Over its worst run ({fmt.span(sorted(set(days)))}) it loses "
        f"{words.shed(study, energy['Lost'].sum())} of the {words.shed(study, energy['Load'].sum())} that it "
        "asks for. This is one way to run the site, and others may lose as little."
    )
    reading = "Above zero is where the power comes from. Any beyond the load goes where it shows below zero."
    draw = partial(timelines.supply, **clock, flows=flows, load=table["load_mw"])
    blocks: list[Block] = [Text(said), Chart("site_supply", f"Load and supply at {name}", reading, draw)]
    if full := built["storage_mwh"].sum():
        stored = [table["stored_before_mwh"].iloc[0], *table["stored_after_mwh"]]
        draw = partial(timelines.charge, **clock, stored=stored, full=full)
        reading = "A battery is full when a run of days starts, as shutoffs are announced, and may end empty."
        blocks.append(Chart("site_charge", f"Charge at {name}", reading, draw))
    columns = [text_column("Day", "date"), *(column(key, key, fmt.number, "MWh") for key in energy)]
    rows = energy.reset_index().to_dict("records")
    caption = "The CSV file has each period."
    blocks.append(Table("site_periods", f"{name}, day by day", caption, table, columns, rows, folded=True))
    return Option(str(bus), {"site": name if study.segments else str(bus)}, blocks, title)
