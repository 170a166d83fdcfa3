"""Challenges, comparisons and the objectives in money, through each question."""

import html
import re
from dataclasses import replace

import highspy
import numpy as np
import pandas as pd
import pytest

import emberline
from emberline import (
    InputError,
    LeastCost,
    Model,
    NetBenefit,
    RiskCeiling,
    RiskTradeOff,
    ShedCeiling,
    TotalShed,
)
from emberline.cli import run
from emberline.example import write_example
from emberline.reporting.exports import report_tables
from emberline.reporting.verdict import verdict
from emberline.study import Economics
from tests.commands import audited, contents, plan_json, rows
from tests.grids import (
    HIGH,
    MEDIUM,
    line,
    site,
    tiny_study,
    tree_study,
    widened_study,
    with_measures,
    with_rules,
)
from tests.questions.circuits import three_circuits
from tests.seasons import season

RIVALS = ["least-outage", "least-risk", "least-cost", "fairest", "best-value"]
PER_MWH = Economics(1, 0, 10, value_of_lost_load=3000, value_of_risk=2000)


@pytest.fixture(scope="module")
def circuits():
    return three_circuits()


def listing(folder, *lines):
    (path := folder / "filed.csv").write_text("\n".join(lines) + "\n")
    return path


def by_name(results):
    return {plan.model: plan for plan in results.plans}


def text_of(page):
    body = page.read_text().partition("<main>")[2].partition("</main>")[0]
    return html.unescape(re.sub(r"<[^>]*>", " ", body))


def test_a_challenge_finds_each_rival_and_leads_with_the_answer(circuits, tmp_path):
    results = emberline.challenge(circuits, listing(tmp_path, "segment", "S1"), out=tmp_path / "out")
    assert [plan.underground for plan in results.plans] == [[2], [1, 3], [1, 3], [3], [1, 3], [1]]
    table = pd.read_csv(tmp_path / "out/comparison.csv", index_col="plan")
    assert list(table.index) == ["filing", *RIVALS]
    assert table["cost"].tolist() == [20, 20, 20, 10, 20, 10]
    assert table["risk_left"].tolist() == pytest.approx([0.8, 0.2, 0.2, 0.3, 0.2, 0.9])
    assert table["net_benefit"].tolist() == pytest.approx([-1.85, -0.2, -0.2, -0.7, -0.2, 0.5])
    assert table["unpaid_cost"].tolist() == [20, 10, 10, 10, 10, 0]

    page = text_of(tmp_path / "out/report.html")
    said = [
        "the filing could cost $10 million less, or 50.0%.",
        "removes 4.00 times as much fire risk as the filing, with no more lost power. It leaves 20.0%",
        "saves 12.00 times as much power as the filing, with no more fire risk: a further 1,100",
        "Of the protected groups, people in the “Hills” group gain most: 20 hours.",
        "it brings $1.85 million a year less than it costs. Its one project does not repay its own cost",
        "filed.csv costs $20 million.",
    ]
    places = [page.index(sentence) for sentence in said]
    assert places == sorted(places)

    tables = report_tables(results)
    changed = tables["changed_lines"].query("plan == 'least-cost'")
    assert changed[["change", "change_in_cost"]].values.tolist() == [["dropped", -20], ["added", 10]]
    hours = tables["change_in_hours"].query("plan == 'least-cost'").set_index("group")["change_in_hours"]
    assert hours[["town", "hills"]].tolist() == pytest.approx([1, -20])


def test_a_filing_that_cannot_be_bettered_is_told_so(circuits):
    said = verdict(emberline.challenge(circuits, [1, 3]))
    assert said["The same benefit for less"].endswith("was found, and none can cost less than $20 million.")
    assert said["More for the same money"].count("No plan was found") == 2
    assert said["Who gains"] == ""


def test_a_rival_that_harms_a_group_names_it(circuits):
    study = replace(circuits, segments=replace(circuits.segments, yearly_risk=None))
    results = emberline.challenge(study, [3], each_measure=True)
    assert list(by_name(results)) == [
        *("filing", "least-outage", "least-cost", "fairest", "best-value"),
        "least-outage-only-underground",
    ]
    assert "Worse off are people in the “Hills” group (20 hours more)." in verdict(results)["Who gains"]


