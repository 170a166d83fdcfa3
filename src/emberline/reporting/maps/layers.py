"""The shapes and the colour scales that the page's map and the still maps share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice, pairwise

import numpy as np

from emberline.model.outages import all_risk, risk_by_day
from emberline.reporting import formats as fmt
from emberline.reporting.figures import BLUE, VERMILION
from emberline.reporting.words import label
from emberline.results.metrics.aggregation import INCOME, population_groups, tract_risk, tract_share
from emberline.results.metrics.days import off_by_day
from emberline.results.plan import Plan
from emberline.study import Floats, Ints, Study

SHED_COLOUR = "#6a2c91"
SITE_COLOUR = "#f0c808"
LAND = "#f0ede3"
TREATED = 2
_MEASURES = ("#009e73", "#cc79a7", "#1d2733", "#56b4e9", "#b8a100")
_QUIET = "#8f98a3"
_HEAT = ("#f2c14e", "#ea8f33", "#c9502a", "#6e1423")
_SHADES = (LAND, "#dce4d8", "#c0d5ca", "#a0c2ba", "#7caaa7")


@dataclass(frozen=True)
class Scale:
    """A value takes the class after the last of `breaks` that it reaches."""

    title: str
    breaks: Sequence[float]
    labels: Sequence[str]
    colours: Sequence[str]
    widths: Sequence[float] = ()

    def classes(self, values: Floats) -> Ints:
        return np.searchsorted(self.breaks, np.nan_to_num(values), side="right")


@dataclass(frozen=True, eq=False)
class Shading:
    """One way to shade the tracts, with each tract's value. `form` names how a value is written."""

    scale: Scale
    values: Floats
    form: str


def is_placed(study: Study) -> bool:
    return study.segments is None or study.segments.placed


def colourings(study: Study) -> dict[str, str]:
    """The ways to colour the lines, each with its name in the page's menu."""
    state = f"{'Measure' if study.measures else 'Buried'}, off or on"
    risk = {"risk": "Fire risk"} if study.outages is None or all_risk(study) else {}
    return {"state": state, **risk, "cost": "Cost to bury"}


def state_scale(study: Study) -> Scale:
    """On, off, and then each measure from `TREATED` up, burial first."""
    count = len(study.measures)
    labels = (
        *(("No shutoff", "Shut off") if study.outages else ("On", "Switched off")),
        "Buried",
        *(label(measure.name) for measure in study.measures),
    )
    colours = (_QUIET, VERMILION, BLUE, *islice(cycle(_MEASURES), count))
    title = f"{study.terms.line.capitalize()}s"
    return Scale(title, tuple(range(1, len(labels))), labels, colours, (0.6, 1.4, 3.4, *[3.0] * count))


def states(plan: Plan) -> Ints:
    """Each branch's class of `state_scale` over all the days. A measure shows though its line be off."""
    taken, study = plan.investments.taken, plan.study
    untreated = np.where(study.rules.already_buried, TREATED, off_by_day(plan).any(axis=0))
    return np.asarray(np.where(taken.any(axis=0), TREATED + taken.argmax(axis=0), untreated))


def largest_bubble(study: Study) -> float:
    """Its radius in pixels. Most segments can lose power at once, so theirs are smaller."""
    return 26.0 if study.segments is None else float(np.clip(330 / len(study.segments) ** 0.5, 6, 26))


def narrowing(study: Study) -> float:
    """The length of a degree of longitude in degrees of latitude, at the middle of the grid."""
    return max(float(np.cos(np.radians(study.grid.buses.latitude.mean()))), 0.1)


def line_shape(study: Study, branch: int) -> Floats:
    """The (longitude, latitude) vertices of a branch."""
    branches, buses = study.grid.branches, study.grid.buses
    if branch in branches.routes:
        return branches.routes[branch]
    ends = [branches.from_bus[branch], branches.to_bus[branch]]
    return np.column_stack([buses.longitude[ends], buses.latitude[ends]])


def is_point(shape: Floats) -> bool:
    """A circuit or segment that a table places, with nothing above it to be joined to."""
    return bool((shape == shape[0]).all())


def risks(study: Study) -> Floats:
    """Days x branches, or with recorded shutoffs one row of yearly risk."""
    return risk_by_day(study).sum(axis=0, keepdims=True) if study.outages else study.risk.values


def risk_scale(study: Study) -> Scale:
    """Grey for low risk, the darkest colour for high, and medium risk in up to three steps."""
    risk = study.risk
    if study.outages or np.isinf(risk.high):
        return _heat("Yearly fire risk" if study.outages else "Fire risk", risks(study), fmt.compact)
    medium = risk.values[(risk.values >= risk.low) & (risk.values < risk.high) & (risk.values > 0)]
    inner = [edge for edge in _quantiles(medium, 3) if risk.low < edge < risk.high]
    breaks = [risk.low, *inner, risk.high] if risk.low < risk.high else [risk.high]
    steps = [f"Medium, from {fmt.compact(edge)}" for edge in breaks[:-1]]
    labels = ["Low", *steps, f"High, from {fmt.compact(risk.high)}"]
    colours = (_QUIET, *_HEAT[: len(steps)], _HEAT[-1])
    return Scale("Fire risk", breaks, labels, colours, (0.6, *[1.1] * len(steps), 1.8))


def cost_scale(study: Study) -> Scale:
    return _heat("Cost to bury", study.grid.branches.cost[study.grid.branches.in_service], fmt.money)


def _heat(title: str, values: Floats, write: Callable[[float], str]) -> Scale:
    breaks = _quantiles(values[values > 0], 5)
    labels, widths = _ranges(breaks, write), (0.6, 0.9, 1.0, 1.2, 1.4)
    return Scale(title, breaks, labels, _spread((_QUIET, *_HEAT), len(labels)), widths[: len(labels)])


def shadings(study: Study) -> list[Shading]:
    """Each index, each group's share, income and ignition risk. Empty without tracts."""
    tracts = study.people.tracts
    if tracts is None:
        return []
    flags = ("Not flagged", "Flagged"), (LAND, _SHADES[2])
    found = [
        Shading(Scale(f"{label(name)} index", (0.5,), *flags), tract_share(tracts, name), "flag")
        for name in study.people.indices
    ]
    for name in population_groups(study):
        found.append(_graded(f"{label(name)} share", tract_share(tracts, name), "share", fmt.setting))
    if INCOME in tracts.values:
        found.append(_graded("Median income", tracts.values[INCOME], "dollars", "${:,.0f}".format))
    return [*found, _graded("Ignition risk", tract_risk(study), "number", fmt.compact)]


def _graded(title: str, values: Floats, form: str, write: Callable[[float], str]) -> Shading:
    breaks = _quantiles(values[values > 0], len(_SHADES))
    labels = _ranges(breaks, write)
    return Shading(Scale(title, breaks, labels, _spread(_SHADES, len(labels))), values, form)


def _quantiles(values: Floats, classes: int) -> list[float]:
    """Round breaks that put about as many values in each class."""
    if not len(values):
        return []
    return sorted({float(f"{edge:.2g}") for edge in np.quantile(values, np.arange(1, classes) / classes)})


def _ranges(breaks: Sequence[float], write: Callable[[float], str]) -> list[str]:
    if not breaks:
        return ["None"]
    middle = [f"{write(low)} to {write(high)}" for low, high in pairwise(breaks)]
    return [f"Under {write(breaks[0])}", *middle, f"{write(breaks[-1])} or more"]


def _spread(colours: Sequence[str], count: int) -> list[str]:
    return [colours[round(at)] for at in np.linspace(0, len(colours) - 1, count)]
