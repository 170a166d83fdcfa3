"""Second sources and copies saved by hand, with small stand-ins for every file."""

import hashlib
import io
import re
import tomllib
from dataclasses import replace
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from emberline.inputs.download import FILES, download_texas, ercot_load
from emberline.inputs.fetching import DownloadError
from tests.inputs.download.mirror import serving, wfpi_day, zipped
from tests.inputs.download.test_texas import address
from tests.inputs.people.support import CENTRES, flagged, read, table, tract_ids

DAY, LATER = date(2021, 6, 11), date(2031, 6, 11)
INDEX = "www.ercot.com/gridinfo/load/load_hist"
ZONES = ["COAST", "EAST", "FWEST", "NORTH", "NCENT", "SOUTH", "SCENT", "WEST"]


def load_zip(day, zones=ZONES):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Hour Ending", *zones])
    for hour in range(1, 25):
        book.active.append([f"{day:%m/%d/%Y} {hour:02}:00", *[900] * len(zones)])
    book.save(stream)
    return zipped("load.xlsx", stream.getvalue())


@pytest.fixture
def server(monkeypatch):
    files = wfpi_day(DAY) | wfpi_day(LATER) | {address(ercot_load(2021)): load_zip(DAY)}
    content = b'{"coveredGeoids": [], "disadvantagedGeoids": []}'
    for key, resource in FILES.items():
        if resource.sha256:
            monkeypatch.setitem(FILES, key, replace(resource, sha256=hashlib.sha256(content).hexdigest()))
        files[address(resource)] = content if resource.sha256 else zipped("pdb.csv", "GIDTR\n")
    with serving(files) as running:
        yield running


def download(server, folder, start=DAY):
    result = download_texas(folder, start=start, days=1, calibration="horizon", mirror=server.url)
    return tomllib.loads(result.study.read_text()), " ".join(result.warnings)


def path_in_remedy(server, folder):
    with pytest.raises(DownloadError) as caught:
        download(server, folder)
    return Path(re.search(r"save it as (.*?)\. Finished", str(caught.value))[1])


@pytest.mark.parametrize("fault", [404, 503])
@pytest.mark.parametrize("key", [*FILES, "load", "wfpi"])
def test_each_files_remedy_works(server, tmp_path, key, fault):
    resources = FILES | {"load": ercot_load(2021)}
    url = address(resources[key]) if key in resources else next(iter(wfpi_day(DAY)))
    copy = server.files[url] if url.endswith(".zip") else b"another release"
    server.files[url] = fault if key in resources else 403
    path = path_in_remedy(server, tmp_path)
    path.write_bytes(copy)
    study, warnings = download(server, tmp_path)
    assert path.read_bytes() == copy
    assert path.suffix == ".zip" or (f"data/{path.name}" in str(study) and "no checksum" in warnings)


def test_cejsts_own_table_saved_by_hand_gives_its_flags(server, tmp_path):
    ids = tract_ids(2, "48")
    del server.files[address(FILES["cejst"])]
    text = table(ids, **{"Identified as disadvantaged": ["False", "True"], "Total population": 900})
    path_in_remedy(server, tmp_path).write_text(text.replace("geoid", "Census tract 2010 ID"))
    named = download(server, tmp_path)[0]["people"]["tracts"][-1]
    own = {"own.csv": table(ids, lat=30, lon=-97, population=900, hispanic=300)}
    assert flagged(read(tmp_path, own, tracts=["own.csv", named])[0], "cejst") == ids[1:]


def test_the_publisher_is_the_second_source(server, tmp_path):
    resource = FILES["centres"]
    server.files |= {address(resource): 500, address(resource.original): b"<html>Moved</html>"}
    assert not path_in_remedy(server, tmp_path).exists()
    server.files[address(resource.original)] = CENTRES.encode()
    assert (tmp_path / download(server, tmp_path)[0]["people"]["tracts"][0]).read_text() == CENTRES


@pytest.mark.parametrize(("day", "mark"), [(DAY, ""), (LATER, ""), (LATER, "-1-")])
def test_ercots_index_gives_a_new_or_moved_year(server, tmp_path, day, mark):
    link = f"/files/docs/2032/01/05/native_load_{day.year}{mark}.zip"
    server.files[address(ercot_load(2021))] = 403
    page = f'<a href="https://elsewhere.invalid{link}"></a><a href="{link}">Hourly load</a>'
    server.files |= {INDEX: page.encode(), f"www.ercot.com{link}": load_zip(day)}
    assert download(server, tmp_path, day)[0]["load"]["table"] == f"data/Native_Load_{day.year}.xlsx"
    assert not any("elsewhere" in request for request in server.requests)


@pytest.mark.parametrize("mark", ["", "-1-"])
def test_a_year_that_ercot_does_not_list_can_be_saved_by_hand(server, tmp_path, mark):
    study, warnings = download(server, tmp_path, LATER)
    assert study["load"] == {"profile": "rts96"}
    Path(re.search(r"save it as (.*?)\.zip\. Finished", warnings)[1] + f"{mark}.zip").write_bytes(
        load_zip(LATER)
    )
    assert download(server, tmp_path, LATER)[0]["load"]["table"] == f"data/Native_Load_2031{mark}.xlsx"


@pytest.mark.parametrize(
    "content", [load_zip(LATER, ["FAR_WEST"]), load_zip(date(2031, 1, 1))], ids=["zones", "days"]
)
def test_a_years_file_that_does_not_fit_is_not_used(server, tmp_path, content):
    server.files |= {
        INDEX: b'<a href="/a/Native_Load_2031.zip">',
        "www.ercot.com/a/Native_Load_2031.zip": content,
    }
    study, warnings = download(server, tmp_path, LATER)
    assert study["load"] == {"profile": "rts96"} and "Native_Load_2031.xlsx" in warnings


def test_a_link_in_the_folder_is_not_replaced(server, tmp_path):
    (tmp_path / "data").mkdir()
    links = [tmp_path / "study.toml", tmp_path / "data/cejst_texas.csv", tmp_path / "data/pdb2019trv6_us.zip"]
    for link in links:
        link.symlink_to(tmp_path / "unmounted")
    with pytest.raises(DownloadError, match="Move or delete it"):
        download(server, tmp_path)
    links.pop().unlink()
    download(server, tmp_path)
    assert all(link.is_symlink() for link in links) and not (tmp_path / "unmounted").exists()