def test_a_cheaper_plan_that_puts_the_same_loss_on_more_people_says_so():
    lines = [line(0, 1, risk=HIGH, cost=10), line(0, 2, risk=HIGH, cost=5)]
    study = tiny_study([0, 10, 10], {0: 100}, lines)
    study = replace(study, people=replace(study.people, population=np.array([0.0, 300, 100])))
    said = verdict(emberline.challenge(study, [1]))["The same benefit for less"]
    assert "$5 million less" in said and said.endswith("without power for 12 hours more.")


def test_a_list_sets_the_costs_and_allows_parts_for_every_rival(circuits, tmp_path):
    miles = circuits.grid.branches.miles[2] / 2
    filed = listing(tmp_path, "segment,miles,cost ($M)", f"S2,{miles},15")
    plans = by_name(emberline.challenge(circuits, filed, out=tmp_path / "out", report=False))
    assert (plans["filing"].cost, plans["filing"].risk_left) == pytest.approx((15, 0.65))
    # For $15M, the half of S2 is still the only way to remove 3.5 of risk.
    assert plans["least-outage"].parts == {"underground": {3: pytest.approx(0.5)}}
    assert plans["best-value"].underground == [1]
    saved = plan_json(tmp_path / "out/filing")
    assert (saved["format"], saved["provenance"]["list"]["name"]) == (3, "filed.csv")


def test_a_challenge_resumes_and_will_not_take_another_filing(circuits, tmp_path, solved):
    filed, out = listing(tmp_path, "segment", "S1"), tmp_path / "out"
    first = emberline.challenge(circuits, filed, out=out, report=False).table
    (out / "fairest/plan.json").unlink()
    solved.clear()
    pd.testing.assert_frame_equal(emberline.challenge(circuits, filed, out=out, report=False).table, first)
    assert solved == ["fairest-20"]
    pd.testing.assert_frame_equal(emberline.load_results(out).table, first)
    before = contents(out)
    with pytest.raises(InputError, match="overwrite"):
        emberline.challenge(circuits, listing(tmp_path, "segment", "S0"), out=out)
    assert contents(out) == before


def test_a_filing_that_breaks_the_line_rules_is_allowed_to_its_rivals(circuits, caplog):
    plans = by_name(emberline.challenge(with_rules(circuits, never_bury=[2], must_bury=[1]), [3]))
    assert plans["least-risk"].underground == [3]
    assert "does not bury 1 of lines.must_bury" in caplog.text


def feeder():
    risk = [[HIGH, MEDIUM], [MEDIUM, HIGH], [HIGH, HIGH], [MEDIUM, MEDIUM]]
    return tree_study([-1, 0, 0, -1], [10, 30, 20, 5], risk=risk, factors=[(1.0,)] * 2, cap=25)


KINDS = {
    "grid": lambda: (widened_study(3), {"underground": [1], "covered": [2]}),
    "feeder": lambda: (with_measures(feeder(), covered=(0.4, 0.75)), {"underground": [3], "covered": [1]}),
    "sites": lambda: (replace(season(), sites=(site(season(), "generator"),)), {"generator": {3: 2}}),
    "representative days": lambda: (season(representative=4), [2]),
}


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("kind", KINDS)
def test_on_every_kind_of_study_no_rival_is_worse_than_the_filing(kind, method, tmp_path):
    study, filed = KINDS[kind]()
    study = replace(study, economics=PER_MWH)
    results = emberline.challenge(study, filed, out=tmp_path, each_measure=True, method=method)
    table = results.table.set_index("plan")
    held = {
        "least-outage": ["shed_fraction", "risk_left"],
        "least-risk": ["shed_fraction", "risk_left"],
        "least-cost": ["shed_fraction", "risk_left"],
        "fairest": ["worst_group_shed_fraction", "risk_left"],
    }
    assert set(table["status"]) == {"within_gap"}
    assert (table["cost"] <= table["cost"]["filing"] + 1e-6).all()
    assert table["net_benefit"]["best-value"] >= table["net_benefit"]["filing"] - 1e-6
    for name, figures in held.items():
        assert (table.loc[name, figures] <= table.loc["filing", figures] + 1e-6).all(), name
    page = text_of(emberline.report(tmp_path, tables=True, figures="svg", geojson=True))
    assert "chooses its own shutoffs" in page
    assert not re.findall(r"\b(?:inf|nan|None)\b", page)


