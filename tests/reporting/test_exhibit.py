"""The workbook, as LibreOffice recalculates it."""

import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import emberline
from emberline.cli import run
from emberline.study import Economics
from tests.commands import PATIENCE
from tests.grids import HIGH, line, site, tiny_study
from tests.results.metrics.money import NAMES, WORK, money_study
from tests.seasons import season

VALUES = {"economics.value_of_customer_hour": 2100, "economics.value_of_risk": 3e5}
CHANGES = VALUES | {
    "economics.discount_rate": 0,
    "economics.horizon_years": 2.005,
    "economics.life_years": 21.5,
    "economics.upkeep": 0.03,
    "economics.cost_of_capital": 0.12,
    "economics.ratepayers": 3e4,
    "measures.covered.life_years": 9,
    "measures.relays.upkeep": 0.1,
    "measures.relays.risk_removed": 0.3,
    "measures.covered.outages_removed.trips": 0.9,
    "undergrounding.outages_removed.shutoffs": 0.7,
}


def series_study(**terms):
    """Two lines in a row feed one town, so that each seems to save all of its load. Another has a site."""
    lines = [line(0, 1, risk=HIGH), line(1, 2, risk=HIGH), line(0, 3, risk=HIGH), line(0, 4, risk=10)]
    terms = Economics(**{"horizon_years": 0.5, "discount_rate": 0.06, "life_years": 40} | terms)
    study = tiny_study([0, 0, 30, 10, 1], {0: 99}, lines, economics=terms)
    return replace(study, sites=(site(study, "generator", life_years=15),))


def on_the_grid(out=None, **terms):
    study = series_study(**{"value_of_lost_load": 9000, "value_of_risk": 500} | terms)
    return emberline.evaluate(study, {"underground": [1, 2, 4], "generator": {4: 1}}, out=out)


def scheduled(changes=(), out=None):
    """The one limit on miles settles the order, so the changes that are tested leave it as it is."""
    return emberline.schedule(money_study(changes), {"both": [4]}, 3, yearly_miles=1, out=out)


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    """Each workbook as it was saved, and as it is recalculated with no saved values, after any changes."""
    program = shutil.which("soffice") or shutil.which("libreoffice")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs LibreOffice: put soffice on PATH")
    folder = tmp_path_factory.mktemp("books")
    emberline.challenge(money_study(), WORK, out=folder / "circuits", report=False)
    emberline.evaluate(money_study(parents=True), WORK, out=folder / "parents")
    emberline.evaluate(money_study(dict.fromkeys(VALUES)), WORK, out=folder / "unvalued")
    scheduled(out=folder / "schedule")
    on_the_grid(folder / "grid")
    emberline.solve(
        season(representative=3, economics=Economics(2, 0.06, 40, 0, 9000)), budget=20, out=folder / "season"
    )
    changes = {
        "circuits": CHANGES,
        "parents": VALUES,
        "unvalued": VALUES,
        "schedule": CHANGES,
        "grid": {"economics.horizon_years": 2, "economics.value_of_risk": 7e4, "Burial: cost": 1.5},
        "season": {},
    }
    for name, changed in changes.items():
        emberline.report(folder / name, workbook=True)
        book = openpyxl.load_workbook(shutil.copy(folder / name / "exhibit.xlsx", folder / f"{name}.xlsx"))
        book.save(folder / f"{name}-same.xlsx")
        for label, value, _, key in book["Assumptions"].iter_rows():
            if (given := changed.get(key.value, changed.get(label.value))) is not None:
                value.value = given
        book.save(folder / f"{name}-changed.xlsx")
    options = f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless", "--convert-to", "xlsx"
    command = [program, *options, "--outdir", folder / "again", *folder.glob("*-*.xlsx")]
    subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE)

    def sheets(name, state=""):
        path = folder / "again" / f"{name}-{state}.xlsx" if state else folder / f"{name}.xlsx"
        assert not [
            cell
            for sheet in openpyxl.load_workbook(path, data_only=True)
            for row in sheet
            for cell in row
            if cell.data_type == "e"
        ]
        found = pd.read_excel(path, sheet_name=None, dtype={"Where": str})
        found["Plans"] = found["Plans"].dropna(subset="Plan")
        return {name: table.rename(columns=lambda text: text.split("\n")[0]) for name, table in found.items()}

    sheets.folder = folder
    return sheets


def assert_figures(sheets, plan):
    """The first plan's totals and rows are those that Emberline works out for this plan."""
    total, money = sheets["Plans"].iloc[0], plan.economics
    keys = {"Yearly cost": "yearly_cost", "Yearly benefit": "yearly_benefit", "Benefit-cost ratio": "ratio"}
    for heading, key in (keys | {"Net benefit": "net_benefit", "Break-even value": "break_even"}).items():
        assert total[heading] == pytest.approx(money[key], rel=1e-9), heading
    assert total["Cost"] == pytest.approx(plan.cost)
    rows = sheets["Investments"][sheets["Investments"]["Plan no."] == 1]
    own = pd.concat([table for table in (plan.treated_lines, plan.built_sites) if len(table)])
    for heading, key in (keys | {"Cost": "cost"}).items():
        assert rows[heading].tolist() == pytest.approx(own[key].tolist(), rel=1e-7), heading
    assert total["Investments with a ratio below 1"] == (own["ratio"] < 1).sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["circuits", "parents", "unvalued", "schedule", "grid", "season"])
