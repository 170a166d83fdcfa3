"""Keys that are sound by themselves, but do not fit the kind of study that they are in."""

from __future__ import annotations

from collections.abc import Iterator

from emberline.inputs.measures import MeasureSection
from emberline.inputs.study_file.sections import StudyFile
from emberline.study import Segments


def misfits(file: StudyFile, segments: Segments | None) -> Iterator[str]:
    """Each as the key, the fault and the remedy. `segments` is None for a transmission grid."""
    if "outages" in file.given and segments is None:
        yield "outages: recorded shutoffs are by segment. Give grid.segments, or an OpenDSS case."
        return
    in_customer_hours = segments is not None and segments.in_customer_hours
    if file.economics and in_customer_hours and file.economics.value_of_lost_load is not None:
        yield (
            "economics.value_of_lost_load: this study's shed is in customer-hours. "
            "Give value_of_customer_hour, in dollars."
        )
    if file.economics and not in_customer_hours and file.economics.value_of_customer_hour is not None:
        yield (
            "economics.value_of_customer_hour: this study's shed is in MWh. "
            "Give value_of_lost_load, in dollars a MWh."
        )
    yield from _of_measures(file, segments)
    if segments:
        yield from _of_segments(file, segments)
        yield from _of_outages(file, segments) if "outages" in file.given else ()


def _of_measures(file: StudyFile, segments: Segments | None) -> Iterator[str]:
    recorded = "outages" in file.given
    has_risk = not recorded or (segments is not None and segments.yearly_risk is not None)
    for k, measure in enumerate(file.measures or (), 1):
        if not isinstance(measure, MeasureSection):
            if recorded:
                yield (
                    f"measures[{k}]: a site cannot be used with [outages], which says neither how much power "
                    "was needed nor why a segment was off. Remove it, or plan with [risk] and [load]."
                )
            elif segments and segments.in_customer_hours:
                yield (
                    f"measures[{k}]: a site gives MW, and the segments have no column kw to set that "
                    "against. Add that column and [load], or remove the site."
                )
            continue
        if has_risk and measure.risk_removed is None:
            yield f"measures[{k}].risk_removed: this key is required. Add it."
        if recorded and measure.outages_removed is None:
            yield f"measures[{k}].outages_removed: with [outages] this key is required. Add it."


def _of_segments(file: StudyFile, segments: Segments) -> Iterator[str]:
    if segments.in_customer_hours and file.load:
        yield "load: with no column kw, demand is in customer-hours. Remove [load], or add that column."
    if not segments.in_customer_hours and "load" not in file.given:
        yield 'load: the segments have kw, so this table is required. Add it, with table = "load.csv".'
    if file.load and file.load.availability:
        yield "load.availability: a distribution network has no generators to limit. Leave it out."
    is_feeder = bool(segments.switches)
    remedy = "Give the model's Buscoords in degrees" if is_feeder else "Add the columns lat and lon"
    if file.risk and file.risk.rasters and not (is_feeder and segments.placed):
        yield "risk.rasters: nothing says where the lines run. " + (
            f"{remedy}, or give risk.table." if is_feeder else "Give risk.table, by segment."
        )
    if file.people and file.people.tracts and not segments.placed:
        yield f"people.tracts: the segments have no coordinates. {remedy}, or give people.table."


def _of_outages(file: StudyFile, segments: Segments) -> Iterator[str]:
    unused = {
        "horizon.worst": file.horizon and file.horizon.worst,
        "horizon.representative": file.horizon and file.horizon.representative,
        "lines.most_switched": file.lines and file.lines.most_switched is not None,
    }
    for key in (key for key, is_given in unused.items() if is_given):
        yield f"{key}: this goes by daily fire risk, and [outages] has none. Leave it out."
    if file.economics and file.economics.value_of_risk and segments.yearly_risk is None:
        yield "economics.value_of_risk: the segments have no yearly_risk to value. Add it, or leave this out."
