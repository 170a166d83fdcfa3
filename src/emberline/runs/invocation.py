"""What all the runs of one command share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emberline.model.problem import Baseline
from emberline.results.plan import Plan
from emberline.runs.monitor import Clock, Monitor
from emberline.solving import Options
from emberline.study import Study


@dataclass(frozen=True)
class FixedBaseline:
    """What the user gave to measure relief against. `plan` is there if it is the study's own BL-M0."""

    figures: Baseline
    origin: Mapping[str, Any]
    plan: Plan | None


@dataclass(frozen=True)
class Invocation:
    """`options.time_limit` is the whole command's, and `clock` the part of it that is for solving.

    `given` holds the files that the command reads besides the study's, and `later` the names of those
    that it writes in `out` once the solves have ended. Where `study` is on representative days, `season` is
    the same on every day. `each_measure` asks for a plan with each measure alone beside the mix.
    """

    study: Study
    options: Options
    clock: Clock
    monitor: Monitor
    out: Path | None = None
    overwrite: bool = False
    scheduler: str | None = None
    baseline: FixedBaseline | None = None
    given: tuple[Path, ...] = ()
    later: tuple[str, ...] = ()
    season: Study | None = None
    each_measure: bool = False
