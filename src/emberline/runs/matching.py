"""Whether a saved plan belongs to a study, to the degree that each use of it needs.

To resume, the fingerprints must be equal. An AC check needs equal values, a baseline equal conditions, and an
evaluation only the same network.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs.lookup import SegmentNames, segment_key
from emberline.model.investments import BURIAL_NAME, Investments
from emberline.model.networks import network_of
from emberline.model.outages import OutageSources
from emberline.store.snapshot import snapshot_of
from emberline.study import Floats, Ints, Study
from emberline.study.study import conditions_of


def same_values(one: Study, other: Study) -> bool:
    """Whether the two are equal, even if they were read from different files."""
    return len({snapshot_of(replace(study, inputs={})).fingerprint for study in (one, other)}) == 1


def check_same_network(theirs: Study, ours: Study) -> None:
    """A plan numbers its lines by row, so each row must be the same line in both studies."""
    their_names, our_names = network_of(theirs).names, network_of(ours).names
    if bool(their_names) != bool(our_names):
        raise InputError(
            "The plan is for another grid: only one of the two studies is of a distribution network."
        )
    if list(map(segment_key, their_names)) != list(map(segment_key, our_names)):
        raise InputError(
            "The plan is for another network: its segments are not this study's, in the same order. To "
            "keep its lines by name, give the treated_lines.csv that `emberline report --tables` writes."
        )
    remedy = "Evaluate it on a study with the same case file, or give a list of this grid's branch numbers."
    before, now = _ends(theirs), _ends(ours)
    if len(before) != len(now):
        counts = f"{len(before)} branches, and this study's has {len(now)}"
        raise InputError(f"The plan is for another grid: it has {counts}. {remedy}")
    in_both = theirs.grid.branches.in_service & ours.grid.branches.in_service
    for row in np.flatnonzero((before != now).any(axis=1) & in_both):
        ends = f"buses {before[row, 0]} and {before[row, 1]} there, and {now[row, 0]} and {now[row, 1]} here"
        raise InputError(f"The plan is for another grid: branch {row + 1} joins {ends}. {remedy}")


def has_names(bought: Investments, study: Study, named: Mapping[str, Any]) -> bool:
    """Whether the rows that a plan.json buys have, in this study, the `names` that it gives them."""
    if not (names := network_of(study).names):
        return False
    lines = chain(named[BURIAL_NAME], *named["measures"].values())
    rows = SegmentNames.among(names).find
    sites = list(chain(*named.get("sites", {}).values()))
    has_lines = set(rows(list(lines))) == set(bought.treated.nonzero()[0])
    return has_lines and set(rows(sites)) == set(bought.units.nonzero()[1])


def other_conditions(theirs: Study, ours: Study) -> Iterator[str]:
    """What differs, other than line rules, costs, people and the order of rows."""
    if not np.array_equal(np.sort(theirs.grid.buses.id), np.sort(ours.grid.buses.id)):
        yield "buses"
    if network_of(theirs).names != network_of(ours).names:
        yield "segments"
    if _differ(_record(theirs), _record(ours)):
        yield "recorded shutoffs"
    if tuple(theirs.load.times) != tuple(ours.load.times):
        yield "days or periods"
    if _differ(theirs.load.counted_hours, ours.load.counted_hours):
        yield "day weights"
    for what, table in (("branches", _branches), ("DC links", _links), ("fire risk", _risk)):
        if _differ(table(theirs), table(ours)):
            yield what
    for day in range(len(ours.risk.days)):
        before, now = (conditions_of(study, study.load.periods_of(day)) for study in (theirs, ours))
        for what, name in (("load", "demand"), ("generation", "most_supply"), ("generation", "least_supply")):
            pairs = (theirs, before), (ours, now)
            if _differ(*(getattr(each, name)[:, np.argsort(study.grid.buses.id)] for study, each in pairs)):
                yield what
    limits = (np.array([s.risk.cap, s.risk.high, s.risk.low, s.risk.skip_calm_days]) for s in (theirs, ours))
    if _differ(*limits):
        yield "risk thresholds"


def _record(study: Study) -> Floats:
    return np.concatenate([source.record().ravel() for source in OutageSources(study).each])


def _ends(study: Study) -> Ints:
    """The ids of each branch's buses, the lower first."""
    return np.sort(study.grid.buses.id[np.c_[study.grid.branches.from_bus, study.grid.branches.to_bus]])


def _branches(study: Study, *more: Floats) -> Floats:
    branches = study.grid.branches
    columns = _ends(study), branches.susceptance, branches.rating, np.abs(branches.shift), *more
    return _in_order(np.column_stack(columns)[branches.in_service])


def _risk(study: Study) -> Floats:
    return _branches(study, study.risk.values.T)


def _links(study: Study) -> Floats:
    links, ids = study.grid.links, study.grid.buses.id
    return _in_order(np.column_stack([ids[links.from_bus], ids[links.to_bus], links.minimum, links.maximum]))


def _in_order(rows: Floats) -> Floats:
    return np.asarray(rows[np.lexsort(rows.astype(np.float32).T[::-1])])


def _differ(one: Floats, other: Floats) -> bool:
    return one.shape != other.shape or not np.allclose(one, other, rtol=1e-7, atol=1e-9)
