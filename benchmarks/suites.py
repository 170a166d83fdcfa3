"""The benchmarks. Each yields one row per command that it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, timedelta

from benchmarks import ac_check, planning
from benchmarks.measuring import Bench, Row
from benchmarks.report import report
from benchmarks.studies import GENERATED_START, on_other_days, with_keys, with_outlines
from benchmarks.utility import generated_utility, with_a_filing, with_daily_risk
from emberline.model.objectives import PRESETS

_JUNE = date(2020, 6, 1)
_VALUES = "[economics]\nhorizon_years = 1\ndiscount_rate = 0.06\nlife_years = 40\nvalue_of_lost_load = 9000"


def methods(bench: Bench) -> Iterator[Row]:
    """The fast and the direct method side by side."""
    for name, budget in (("rts", 500), ("texas2k", 1000), ("texas7k", 1000)):
        for method in ("auto", "direct"):
            yield bench.solve(name, "BL-M1", budget, "--method", method, "--time-limit", bench.limit)


def small(bench: Bench) -> Iterator[Row]:
    """Every model on the two RTS studies. The direct method gets 5 s more than the fast one took."""
    for name in ("rts", "rts-tight"):
        for model in PRESETS:
            budget = 0 if model == "BL-M0" else 500
            yield (fast := bench.solve(name, model, budget))
            yield bench.solve(name, model, budget, *_directly_after(fast))


def _directly_after(fast: Row) -> tuple[object, ...]:
    return "--method", "direct", "--time-limit", round(float(str(fast["seconds in all"])) + 5)


def models(bench: Bench) -> Iterator[Row]:
    """Each model alone on Texas7k."""
    for model in PRESETS:
        yield bench.solve("texas7k", model, 0 if model == "BL-M0" else 1000)


def side_by_side(bench: Bench) -> Iterator[Row]:
    """Texas7k on this commit and on the one given by --before, in turn."""
    for model, options in (("BL-M1", ()), ("E-M7", ()), ("BL-M1", ("--gap", 0.001))):
        for source in dict.fromkeys([None, bench.before]):
            yield replace(bench, source=source).solve("texas7k", model, 1000, *options)


def california(bench: Bench) -> Iterator[Row]:
    """California's grid to 3%, and its severe week to 10%."""
    for model in ("BL-M1", "E-M6"):
        yield bench.solve("california", model, 1000, "--gap", 0.03, "--time-limit", 590)
    yield bench.solve("california-severe", "BL-M1", 1000, "--gap", 0.1, "--time-limit", 890)


def unswitched(bench: Bench) -> Iterator[Row]:
    """California's grid with no line switched off by choice."""
    study = with_keys(bench.study("california"), "[lines]\nmost_switched = 0", bench.work / "unswitched")
    for model in ("BL-M1", "E-M6"):
        options = ("--model", model, "--budget", 1000, "--time-limit", 590)
        yield bench.run(f"california unswitched {model}", "solve", study, *options)


def california_sweep(bench: Bench) -> Iterator[Row]:
    """All eleven models on California's grid to 5%, each within --limit, with their report."""
    options = ("--budgets", 1000, "--gap", 0.05, "--time-limit", bench.limit)
    yield bench.run("california sweep", "sweep", bench.study("california"), *options)


def sites(bench: Bench) -> Iterator[Row]:
    """Batteries, solar and backup generation: RTS by both methods, and Texas7k to 2%."""
    for method in ("auto", "direct"):
        yield bench.solve("rts-sites", "BL-M1", 300, "--method", method, "--time-limit", bench.limit)
    for model, limit in (("BL-M1", 290), ("E-M6", 590)):
        yield bench.solve("texas7k-sites", model, 1000, "--gap", 0.02, "--time-limit", limit)


def trade_off(bench: Bench) -> Iterator[Row]:
    """Risk as an objective, with no budget: RTS by both methods as in `small`, and Texas7k to 5%."""
    rts = bench.study("rts-trade-off")
    for weight in (0.1, 0.3, 0.5, 0.7, 0.9):
        label, problem = f"rts-trade-off {weight}", ("--risk-weight", weight, "--budget", 0)
        yield (fast := bench.run(label, "solve", rts, *problem, "--time-limit", 120))
        yield bench.run(f"{label} direct", "solve", rts, *problem, *_directly_after(fast))
    options = ("--risk-weight", 0.5, "--budget", 0, "--gap", 0.05, "--time-limit", 590)
    yield bench.run("texas7k trade-off 0.5", "solve", bench.study("texas7k"), *options)


def distribution(bench: Bench) -> Iterator[Row]:
    """PG&E's seven models to 0.01%, the feeders, and a generated utility of 20,000 segments."""
    yield bench.run("pge sweep", "sweep", bench.study("pge"), "--budgets", 3690, "--gap", 0.0001)
    # The audit reads neither feeders nor parents.
    unaudited = replace(bench, audit_every=0)
    yield unaudited.solve("feeder", "BL-M1", 30)
    utility = generated_utility(20_000, 100, bench.work / "utility")
    for model in ("BL-M1", "E-M6"):
        yield unaudited.run(f"utility {model}", "solve", utility, "--model", model, "--budget", 5000)