def test_saved_plans_are_compared_at_the_costs_of_a_list(circuits, tmp_path, caplog, solved):
    emberline.solve(circuits, "least-outage", 20, out=tmp_path / "ours")
    emberline.evaluate(circuits, listing(tmp_path, "segment,cost ($M)", "S2,25"), out=tmp_path / "theirs")
    solved.clear()
    results = emberline.compare(tmp_path / "theirs", tmp_path / "ours", out=tmp_path / "out")
    assert solved == []
    assert [(row["plan"], float(row["cost"])) for row in rows(tmp_path / "out/comparison.csv")] == [
        ("theirs", 25),
        ("ours", 35),
    ]
    assert "ours costs $35.0M, not $20.0M" in caplog.text
    assert verdict(results)["ours"].startswith("It adds 1 circuit, and costs $10 million more.")
    assert emberline.load_results(tmp_path / "out").table["cost"].tolist() == [25, 35]


def test_plans_of_different_studies_are_not_compared(circuits, towns):
    with pytest.raises(InputError, match="different studies"):
        emberline.compare(emberline.solve(circuits, budget=10), emberline.solve(towns, budget=50))
    with pytest.raises(InputError, match="two plans or more"):
        emberline.compare(emberline.solve(circuits, budget=10))


def test_a_plan_with_no_budget_is_saved_resumed_and_evaluated(circuits, tmp_path, solved):
    plan = emberline.solve(circuits, "least-cost", no_worse_than=[2], out=tmp_path)
    saved = plan_json(tmp_path)
    assert (saved["format"], saved["budget"], saved["objective"], saved["underground"]) == (3, None, 10, [3])
    assert saved["definition"]["objective"]["kind"] == "least_cost"
    solved.clear()
    assert emberline.solve(circuits, "least-cost", no_worse_than=[2], out=tmp_path).budget is None
    assert not [name for name in solved if name.startswith("least-cost")]
    assert emberline.evaluate(circuits, tmp_path).shed_mwh == plan.shed_mwh == 1100


@pytest.mark.parametrize(
    ("model", "optimum"), [(Model(NetBenefit()), 1.45), (Model(LeastCost(), [RiskCeiling(0.25)]), 20)]
)
def test_an_exported_model_has_its_optimum_in_millions(circuits, tmp_path, model, optimum):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(emberline.export_mps(circuits, model, out=tmp_path / "model.mps")))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(optimum)
    assert emberline.solve(circuits, model).objective == pytest.approx(optimum)


def test_a_sweep_takes_plain_names_and_ceilings(circuits, tmp_path):
    safe = Model(TotalShed(), [RiskCeiling(0.5)], name="safe")
    models = ["least-outage", "fairest", "best-value", safe]
    results = emberline.sweep(circuits, models=models, budgets=[5, 10], out=tmp_path)
    table = results.table.set_index("folder")
    assert table["status"]["safe-5"] == "infeasible"
    shares = table["live_risk_fraction"][["BL-M1-10", "E-M6-10", "best-value-10", "safe-10"]]
    assert shares.tolist() == pytest.approx([0.9, 0.3, 0.9, 0.3])


@pytest.mark.parametrize("model", ["best-value", Model(LeastCost(), [ShedCeiling(0.0, ["overall"])])])
def test_a_backtest_takes_an_objective_in_money(model, tmp_path):
    study = replace(season(), economics=Economics(2, 0, 10, value_of_lost_load=1500))
    results = emberline.backtest(study, model, by="week", out=tmp_path)
    assert set(results.table["status"]) == {"within_gap"}
    # A week stands for a year, so a line repays its cost at 667 MWh, which each that is cut off saves.
    chosen = [fold.plans["training"].underground for fold in results.folds]
    assert chosen == [[1, 2, 3], [1]]
    assert not re.findall(r"\b(?:inf|nan|None)\b", text_of(tmp_path / "report.html"))


@pytest.mark.parametrize(("weight", "is_swamped"), [(0.5, True), (0.002, False)])
def test_a_weight_that_swamps_the_shed_gets_a_warning(shared, caplog, weight, is_swamped):
    emberline.solve(shared / "studies/pge-today.toml", Model(RiskTradeOff(weight)), 3690)
    assert ("--max-risk" in caplog.text) == is_swamped


