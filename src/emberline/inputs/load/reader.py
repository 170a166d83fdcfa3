"""The `[load]` table of a study into a Load."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from emberline.errors import InputError
from emberline.inputs.load.by_bus import MW_COLUMNS, bus_profile
from emberline.inputs.load.factors import factor_profile, system_profile, zone_profile
from emberline.inputs.load.periods import Periods, find_periods
from emberline.inputs.load.rts96 import rts96_factors
from emberline.inputs.load.section import LoadSection
from emberline.inputs.load.series import wrong_unit
from emberline.inputs.load.times import TIME_COLUMNS
from emberline.inputs.sources import Sources
from emberline.inputs.table import read_table
from emberline.study import Buses, Load, Mask, Profile


def read_load(section: LoadSection, days: Sequence[date], buses: Buses, sources: Sources) -> Load:
    periods, mw, method = _read(section, days, buses, sources)
    if named := section.bus_mw or section.table:
        sources.warnings += wrong_unit(mw, section.scale, buses, named, by_zone=bool(section.zones))
    mw = replace(mw, scale=mw.scale * section.scale)
    if not buses_with_demand(mw).any():
        raise InputError(
            f"{sources.study_file}: load: no bus has any demand on the study's days. "
            "Check the case's loads and the load table."
        )
    if section.year is not None:
        method += f" It is that of the same dates in {section.year}."
    if section.scale != 1:
        method += f" All of it is multiplied by {section.scale:g}."
    lengths = " or ".join(f"{hours:g}" for hours in np.unique(periods.hours))
    sources.assumptions["Load"] = f"{method} It is constant within each period of {lengths} h."
    return Load(times=periods.labels(days), hours=periods.hours, day=periods.day, mw=mw)


def buses_with_demand(mw: Profile) -> Mask:
    return np.asarray(mw.series.max(axis=0)[mw.column] * mw.scale > 0)


def _read(
    section: LoadSection, days: Sequence[date], buses: Buses, sources: Sources
) -> tuple[Periods, Profile, str]:
    """The periods, the MW of each bus, and a sentence on where they come from."""
    periods_in = partial(find_periods, days=days, zone=section.timezone, year=section.year)
    if section.bus_mw is not None:
        path = sources.file(section.bus_mw, "load.bus_mw")
        table = read_table(path, expect=(*TIME_COLUMNS, "bus", *MW_COLUMNS), sheet=section.sheet)
        periods, mw = bus_profile(table, periods_in, section.timezone, buses, sources)
        return periods, mw, f"Each bus's load in MW is from {path.name}."
    if section.table is None:
        hour = np.arange(24 * len(days))
        periods = Periods(row=hour, day=hour // 24, minute=hour % 24 * 60, hours=np.ones(len(hour)))
        method = "The case's load is taken as the annual peak of the IEEE RTS-96 profile, not measured load."
        return periods, system_profile(rts96_factors(days), buses), method
    path = sources.file(section.table, "load.table")
    table = read_table(path, expect=(*TIME_COLUMNS, "factor", *section.zones), sheet=section.sheet)
    periods = periods_in(table)
    if section.zones:
        method = (
            f"The case's load in each area follows its zone's MW in {path.name}, over the peak in that file."
        )
        return periods, zone_profile(table, periods.row, buses, section.zones, sources.warnings), method
    method = f"The case's load is multiplied by the factors in {path.name}."
    return periods, factor_profile(table, periods.row, buses, sources.warnings), method
