import io
import tracemalloc
import zipfile
from dataclasses import replace

import openpyxl
import pytest

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.archive import Archive
from emberline.inputs.table import read_table


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def lower(monkeypatch, name, most):
    monkeypatch.setattr(limits, name, replace(getattr(limits, name), most=most))


@pytest.mark.parametrize("name", ["study.toml", "case.m", "risk.csv"])
def test_a_huge_file_is_refused_unread(triangle, name):
    with (triangle.path / name).open("r+b") as stream:
        stream.truncate(limits.FILE_BYTES.most + 1)  # sparse, so it takes no room
    assert "above the limit" in triangle.refusal()


@pytest.mark.parametrize("name", ["BUSES", "BRANCHES", "TABLE_CELLS", "TABLE_BYTES", "BRANCH_DAYS"])
def test_each_limit_is_applied(triangle, monkeypatch, name):
    lower(monkeypatch, name, 2)
    assert f"{getattr(limits, name).unit} is above the limit of 2." in triangle.problems()[0]


def sparse_workbook():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in range(1, 301):
        book.active.cell(row, 16_000, 1)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"a,b,c\n" + b"1,1,1\n" * 1_400_000,
        lambda: b"," * 4_200_000,
        lambda: b",".join(b"c%d" % k for k in range(300)) + b"\n" + b"1\n" * 20_000,
        lambda: zipped({"a.csv": b"a,b,c\n" + b"1,1,1\n" * 1_400_000}),
        sparse_workbook,
    ],
    ids=["csv", "one-row", "short-rows", "zip", "xlsx"],
)
def test_too_many_cells_are_refused_before_their_memory_is_taken(tmp_path, monkeypatch, make):
    lower(monkeypatch, "TABLE_CELLS", 4_000_000)
    (tmp_path / "table").write_bytes(make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="cells is above the limit"):
            read_table(tmp_path / "table")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 4_000_000  # a pointer for each cell allowed, which is half of what they would take


def test_the_cell_limit_is_for_the_whole_file_and_not_for_quoted_text(tmp_path, monkeypatch):
    lower(monkeypatch, "TABLE_CELLS", 6)
    text = 'a,b\n1,"x,y,z,\n,,"\n'
    (tmp_path / "one").write_text(text)
    assert len(read_table(tmp_path / "one")) == 1
    (tmp_path / "two").write_bytes(zipped({"a.csv": text, "b.csv": text}))
    with pytest.raises(InputError, match="8 cells is above the limit"):
        read_table(tmp_path / "two")


def test_too_many_days(triangle):
    assert "3660" in triangle.edit("study.toml", "days = 2", "days = 1_000_000_000").refusal()


@pytest.mark.parametrize("name", ["UNZIPPED_MEMBER_BYTES", "UNZIPPED_BYTES", "ZIP_MEMBERS"])
def test_a_zip_is_measured_before_it_is_read(monkeypatch, name):
    lower(monkeypatch, name, 1)
    with pytest.raises(InputError, match="above the limit"):
        Archive(zipped({"a": "xx", "b": "xx"}))


@pytest.mark.parametrize("name", ["../a.tif", "/a.tif", "x/../../a.tif", "..\\a.tif", "C:a.tif"])
def test_a_member_cannot_point_outside(name):
    with pytest.raises(InputError, match="points outside"):
        Archive(zipped({name: "x"}))


def test_nested_and_damaged_zips():
    inner = zipped({"day/a.tif": "content", "__MACOSX/day/._a.tif": "extra"})
    with Archive(zipped({"day.zip": inner})) as year, year.nested("day.zip") as day:
        assert [day.read(name) for name in day.names] == [b"content"]
    with (
        Archive(inner[:40] + b"??" + inner[42:]) as damaged,
        pytest.raises(InputError, match="cannot be read"),
    ):
        damaged.read("day/a.tif")
