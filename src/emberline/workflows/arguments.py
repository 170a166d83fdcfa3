"""Checking what a caller gives: the options, the model, the budget and the investments to evaluate."""

import math
import os
import re
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np

from emberline.errors import InputError
from emberline.inputs.fire.section import warnings_not_about
from emberline.inputs.lines import listed_branches, read_list_table
from emberline.inputs.loader import load_study
from emberline.inputs.table import column_key
from emberline.inputs.text import quoted
from emberline.model.investments import BURIAL_NAME, Investments, measure_names
from emberline.model.objectives import (
    PRESETS,
    Model,
    RiskTradeOff,
    WorstGroup,
    as_model,
    definition_of,
    model_from,
)
from emberline.questions.frontier import at_weight
from emberline.questions.representative import representative_study
from emberline.results.plan import Plan
from emberline.results.runs import NAME_PATTERN
from emberline.runs.baseline import read_baseline
from emberline.runs.batch import USER_OPTIONS, Invocation
from emberline.runs.matching import has_names
from emberline.runs.monitor import Clock, Monitor
from emberline.solving import Options, check_options
from emberline.storage import StrPath
from emberline.store.files import PlanFiles
from emberline.store.formats import PLAN_FILE, STUDY_FILE, parse_json, read_file, reading
from emberline.store.loading import load_plan, plan_folder
from emberline.store.plan_json import investments_from
from emberline.study import Study

_FAR_ABOVE = 10  # A budget this many times the cost of burying every line gets a notice.
_FOR_A_LIST = Model(name="lines")
_TO_KEEP_SITES = "To keep a plan's sites too, give its folder or its plan.json."


Listed = Iterable[int] | Mapping[str, Iterable[int] | Mapping[int, int]]


class RunOptions(TypedDict, total=False):
    """The keyword options of every call that solves.

    `gap` is the relative gap at which a solve stops, 0.01 by default. It also stops at `absolute_gap`, in
    the study's unit of shed. `time_limit` is in seconds, for the whole call. `overwrite` lets it replace
    other results in its folder. `baseline` is a plan, or its folder, to measure relief against in place
    of a new BL-M0.
    """

    gap: float
    absolute_gap: float
    time_limit: float | None
    method: Literal["auto", "direct"]
    solver: Literal["highs", "gurobi"]
    workers: int | None
    overwrite: bool
    baseline: Plan | StrPath | None
    monitor: Monitor | None


def open_invocation(
    study: Study | StrPath,
    out: StrPath | None,
    given: RunOptions,
    models: Iterable[Model],
    budgets: Iterable[float],
    scheduler: str | None = None,
    *,
    load: Callable[[StrPath], Study] = load_study,
    pick_days: bool = True,
) -> Invocation:
    """Start the clock, then load the study within it, and pick any representative days that it asks for."""
    options, monitor = _options(given), given.get("monitor") or Monitor()
    limit = math.inf if options.time_limit is None else options.time_limit
    clock = Clock(time.monotonic() + limit - monitor.seconds_used(), monitor.stop)
    if not isinstance(study, Study):
        monitor.on_stage("Reading the study")
        too_late = "The time ran out while the study was being read. Raise --time-limit."
        study = clock.wait_for(partial(load, study), too_late)
    study = as_posed(study, models)
    monitor.on_study(study)
    folder, overwrite, season = None if out is None else Path(out), given.get("overwrite", False), None
    if pick_days and study.representative is not None and study.representative < len(study.risk.days):
        monitor.on_stage(f"Picking {study.representative} representative days")
        too_late = "The time ran out while the days were being picked. Raise --time-limit."
        season, asked = replace(study, representative=None), study.representative
        study = clock.wait_for(partial(representative_study, study, None if overwrite else folder), too_late)
        if study.representative != asked:
            monitor.on_notice(
                f"The plan is made on {study.representative} of the days, not {asked}: batteries must last "
                "through runs of days with shutoffs, so those are kept whole."
            )
        if study.risk.days == season.risk.days:
            assumptions = dict(season.assumptions)
            assumptions.pop("Representative days", None)
            study, season = replace(season, assumptions=assumptions), None
    _note_vast_budget(max(budgets, default=0.0), study, monitor)
    invocation = Invocation(study, options, clock, monitor, folder, overwrite, scheduler, season=season)
    return with_baseline(invocation, given.get("baseline"))


