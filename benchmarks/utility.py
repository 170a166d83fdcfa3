"""A generated distribution utility: circuits of segments, and the shutoffs recorded on them."""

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


def generated_utility(segments: int, events: int, folder: Path) -> Path:
    """Circuits of about 40 segments. In each event a storm opens switches, and all below them go dark."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, number = np.random.default_rng(0), np.arange(segments)
    is_root = (rng.random(segments) < 1 / 40) | (number == 0)
    root = np.maximum.accumulate(number * is_root)
    parent = np.where(is_root, -1, np.maximum(root, number - rng.geometric(0.35, segments)))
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
