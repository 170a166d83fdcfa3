"""An AC check's files, in the folder of the plan that was checked.

ac.json holds all of it, and names the plan. The two CSV files are for the user.
"""

import hashlib
import json
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from emberline import storage
from emberline.errors import InputError
from emberline.results.ac_check import GROUP_COLUMNS, PERIOD_COLUMNS, AcCheck
from emberline.results.plan import Plan
from emberline.store.files import AC_FILES, PlanFiles
from emberline.store.formats import read_file, reading
from emberline.store.snapshot import snapshot_of

CHECK_FILE, PERIODS_FILE, GROUPS_FILE = AC_FILES
_FORMAT = 1
_WORDS = {"time", "status", "all_on_status", "reason", "all_on_reason", "group", "kind"}


def check_files(folder: Path) -> list[Path]:
    return [folder / name for name in (PERIODS_FILE, GROUPS_FILE, CHECK_FILE)]


def save_check(check: AcCheck, folder: Path) -> None:
    """A table that the user edited is kept under another name."""
    if _identity(PlanFiles(folder).read({})) != _identity(check.plan):
        raise InputError(f"The plan in {folder} was replaced while it was being checked. Run ac-check again.")
    content = {
        "plan": _identity(check.plan),
        "notes": check.notes,
        "periods": check.periods.astype(object).where(check.periods.notna(), None).to_dict("list"),
        "groups": check.groups.astype(object).where(check.groups.notna(), None).to_dict("list"),
    }
    document = {"format": _FORMAT, **content, "seal": _digest(content)}
    files = storage.csv_bytes(check.periods), storage.csv_bytes(check.groups), storage.json_bytes(document)
    storage.check_outputs(check_files(folder), edited_too=True)
    for path, data in zip(check_files(folder), files, strict=True):
        storage.keep_if_edited(path)
        storage.write_bytes(path, data)


def checks_in(folder: Path, plans: Sequence[Plan]) -> tuple[AcCheck, ...]:
    """The checks of these plans in a results folder, or in its runs. Any other gets a warning."""
    paths = sorted(folder.glob(CHECK_FILE if PlanFiles(folder).exists() else f"*/{CHECK_FILE}"))
    by_identity = {_identity(plan): plan for plan in plans} if paths else {}
    checks: dict[Plan, AcCheck] = {}
    for path in paths:
        try:
            check = _read(path, by_identity)
            checks.setdefault(check.plan, check)
        except InputError as error:
            logging.getLogger("emberline").warning("An AC check is left out. %s", error)
    return tuple(checks.values())


def _read(path: Path, plans: dict[str, Plan]) -> AcCheck:
    with reading(path):
        document = json.loads(read_file(path))
        if document["format"] > _FORMAT:
            raise InputError(f"{path} was saved by a later release. Upgrade Emberline to open it.")
        content = {key: document[key] for key in ("plan", "notes", "periods", "groups")}
        if document["seal"] != _digest(content):
            raise ValueError("its figures are not those that were confirmed and saved")
        if document["plan"] not in plans:
            raise InputError(
                f"{path} and the {PERIODS_FILE} beside it are of another plan. Run ac-check again."
            )
        periods = _table(document["periods"], PERIOD_COLUMNS)
        groups = _table(document["groups"], GROUP_COLUMNS)
        return AcCheck(plans[document["plan"]], periods, groups, tuple(document["notes"]))


def _table(columns: dict[str, list[object]], names: Sequence[str]) -> pd.DataFrame:
    numbers = {name: np.array(columns[name], dtype=float) for name in names if name not in _WORDS}
    return pd.DataFrame({name: columns[name] for name in names} | numbers)


def _identity(plan: Plan) -> str:
    """All that a check depends on. The shed is rounded, since a spreadsheet may save shed.csv again."""
    shed = f"{plan.shed_mwh:.5g}"
    sites = [plan.investments.units.tolist()] if plan.investments.units.any() else []
    return _digest([snapshot_of(plan.study).fingerprint, plan.model, plan.budget, plan.off, shed, *sites])


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