def test_the_example_is_challenged_from_its_spreadsheet(tmp_path, same_example, capsys):
    folder = write_example(tmp_path / "example").parent
    arguments = ["challenge", folder / "utility.toml", folder / "filing.xlsx", "--out", tmp_path / "out"]
    assert run(list(map(str, arguments))) == 0
    printed = capsys.readouterr().out
    assert "fictional" in printed and "the filing could cost" in printed
    assert len(printed.splitlines()) < 30
    assert [row["plan"] for row in rows(tmp_path / "out/comparison.csv")] == ["filing", *RIVALS]


@pytest.mark.parametrize("whole", [False, True])
def test_pge_today_gives_the_known_values(shared, tmp_path, whole):
    text = (shared / "studies/pge-today.toml").read_text().replace('"../', f'"{shared.as_posix()}/')
    (path := tmp_path / "study.toml").write_text(
        text.replace("divisible = true", f"divisible = {str(not whole).lower()}")
    )
    study, safe = emberline.load_study(path), [RiskCeiling(0.7)]
    best = emberline.solve(study, "best-value", gap=1e-6, out=tmp_path / "best")
    assert best.no_budget.shed_mwh == pytest.approx(140_960_555, abs=1)
    assert (best.economics["net_benefit"], best.cost) == pytest.approx((30.94026, 1065.082), rel=1e-6)
    assert audited(shared, path, tmp_path / "best") == []
    known = [
        (Model(), 3690, (0.00278427, 0.00278478)),
        (Model(TotalShed(), safe), 3690, (0.00289223, 0.00289298)),
        (Model(LeastCost(), safe), None, (2363.910, 2364.948)),
    ]
    for at, (model, budget, optima) in enumerate(known):
        plan = emberline.solve(study, model, budget, gap=1e-6, out=tmp_path / str(at))
        assert (plan.objective, plan.bound) == pytest.approx([optima[whole]] * 2, rel=4e-6)
        assert audited(shared, path, tmp_path / str(at)) == []


CHALLENGES = {
    "made_up_filing.xlsx": (
        (3379.281, 0.00314209, 0.751175, -66.4437),
        (0.00289074, 0.651939, 2195.256, 0.00310214, 30.3768),
    ),
    "pge_work_done.csv": (
        (2870.824, 0.00329983, 0.933997, -147.3695),
        (0.00289443, 0.667915, 568.472, 0.00310207, 30.9403),
    ),
}


def costs_of_a_mile(shared, filing):
    """What the made-up filing pays on each circuit, read with none of the product's code."""
    work = pd.read_excel(filing, header=2).groupby(["Mitigation", "Circuit Name"]).sum()
    paid = work["Total Cost ($)"] / work["Miles"] / 1e6
    names = pd.read_csv(shared / "data/pge/circuits.csv")["segment"]
    measures = ("underground", "Undergrounding", 3), ("covered", "Covered Conductor", 1)
    return {name: paid[word].reindex(names).fillna(usual).to_numpy() for name, word, usual in measures}


@pytest.mark.parametrize("name", CHALLENGES)
def test_the_challenges_on_pge_give_the_known_values_and_pass_the_audit(shared, tmp_path, name):
    study, filing = shared / "studies/pge-today.toml", shared / "data/filings" / name
    emberline.challenge(study, filing, out=tmp_path, report=False)
    table, (filed, aims) = pd.read_csv(tmp_path / "comparison.csv", index_col="plan"), CHALLENGES[name]
    figures = ["cost", "shed_fraction", "risk_left", "net_benefit"]
    assert table.loc["filing", figures].tolist() == pytest.approx(filed, rel=3e-6)
    own = ("shed_fraction", "risk_left", "cost", "worst_group_shed_fraction", "net_benefit")
    assert [table[key][plan] for plan, key in zip(RIVALS, own, strict=True)] == pytest.approx(aims, rel=3e-6)
    costs = costs_of_a_mile(shared, filing) if filing.suffix == ".xlsx" else None
    for plan in table.index:
        assert audited(shared, study, tmp_path / plan, unit_costs=costs) == [], plan
