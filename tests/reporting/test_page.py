import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from emberline.reporting.exports import write_report
from emberline.reporting.page import plan_html, study_html
from emberline.results.runs import Results, results_of
from emberline.study import People
from tests.reporting.valley import SCRIPT, explained, floats, plan_of, sweep_of, valley

STUDY = valley()
SEASON = valley(risk=((0, 150, 200, 5), (0, 50, 120, 0), (0, 150, 0, 0)))
CALM = valley(risk=((0, 0, 0, 0),))


class Page(HTMLParser):
    """The words of a page, its tags, and the addresses that it would load."""

    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.addresses = "", [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if self.cdata_elem not in ("script", "style"):
            self.text += data


def with_people(**changes):
    return replace(STUDY, people=replace(STUDY.people, **changes))


def evaluation(planning):
    plan = plan_of(SEASON, "BL-M1", 150, [3], planning=planning, no_budget=plan_of(SEASON))
    return results_of(replace(plan, problem=replace(plan.problem, kept=plan.investments)))


CASES = {
    "one plan": (results_of(explained(STUDY)), "the saving is not known"),
    "no budget": (results_of(plan_of(STUDY)), "With no budget, no lines are buried"),
    "no explanation": (sweep_of(STUDY), "Tie-break ranges were not worked out"),
    "no tie-break ranges": (results_of(explained(STUDY)), "Tie-break ranges were not worked out"),
    "solver's warning": (
        results_of(plan_of(STUDY, "BL-M1", 150, [3], provenance={"warnings": ["A <b>bound</b> fell."]})),
        "A <b>bound</b> fell.",
    ),
    "infeasible run": (sweep_of(STUDY), "Proven impossible. At most 21% can be."),
    "spending on no one": (results_of(explained(STUDY)), "own buses. The 50.0% that falls where no one is"),
    "the no-budget plan's own flag": (
        replace(
            sweep_of(STUDY),
            plans=(plan_of(STUDY), plan_of(STUDY, "BL-M1", 1000, [3]), plan_of(STUDY, "M2", 1000, [2])),
        ),
        "harder than average. The no-budget (BL-M0) plan is flagged only above 1.3.",
    ),
    "no plans": (replace(sweep_of(STUDY), plans=(), baseline=None), "None of the runs gave a plan"),
    "no baseline": (replace(sweep_of(STUDY), plans=sweep_of(STUDY).plans[1:], baseline=None), "is not known"),
    "no shed": (sweep_of(CALM), "no one loses power. The same is true"),
    "no tracts": (sweep_of(with_people(tracts=None)), "gives people only by bus"),
    "no indices": (sweep_of(with_people(indices=())), "no vulnerability index"),
    "no people": (sweep_of(valley(people=People(floats(0, 0, 0, 0), {}, ()))), "62.50% of demand"),
    "odd groups": (sweep_of(valley(groups=("model", "unattributed"))), "Model group"),
    "frontier": (Results("frontier", STUDY, (explained(STUDY),)), "No trade-off shows"),
    "evaluation": (evaluation(explained(STUDY)), "On the 1 other day, 25.00% is lost"),
    "evaluation's savings": (
        evaluation(explained(STUDY)),
        "save 80.0% on the planning days and 0.0% on the other days",
    ),
    "evaluation of a policy": (evaluation(plan_of(STUDY, "M2", 150, [3])), "They are not applied here"),
    "evaluation's caveat": (evaluation(explained(valley(note="A guessed week."))), "A guessed week."),
    "price within wide gaps": (
        replace(sweep_of(STUDY), plans=(explained(STUDY), plan_of(STUDY, "M2", 150, [2], gap=0.8))),
        "None shown 0 to 720 MWh",
    ),
    "evaluation of a list": (evaluation(None), "came from a list"),
    "evaluation on the same days": (evaluation(plan_of(SEASON, "BL-M1", 150, [3])), "has no other dates"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
def test_the_page_says_what_it_has_and_what_it_lacks(tmp_path, case):
    results, said = CASES[case]
    page = Page(write_report(results, tmp_path).read_text("utf-8"))
    assert said in page.text
    assert not re.findall(r"\b(nan|inf)\b|<NA>", page.text)
    assert all(address.startswith(("data:", "#")) for address in page.addresses)


def test_a_mark_is_only_where_a_reader_should_act(tmp_path):
    """M2 leaves West losing most, which BL-M1 would cure. Every loss is above the paper's 1%."""
    page = write_report(sweep_of(STUDY), tmp_path).read_text("utf-8")
    tables = dict(re.findall(r'(?s)<div class="table" data-name="(\w+_by_model)">(.*?)</table>', page))
    assert "<mark>" not in tables["shed_by_model"]
    assert tables["unfairness_by_model"].count("<mark>") == 1


def test_the_first_screen_leads_with_hours_and_has_one_picture(tmp_path):
    page = write_report(results_of(replace(explained(STUDY), no_budget=plan_of(STUDY))), tmp_path)
    first = page.read_text("utf-8").split('<section id="summary">')[1].split("</section>")[0]
    shown = first.split('<div class="shown"')[1]
    assert shown.count("<img") == 1
    assert "without power for 16 hours, against 32 hours with no budget" in shown
    assert "(bus 20), where 1,000 people lose 24 hours on average." in shown


def test_both_notes_come_before_any_figure(tmp_path):
    path = write_report(results_of(plan_of(valley(note="Made up."))), tmp_path, note="A <draft>.")
    opening = Page(path.read_text("utf-8")).text.split("In brief")[0]
    assert "Made up." in opening
    assert "A <draft>." in opening


def test_the_same_results_give_the_same_file(tmp_path):
    first, second = (write_report(sweep_of(STUDY), tmp_path / name).read_bytes() for name in "ab")
    assert first == second


def test_notebook_views_hold_names_as_text_and_no_script():
    study = valley(name=SCRIPT, note="Made up.")
    plan, whole = Page(plan_html(plan_of(study, "BL-M1", 100, [2]))), Page(study_html(study))
    assert f"Plant to {SCRIPT}" in plan.text
    assert "4 buses and 3 lines" in whole.text
    for page in (plan, whole):
        assert "Made up." in page.text
        assert "script" not in page.tags