def with_baseline(invocation: Invocation, plan: Plan | StrPath | None) -> Invocation:
    if plan is None:
        return invocation
    baseline = read_baseline(plan, invocation.study, invocation.monitor)
    return replace(invocation, baseline=baseline, given=(*invocation.given, *files_of(plan)))


def as_posed(study: Study, models: Iterable[Model]) -> Study:
    """Where risk is in the objective, a limit that the study leaves out is none, for the baseline too."""
    weighs_risk = {isinstance(model.objective, RiskTradeOff) for model in models if not model.is_baseline}
    keys = [f"risk.{key}" for key in study.default_limits]
    if True not in weighs_risk or not keys:
        return study
    if False in weighs_risk:
        raise InputError(
            f"The study leaves out {' and '.join(keys)}, which is no limit under a risk weight and the "
            "paper's under any other objective. State it, or sweep the two kinds of model apart."
        )
    return replace(study.with_stated_limits(), warnings=warnings_not_about(keys, study))


def _note_vast_budget(budget: float, study: Study, monitor: Monitor) -> None:
    branches = study.grid.branches
    everything = float(branches.cost[branches.in_service].sum())
    if budget > _FAR_ABOVE * everything > 0:
        monitor.on_notice(
            f"The budget of ${budget:,.0f}M is far above the ${everything:,.1f}M that would bury every "
            f"{study.terms.line}. Budgets are in millions of dollars, so 500 is $500M."
        )


def files_of(plan: object) -> list[Path]:
    """What a command reads, if it was given a plan or a list of lines by its path."""
    if not isinstance(plan, str | os.PathLike):
        return []
    return [Path(plan) / PLAN_FILE if os.path.isdir(plan) else Path(plan)]


def checked_model(model: str | Model) -> Model:
    """A name that starts with `E-` marks a min-max model, and a preset's name only that preset."""
    model = as_model(model)
    try:
        model = model_from(model.name, definition_of(model))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{model} is not a model. Give one objective, such as TotalShed(), and a tuple of policies."
        ) from error
    if model.name == "custom" and isinstance(model.objective, RiskTradeOff):
        return at_weight(model, model.objective.weight)
    if model.name == "custom" and isinstance(model.objective, WorstGroup):
        return replace(model, name="E-custom")
    if not re.fullmatch(NAME_PATTERN, model.name) or len(model.name) > 80:
        raise InputError(
            f"{model.name!r} cannot name a folder. Use up to 80 letters, digits, '-', '_' or '.'."
        )
    if PRESETS.get(model.name.upper(), model) != model:
        raise InputError(
            f"{model.name} is the name of one of the paper's models. Give this one another name."
        )
    return model


def budget_for(model: Model, budget: float | None) -> float:
    """Only the baseline, and a model that weighs risk, have anything to decide with no budget."""
    if budget is None and not model.is_baseline and not isinstance(model.objective, RiskTradeOff):
        raise InputError(f"{model.name} needs a budget. Give --budget, in millions of dollars.")
    return checked_budget(0 if budget is None else budget)


def checked_budget(budget: object) -> float:
    if not isinstance(budget, Real) or not 0 <= float(budget) < math.inf:
        raise InputError(f"The budget is {budget!r}. Give 0 or more, in millions of dollars.")
    return abs(float(budget))


