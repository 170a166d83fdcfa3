import json
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import emberline
from emberline.store import snapshot
from emberline.store.snapshot import restore, snapshot_of
from emberline.study import Generators

SAVED = Path(__file__).parent / "format_1/sweep/study.npz"
FORMAT_1_FINGERPRINT = json.loads(zipfile.Path(SAVED, "study.json").read_text())["fingerprint"]


def saved_study(**grid):
    """A copy, so that its fingerprint is worked out again rather than read."""
    study = emberline.load_results(SAVED.parent).study
    return replace(study, grid=replace(study.grid, **grid))


def test_a_study_keeps_the_fingerprint_that_format_1_gave_it():
    assert snapshot_of(saved_study()).fingerprint == FORMAT_1_FINGERPRINT


def test_branch_names_are_saved_without_changing_the_fingerprint():
    names = ("a", "b", "c", "d")
    taken = snapshot_of(saved_study(branches=replace(saved_study().grid.branches, name=names)))
    assert taken.fingerprint == FORMAT_1_FINGERPRINT
    assert restore(taken.data, "copy").grid.branches.name == names


def test_a_later_field_counts_only_once_it_is_used(monkeypatch):
    @dataclass(frozen=True, eq=False)
    class Later(Generators):
        ramp: float = 1.0
        costs: np.ndarray = field(default_factory=lambda: np.zeros(1))

    Later.__name__ = "Generators"
    monkeypatch.setitem(snapshot._RECORDS, "Generators", Later)
    units = vars(saved_study().grid.generators)

    def taken(**new):
        return snapshot_of(saved_study(generators=Later(**units | new)))

    assert taken().fingerprint == FORMAT_1_FINGERPRINT
    used = [taken(ramp=0.5), taken(costs=np.ones(1))]
    assert len({FORMAT_1_FINGERPRINT, *(each.fingerprint for each in used)}) == 3
    assert restore(used[0].data, "copy").grid.generators.ramp == 0.5