def test_every_formula_gives_the_figure_that_emberline_saved_with_it(books, name):
    saved, again = books(name), books(name, "same")
    assert list(saved) == list(again)
    for sheet in saved:
        pd.testing.assert_frame_equal(saved[sheet], again[sheet], check_dtype=False, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "before", "after"),
    [("circuits", {}, CHANGES), ("parents", {}, VALUES), ("unvalued", None, VALUES)],
)
def test_a_changed_assumption_gives_what_emberline_gives_for_the_changed_study(books, name, before, after):
    for state, changes in (("same", before), ("changed", after)):
        if changes is None:
            assert books(name, state)["Plans"]["Benefit-cost ratio"].isna().all()
            continue
        results = emberline.challenge(money_study(changes, parents=name == "parents"), WORK)
        assert_figures(sheets := books(name, state), results.plans[0])
        assert sheets["Plans"]["Peak monthly bill"][0] == pytest.approx(results.table["peak_monthly_bill"][0])


@pytest.mark.slow
def test_a_schedules_bills_follow_the_assumptions(books):
    sheets, bills = books("schedule", "changed"), scheduled(CHANGES).schedule.bills
    own = np.pad(bills["monthly_bill"], (0, len(sheets["Bills"]) - len(bills)))
    assert sheets["Bills"]["Monthly bill"].tolist() == pytest.approx(own, abs=1e-9)
    assert sheets["Plans"]["Peak monthly bill"][0] == pytest.approx(own.max())
    assert sheets["Investments"]["Year finished"].tolist() == [3]


@pytest.mark.slow
def test_where_benefits_do_not_add_up_it_says_so_and_takes_the_total_from_the_plan(books):
    sheets = books("grid", "same")
    assert_figures(sheets, on_the_grid())
    total = sheets["Plans"].iloc[0]
    assert total["Sum of its rows' yearly benefits, not used"] > 1.7 * total["Yearly benefit"]
    for name, adds_up in (("grid", False), ("parents", False), ("circuits", True)):
        assert (
            "do not add up" in books(name)["Sources and limits"].set_index("Topic")["Details"]["Adding up"]
        ) != adds_up

    changed, plan = books("grid", "changed")["Plans"].iloc[0], on_the_grid(horizon_years=2, value_of_risk=7e4)
    assert changed["Yearly benefit"] == pytest.approx(plan.economics["yearly_benefit"])
    assert changed["Cost"] == pytest.approx(1.5 * 30 + 5)


@pytest.mark.slow
def test_users_text_stays_text_and_the_figures_are_formulas(books):
    places = books("circuits", "same")["Investments"]["Where"][:4]
    assert places.str.strip().tolist() == NAMES
    book = openpyxl.load_workbook(books.folder / "circuits.xlsx")
    assert book.sheetnames == ["Plans", "Assumptions", "Investments", "Sources and limits"]
    assert all(sheet.freeze_panes.endswith("2") for sheet in book)
    assert not [cell for row in book["Sources and limits"] for cell in row if cell.data_type == "f"]
    first = {head.value.split("\n")[0]: cell for head, cell in zip(*book["Investments"][1:2], strict=True)}
    assert (first["Where"].value, first["Where"].data_type) == (NAMES[0], "s")
    assert "Assumptions!" in first["Yearly cost"].value and "Assumptions!" in first["Yearly benefit"].value
    assert all(unit.value for _, value, unit, _ in book["Assumptions"].iter_rows() if value.value is not None)


def test_the_same_results_give_the_same_file_and_an_edited_one_is_never_replaced(tmp_path, capsys):
    on_the_grid(tmp_path)
    path, command = tmp_path / "exhibit.xlsx", ["report", str(tmp_path), "--workbook"]
    assert run(command) == 0 and str(path) in capsys.readouterr().out
    first = path.read_bytes()
    assert run(command) == 0 and path.read_bytes() == first
    openpyxl.load_workbook(path).save(path)
    assert run(command) == 2 and path.read_bytes() != first


@pytest.mark.parametrize(
    ("study", "model", "fault"),
    [(season(), "BL-M1", r"no \[economics\]"), (series_study(), "BL-M0", "no plan here to value")],
)
def test_results_with_nothing_to_value_are_refused(tmp_path, study, model, fault):
    emberline.solve(study, model, 10, out=tmp_path)
    with pytest.raises(emberline.InputError, match=fault):
        emberline.report(tmp_path, workbook=True)
