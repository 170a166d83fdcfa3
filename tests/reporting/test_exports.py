import csv
import json
import re
import struct
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
from rasterio.io import MemoryFile

from emberline import load_results
from emberline.errors import InputError
from emberline.reporting.basemap import GROUND
from emberline.reporting.downloads import with_units
from emberline.reporting.drawing import Label, Picture, image_bytes
from emberline.reporting.exports import report_tables, write_figures, write_geojson, write_tables
from emberline.reporting.maps import shadings, study_maps
from emberline.results.runs import results_of
from emberline.storage import RECORD_FILE
from emberline.store.older_folders import earlier_export
from tests.commands import ROOT
from tests.reporting.valley import FORMULA, SCRIPT, explained, floats, plan_of, sweep_of, valley

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Dataset has no geotransform")]

STUDY = valley(note="All made up.")


def pixels_of(picture):
    """The rows and columns of the picture's PNG, with red, green, blue and opacity from 0 to 1."""
    with MemoryFile(image_bytes(picture, "png")) as file, file.open() as png:
        return png.read().transpose(1, 2, 0) / 255


def test_tables_hold_every_plan_and_every_run():
    tables = report_tables(sweep_of(STUDY))
    lines = tables["buried_lines"][["model", "budget", "branch", "days_off_with_no_budget"]]
    assert lines.to_numpy().tolist() == [
        ["BL-M1", 100, 2, 1],
        ["BL-M1", 150, 3, 2],
        ["M2", 150, 2, 1],
        ["M2", 150, 4, 0],
    ]
    assert list(tables["runs"]["status"][-2:]) == ["infeasible", "not_run"]
    assert tables["missed_tracts"][["group", "tract"]].to_numpy().tolist() == [["west", "C"]]


def test_the_no_budget_rows_of_a_comparison_keep_their_own_budget():
    table = report_tables(sweep_of(STUDY))["shed_by_model"]
    assert set(table[table["model"] == "BL-M0"]["budget"]) == {0}
    assert not table.duplicated(["model", "budget", "group"]).any()


def test_no_cell_of_any_csv_is_a_formula(tmp_path):
    paths = write_tables(sweep_of(valley(groups=("=2+2", "@west"))), tmp_path)
    cells = {
        cell for path in paths for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row
    }
    assert {f"'{FORMULA}", "'=2+2", SCRIPT} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_figures_are_painted(tmp_path, format, start):
    study = valley(groups=("$\\bad$", "\N{CJK UNIFIED IDEOGRAPH-897F}"))
    paths = write_figures(results_of(plan_of(study)), tmp_path, format=format)
    assert {"shed_by_group-BL-M0-0", "map-BL-M0-0", "map_risk"} <= {path.stem for path in paths}
    assert all(path.read_bytes().startswith(start) for path in paths)


def test_every_svg_is_well_formed_stays_in_its_folder_and_carries_the_note(tmp_path):
    study = valley(groups=("../<a>\x07", "../<a>?"), note="All made up.")
    paths = write_figures(sweep_of(study), tmp_path, format="svg")
    assert sorted(paths) == sorted(path for path in tmp_path.iterdir() if path.name != RECORD_FILE)
    for path in paths:
        assert {"All made up.", "2 days, 1 July to 2 July 2030"} <= set(
            ElementTree.parse(path).getroot().itertext()
        )
        assert "nan" not in path.read_text("utf-8")


def test_a_bar_is_as_long_as_its_value(tmp_path):
    write_figures(results_of(explained(STUDY)), tmp_path, format="svg")
    shapes = ElementTree.parse(tmp_path / "shed_by_group-BL-M1-150.svg").getroot()
    corners = [shape.get("d").strip("MZ").split() for shape in shapes if shape.get("fill") == "#0072b2"]
    lengths = [float(bar[2]) - float(bar[0]) for bar in corners]
    assert [length / lengths[-1] for length in lengths] == pytest.approx(
        [0.25, 432 / 624, 48 / 816, 1], abs=1e-3
    )


def test_income_bands_are_charted_in_order_when_they_are_protected(tmp_path):
    study = valley(groups=("income_50000_up", "income_under_50000"))
    bands = study.people.groups[::-1]
    write_figures(
        sweep_of(replace(study, people=replace(study.people, income_bands=bands))), tmp_path, format="svg"
    )
    for name in ("shed_by_income-BL-M1-150", "budget_income-BL-M1"):
        texts = list(ElementTree.parse(tmp_path / f"{name}.svg").getroot().itertext())
        assert texts.index("Everyone") < texts.index("Under $50,000") < texts.index("$50,000 and up")


