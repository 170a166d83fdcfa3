"""A schedule's files. schedule.json holds the order itself, and the tables are for the user."""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emberline.model.objectives import definition_of, model_from
from emberline.model.problem import Problem
from emberline.model.programme import Programme
from emberline.results.runs import BILLS_FILE, ORDER_FILE, WORK_FILE, YEARS_FILE
from emberline.results.schedule import Schedule
from emberline.results.solution import stated_budget
from emberline.storage import csv_bytes, json_bytes
from emberline.store.formats import FIRST_FORMATS, parse_json, read_file, reading
from emberline.store.plan_json import investments_from, stated_investments
from emberline.store.snapshot import snapshot_of
from emberline.study import Study


def schedule_files(schedule: Schedule) -> dict[str, bytes]:
    programme, listed = schedule.programme, schedule.listed
    content = {
        "basis": schedule.basis,
        "objective": _stated(schedule.objective),
        "bound": schedule.bound,
        "gap": schedule.gap,
        "list_objective": listed and _stated(listed.objective),
        "first_year": schedule.first_year,
        "unsettled": schedule.unsettled,
        **stated_programme(programme),
        "study": snapshot_of(programme.study).fingerprint,
        "progress": schedule.progress.tolist(),
        "list_progress": listed and listed.progress.tolist(),
    }
    document = {"format": FIRST_FORMATS["schedule"], **content, "seal": checksum(content)}
    tables = {WORK_FILE: schedule.work, YEARS_FILE: schedule.years, BILLS_FILE: schedule.bills}
    files = {name: csv_bytes(table) for name, table in tables.items() if table is not None}
    return {ORDER_FILE: json_bytes(document), **files}


def stated_programme(programme: Programme) -> dict[str, Any]:
    finished = programme.finished
    return {
        "years": programme.years,
        "yearly_budget": stated_budget(programme.yearly_budget),
        "yearly_miles": stated_budget(programme.yearly_miles),
        "model": finished.model.name,
        "definition": definition_of(finished.model),
        "investments": stated_investments(programme.investments, programme.study),
    }


def read_schedule(folder: Path, study: Study) -> Schedule:
    """Without its plans."""
    path = folder / ORDER_FILE
    saved = parse_json(read_file(path), path)
    with reading(path):
        if saved["seal"] != checksum({key: saved[key] for key in saved.keys() - {"format", "seal"}}):
            raise ValueError("its order and figures are not those that were verified and saved")
        if saved["study"] != snapshot_of(study).fingerprint:
            raise ValueError("it is for another study")
        model, bought = (
            model_from(saved["model"], saved["definition"]),
            investments_from(saved["investments"], study),
        )
        limits = (saved[key] or math.inf for key in ("yearly_budget", "yearly_miles"))
        programme = Programme(Problem(study, model, bought.cost(study), kept=bought), saved["years"], *limits)
        listed = None if saved["list_progress"] is None else np.array(saved["list_progress"], dtype=float)
        order = np.array(saved["progress"], dtype=float), saved["basis"], saved["bound"]
        return Schedule(programme, *order, listed, saved["first_year"], saved["unsettled"])


def checksum(content: Mapping[str, Any]) -> str:
    """Layout and the order of keys do not count, nor whether a whole number is written as 1 or as 1.0."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _stated(figure: float) -> float | None:
    return None if math.isnan(figure) else figure
