"""How many days each day of the horizon stands for."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from emberline.errors import InputError
from emberline.inputs.fire.dates import spans
from emberline.inputs.load.series import unread_columns
from emberline.inputs.problems import both
from emberline.inputs.sources import Sources
from emberline.inputs.table import read_table
from emberline.study import Floats

_DATE = ("date", "day", "time")
_MOST = 1e6


def read_weights(name: str, days: Sequence[date], sources: Sources) -> Floats:
    """The weight of each of these days. The table may have other days too."""
    table = read_table(sources.file(name, "horizon.weights"), expect=(*_DATE, "weight"))
    dated, _ = both(lambda: table.column(*_DATE), lambda: table.require("weight"))
    dates, values = both(lambda: table.dates(dated), lambda: table.numbers("weight", high=_MOST))
    both(
        lambda: table.refuse_duplicates(dated, dates),
        lambda: table.refuse(values < 0, "weight", "negative. Give the number of days that it stands for."),
    )
    given = dict(zip(dates.tolist(), values.tolist(), strict=True))
    if missing := set(days) - given.keys():
        raise InputError(
            f"{table.where}: there is no weight for {spans(missing)}. Give each day of the horizon a row, "
            "with 1 for a day that stands only for itself."
        )
    weights = np.array([given[day] for day in days])
    if not weights.any():
        raise InputError(f"{table.where}: every day of the horizon has a weight of 0. Give some day more.")
    sources.warnings += unread_columns(table, (dated, "weight"))
    if np.count_nonzero(weights) > 1 and np.isclose(weights.sum(), 1, atol=0.02):
        sources.warnings.append(
            f"{table.where}: the weights add up to 1, so hours and yearly benefits are those of one day. "
            "If they are shares of a season, multiply them by its days."
        )
    if others := given.keys() - set(days):
        sources.warnings.append(f"{table.where}: outside the horizon, and so not used: {spans(others)}.")
    sources.assumptions["Day weights"] = (
        f"The {len(days):,} days stand for {weights.sum():,.10g}, by the weights in {name}, from "
        f"{weights.min():g} to {weights.max():g}. The risk limits hold on each day whatever its weight."
    )
    return weights