def test_a_hole_in_a_tract_is_left_empty():
    outer = floats((-101, 29), (-99, 29), (-99, 31), (-101, 31))
    tracts = replace(STUDY.people.tracts, outlines={"A": (outer, (outer + outer.mean(axis=0)) / 2)})
    chart = study_maps(replace(STUDY, people=replace(STUDY.people, tracts=tracts)))[2]
    pixels = pixels_of(chart.draw())
    middle = pixels.shape[1] // 2
    colours = [
        "#" + bytes(np.rint(255 * pixels[row, middle + 30, :3]).astype(np.uint8)).hex()
        for row in (middle - 150, 200)
    ]
    assert colours == [GROUND, shadings(STUDY)[0].scale.colours[1]]


def test_a_png_has_300_dots_an_inch_and_a_pdf_is_the_same_size():
    picture = Picture(460, 192)
    assert pixels_of(picture).shape[:2] == (600, 1437)
    assert b"pHYs" + struct.pack(">IIB", 11811, 11811, 1) in image_bytes(picture, "png")
    assert re.search(rb"/MediaBox ?\[0 0 345 144\]", image_bytes(picture, "pdf"))


def test_a_pdf_holds_text_as_text_and_no_date():
    picture = Picture(200, 40, [Label('$x$ <a> #b "c" \N{BLACK STAR} \N{CJK UNIFIED IDEOGRAPH-897F}', 2, 20)])
    pdf = image_bytes(picture, "pdf")
    assert b"/ToUnicode" in pdf
    assert b"CreationDate" not in pdf
    assert pdf == image_bytes(picture, "pdf")


@pytest.mark.parametrize("control", ["\x07", "\n", "\x7f", "\x85", "\N{PARAGRAPH SEPARATOR}"])
def test_a_control_character_is_drawn_as_a_space(control):
    drawn, spaced = (pixels_of(Picture(60, 20, [Label(f"a{gap}b", 2, 15)])) for gap in (control, " "))
    assert (spaced < 1).any()
    assert (drawn == spaced).all()


_EARLIER = {
    "png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x05\x9d tEXtSoftware\0Matplotlib pHYs\0\0.#\0\0.#\x01",
    "pdf": b"%PDF-1.4 /MediaBox [ 0 0 345 150 ] /Creator (Matplotlib v3.9",
}


@pytest.mark.parametrize("format", _EARLIER)
def test_an_earlier_releases_figure_is_known_by_its_painter_and_width(tmp_path, format):
    path, new = tmp_path / f"figure.{format}", image_bytes(Picture(460, 192), format)
    path.write_bytes(_EARLIER[format])
    assert earlier_export(path, new)
    assert earlier_export(path, image_bytes(Picture(640, 192), format)) is None
    path.write_bytes(_EARLIER[format].replace(b"Matplotlib", b"Another"))
    assert earlier_export(path, new) is None


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="png, svg or pdf"):
        write_figures(results_of(explained(STUDY)), tmp_path, format="gif")


def test_geojson_opens_in_a_gis_with_longitude_first(tmp_path):
    path = write_geojson(explained(STUDY), tmp_path / "plan.geojson")
    assert pyogrio.read_info(path)["features"] == 4
    *lines, bus = json.loads(path.read_text())["features"]
    assert {line["properties"]["branch"]: line["properties"]["state"] for line in lines} == {
        2: "off",
        3: "buried",
        4: "on",
    }
    spent, costs = ([line["properties"][key] for line in lines] for key in ("spent", "cost"))
    assert spent == [0, costs[1], 0] and all(costs)
    assert lines[0]["properties"]["dates_off"] == "2030-07-01"
    assert lines[1]["geometry"]["coordinates"] == [[-100, 30], [-100.2, 30]]
    assert (bus["geometry"]["coordinates"], bus["properties"]["shed_mwh"]) == ([-99.8, 30], 240)


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder",
    [
        "format_1/towns/sweep",
        "format_2/backtest",
        "format_2/measures",
        "format_2/sites",
        "format_3/challenge",
        "format_3/schedule",
    ],
)
def test_every_amount_in_a_downloaded_table_has_a_unit(folder):
    results = load_results(ROOT / "tests/results" / folder)
    in_the_name = (
        r"_?(mwh?|kwh|hours|miles|days|years?|seconds|dollars|fraction|share|percentile|ratio|people)(_|$)"
    )
    counts = r"branch|row|(from_|to_)?bus|lines(_off)?|units|folds|(unpaid_)?projects|correlation|reason"
    for name, table in report_tables(results).items():
        columns = with_units(table, results.study)
        bare = [
            each
            for each in table.select_dtypes("number")
            if not (re.search(in_the_name, each) or re.fullmatch(counts, each) or f"{each}_unit" in columns)
        ]
        by_row = {"objective_unit": ["objective", "bound"], "unit": ["study_value", "flip_value"]}
        assert set(bare) <= {each for key in by_row if key in table for each in by_row[key]}, (name, bare)
