"""The arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from enum import StrEnum
from functools import partial, wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from emberline.cli.quantities import energy, fraction, millions, seconds


class Method(StrEnum):
    auto = "auto"
    direct = "direct"


class Solver(StrEnum):
    highs = "highs"
    gurobi = "gurobi"


class Block(StrEnum):
    year = "year"
    month = "month"
    week = "week"


def _in_panel(
    panel: str, text: str, metavar: str | None = None, read: Callable[[str], float] | None = None
) -> Any:
    parser = read and (lambda given: read(str(given)))  # a default arrives as a number
    return Option(help=text, metavar=metavar, parser=parser, rich_help_panel=panel)


_solving, modelling = partial(_in_panel, "Solving"), partial(_in_panel, "Changing the model")

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
Out = Annotated[
    Path, Option(metavar="DIR", help="The folder for the results. The same command resumes there.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier command wrote there.")]
ModelName = Annotated[str, Option(metavar="NAME", help="BL-M0, BL-M1, M2 to M5, or E-M6 to E-M10.")]
_BUDGET = Option(metavar="MILLIONS", parser=millions, help="In millions of dollars, or as 1.5B or '$500M'.")
Budget = Annotated[float, _BUDGET]
BudgetIfAny = Annotated[float | None, _BUDGET]
Baseline = Annotated[
    Path | None, Option(metavar="PLAN_DIR", help="Use this plan as the baseline, in place of a new BL-M0.")
]

EachMeasure = Annotated[
    bool, Option("--each-measure", help="Also solve with each measure alone, to set beside the mix.")
]
Report = Annotated[bool, Option(help="Write report.html at the end.")]

Gap = Annotated[
    float,
    _solving("Stop once (objective - bound) / objective is at most this: 0.01 or 1%.", "FRACTION", fraction),
]
Scheduler = Annotated[str | None, _solving("Solve on the Dask cluster that has this scheduler.", "ADDRESS")]


@dataclass(frozen=True)
class RunFlags:
    baseline: Baseline = None
    overwrite: Overwrite = False
    gap: Gap = 0.01
    absolute_gap: Annotated[
        float, _solving("Also stop within this many MWh, or customer-hours, of the bound.", "MWH", energy)
    ] = 0.0
    time_limit: Annotated[
        float | None, _solving("A limit for the whole command: 600, 10m or 2h.", "SECONDS", seconds)
    ] = None
    method: Annotated[Method, _solving("The fast method, or the whole MILP at once.")] = Method.auto
    solver: Annotated[Solver, _solving("Gurobi needs the `gurobi` extra and a licence.")] = Solver.highs
    workers: Annotated[
        int | None, _solving("Threads for each solve; by default, one for each core.", "N")
    ] = None

    def options(self, **more: Any) -> dict[str, Any]:
        return asdict(self) | {"method": self.method.value, "solver": self.solver.value, **more}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of any argument that is a dataclass."""
    own = signature(command, eval_str=True).parameters.values()
    groups: dict[str, Any] = {each.name: each.annotation for each in own if is_dataclass(each.annotation)}

    @wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    members = {name: signature(group, eval_str=True).parameters.values() for name, group in groups.items()}
    flags = [flag.replace(kind=flag.KEYWORD_ONLY) for each in own for flag in members.get(each.name, [each])]
    vars(gathered)["__signature__"] = Signature(flags)
    return gathered
