import json
import shutil
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emberline
from emberline.store.files import PlanFiles
from emberline.store.snapshot import restore, snapshot_of
from tests.commands import contents, edit, plan_json, write_study


@pytest.fixture(scope="module")
def plan(towns):
    policies = (emberline.ReliefShare("cejst", 0.3), emberline.RatioCeiling(9, ("ridge",)))
    return emberline.solve(
        towns, emberline.Model(emberline.WeightedGroups({"valley": 3, "ridge": 1}), policies), 100
    )


def assert_same(one, other):
    if is_dataclass(one):
        for field in fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, dict):
        assert_same(tuple(one.items()), tuple(other.items()))
    elif isinstance(one, tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
    else:
        assert one == other


def test_a_saved_plan_comes_back_whole(plan, tmp_path):
    loaded = emberline.load_plan(plan.save(tmp_path / "one"))
    assert_same(plan.problem, loaded.problem)
    assert_same(plan.decisions, loaded.decisions)
    assert_same(plan.explanation, loaded.explanation)
    assert (loaded.shed_mw != plan.shed_mw).nnz == 0
    assert (loaded.bound, loaded.no_budget.objective) == (plan.bound, plan.no_budget.objective)
    assert contents(loaded.save(tmp_path / "two")) == contents(tmp_path / "one")


def test_a_study_with_tracts_and_outlines_comes_back_whole(tmp_path, same_example):
    study = emberline.load_study(emberline.write_example(tmp_path))
    assert study.people.tracts.outlines
    assert_same(study, restore(snapshot_of(study).data, "the snapshot"))


def test_results_do_not_depend_on_where_the_study_is(towns, tmp_path):
    study_file = write_study(tmp_path / "elsewhere")
    assert snapshot_of(emberline.load_study(study_file)) == snapshot_of(towns)
    edit(study_file, '"risk.csv"', json.dumps(str(study_file.parent / "risk.csv")))
    emberline.solve(study_file, "BL-M0", out=tmp_path / "out")
    assert "elsewhere" not in (tmp_path / "out/plan.json").read_text()
    assert len(plan_json(tmp_path / "out")["provenance"]["inputs"]["risk.csv"]) == 64


def test_save_replaces_another_plan_only_when_asked(plan, tmp_path):
    plan.save(tmp_path)
    plan.save(tmp_path)
    with pytest.raises(emberline.InputError, match="overwrite"):
        plan.no_budget.save(tmp_path)
    assert emberline.load_plan(plan.no_budget.save(tmp_path, overwrite=True)).model == "BL-M0"


class Killed(BaseException):
    pass


@pytest.mark.parametrize("step", range(4))
def test_a_save_that_dies_at_any_step_leaves_one_whole_plan(plan, tmp_path, monkeypatch, step):
    files, rename, steps = PlanFiles(tmp_path), Path.replace, iter(range(9))
    files.write(plan.no_budget)
    old = contents(tmp_path)

    def dying(path, target):
        if next(steps) == step:
            raise Killed
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Path, "replace", dying)
        files.write(replace(plan, no_budget=None))
    left = contents(tmp_path)
    assert "plan.json" not in left or all(left[name] == old[name] for name in old)
    expected = "BL-M0" if step < 2 else plan.model
    assert emberline.load_plan(tmp_path).model == expected
    files.recover()
    assert (plan_json(tmp_path)["model"], set(contents(tmp_path))) == (expected, set(old))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("plan.json", lambda data: data.replace(b'"format": 1', b'"format": 99'), "Upgrade Emberline"),
        ("plan.json", lambda data: data[:200], "damaged"),
        (
            "plan.json",
            lambda data: data.replace(b'"underground": [', b'"underground": [99, '),
            "no branch 99",
        ),
        ("shed.csv", lambda data: data[: data.rindex(b"2030")], "do not agree with shed.csv"),
        ("shed.csv", lambda data: data + b"2030-07-01 00:00,1,inf\n", "not a number"),
        ("study.npz", lambda data: data[:-40], "copy of the study is damaged"),
    ],
)
def test_a_damaged_or_newer_folder_is_bad_input(plan, tmp_path, name, damage, message):
    path = plan.save(tmp_path) / name
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(emberline.InputError, match=message):
        emberline.load_plan(tmp_path)


@pytest.mark.parametrize("day", ["01.07.2030", "7/1/2030", "01/07/2030"])
def test_a_shed_table_that_a_spreadsheet_saved_still_opens(plan, tmp_path, day):
    path = plan.save(tmp_path) / "shed.csv"
    text = path.read_text().replace(",", ";").replace(".", ",").replace("2030-07-01", day)
    path.write_text(text, encoding="utf-16")
    assert (emberline.load_plan(tmp_path).shed_mw != plan.shed_mw).nnz == 0


def test_any_mutation_gives_the_plan_or_an_input_error(plan, tmp_path):
    saved = contents(plan.save(tmp_path / "clean"))

    @settings(max_examples=200)
    @given(
        st.sampled_from(["plan.json", "shed.csv", "study.npz"]), st.integers(0, 9999), st.binary(max_size=3)
    )
    def check(name, place, junk):
        folder = shutil.copytree(tmp_path / "clean", tmp_path / "mutated", dirs_exist_ok=True)
        data, at = saved[name], place % len(saved[name])
        (folder / name).write_bytes(data[:at] + junk + data[at + 1 :])
        try:
            loaded = emberline.load_plan(folder)
        except emberline.InputError:
            return
        assert loaded.objective == pytest.approx(plan.objective)

    check()
