"""The report and its parts, written to files: the page, the tables, the figures and GeoJSON."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from emberline import storage
from emberline.errors import InputError
from emberline.model.investments import BURIAL, measure_costs, measure_names
from emberline.model.networks import network_of
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Table, Tags, leaves
from emberline.reporting.downloads import file_stem, tagged
from emberline.reporting.drawing import ImageFormat, Picture, image_bytes
from emberline.reporting.maps import draw_years, line_shape, plan_map, study_maps
from emberline.reporting.page import dates_of, page_html
from emberline.reporting.scope import Scope
from emberline.reporting.sections import sections_of
from emberline.reporting.sections.rivals import changes_from_the_first
from emberline.reporting.wording import NetworkWording, network_wording, source_wording
from emberline.results.comparisons import budget_of, model_of
from emberline.results.metrics.days import off_by_day, shed_by_bus
from emberline.results.metrics.purchases import built_sites, named_branches, treated_lines
from emberline.results.plan import Plan
from emberline.results.runs import Results
from emberline.storage import StrPath
from emberline.store.formats import REPORT_FILE
from emberline.study import Floats, Study

Feature = dict[str, Any]
_OF_AN_INVESTMENT = (
    "returning_shed_mwh",
    "returning_risk",
    "yearly_cost",
    "break_even",
    "yearly_benefit",
    "ratio",
)


def write_report(results: Results, folder: StrPath, *, note: str = "") -> Path:
    """Write `report.html`, which needs no other file and no network. `note` heads the page."""
    path = Path(folder) / REPORT_FILE
    storage.write_text(path, page_html(Scope(results), note))
    return path


def report_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Every table of the report by name. A table that the page shows per plan holds every plan's rows."""
    parts = defaultdict(list)
    for block, tags in _blocks(Scope(results)):
        if isinstance(block, Table):
            parts[block.name].append(tagged(block.frame, tags))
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
    if results.schedule:
        maps.append(
            Chart(
                "map_years",
                "The year in which the work is finished",
                "",
                partial(draw_years, results.schedule),
            )
        )
    for block, tags in (*_blocks(scope), *leaves(maps if network_wording(scope.study).is_placed else [])):
        if isinstance(block, Chart):
            stem = file_stem(block.name, tags)
            stem_counts[stem.lower()] += 1
            repeat = f"-{stem_counts[stem.lower()]}" if stem_counts[stem.lower()] > 1 else ""
            paths.append(Path(folder) / f"{stem}{repeat}.{format}")
            storage.write_bytes(paths[-1], image_bytes(_captioned(scope, block, tags), format))
    return paths


def write_geojson(plan: Plan, path: StrPath) -> Path:
    """Write the lines, each with its state under the plan, the buses that lose power, and the sites."""
    study = plan.study
    line, bus = network_wording(study).feature_kinds
    lines, losses, sites = _line_states(plan), shed_by_bus(plan), built_sites(plan)
    features = [
        *_features(study, line, lines, [line_shape(study, branch - 1) for branch in lines["branch"]]),
        *_features(study, bus, losses, _points(study, losses["bus"])),
        *_features(study, "site", sites.assign(spent=sites["cost"]), _points(study, sites["bus"])),
    ]
    about = {"name": study.name, "note": study.note, "model": model_of(plan), "budget": plan.budget}
    collection = {"type": "FeatureCollection", **about, "features": features}  # as in RFC 7946
    storage.write_text(Path(path), json.dumps(collection, allow_nan=False))
    return Path(path)


def _blocks(scope: Scope) -> Iterator[tuple[Block, Tags]]:
    shown = [block for section in sections_of(scope) for block in section.blocks]
    return leaves([*shown, *changes_from_the_first(scope)])


def _captioned(scope: Scope, chart: Chart, tags: Tags) -> Picture:
    """Draw the chart with its title, plan, study, dates and note, since a file is read without the page."""
    title, picture = chart.title, chart.draw()
    for plan in scope.plans if "budget" in tags else ():
        is_its_budget = np.array_equal(tags["budget"], budget_of(plan), equal_nan=True)
        if is_its_budget and tags.get("model") == model_of(plan):
            title += f": {words.run_title(plan)}"
    picture.add_caption([title, scope.study.name, dates_of(scope), scope.study.note])
    return picture


def _line_states(plan: Plan) -> pd.DataFrame:
    """A row for each line. Where a plan has parts, it also gives the part that takes each measure."""
    study, off, bought = plan.study, off_by_day(plan), plan.investments
    live, extent = np.flatnonzero(study.grid.branches.in_service), bought.extent
    days = np.array([day.isoformat() for day in study.risk.days])
    states = {
        "buried": extent[BURIAL] == 1,
        "partly_buried": bought.taken[BURIAL],
        "treated": extent.max(axis=0) == 1,
        "partly_treated": bought.treated,
        "already_buried": study.rules.already_buried,
        "off": off.any(axis=0),
    }
    source = source_wording(study)
    risk = {source.risk_key: source.mapped_risk().max(axis=0)[live]}
    parts = {f"part_{name}": own[live] for name, own in zip(measure_names(study), extent, strict=True)}
    table = named_branches(study, live).assign(
        state=np.select(list(states.values()), list(states), "on")[live],
        cost=np.where(bought.treated, bought.costs(study), measure_costs(study)[BURIAL])[live],
        spent=bought.costs(study)[live],
        **({"treated_miles": bought.miles(study)[live], **parts} if plan.parts else {}),
        **(risk if source.maps_risk else {}),
        days_off=off.sum(axis=0)[live],
        dates_off=[" ".join(days[off[:, branch]]) for branch in live],
    )
    # Each measure has its own worth, and those need not add up, so a line with several is given none.
    rows = treated_lines(plan)
    worth = rows.drop_duplicates("branch", keep=False).set_index("branch").filter(_OF_AN_INVESTMENT)
    return table.join(rows.groupby("branch")["measure"].agg(" + ".join), on="branch").join(worth, on="branch")


def _points(study: Study, ids: Iterable[int]) -> list[Floats]:
    buses = study.grid.buses
    position = dict(zip(buses.id.tolist(), np.column_stack([buses.longitude, buses.latitude]), strict=True))
    return [position[bus][np.newaxis] for bus in ids]


def _features(study: Study, kind: str, table: pd.DataFrame, shapes: list[Floats]) -> list[Feature]:
    network = network_wording(study)
    rows = json.loads(network_of(study).in_own_terms(table).assign(feature=kind).to_json(orient="records"))
    return [
        {"type": "Feature", "geometry": _geometry(network, shape.round(6)), "properties": row}
        for row, shape in zip(rows, shapes, strict=True)
    ]


def _geometry(network: NetworkWording, shape: Floats) -> Feature | None:
    if not network.is_placed:
        return None
    if len(shape) == 1 or network.is_point(shape):
        return {"type": "Point", "coordinates": shape[0].tolist()}
    return {"type": "LineString", "coordinates": shape.tolist()}
