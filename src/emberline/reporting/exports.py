"""The report and its parts, written to files."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import pandas as pd

from emberline import storage
from emberline.errors import InputError
from emberline.model.networks import network_of
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Chart, Table, Tags, leaves
from emberline.reporting.figures import ImageFormat, Picture, image_bytes
from emberline.reporting.geojson import plan_geojson
from emberline.reporting.maps.layers import is_placed
from emberline.reporting.maps.still import plan_map, study_maps
from emberline.reporting.page import dates_of, page_html
from emberline.reporting.scope import Scope
from emberline.reporting.sections import sections_of
from emberline.results.folder import Results
from emberline.results.plan import Plan
from emberline.storage import StrPath


def write_report(results: Results, folder: StrPath, *, note: str = "") -> Path:
    """Write `report.html`, which needs no other file and no network. `note` heads the page."""
    path = Path(folder) / "report.html"
    storage.write_text(path, page_html(Scope(results), note))
    return path


def report_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Every table of the report by name. A table that the page shows per plan holds every plan's rows."""
    parts = defaultdict(list)
    for block, tags in _blocks(Scope(results)):
        if isinstance(block, Table):
            added = {name: value for name, value in tags.items() if name not in block.frame}
            parts[block.name].append(block.frame.assign(**added)[[*added, *block.frame]])
    # The no-budget plan appears in the comparison at every budget, so its repeated rows are dropped.
    tables = {name: pd.concat(frames).drop_duplicates(ignore_index=True) for name, frames in parts.items()}
    return {name: network_of(results.study).in_own_terms(table) for name, table in tables.items()}


def write_tables(results: Results, folder: StrPath) -> list[Path]:
    """Write each of `report_tables` as `NAME.csv`."""
    tables = {Path(folder) / f"{name}.csv": table for name, table in report_tables(results).items()}
    for path, table in tables.items():
        storage.write_csv(table, path)
    return list(tables)


def write_figures(results: Results, folder: StrPath, *, format: ImageFormat = "png") -> list[Path]:
    """Write every chart of the report, and still maps, as "png", "svg" or "pdf"."""
    if format not in get_args(ImageFormat):
        raise InputError(f"Figures cannot be saved as {format!r}. Choose png, svg or pdf.")
    scope, paths, stem_counts = Scope(results), [], Counter[str]()
    maps: list[Block] = [*study_maps(scope.study), scope.by_plan(lambda plan: [plan_map(plan)])]
    for block, tags in (*_blocks(scope), *leaves(maps if is_placed(scope.study) else [])):
        if isinstance(block, Chart):
            stem = _file_stem(block.name, tags)
            stem_counts[stem.lower()] += 1
            repeat = f"-{stem_counts[stem.lower()]}" if stem_counts[stem.lower()] > 1 else ""
            paths.append(Path(folder) / f"{stem}{repeat}.{format}")
            storage.write_bytes(paths[-1], image_bytes(_captioned(scope, block, tags), format))
    return paths


def write_geojson(plan: Plan, path: StrPath) -> Path:
    """Write the lines, each with its state under the plan, the buses that lose power, and the sites."""
    storage.write_text(Path(path), plan_geojson(plan))
    return Path(path)


def _blocks(scope: Scope) -> Iterator[tuple[Block, Tags]]:
    return leaves([block for section in sections_of(scope) for block in section.blocks])


def _file_stem(name: str, tags: Tags) -> str:
    parts = [name, *(value if isinstance(value, str) else f"{value:g}" for value in tags.values())]
    return re.sub(r"[^\w.-]+", "_", "-".join(parts))[:80]


def _captioned(scope: Scope, chart: Chart, tags: Tags) -> Picture:
    """Draw the chart with its title, plan, study, dates and note, since a file is read without the page."""
    plan = (
        f" ({tags['model']}, {fmt.money(float(tags['budget']))})" if {"model", "budget"} <= set(tags) else ""
    )
    picture, study = chart.draw(), scope.study
    picture.add_caption([chart.title + plan, study.name, dates_of(scope), study.note])
    return picture
