"""Writing the report and its exports into a results folder."""

from __future__ import annotations

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from emberline import storage
from emberline.errors import FileInUseError, InputError, NoPlanError
from emberline.results.folder import Results
from emberline.results.runs import point_name, run_name
from emberline.runs.invocation import Invocation
from emberline.storage import StrPath
from emberline.store.loading import load_results
from emberline.store.older_folders import REPORT_FILE, earlier_export, is_unrecorded, unrecorded_report


def report(
    folder: StrPath,
    *,
    note: str = "",
    tables: bool = False,
    figures: Literal["png", "svg", "pdf"] | None = None,
    geojson: bool = False,
) -> Path:
    """Write `folder`/report.html, and as asked the folders tables/, figures/ and geojson/ beside it."""
    from emberline.reporting import write_figures, write_geojson, write_report, write_tables

    folder = Path(folder)
    results = load_results(folder)
    if not results.plans and not any(fold.plans for fold in results.folds):
        raise InputError(f"{folder} holds no plan yet, so there is nothing to report.")
    with TemporaryDirectory() as scratch:  # so that nothing is replaced unless all can be
        drafts = Path(scratch)
        written = [write_report(results, drafts, note=_legible(note))]
        if tables:
            written += write_tables(results, drafts / "tables")
        if figures is not None:
            written += write_figures(results, drafts / "figures", format=figures)
        for position, plan in enumerate(results.plans if geojson else ()):
            name = point_name(position) if results.kind == "frontier" else run_name(plan.model, plan.budget)
            written.append(write_geojson(plan, drafts / "geojson" / f"{name}.geojson"))
        _put_in_place({folder / draft.relative_to(drafts): draft for draft in written}, folder, results)
    return folder / REPORT_FILE


def _legible(note: str) -> str:
    """Python hands on a byte of the command line that is not UTF-8 as a lone surrogate."""

    def as_latin(found: re.Match[str]) -> str:
        return bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace")

    return re.sub("[\ud800-\udfff]", "\ufffd", re.sub("[\udc80-\udcff]", as_latin, note))


def _put_in_place(drafts: dict[Path, Path], folder: Path, results: Results) -> None:
    earlier = unrecorded_report(folder)
    for path in filter(is_unrecorded, drafts):
        if (replaceable := earlier_export(path, drafts[path].read_bytes())) is not None:
            earlier[path] = replaceable
    storage.check_not_inputs(drafts, results.study.inputs)
    storage.check_outputs(path for path in drafts if path not in earlier)
    storage.adopt(earlier)
    for path, draft in drafts.items():
        storage.keep_if_edited(path)
        storage.write_bytes(path, draft.read_bytes())


def time_for_report(invocation: Invocation) -> float:
    """The seconds of a time limit that a sweep holds back."""
    return min(0.15 * (invocation.options.time_limit or 0.0), 120.0)


def report_in_time(invocation: Invocation, results: Results, folder: Path) -> None:
    """The report may run a little past the time limit, and is given up after that."""

    def write() -> Path:
        from emberline.reporting import write_report

        return write_report(results, folder)

    if invocation.clock.stop.is_set():
        return
    invocation.monitor.on_stage("Writing the report")
    allowance = max(3.0, 0.05 * (invocation.options.time_limit or 0.0))
    try:
        invocation.clock.shifted(allowance).wait_for(write)
    except (FileInUseError, NoPlanError, KeyboardInterrupt) as error:
        if isinstance(error, FileInUseError):
            invocation.monitor.on_notice(str(error))
        invocation.monitor.on_notice(f"The report was not finished. Write it with: emberline report {folder}")
