"""Benchmarks of measures on lines and of long seasons. Each yields one row per command that it runs."""

from __future__ import annotations

import json
import tomllib
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measuring import Bench, Row, is_sound, measure
from benchmarks.studies import generated, on_other_days, with_note

_BUDGET, _TEN_MINUTES = ("--budget", 1000), ("--time-limit", 570)
_JUNE, _SEASON = date(2020, 6, 1), 153


def measures(bench: Bench) -> Iterator[Row]:
    """Texas7k with covered conductor, beside burial alone."""
    for model in ("BL-M1", "E-M6"):
        burial = bench.solve("texas7k", model, 1000)
        yield burial | {"no worse than burial": ""}
        mix = bench.solve("texas7k-measures", model, 1000)
        objectives = [float(str(row["objective"]) or "nan") for row in (mix, burial)]
        yield mix | {"no worse than burial": objectives[0] <= objectives[1]}


def representative(bench: Bench) -> Iterator[Row]:
    """June 2020 on Texas7k, planned on all 30 days and on 6, and both evaluated on all 30."""
    june = on_other_days(bench.study("texas7k"), _JUNE, 30, bench.work)
    yield _season(bench, "texas7k june, all days", june, None)
    yield _season(bench, "texas7k june, 6 days", june, 6)


def long_season(bench: Bench) -> Iterator[Row]:
    """A generated season of 153 days on Texas7k, and California's June, each planned on 6 days."""
    drawn = _drawn_from_june(bench, bench.work / "texas7k-drawn")
    yield _season(bench, "texas7k, 153 days drawn from june", drawn, 6, *_TEN_MINUTES)
    california = with_note(bench.study("california-june"), bench.work / "studies")
    yield _season(bench, "california june", california, 6, *_TEN_MINUTES)


def hard_season(bench: Bench) -> Iterator[Row]:
    """153 generated days on Texas7k, with a cap that binds on nearly all of them, planned on 6."""
    case, places = (
        bench.shared / "data/grids" / name for name in ("Texas7k_20210804.m", "Texas7k_lat_long.csv")
    )
    waves = generated(case, places, _SEASON, bench.work / "texas7k-waves")
    yield _season(bench, "texas7k, 153 days of waves", waves, 6, *_TEN_MINUTES)


def _drawn_from_june(bench: Bench, folder: Path) -> Path:
    """Each day is one of June's with noise on every line, and the danger peaks at mid-season."""
    path = on_other_days(bench.study("texas7k"), _JUNE, _SEASON, folder)
    text, rng = path.read_text(), np.random.default_rng(0)
    tables = tomllib.loads(text)
    risk, load = (pd.read_csv(tables[name]["table"]) for name in ("risk", "load"))
    risks, loads = [], []
    for at, day in enumerate(pd.date_range(_JUNE, periods=_SEASON).strftime("%Y-%m-%d")):
        source, level = f"2020-06-{rng.integers(1, 31):02}", 0.7 + 0.3 * np.sin(np.pi * at / _SEASON)
        rows, hours = risk[risk["date"] == source], load[load["time"].str.startswith(source)]
        risks.append(
            rows.assign(date=day, risk=(rows["risk"] * level * rng.lognormal(0, 0.1, len(rows))).round())
        )
        loads.append(hours.assign(time=hours["time"].str.replace(source, day)))
    for name, parts in (("risk", risks), ("load", loads)):
        pd.concat(parts).to_csv(folder / f"{name}.csv", index=False)
        text = text.replace(tables[name]["table"], f"{name}.csv")
    path.write_text(text.replace('note = "', 'note = "The season is generated from the days of June 2020. '))
    return path


def _season(bench: Bench, label: str, study: Path, days: int | None, *options: object) -> Row:
    """`study` has no representative days, so the audit can check the evaluation against it."""
    out, asked = bench.work / label.replace(",", "").replace(" ", "_"), study
    if days is not None:
        asked = study.with_stem(f"{study.stem}-from-{days}")
        asked.write_text(study.read_text().replace("[horizon]", f"[horizon]\nrepresentative = {days}"))
    found = measure("solve", asked, "--model", "BL-M1", *_BUDGET, *options, out=out)
    whole = out if days is None else out / "BL-M1-1000-every-day"
    plan, season = _plan(out), _plan(whole)
    auditor = bench.shared / "tools" / "audit.py"
    return {
        "run": label,
        "exit": found.exit_code,
        "objective": plan and f"{plan['objective']:.6f}",
        "gap": plan and f"{plan['gap']:.2%}",
        "shed on every day": season and f"{season['objective']:.6f}",
        "its gap": season and f"{season['gap']:.2%}",
        "seconds to plan": plan and plan["provenance"]["seconds"],
        "seconds in all": f"{found.seconds:.1f}",
        "peak MB": f"{found.peak_mb:.0f}",
        "sound": is_sound(auditor, study, whole, bench.audit_every) if bench.audit_every and season else "",
    }


def _plan(folder: Path) -> dict[str, Any] | None:
    path = folder / "plan.json"
    return json.loads(path.read_text()) if path.exists() else None


SUITES = (measures, representative, long_season, hard_season)
