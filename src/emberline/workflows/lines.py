"""The investments that an evaluation keeps, from whichever form the user gave."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs.lines import listed_branches, read_list_table
from emberline.inputs.table import column_key
from emberline.inputs.text import quoted
from emberline.model.investments import BURIAL_NAME, Investments, measure_names
from emberline.model.objectives import PRESETS, Model, model_from
from emberline.results.plan import Plan
from emberline.runs.invocation import Invocation
from emberline.runs.matching import has_names
from emberline.storage import StrPath
from emberline.store.files import PlanFiles
from emberline.store.formats import PLAN_FILE, STUDY_FILE, parse_json, read_file, reading
from emberline.store.loading import load_plan, plan_folder
from emberline.store.plan_json import investments_from
from emberline.study import Study

_FOR_A_LIST = Model(name="lines")
_TO_KEEP_SITES = "To keep a plan's sites too, give its folder or its plan.json."


Listed = Iterable[int] | Mapping[str, Iterable[int] | Mapping[int, int]]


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
    return investments_from(
        {BURIAL_NAME: lines.get(BURIAL_NAME, ()), "measures": lines, "sites": sites}, study
    )


def _noting_sites(listed: Investments, invocation: Invocation) -> Investments:
    if invocation.study.sites and not listed.units.any():
        invocation.monitor.on_notice(f"The list has only lines, so no site is built. {_TO_KEEP_SITES}")
    return listed


def _read_list(path: Path, invocation: Invocation) -> Investments:
    """Every line is buried, unless a `measure` column says otherwise."""
    study, table = invocation.study, read_list_table(path)
    column, sites = (
        table.find("measure", "measures", "treatment"),
        {column_key(site.name) for site in study.sites},
    )
    if column is not None:
        table.refuse_cells(
            column, lambda cell: column_key(cell) in sites, f"a list holds only lines. {_TO_KEEP_SITES}"
        )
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
