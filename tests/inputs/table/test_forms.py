import gzip
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

from emberline.errors import InputError
from emberline.inputs.table import read_table

CLEAN = "date,name,risk\n2020-06-15,Peña,1.5\n2020-06-16,Oak,2300\n"
FORMS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ñ", "n\u0303").encode(),
    "one stray byte": b"Caf\xe9\n" + CLEAN.encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": "date;name;risk\n15.06.2020;Peña;1,5\n16.06.2020;Oak;2.300\n".encode(),
    "declared separator": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "titles": ("Fire risk, June, 2020\nDraft,,\n\n" + CLEAN).encode(),
    "blank rows": ("\n" + CLEAN.replace("\n", "\n,,\n\n")).encode(),
    "header": CLEAN.replace("date,name,risk", " Date , NAME,Risk\xa0").encode(),
    "quotes": '"date", "name", "risk"\n6/15/2020,"Peña", 1.5\n6/16/2020,Oak,"2,300"'.encode(),
    "trailing commas": CLEAN.replace("\n", ",,\n").encode(),
    "notes": (CLEAN + "\nSource: the utility\n").encode(),
    "joined files": CLEAN.replace("2020-06-16", "date,name,risk\n2020-06-16").encode(),
}


def assert_clean(path):
    table = read_table(path, expect=["date", "risk"])
    assert table.dates("date").tolist() == [date(2020, 6, 15), date(2020, 6, 16)]
    assert table.text("name") == ["Peña", "Oak"]
    assert table.numbers("risk").tolist() == [1.5, 2300]


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form])
    assert_clean(tmp_path / "t.csv")


def test_a_workbook_with_a_title_and_a_cover_sheet(tmp_path):
    rows = [
        ["Fire risk"],
        [],
        [None, "Date", "Name", "Risk"],
        [None, datetime(2020, 6, 14, 23, 59, 59, 997000), "Peña", 1.5],
        [None, date(2020, 6, 16), "Oak", 2300.0, None, "check this"],
    ]
    assert_clean(save_workbook(tmp_path / "t.xlsx", cover=[["About"], ["this"]], data=rows))


def test_a_zip_of_tables_and_notes(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("columns.csv", "column,label\ndate,The day\nrisk,The risk\n")
        archive.writestr("data.csv", CLEAN)
        archive.writestr("notes.txt", 'An "open quote')
    assert_clean(tmp_path / "t.zip")


def test_a_zip_whose_table_is_a_txt(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("tracts.TXT", CLEAN.replace(",", "\t"))
    assert_clean(tmp_path / "t.zip")


def test_columns_can_be_skipped(tmp_path):
    (tmp_path / "t.csv").write_bytes(FORMS["titles"])
    table = read_table(tmp_path / "t.csv", expect=["date"], skip=lambda key: key != "risk")
    assert (table.columns, table.numbers("risk").tolist()) == (("date", "risk"), [1.5, 2300])


def test_two_sheets_that_could_be_the_table_need_a_choice(tmp_path):
    path = save_workbook(tmp_path / "t.xlsx", old=[["risk"], [1]], new=[["risk"], [2]])
    with pytest.raises(InputError, match="sheets old, new"):
        read_table(path, expect=["risk"])
    assert read_table(path, sheet="new").numbers("risk").tolist() == [2]


def test_a_formula_that_was_never_calculated_is_not_a_blank(tmp_path):
    path = save_workbook(tmp_path / "t.xlsx", data=[["branch", "cost"], [1, "=2*3"]])
    with pytest.raises(InputError, match=r"row 2 .*formula"):
        read_table(path).numbers("cost", blank=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a,b\n1,2\n3,4,500\n", "row 3: more cells"),
        (b"a,b,,\n1,2,,\n3,4,500,\n", "row 3: more cells"),
        (b'a,b\n1,"2\n3,4\n', "row 2: a quotation mark"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (gzip.compress(b"a,b\n", mtime=0), "gzip"),
        (b"PK\x03\x04 cut short", "zip file cannot be read"),
        (b"a,b\n1,\0\n", "not a text file"),
    ],
)
def test_a_broken_file_is_refused(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read_table(tmp_path / "t.csv")


def test_a_point_among_decimal_commas_is_not_taken_for_a_decimal_mark(tmp_path):
    (tmp_path / "t.csv").write_text('miles,cost\n"12,5",1.250\n3,870\n')
    book = save_workbook(tmp_path / "t.xlsx", data=[["miles", "cost"], ["12,5", "1.250"], [3, 870]])
    for path in (tmp_path / "t.csv", book):
        with pytest.raises(InputError, match=r"row 2 \('1.250'\): ambiguous"):
            read_table(path).numbers("cost")


@pytest.mark.parametrize(
    ("end", "rows"), [("Oak 1101,\n", 2), (",\nMade by us,\n", 1), ("Source: the utility,\n", 1)]
)
def test_an_unfinished_last_row_is_not_taken_for_a_note(tmp_path, end, rows):
    (tmp_path / "t.csv").write_text(f"segment,miles\nElm 1102,3\n{end}")
    assert len(read_table(tmp_path / "t.csv")) == rows


@pytest.mark.parametrize("first", ["Elm 1102,3", "Elm 1102,"])
def test_several_unfinished_rows_are_all_kept(tmp_path, first):
    (tmp_path / "t.csv").write_text(f"segment,miles\n{first}\nOak 1101,\nAsh 1103,\n\nSource: the utility\n")
    assert read_table(tmp_path / "t.csv").text("segment") == ["Elm 1102", "Oak 1101", "Ash 1103"]
