"""Choosing the reader of a grid."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.grid.case import Case
from emberline.inputs.grid.equipment import Equipment
from emberline.inputs.grid.matpower.reader import read_m, read_mat
from emberline.inputs.grid.pandapower.network import pandapower_case
from emberline.inputs.grid.pandapower.tables import is_pandapower_json, tables_in_json, tables_in_memory
from emberline.inputs.grid.plain_tables import read_plain_tables
from emberline.inputs.grid.powermodels import read_powermodels
from emberline.inputs.grid.powerworld import read_aux
from emberline.inputs.grid.pslf import read_epc
from emberline.inputs.grid.psse.reader import read_raw, read_rawx
from emberline.inputs.grid.pypsa.folder import is_pypsa_folder
from emberline.inputs.grid.pypsa.network import read_pypsa
from emberline.inputs.grid.section import CaseTables
from emberline.inputs.problems import refusing
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing, quoted, read_bytes, read_text

_KEY = "grid.case"
_NETCDF = (".nc", ".nc4", ".netcdf")
_JSON = (".json", ".rawx")
_TEXT_READERS: dict[str, Callable[[str, str], Equipment]] = {
    ".m": read_m,
    ".raw": read_raw,
    ".epc": read_epc,
    ".aux": read_aux,
}
_CASE_SUFFIXES = (*_TEXT_READERS, ".mat", *_JSON, *_NETCDF)
_FORMATS = (
    "a MATPOWER .m or .mat, PSS/E .raw or .rawx, PSLF .epc, PowerWorld .aux, "
    "PowerModels or pandapower .json, PyPSA .nc, or OpenDSS .dss file"
)


def open_case(named: str | CaseTables, sources: Sources) -> Case:
    """The case that a study names: a file, a PyPSA folder, plain tables, or a network in memory."""
    if isinstance(named, CaseTables):
        return read_plain_tables(named, sources)
    if named in sources.networks:
        if isinstance(network := sources.networks[named], Mapping):
            return pandapower_case(tables_in_memory(network, named), named)
        return read_pypsa(network, named)
    folder = sources.path(named)
    if not folder.is_dir():
        return read_case(sources.file(named, _KEY))
    if not is_pypsa_folder(folder):
        raise InputError(f"{sources.study_file}: {_KEY}: {folder} is a folder. {_cases_in(folder)}")
    for path in sorted(folder.glob("*.csv")):
        sources.file(f"{named.strip().rstrip('/')}/{path.name}", _KEY)
    limits.CASE_BYTES.check(sum(path.stat().st_size for path in folder.glob("*.csv")), folder)
    return read_pypsa(folder, str(folder))


def read_case(path: Path) -> Case:
    suffix, where = path.suffix.lower(), str(path)
    if suffix in _NETCDF:
        limits.CASE_BYTES.check(path.stat().st_size, path)
        return read_pypsa(path, where)
    if suffix == ".mat":
        return read_mat(read_bytes(path, limits.CASE_BYTES), where).as_case()
    if suffix in _JSON:
        return _read_json(read_text(path, limits.CASE_BYTES), where)
    if suffix in _TEXT_READERS:
        return _TEXT_READERS[suffix](read_text(path, limits.CASE_BYTES), where).as_case()
    if suffix == ".csv" and is_pypsa_folder(path.parent):
        raise InputError(f"{path}: this is one table of a PyPSA network. Give its folder as the case.")
    raise InputError(f"{path}: a case must be {_FORMATS}. Export it as one.")


def _read_json(text: str, where: str) -> Case:
    if is_pandapower_json(text):
        return pandapower_case(tables_in_json(text, where), where)
    fault = "this is not valid JSON ({error}). Export the case again."
    with refusing(where, fault, ValueError, RecursionError):
        document = json.loads(text, parse_constant=lambda _: None)
    if isinstance(document, dict) and isinstance(document.get("network"), dict):
        return read_rawx(document, where).as_case()
    if isinstance(document, dict) and (isinstance(document.get("bus"), dict) or "nw" in document):
        return read_powermodels(document, where).as_case()
    raise InputError(f"{where}: there is no grid in this JSON file. A case must be {_FORMATS}.")


def _cases_in(folder: Path) -> str:
    cases = [
        quoted(path.name)
        for path in sorted(folder.glob("*"))
        if path.suffix.lower() in _CASE_SUFFIXES or is_pypsa_folder(path)
    ]
    if cases:
        return f"Name one of the cases in it: {listing(cases)}."
    return "It holds no case, and lacks the buses.csv and lines.csv of a PyPSA network. Name a case file."
