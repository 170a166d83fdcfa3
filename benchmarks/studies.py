"""Studies for the benchmarks: a variant of Texas7k, or any grid with generated risk and people."""

from __future__ import annotations

import re
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from emberline.inputs.grid.network import build_grid, read_coordinates
from emberline.inputs.grid.reader import GridSection, read_case
from emberline.inputs.sources import Sources

JUNE, GENERATED_START = date(2020, 6, 1), date(2030, 6, 1)
_INTERPOLATED = 'note = "The fire data are interpolated from samples of USGS rasters."\n'
_STUDY = """\
name = "{name}, with generated risk and people"
note = "The fire risk, the load profile and the people are generated."

[grid]
case = "{case}"
coordinates = "{coordinates}"

[horizon]
start = {start}
days = {days}

[load]
table = "load.csv"

[risk]
table = "risk.csv"
cap = {cap:.0f}
high = {high:.0f}
low = 1

[people]
table = "buses.csv"
groups = ["rural", "urban"]

[undergrounding]
cost_per_mile = 7
"""


def on_other_days(study: Path, start: date, days: int, folder: Path) -> Path:
    text = re.sub(r"(?m)^start = .*\ndays = .*", f"start = {start}\ndays = {days}", study.read_text())
    text = re.sub(r"(?m)^name = .*", f'name = "{study.stem}, {days} days from {start}"', text)
    return _variant(study, text, folder / f"{study.stem}-{start}-{days}.toml")


def with_note(study: Path, folder: Path) -> Path:
    """The study, saying that its fire data are interpolated."""
    return _variant(study, study.read_text(), folder / study.name)


def with_keys(study: Path, keys: str, folder: Path) -> Path:
    return _variant(study, f"{study.read_text()}\n{keys}\n", folder / study.name)


def with_outlines(study: Path, folder: Path) -> Path:
    """The study with tract polygons for the report's map."""
    outlines = '[people]\noutlines = "../data/maps/texas_tracts_2010.geojson"'
    return _variant(study, study.read_text().replace("[people]", outlines), folder / study.name)


def _variant(study: Path, text: str, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    note = "" if re.search(r"(?m)^note = ", text) else _INTERPOLATED
    path.write_text(note + text.replace('"../', f'"{study.parent.parent.as_posix()}/'))
    return path


def generated(case: Path, coordinates: Path, days: int, folder: Path) -> Path:
    """Fire weather drifts over the grid as smooth waves. The first days are the same for any `days`."""
    folder.mkdir(parents=True, exist_ok=True)
    path, rng = folder / "study.toml", np.random.default_rng(0)
    read = read_case(case)
    grid = build_grid(read, read_coordinates(coordinates, read), GridSection(case=case.name), Sources(path))
    buses, branches = grid.buses, grid.branches
    place = np.column_stack([buses.latitude, buses.longitude])
    waves, phases = rng.normal(0, 0.6, (2, 8)), rng.uniform(0, 2 * np.pi, 8)

    def risk_on(day: int) -> np.ndarray:
        danger = np.sin(place @ waves + phases + 0.8 * np.sin(day + phases)).sum(axis=1)
        along = (danger[branches.from_bus] + danger[branches.to_bus]) / 2
        return np.round((60 + 15 * along) * (along > np.quantile(along, 0.7)) * branches.miles * 1609)

    risk, dates = (
        np.array([risk_on(day) for day in range(days)]),
        pd.date_range(GENERATED_START, periods=days),
    )
    day, branch = np.nonzero(risk)
    pd.DataFrame({"date": dates[day], "branch": branch + 1, "risk": risk[day, branch]}).to_csv(
        folder / "risk.csv", index=False
    )
    hours = pd.date_range(GENERATED_START, periods=24 * days, freq="h")
    factor = 0.72 + 0.16 * np.sin((hours.hour - 10) * np.pi / 12) + 0.02 * np.sin(hours.dayofyear)
    pd.DataFrame({"time": hours.strftime("%Y-%m-%d %H:%M"), "factor": np.round(factor, 4)}).to_csv(
        folder / "load.csv", index=False
    )
    population = np.round(400 * buses.load.clip(min=0))
    rural = np.round(population * rng.beta(1, 6, len(buses)))
    people = {"bus": buses.id, "population": population, "rural": rural, "urban": population - rural}
    pd.DataFrame(people)[population > 0].to_csv(folder / "buses.csv", index=False)

    high = np.quantile(risk[0], 0.96)
    cap = 0.9 * risk[0][risk[0] < high].sum()
    places = {"case": case.as_posix(), "coordinates": coordinates.as_posix()}
    path.write_text(
        _STUDY.format(name=case.stem, start=GENERATED_START, days=days, cap=cap, high=high, **places)
    )
    return path


def drawn_from_june(study: Path, days: int, folder: Path) -> Path:
    """Each day is one of June's with noise on every line, and the danger peaks at mid-season."""
    path = on_other_days(study, JUNE, days, folder)
    text, rng = path.read_text(), np.random.default_rng(0)
    tables = tomllib.loads(text)
    risk, load = (pd.read_csv(tables[name]["table"]) for name in ("risk", "load"))
    risks, loads = [], []
    for at, day in enumerate(pd.date_range(JUNE, periods=days).strftime("%Y-%m-%d")):
        source, level = f"2020-06-{rng.integers(1, 31):02}", 0.7 + 0.3 * np.sin(np.pi * at / days)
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