def _options(given: RunOptions) -> Options:
    for key in given.keys() - RunOptions.__annotations__.keys():
        near = get_close_matches(key, RunOptions.__annotations__, 1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise TypeError(f"There is no option {key!r}.{hint}")
    chosen: dict[str, Any] = {key: value for key, value in given.items() if key in USER_OPTIONS}
    options = Options(**chosen)
    options = replace(options, time_limit=None) if options.time_limit == math.inf else options
    check_options(options)
    return options


def read_kept_lines(
    given: Plan | StrPath | Listed, invocation: Invocation
) -> tuple[Plan | Investments, Model]:
    """The plan or its investments, and the model whose objective the shutoffs serve by default."""
    study = invocation.study
    if isinstance(given, Plan):
        return given, given.problem.model
    if not isinstance(given, str | os.PathLike):
        try:
            listed = _by_measure(given if isinstance(given, Mapping) else {BURIAL_NAME: given}, study)
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            sites = ", and for a site a mapping from bus to units" * bool(study.sites)
            raise InputError(
                f"The list of lines: {error}. Give 1-based rows of the case's branches{sites}."
            ) from error
        return _noting_sites(listed, invocation), _FOR_A_LIST
    path = Path(given)
    if path.is_file() and path.name != PLAN_FILE:
        return _noting_sites(_read_list(path, invocation), invocation), _FOR_A_LIST
    if not path.exists():
        raise InputError(f"There is no {path}. Give a plan's folder, or a table with a `branch` column.")
    files = PlanFiles(plan_folder(path))
    if invocation.out is not None and invocation.out.resolve() == files.folder.resolve():
        raise InputError(
            f"--out is {invocation.out}, the plan that is being evaluated. Choose another folder."
        )
    if not files.path(STUDY_FILE).exists():
        return _read_bare_plan(files.path(), invocation)
    plan = load_plan(files.folder)
    return plan, plan.problem.model


def _by_measure(listed: Mapping[str, Any], study: Study) -> Investments:
    site_names = {site.name for site in study.sites}
    sites = {name: part for name, part in listed.items() if name in site_names or isinstance(part, Mapping)}
    lines = {name: part for name, part in listed.items() if name not in sites}
    document = {BURIAL_NAME: lines.get(BURIAL_NAME, ()), "measures": lines, "sites": sites}
    return investments_from(document, study)


def _noting_sites(listed: Investments, invocation: Invocation) -> Investments:
    if invocation.study.sites and not listed.units.any():
        invocation.monitor.on_notice(f"The list has only lines, so no site is built. {_TO_KEEP_SITES}")
    return listed


def _read_list(path: Path, invocation: Invocation) -> Investments:
    """Every line is buried, unless a `measure` column says otherwise."""
    study, table = invocation.study, read_list_table(path)
    column = table.find("measure", "measures", "treatment")
    sites = {column_key(site.name) for site in study.sites}
    if column is not None:
        fault = f"a list holds only lines. {_TO_KEEP_SITES}"
        table.refuse_cells(column, lambda cell: column_key(cell) in sites, fault)
    branches, unread = listed_branches(table, study.grid)
    if unused := [quoted(name) for name in unread if name != column]:
        taken = "takes its measure" if column else "is buried"
        hint = "" if column else " A column named `measure` can say otherwise."
        invocation.monitor.on_notice(
            f"{table.where}: these columns are not used: {', '.join(unused)}. Each line in the list {taken} "
            f"whole, at the study's own length and cost.{hint}"
        )
    if column is None:
        return Investments.burying(study, np.isin(np.arange(len(study.grid.branches)), branches))
    names = dict.fromkeys(("buried", "burial", "bury"), BURIAL_NAME)
    names |= {column_key(name): name for name in measure_names(study)}
    known = f"not a measure of this study. Give one of: {', '.join(measure_names(study))}."
    table.refuse_cells(column, lambda cell: column_key(cell) not in names, known)
    lines: dict[str, list[int]] = {}
    for cell, number in zip(table.text(column), (branches + 1).tolist(), strict=True):
        lines.setdefault(names[column_key(cell)], []).append(number)
    try:
        return _by_measure(lines, study)
    except ValueError as error:
        raise InputError(f"{path}: {error}. Keep one row for each branch.") from error


def _read_bare_plan(path: Path, invocation: Invocation) -> tuple[Investments, Model]:
    """A plan.json that was passed on without the rest of its folder."""
    document = parse_json(read_file(path), path)
    with reading(path):
        lines, name = investments_from(document, invocation.study), str(document.get("model"))
        named = document.get("names", {})
        is_misplaced = bool(named) and not has_names(lines, invocation.study, named)
        defined = "definition" in document
        model = model_from(name, document["definition"]) if defined else PRESETS.get(name, _FOR_A_LIST)
    if is_misplaced:
        raise InputError(f"{path} is for another network: its rows have other names in this study.")
    invocation.monitor.on_notice(
        f"{path} has no {STUDY_FILE} beside it, so its lines are taken as a list, with no check that "
        "they are this grid's and no planning days to compare with."
    )
    return lines, model
