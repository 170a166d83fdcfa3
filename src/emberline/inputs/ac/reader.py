"""Choosing the reader of a case's AC data."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.ac import exchange, powerworld, psse
from emberline.inputs.ac.pandapower import pandapower_rows
from emberline.inputs.ac.pypsa import pypsa_rows
from emberline.inputs.ac.rows import AcRows, ac_data
from emberline.inputs.grid import Case, GridSection, open_case
from emberline.inputs.grid.pandapower.tables import is_pandapower_json, tables_in_json, tables_in_memory
from emberline.inputs.sources import Sources
from emberline.inputs.study_file.in_memory import as_document
from emberline.inputs.study_file.toml import read_toml
from emberline.inputs.text import read_bytes, read_text, remark
from emberline.storage import StrPath
from emberline.study import Study
from emberline.study.ac import AcData

_TEXT_READERS = {".m": exchange.m_rows, ".epc": exchange.epc_rows, ".aux": powerworld.aux_rows}


def read_ac(source: StrPath | Mapping[str, Any], study: Study) -> AcData:
    """The AC data of the case that `study` was loaded with from `source`, a study file or its tables."""
    if isinstance(source, Mapping):
        sources = Sources(Path("study"))
        with TemporaryDirectory() as scratch:
            tables = as_document({"grid": source.get("grid")}, sources, Path(scratch))
    else:
        sources = Sources(Path(source) / "study.toml" if Path(source).is_dir() else Path(source))
        tables = dict(read_toml(sources.study_file))
    if study.segments is not None:
        raise InputError(
            f"{sources.study_file}: this study's grid is made of segments, which have no impedances or "
            "voltage limits, so the AC check has nothing to solve. Check the plan in a distribution tool, "
            "such as OpenDSS."
        )
    named = GridSection.model_validate(tables["grid"]).case
    if not isinstance(named, str):
        raise InputError(
            f"{sources.study_file}: grid.case: plain tables hold no voltage limits or reactive power, which "
            "the AC check needs. Give the grid as a case file, such as MATPOWER's .m or PSS/E's .raw."
        )
    case = open_case(named, sources)
    network = sources.networks.get(named)
    if isinstance(network, Mapping):
        rows = pandapower_rows(tables_in_memory(network, named), network, case)
    else:
        rows = file_rows(sources.path(named), case) if network is None else pypsa_rows(network, case)
    unstated = study.grid.buses.id[(study.demand_mwh > 0) & (study.grid.buses.load == 0)]
    rows.notes += remark("Bus", unstated, "the case has no load there, so it has no power factor to keep")
    return ac_data(rows, case, study.grid)


def file_rows(path: Path, case: Case) -> AcRows:
    """`case` was read from `path`, so the file is known to be sound as far as the DC model goes."""
    suffix, where = path.suffix.lower(), case.where
    if path.is_dir() or suffix in (".nc", ".nc4", ".netcdf"):
        return pypsa_rows(path, case)
    if suffix == ".mat":
        return exchange.mat_rows(read_bytes(path, limits.CASE_BYTES), where)
    text = read_text(path, limits.CASE_BYTES)
    if suffix in _TEXT_READERS:
        return _TEXT_READERS[suffix](text, where)
    if suffix == ".raw":
        return psse.raw_rows(text, case)
    document = json.loads(text, parse_constant=lambda _: None)
    if is_pandapower_json(text):
        settings = document.get("_object", document)
        settings = json.loads(settings) if isinstance(settings, str) else settings
        return pandapower_rows(tables_in_json(text, where), settings, case)
    if isinstance(document.get("network"), dict):
        return psse.rawx_rows(document, case)
    return exchange.powermodels_rows(document, where)
