import socket
from datetime import date

import pytest

from emberline.errors import InputError
from emberline.inputs.cache import cache_dir
from emberline.inputs.download import download_wfpi
from emberline.inputs.fetching import DownloadError
from tests.inputs.download.mirror import CUT_SHORT, serving, wfpi_day
from tests.inputs.fire.scenes import DAY, lines, read, write_raster

LATER = date(2020, 6, 17)
((ADDRESS, CONTENT),) = wfpi_day(DAY).items()


def test_the_downloads_are_ready_for_a_study(tmp_path, capfd):
    raster, seen = write_raster(tmp_path / "a.tif", [[40, 254]]).read_bytes(), []
    with serving(wfpi_day(DAY, raster, "emodis-") | wfpi_day(LATER, raster)) as server:
        result = download_wfpi(DAY, LATER, out=tmp_path / "wfpi", mirror=server.url, on_transfer=seen.append)
    assert result.missing == (date(2020, 6, 16),)
    assert "no WFPI raster for 2020-06-16" in result.warnings[0]
    assert sorted(result.folder.iterdir()) == list(result.files)
    assert result.files[0].stat().st_mode == (tmp_path / "a.tif").stat().st_mode
    size = result.files[-1].stat().st_size
    assert (seen[-1].position, seen[-1].count, seen[-1].received, seen[-1].size) == (3, 3, size, size)
    assert capfd.readouterr() == ("", "")
    grid = lines([(0.5, 0.5), (1.5, 0.5)])
    risk, _ = read(tmp_path, grid, {"dates": [DAY, LATER]}, rasters="wfpi/*.zip")
    assert risk.values[:, 0] == pytest.approx([20_000, 20_000])


def test_a_file_that_is_there_is_neither_fetched_nor_replaced():
    with serving({ADDRESS: CONTENT}) as server:
        (path,) = download_wfpi(DAY, DAY, mirror=server.url).files
        download_wfpi(DAY, DAY, mirror=server.url)
        assert len(server.requests) == 1
        path.write_bytes(b"mine")
        with pytest.raises(DownloadError, match="Move or delete it"):
            download_wfpi(DAY, DAY, mirror=server.url)
    assert path.read_bytes() == b"mine"
    assert path.is_relative_to(cache_dir())
    path.unlink()


@pytest.mark.parametrize("fault", [403, 503, CUT_SHORT, b"<html>"], ids=["403", "503", "cut-short", "page"])
def test_any_fault_leads_to_the_next_source(tmp_path, fault):
    with serving({ADDRESS: fault} | wfpi_day(DAY, prefix="emodis-")) as server:
        (path,) = download_wfpi(DAY, DAY, out=tmp_path, mirror=server.url).files
        assert path.read_bytes() == server.files[server.requests[1]]
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [(503, "status 503"), (CUT_SHORT, "broke off"), (b"<html>Sign in</html>", "not the expected file")],
    ids=["busy", "cut-short", "sign-in-page"],
)
def test_a_fault_is_tried_three_times_and_leaves_nothing(tmp_path, fault, message):
    with serving({ADDRESS: [fault] * 5 + [CONTENT]}) as server:
        with pytest.raises(DownloadError, match=message):
            download_wfpi(DAY, DAY, out=tmp_path, mirror=server.url)
        assert (server.requests.count(ADDRESS), list(tmp_path.iterdir())) == (3, [])
        assert download_wfpi(DAY, DAY, out=tmp_path, mirror=server.url).files[0].read_bytes() == CONTENT


def test_being_offline_is_not_taken_for_missing_days(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(DownloadError, match="Check that you are online"):
            download_wfpi(DAY, LATER, out=tmp_path, mirror=f"http://127.0.0.1:{deaf.getsockname()[1]}")


def test_refusals(tmp_path):
    (tmp_path / "file").touch()
    with serving({}) as server:
        for start, end, out, message in [
            (DAY, LATER, tmp_path, "no WFPI raster for 2020-06-15 to 2020-06-17"),
            (LATER, DAY, tmp_path, "before the start"),
            (date(1021, 6, 1), DAY, tmp_path, "above the limit"),
            ("June", DAY, tmp_path, "not a date"),
            (DAY, DAY, tmp_path / "file", "cannot write there"),
        ]:
            with pytest.raises(InputError, match=message):
                download_wfpi(start, end, out=out, mirror=server.url)
        with pytest.raises(InputError, match="not a web address"):
            download_wfpi(DAY, DAY, out=tmp_path, mirror=server.url.removeprefix("http://"))
