from datetime import date

import numpy as np
import pandas as pd
import pytest

from emberline.errors import InputError
from emberline.inputs.prepare import prepare


def test_the_tables_load_back_to_the_same_study(triangle):
    triangle.edit("risk.csv", "20.5", "0").edit("risk.csv", "450", "0.1234567890123456")
    before = triangle.load()
    risk, _ = prepare(triangle.study_file, triangle.path / "out")
    assert risk.read_text().endswith("2020-06-16,1,0\n2020-06-17,1,0\n")
    after = (
        triangle.edit("study.toml", '"risk', '"out/risk').edit("study.toml", '"buses', '"out/buses').load()
    )
    assert after.risk.days == (date(2020, 6, 15), date(2020, 6, 16))
    np.testing.assert_array_equal(after.risk.values, before.risk.values)
    np.testing.assert_equal(after.people.counts, before.people.counts)
    np.testing.assert_array_equal(after.people.population, before.people.population)


@pytest.mark.parametrize("group", ["=1+1", "-65", "@home", "pct_north"])
def test_any_group_loads_back(triangle, group):
    before = triangle.edit("buses.csv", "north", group).edit("study.toml", "north", group)
    before = before.edit("buses.csv", "1000,100", "1000,10").edit("buses.csv", "500,400", "500,40").load()
    prepare(triangle.study_file, triangle.path / "out")
    after = triangle.edit("study.toml", '"buses', '"out/buses').load()
    name = before.people.groups[0]
    np.testing.assert_allclose(after.people.counts[name], before.people.counts[name])


def test_only_its_own_unedited_tables_are_replaced_and_only_when_asked(triangle):
    out = triangle.write("out/buses.csv", "mine").path / "out"
    with pytest.raises(InputError, match="no record of writing it"):
        prepare(triangle.study_file, out, overwrite=True)
    assert [path.read_text() for path in out.iterdir()] == ["mine"]
    (out / "buses.csv").unlink()
    risk, _ = prepare(triangle.study_file, out)
    prepare(triangle.study_file, out)
    with pytest.raises(InputError, match="--overwrite"):
        prepare(triangle.edit("risk.csv", "600", "700").study_file, out)
    prepare(triangle.study_file, out, overwrite=True)
    assert "700" in risk.read_text()
    with pytest.raises(InputError, match="was changed"):
        prepare(triangle.append("out/risk.csv", "# mine").study_file, out, overwrite=True)


@pytest.mark.parametrize("way", ["plain", "folder link", "symlink_to", "hardlink_to"])
def test_an_input_is_no_output_though_emberline_wrote_it(triangle, way):
    out = triangle.path / "out"
    risk, _ = prepare(triangle.study_file, out)
    before = risk.read_bytes()
    (triangle.path / "alias").symlink_to(out)
    name = {"plain": "out/../out/risk.csv", "folder link": "alias/risk.csv"}.get(way, "linked.csv")
    if name == "linked.csv":
        getattr(triangle.path / name, way)(risk)
    with pytest.raises(InputError, match="own inputs"):
        prepare(triangle.edit("study.toml", "risk.csv", name).study_file, out, overwrite=True)
    assert risk.read_bytes() == before


def test_texas7k_from_rasters_and_tracts(shared, tmp_path):
    risk, buses = prepare(shared / "studies" / "texas7k-raw.toml", tmp_path)
    for ours, theirs, keys, rounding in (
        (risk, "risk/texas7k_2020-06.csv", ["date", "branch"], 1),
        (buses, "people/texas7k_buses.csv", ["bus"], 1e-3),
    ):
        expected = pd.read_csv(shared / "data" / theirs, index_col=keys)
        written = pd.read_csv(ours, index_col=keys)[expected.columns]
        np.testing.assert_allclose(*written.align(expected, fill_value=0), rtol=1e-3, atol=rounding)
