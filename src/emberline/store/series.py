"""A plan's tables by period and bus: its shed, and what its sites do.

Every digit is written, so that a plan read back has the very same figures. A damaged table raises ValueError.
"""

import io
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from emberline.model.investments import Investments
from emberline.model.sites import SiteOutput
from emberline.results.plan import Plan
from emberline.store.formats import reading
from emberline.study import Study

SHED_FILE, STORAGE_FILE, SUPPLY_FILE = "shed.csv", "storage.csv", "supply.csv"
SITE_FILES = (STORAGE_FILE, SUPPLY_FILE)
COLUMNS = {
    SHED_FILE: ("time", "bus", "mw"),
    STORAGE_FILE: ("time", "bus", "measure", "charge_mw", "discharge_mw"),
    SUPPLY_FILE: ("time", "bus", "measure", "mw"),
}


def series_files(study: Study) -> tuple[str, ...]:
    return (SHED_FILE, *SITE_FILES) if study.sites else (SHED_FILE,)


def series_of(plan: Plan) -> dict[str, bytes]:
    tables = {SHED_FILE: plan.shed}
    if plan.study.sites:
        tables |= {STORAGE_FILE: plan.storage, SUPPLY_FILE: plan.supply}
    return {name: _csv(table) for name, table in tables.items()}


def _read_series(name: str, data: bytes, study: Study) -> pd.DataFrame:
    """The table, with each `time`, `bus` and `measure` as a position in the study."""
    # Figures are read as text, since pandas may round the last digit.
    kinds = {column: "int64" if column == "bus" else "str" for column in COLUMNS[name]}
    stream = io.BytesIO(data)
    table = pd.read_csv(stream, dtype=kinds, usecols=list(kinds), index_col=False, keep_default_na=False)
    known = {
        "time": pd.Index(study.load.times),
        "bus": pd.Index(study.grid.buses.id),
        "measure": pd.Index([site.name for site in study.sites]),
    }
    for column in kinds:
        if column in known:
            table[column] = known[column].get_indexer(pd.Index(table[column]))
            if (table[column] < 0).any():
                what = "a site" if column == "measure" else "a time or a bus"
                raise ValueError(f"it names {what} that is not in the study")
        else:
            table[column] = table[column].replace("", "nan").to_numpy(dtype=float)
            if not np.isfinite(table[column]).all():
                raise ValueError("a figure in it is not a number")
    return table


def parse_series(name: str, data: bytes, study: Study, source: object) -> pd.DataFrame:
    with reading(source):
        return _read_series(name, data, study)


def shed_from(table: pd.DataFrame, study: Study) -> sparse.csr_array:
    mw, periods, buses = (table[column].to_numpy() for column in ("mw", "time", "bus"))
    return sparse.csr_array((mw, (periods, buses)), shape=(len(study.load.times), len(study.grid.buses)))


def site_output_from(
    tables: Mapping[str, pd.DataFrame], study: Study, investments: Investments
) -> SiteOutput | None:
    if not investments.units.any():
        return None
    count = np.count_nonzero(investments.units)
    installation = np.full(investments.units.shape, -1)
    installation[np.nonzero(investments.units)] = np.arange(count)
    given, taken = np.zeros((2, len(study.load.times), count))
    parts = (
        (given, SUPPLY_FILE, "mw"),
        (given, STORAGE_FILE, "discharge_mw"),
        (taken, STORAGE_FILE, "charge_mw"),
    )
    for mw, name, column in parts:
        table = tables[name]
        at = installation[table["measure"], table["bus"]]
        if (at < 0).any():
            raise ValueError(f"{name} names a site that it does not build")
        np.add.at(mw, (table["time"].to_numpy(), at), table[column].to_numpy())
    return SiteOutput(given, taken)


def resaved(name: str, path: Path, study: Study) -> bytes:
    """The table in its own form again, after a spreadsheet has saved it with other dates or separators."""
    from emberline.inputs.table import dates, read_table

    def period(start: datetime, cell: str) -> str:
        return f"{start:%Y-%m-%d %H:%M}{' (2)' * cell.endswith('(2)')}"

    table = read_table(path, expect=COLUMNS[name])
    cells, known = table.text("time"), set(study.load.times)
    readings = {cell: dates.moments(cell) for cell in dict.fromkeys(cells)}
    # The study's own periods say whether 7/1/2030 has the day or the month first.
    fitting = [
        order
        for order in dates.ORDERS
        if all(order in found and period(found[order], cell) in known for cell, found in readings.items())
    ]
    starts = (
        [readings[cell][fitting[0]] for cell in cells] if len(fitting) == 1 else table.times("time").tolist()
    )
    keys = {"time": list(map(period, starts, cells)), "bus": table.integers("bus").tolist()}
    keys |= {"measure": list(table.text("measure"))} if name in SITE_FILES else {}
    return _csv(pd.DataFrame(keys | {key: table.numbers(key) for key in COLUMNS[name] if key not in keys}))


def _csv(table: pd.DataFrame) -> bytes:
    """No cell needs quotation marks, as a measure's name can hold none and no comma."""
    rows = zip(*(_cells(table[column]) for column in table), strict=True)
    return "\n".join([",".join(table.columns), *map(",".join, rows), ""]).encode()


def _cells(column: pd.Series) -> list[str]:
    """Writing a number takes most of the time, and most come many times over."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return list(np.array(list(map(str, values.tolist())), dtype=object)[codes].tolist())