def filings(bench: Bench) -> Iterator[Row]:
    """Challenges to made-up filings, a risk weight on 10,000 segments, and Texas7k by value."""
    filing = bench.shared / "data" / "filings" / "made_up_filing.xlsx"
    # The audit reads neither parents nor a list's costs. The tests audit the first of these.
    unaudited = replace(bench, audit_every=0)
    yield unaudited.run("pge challenge", "challenge", bench.study("pge-today"), filing)
    utility = generated_utility(20_000, 100, bench.work / "utility")
    for label, parts in (("whole segments", False), ("parts", True)):
        yield unaudited.run(f"utility challenge {label}", "challenge", *with_a_filing(utility, parts=parts))
    for days in (10, 30):
        daily = with_daily_risk(generated_utility(10_000, 1, bench.work / "daily"), days)
        yield unaudited.run(
            f"utility {days} days risk 0.5", "solve", daily, "--risk-weight", 0.5, "--budget", 1000
        )
    valued = with_keys(bench.study("texas7k"), _VALUES, bench.work / "valued")
    options = ("--model", "best-value", "--gap", 0.05, "--time-limit", 290)
    yield bench.run("texas7k best-value", "solve", valued, *options)
    yield bench.solve("texas7k", "BL-M1", 1000)
    plan = bench.work / "texas7k_BL-M1_1000"
    yield bench.run("texas7k challenge", "challenge", bench.study("texas7k"), plan, "--time-limit", 240)


def severe(bench: Bench) -> Iterator[Row]:
    """The Texas7k week in which the risk cap binds."""
    for model in ("BL-M1", "E-M6"):
        yield bench.solve("texas7k-severe", model, 1000, "--time-limit", 290)


def sweep(bench: Bench) -> Iterator[Row]:
    """The paper's 41 runs from rasters and tracts, with their report; also on --before."""
    raw = with_outlines(bench.shared / "studies" / "texas7k-raw.toml", bench.work)
    yield bench.run("texas7k sweep", "sweep", raw, audit_as=bench.study("texas7k"))
    if bench.before:
        yield replace(bench, source=bench.before, audit_every=0).run("texas7k sweep before", "sweep", raw)


def frontier(bench: Bench) -> Iterator[Row]:
    """Seven ceilings on Texas7k."""
    yield bench.run("texas7k frontier", "frontier", bench.study("texas7k"), "--budget", 1000, "--points", 7)


def season(bench: Bench) -> Iterator[Row]:
    """The Texas7k plans for least shed and for fairness, kept through all of June 2020."""
    june = on_other_days(bench.study("texas7k"), _JUNE, 30, bench.work)
    for model in ("BL-M1", "E-M6"):
        plan = bench.work / f"texas7k_{model}_1000"
        if not (plan / "plan.json").exists():
            yield bench.solve("texas7k", model, 1000)
        yield bench.run(f"june {model}", "evaluate", june, plan)


def growth(bench: Bench) -> Iterator[Row]:
    """30 days of Texas7k and 50 generated days on three grids, whole and then five days at a time."""
    horizons = [("texas7k", bench.study("texas7k"), bench.work, _JUNE, 30, 0.01)]
    # On Texas2k the voltage law costs some generated days more than the bound can see.
    for grid, gap in (("rts", 0.01), ("wecc240", 0.01), ("texas2k", 0.05)):
        study = bench.generated(grid, 50)
        horizons.append((f"generated {grid}", study, study.parent, GENERATED_START, 50, gap))
    for name, study, folder, first, length, gap in horizons:
        for offset, days in [(0, length), *((offset, 5) for offset in range(0, length, 5))]:
            start = first + timedelta(offset)
            yield bench.run(
                f"{name} {days} days from {start}",
                "solve",
                on_other_days(study, start, days, folder),
                *("--model", "BL-M1", "--budget", 1000, "--gap", gap),
            )


def grids(bench: Bench) -> Iterator[Row]:
    """BL-M1 on four other grids, with generated risk and people."""
    for name, days, gap, limit in (
        ("wecc240", 2, 0.01, 290),
        ("texas2k", 50, 0.01, 290),
        ("cats", 2, 0.1, 590),
        ("activsg10k", 2, 0.1, 590),
    ):
        options = ("--model", "BL-M1", "--budget", 1000, "--gap", gap, "--time-limit", limit)
        yield bench.run(f"generated {name}", "solve", bench.generated(name, days), *options)


SUITES: dict[str, Callable[[Bench], Iterator[Row]]] = {
    suite.__name__: suite
    for suite in (
        *(methods, small, models, side_by_side, severe, sweep, frontier, season, growth, grids),
        *(california, unswitched, california_sweep, *planning.SUITES, sites, trade_off, distribution),
        *(filings, ac_check.ac, report),
    )
}
