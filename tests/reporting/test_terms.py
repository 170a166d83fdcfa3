import re
from dataclasses import replace
from pathlib import Path

import emberline
from emberline.cli.show_plan import show_plan
from emberline.cli.show_runs import show_frontier
from emberline.reporting.exports import write_figures, write_report
from emberline.study.terms import TRANSMISSION
from tests.commands import ROOT

SAVED = ROOT / "tests/results/format_1/towns"


def test_the_unit_and_the_parts_are_named_in_one_place(monkeypatch, tmp_path, capsys):
    terms = replace(TRANSMISSION, unit="customer-hours", small_unit="hours", unit_meaning="", line="segment")
    monkeypatch.setattr(emberline.Study, "terms", terms)
    sweep, frontier = (emberline.load_results(SAVED / kind) for kind in ("sweep", "frontier"))
    show_plan(sweep.plans[1], Path())
    show_frontier(frontier, 3, Path())
    files = [write_report(results, tmp_path / results.kind) for results in (sweep, frontier)]
    files += write_figures(sweep, tmp_path, format="svg")
    pages = [re.sub(r"[\w+/=]{80,}", "", path.read_text("utf-8")) for path in files]
    terminal = capsys.readouterr().out
    for text in (terminal, *pages):
        assert re.findall(r"[Mk]Wh|\d (?:buried )?lines?\b|\bline \d", text) == []
    for text in (terminal, pages[0]):
        assert ("customer-hours" in text, "Bury 1 segment" in text) == (True, True)
