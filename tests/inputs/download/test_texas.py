import hashlib
import json
import tomllib
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from emberline.inputs.download import FILES, download_texas, ercot_load
from emberline.inputs.fetching import DownloadError
from emberline.inputs.loader import load_study
from tests.inputs.download.mirror import serving, wfpi_day, zipped

WEEK = tuple(date(2021, 6, day) for day in range(11, 16))
RACES = {
    "population": "Tot_Population",
    "hispanic": "Hispanic",
    "white": "NH_White_alone",
    "black": "NH_Blk_alone",
    "indigenous": "NH_AIAN_alone",
    "asian": "NH_Asian_alone",
}


def address(resource):
    return resource.urls[0].removeprefix("https://")


@pytest.fixture
def published(shared, monkeypatch):
    """The real files where the shared data has them, and stand-ins in the publishers' forms elsewhere."""
    data, files = shared / "data", FILES
    tracts = pd.read_csv(data / "people/texas_tracts.csv", dtype={"geoid": str}, index_col="geoid")
    planning = tracts[list(RACES)].rename(columns=lambda name: f"{RACES[name]}_CEN_2010")
    planning.loc["4800000000"] = 1  # in Arizona, without its leading zero
    lists = {
        "coveredGeoids": list(tracts.index),
        "disadvantagedGeoids": list(tracts.index[tracts.cejst == 1]),
    }
    flags = json.dumps(lists).encode()
    monkeypatch.setitem(files, "cejst", replace(files["cejst"], sha256=hashlib.sha256(flags).hexdigest()))
    served = {
        address(files["cejst"]): flags,
        address(files["planning"]): zipped("pdb2019trv6_us.csv", planning.to_csv(index_label="GIDTR")),
        address(ercot_load(2021)): zipped("load.xlsx", (data / "load/Native_Load_2021.xlsx").read_bytes()),
    }
    for key in ("case", "coordinates", "centres", "svi"):
        served[address(files[key])] = next(data.glob(f"*/{files[key].name}")).read_bytes()
    for day in WEEK:
        raster = data / f"wfpi/texas-2020-06/wfpi-interpolated_2020{day:%m%d}.tif"
        served |= wfpi_day(day, raster.read_bytes(), "emodis-")
    return served


def test_the_papers_week_loads(published, shared, tmp_path):
    with serving(published) as server:
        result = download_texas(tmp_path, mirror=server.url)
    assert len(result.missing) == 3 * 153 - 5
    assert "4800000000" not in (tmp_path / "data/pdb2019_texas.csv").read_text()
    study = load_study(result.study)
    assert (study.risk.days, len(study.load.times), len(study.grid.buses)) == (WEEK, 120, 6717)
    assert (study.risk.values.max(axis=1) > study.risk.high).all()
    expected = pd.read_csv(shared / "data/people/texas7k_buses.csv", index_col="bus")
    expected = expected.reindex(study.grid.buses.id, fill_value=0)
    for name in ("hispanic", "indigenous", "cejst", "svi"):
        np.testing.assert_allclose(study.people.counts[name], expected[name], rtol=1e-3, atol=1)


def test_running_again_fetches_nothing_and_keeps_the_users_changes(published, tmp_path):
    with serving(published) as server:

        def run():
            return download_texas(tmp_path, days=2, calibration="horizon", mirror=server.url)

        study = run().study
        assert tomllib.loads(study.read_text())["risk"]["calibration"] == [{"start": WEEK[0], "end": WEEK[1]}]
        server.requests.clear()
        assert (run().study, server.requests) == (study, [])

        study.write_text("# mine")
        assert (run().study.name, study.read_text()) == ("study-2.toml", "# mine")
        (tmp_path / "data/Texas7k_20210804.m").write_text("% mine")
        with pytest.raises(DownloadError, match="may hold changes of yours"):
            run()


def test_a_year_without_known_load_gets_the_standard_profile(published, tmp_path):
    with serving(published | wfpi_day(date(2011, 9, 4))) as server:
        result = download_texas(
            tmp_path, start=date(2011, 9, 4), days=1, calibration="horizon", mirror=server.url
        )
    assert tomllib.loads(result.study.read_text())["load"] == {"profile": "rts96"}
    assert "RTS-96" in result.warnings[0]


@pytest.mark.parametrize(
    ("reply", "message"), [(b"mpc.bus = [];", "checksum is wrong"), (404, "no longer has")]
)
def test_a_wrong_or_absent_file_is_not_kept(tmp_path, reply, message):
    files = wfpi_day(WEEK[0]) | {address(FILES["case"]): reply}
    with serving(files) as server, pytest.raises(DownloadError, match=message):
        download_texas(tmp_path, days=1, mirror=server.url)
    assert list((tmp_path / "data").iterdir()) == []


def test_a_day_missing_from_the_horizon_is_an_error(tmp_path):
    with serving(wfpi_day(WEEK[0])) as server, pytest.raises(DownloadError, match="2021-06-12 to 2021-06-15"):
        download_texas(tmp_path, mirror=server.url)
    assert not (tmp_path / "study.toml").exists()
