"""A generated distribution utility: circuits of segments, with recorded outages or daily risk."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

_STUDY = """\
name = "A generated utility of {segments:,} segments"
note = "The network, the people and the shutoffs are generated, and the costs and effects are assumed."

[grid]
segments = "segments.csv"

[horizon]
start = 2030-01-01
end = 2032-12-31

[outages]
table = "outages.csv"

[people]
table = "people.csv"
groups = ["medical", "low_income"]

[undergrounding]
cost_per_mile = 3

[[measures]]
name = "covered"
cost_per_mile = 1
risk_removed = 0.62
outages_removed = 0.25
"""


_FOR_A_FILING = """\
[[outages]]
name = "shutoffs"
table = "outages.csv"

[[outages]]
name = "fast_trip"
table = "fast_trip.csv"

[economics]
horizon_years = 3
discount_rate = 0.06
life_years = 40
value_of_customer_hour = 30
value_of_risk = 2e6
"""
_DAILY = """\
[horizon]
start = 2030-07-01
days = {days}

[risk]
table = "risk.csv"
cap = {cap}
high = {high}
low = 1

"""
_RECORD = '[outages]\ntable = "outages.csv"\n'


def generated_utility(segments: int, events: int, folder: Path, *, chain: bool = False) -> Path:
    """Circuits of about 40 segments, or one chain. A storm opens switches, and all below them go dark."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, number = np.random.default_rng(0), np.arange(segments)
    is_root = (rng.random(segments) < 1 / 40) | (number == 0)
    root = np.maximum.accumulate(number * is_root)
    parent = np.where(is_root, -1, np.maximum(root, number - rng.geometric(0.35, segments)))
    if chain:
        is_root, parent = number == 0, number - 1
    place = rng.uniform(0, 4, (segments, 2))[root] + rng.normal(0, 0.02, (segments, 2))
    customers, names = np.ceil(rng.lognormal(3, 1.2, segments)), np.char.add("S", number.astype(str))
    table = {"segment": names, "parent": np.where(is_root, "", names[parent]), "customers": customers}
    table |= {"miles": rng.lognormal(-0.3, 0.8, segments).round(2) + 0.01}
    table |= {"lat": (37 + place[:, 0]).round(4), "lon": (-123 + place[:, 1]).round(4)}
    pd.DataFrame(table).to_csv(folder / "segments.csv", index=False)

    people = {"segment": names, "population": customers}
    for group, share in (("medical", 0.07), ("low_income", 0.3), ("cejst", 0.25), ("svi", 0.3)):
        people[group] = np.round(customers * rng.beta(2 * share, 2 - 2 * share, segments)[root])
    pd.DataFrame(people).to_csv(folder / "people.csv", index=False)

    records, exposure = [], rng.beta(1, 3, segments)
    for day in rng.choice(pd.date_range("2030-01-01", "2032-12-31"), events, replace=False):
        storm = np.exp(-((place - rng.uniform(0, 4, 2)) ** 2).sum(axis=1) / rng.uniform(0.2, 2))
        hours = (rng.random(segments) < storm * exposure) * rng.uniform(8, 48, segments).round(1)
        for segment in np.flatnonzero(~is_root):
            hours[segment] = max(hours[segment], hours[parent[segment]])
        record = {"date": pd.Timestamp(day).date(), "segment": names, "customers": customers, "hours": hours}
        records.append(pd.DataFrame(record)[hours > 0])
    pd.concat(records).to_csv(folder / "outages.csv", index=False)
    (folder / "study.toml").write_text(_STUDY.format(segments=segments))
    return folder / "study.toml"


def with_a_filing(study: Path, *, parts: bool) -> tuple[Path, Path]:
    """A generated utility with fire risk, fast trip and values, and a made-up list of its riskiest tenth."""
    folder, rng = study.parent, np.random.default_rng(1)
    table = pd.read_csv(folder / "segments.csv", keep_default_na=False)
    count, miles = len(table), table["miles"].to_numpy()
    table["yearly_risk"] = (0.008 * miles * rng.lognormal(-0.5, 1, count)).round(6)
    table.to_csv(folder / "segments.csv", index=False)

    # A fault trips its segment and all below it. There are about ten on each circuit.
    children = table.groupby("parent").indices
    days, trips = pd.date_range("2030-01-01", "2032-12-31"), []
    for faulted in rng.choice(count, count // 4, p=miles / miles.sum()):
        day, hours, dark = rng.choice(days[days.month >= 6]), round(rng.uniform(1, 8), 1), [faulted]
        for segment in dark:
            dark += list(children.get(table["segment"][segment], []))
        trips.append(table.loc[dark, ["segment", "customers"]].assign(date=day, hours=hours))
    pd.concat(trips).drop_duplicates(["date", "segment"]).to_csv(folder / "fast_trip.csv", index=False)

    work = table.iloc[np.argsort(-table["yearly_risk"] / miles)[: count // 10]]
    is_buried = rng.random(len(work)) < 0.6
    length = (work["miles"] * (rng.choice([0.3, 0.7, 1], len(work)) if parts else 1)).round(3)
    filing = {
        "Segment": work["segment"],
        "Mitigation": np.where(is_buried, "Undergrounding", "Covered Conductor"),
    }
    filing |= {
        "Miles": length,
        "Cost ($)": length * np.where(is_buried, 3e6, 1e6) * rng.uniform(0.8, 1.3, len(work)),
    }
    pd.DataFrame(filing).to_csv(path := folder / f"made_up_{'parts' if parts else 'whole'}.csv", index=False)

    text = study.read_text().replace(_RECORD, _FOR_A_FILING)
    text = text.replace("outages_removed = 0.25", "outages_removed = { shutoffs = 0.1, fast_trip = 0.5 }")
    (folder / "filed.toml").write_text(text)
    return folder / "filed.toml", path


def with_years(filing: Path) -> Path:
    """The same list, with a tenth of its rows in each of ten years."""
    table, path = pd.read_csv(filing), filing.with_stem(f"{filing.stem}_by_year")
    table.assign(Year=2033 + 10 * table.index // len(table)).to_csv(path, index=False)
    return path


def with_daily_risk(study: Path, days: int) -> Path:
    """A generated utility with a storm of fire risk each day, and a cap that binds on the worst of them."""
    folder, rng = study.parent, np.random.default_rng(2)
    table, risks = pd.read_csv(folder / "segments.csv"), []
    place, fuel = table[["lat", "lon"]].to_numpy() - [37, -123], rng.lognormal(0, 0.7, len(table))
    for day in pd.date_range("2030-07-01", periods=days):
        storm = np.exp(-((place - rng.uniform(0, 4, 2)) ** 2).sum(axis=1) / rng.uniform(1, 6))
        risk = 100 * storm * fuel * table["miles"] * rng.lognormal(0, 0.3, len(table))
        risks.append(pd.DataFrame({"date": day, "segment": table["segment"], "risk": risk.round(2)}))
    risk = pd.concat(risks)
    risk.to_csv(folder / "risk.csv", index=False)
    high = risk["risk"].quantile(0.995)
    cap = 0.8 * risk[risk["risk"] < high].groupby("date")["risk"].sum().max()
    text = study.read_text().replace("outages_removed = 0.25\n", "")
    before, after = text[: text.index("[horizon]")], text[text.index("[people]") :]
    (folder / "daily.toml").write_text(before + _DAILY.format(days=days, cap=cap, high=high) + after)
    return folder / "daily.toml"
