"""What `check` shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from emberline.cli.terminal import money, percent, say, show_table
from emberline.reporting.formats import counted

if TYPE_CHECKING:
    from emberline.inputs.describe import Description, OutageSummary

_MOST_ROWS = 10


def show_description(study: Description) -> None:
    say(study.name, "bold")
    if study.note:
        say(f"Note: {study.note}")
    _show_grid(study)
    if study.outages:
        _show_outages(study, study.outages)
    else:
        _show_days(study)
    _show_people(study)
    show_table("Assumptions", ["Matter", "Choice"], study.assumptions.items(), text=2)
    say()
    for warning in study.warnings:
        say(f"Warning: {warning}", "yellow")
    say(f"The study is valid, with {counted(len(study.warnings), 'warning')}.")


def _sizes(study: Description) -> list[tuple[str, str]]:
    grid, radial = study.grid, study.segments
    if radial:
        rows = [
            (study.terms.buses.capitalize(), f"{radial.segments:,}"),
            ("Fed directly by the source", f"{radial.circuits:,}"),
            ("Customers", f"{radial.customers:,.0f}"),
            ("Overhead miles", f"{grid.miles:,.1f}"),
        ]
        return rows + [("Peak load (MW)", f"{grid.peak_load_mw:,.2f}")] * (study.terms.unit == "MWh")
    return [
        ("Buses", f"{grid.buses:,}"),
        ("Branches", f"{grid.branches:,}"),
        ("Branches out of service", f"{grid.branches_out_of_service:,}"),
        ("Miles of line", f"{grid.miles:,.0f}"),
        ("Generators", f"{grid.generators:,}"),
        ("DC links", f"{grid.dc_links:,}"),
        ("Islands", f"{len(study.islands):,}"),
        ("Capacity (MW)", f"{grid.capacity_mw:,.0f}"),
        ("Peak load (MW)", f"{grid.peak_load_mw:,.0f}"),
    ]


def _show_grid(study: Description) -> None:
    lines = f"{study.terms.line.capitalize()}s"
    rows = [
        *_sizes(study),
        (f"Demand ({study.terms.unit})", f"{study.demand_mwh:,.0f}"),
        (f"{lines} that could be buried", f"{study.buriable:,}"),
        ("Cost of burying them all", money(study.buriable_cost)),
        *((f"{lines} marked {rule}", f"{count:,}") for rule, count in study.rules.items() if count),
    ]
    show_table("Grid", ["", ""], rows)
    if len(study.islands) > 1:
        islands = [
            (each.first_bus, f"{each.buses:,}", f"{each.peak_load_mw:,.0f}", f"{each.capacity_mw:,.0f}")
            for each in study.islands[:_MOST_ROWS]
        ]
        title = f"Islands ({len(islands)} of {len(study.islands):,})"
        show_table(title, ["First bus", "Buses", "Peak load (MW)", "Capacity (MW)"], islands)


def _show_days(study: Description) -> None:
    rows = []
    for day in study.days:
        against_cap = "over" if day.over_cap else "under"
        rows.append((day.day, f"{day.total_risk:.4g}", against_cap, f"{day.high:,}", f"{day.medium:,}"))
    horizon = f"{counted(len(study.days), 'day')} in {counted(study.periods, 'period')}"
    lines = f"{study.terms.line}s"
    headers = ["Day", "Total risk", "Against the cap", f"High {lines}", f"Medium {lines}"]
    show_table(f"{horizon}, risk cap {study.cap:.4g}", headers, rows)


def _show_outages(study: Description, outages: OutageSummary) -> None:
    title, one = ("Recorded outages", "an outage") if outages.records else ("Recorded shutoffs", "a shutoff")
    rows = [
        ("Days in the horizon", f"{outages.days:,}"),
        (f"Days with {one}", f"{outages.dates:,}"),
        (f"{study.terms.line.capitalize()}s ever off", f"{outages.segments:,}"),
        ("Customer-hours lost", f"{outages.customer_hours:,.0f}"),
    ]
    show_table(title, ["", ""], rows)
    if outages.records:
        parts = [
            (
                each.name,
                f"{each.dates:,}",
                f"{each.segments:,}",
                f"{each.customer_hours:,.0f}",
                percent(each.share, 1),
            )
            for each in outages.records
        ]
        headers = ["Record", "Days", study.terms.buses.capitalize(), "Customer-hours", "Share"]
        show_table("Each record, after its scale", headers, parts)
    if largest := outages.unmatched[:_MOST_ROWS]:
        circuits = [
            (each.name, f"{len(each.rows):,}", f"{each.customer_hours:,.0f}", percent(each.share, 2))
            for each in largest
        ]
        title = f"Circuits of the record that are left out ({len(largest)} of {len(outages.unmatched):,})"
        show_table(title, ["Circuit", "Rows", "Customer-hours", "Share"], circuits)


def _show_people(study: Description) -> None:
    rows = [(each.name, each.kind, f"{each.people:,.0f}", percent(each.share, 1)) for each in study.counts]
    people, at = study.terms.people, "on" if study.segments else "at"
    title = f"{study.population:,.0f} {people} {at} {study.buses_with_people:,} {study.terms.buses}"
    title += "" if study.tracts is None else f", from {counted(study.tracts, 'tract')}"
    show_table(title, ["Name", "Kind", people.capitalize(), "Share"], rows, text=2)
