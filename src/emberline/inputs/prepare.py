"""A study's fire risk and people written out as the plain tables that a study can name instead."""

import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from emberline import storage
from emberline.errors import InputError
from emberline.inputs.distribution.outages import Records, read_records
from emberline.inputs.fire.reader import read_season
from emberline.inputs.loader import read_study
from emberline.inputs.people.mapping import unit_of
from emberline.study import Outages, Risk, Segments, Study


def prepare(
    study_file: str | os.PathLike[str], out: str | os.PathLike[str], *, overwrite: bool = False
) -> tuple[Path, Path]:
    """Write `risk.csv`, for every day that the study's risk data has, and `buses.csv`. Return their paths.

    For recorded shutoffs, `outages.csv` has those of the horizon in place of `risk.csv`, and
    `unmatched.csv` beside it lists any circuits of a roll-up that are not among the segments.
    `overwrite` replaces tables that Emberline wrote. An edited table, an input or any other file never is.
    """
    study, file, sources = read_study(study_file)
    if file.outages and study.outages and study.segments:
        days = study.outages.horizon
        records = read_records(file.outages, days, study.segments, sources)
        risk, table = Path(out) / "outages.csv", _outage_table(records, days, study.segments)
    else:
        assert file.risk is not None
        season = read_season(file.risk, study.grid, sources, study.risk.days)
        risk, table = Path(out) / "risk.csv", _risk_table(season, study.segments)
    buses = Path(out) / "buses.csv"
    contents = {risk: table, buses: _bus_table(study)}
    if study.outages and study.outages.unmatched:
        contents[Path(out) / "unmatched.csv"] = _unmatched_table(study.outages)
    for path in contents:
        if any(storage.same_file(path, sources.path(name)) for name in sources.hashes):
            raise InputError(f"{path}: this is one of the study's own inputs. Choose another folder.")
    changing = [path for path, content in contents.items() if not storage.holds(path, content)]
    storage.check_outputs(changing)
    if not overwrite and (earlier := next(filter(storage.is_own, changing), None)):
        raise InputError(f"{earlier}: an earlier table is there. Choose another folder, or pass --overwrite.")
    for path, content in contents.items():
        storage.write_bytes(path, content)
    return risk, buses


def _outage_table(records: Records, days: Sequence[date], segments: Segments) -> bytes:
    keys = {"date": np.array(days)[records.day], "segment": np.array(segments.name)[records.segment]}
    frame = pd.DataFrame(keys | {"customers": records.customers, "hours": records.hours})
    # Two equal shutoffs on one day would be read back as a duplicate row, so their hours are added.
    summed = frame.groupby([*keys, "customers"], as_index=False).sum()
    return storage.csv_text(summed).encode()


def _unmatched_table(outages: Outages) -> bytes:
    rows = [
        (each.name, each.customer_hours, each.share, " ".join(map(str, each.rows)))
        for each in outages.unmatched
    ]
    frame = pd.DataFrame(rows, columns=["circuit", "customer_hours", "share", "rows"])
    return storage.csv_text(frame).encode()


def _risk_table(risk: Risk, segments: Segments | None) -> bytes:
    if segments:
        # The first segment has a row on every day, since an absent day is an error.
        on, segment = np.nonzero((risk.values > 0) | (np.arange(len(segments)) == 0))
        keys = {"date": np.array(risk.days)[on], "segment": np.array(segments.name)[segment]}
        return storage.csv_text(pd.DataFrame(keys | {"risk": risk.values[on, segment]})).encode()
    blocks = ["date,branch,risk\n"]
    for day, values in zip(risk.days, risk.values, strict=True):
        at_risk = np.flatnonzero(values)
        rows = zip((at_risk + 1).tolist(), values[at_risk].tolist(), strict=True)
        # Every digit is kept, so that the table loads back to the same study.
        text = "".join(f"{day},{branch},{repr(value).removesuffix('.0')}\n" for branch, value in rows)
        # An absent day is an error, so a day with no risk keeps one row.
        blocks.append(text or f"{day},1,0\n")
    return "".join(blocks).encode()


def _bus_table(study: Study) -> bytes:
    people, buses = study.people, study.grid.buses
    key = {"segment": buses.name} if study.segments else {"bus": buses.id}
    frame = pd.DataFrame({**key, "population": people.population, **people.counts})
    for name in filter(unit_of, people.counts):  # a header that says percent is read back as percent
        frame[name] = [f"{100 * share!r}%" for share in people.share(name).tolist()]
    return storage.csv_text(frame[people.population > 0]).encode()
