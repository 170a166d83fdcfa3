"""The workbook's words: the notes under its totals, and its sheet of sources and limits."""

from collections.abc import Iterator, Sequence

from emberline.reporting import findings, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Facts, rows_of
from emberline.reporting.page import dates_of
from emberline.reporting.scope import Scope
from emberline.reporting.sections.assumptions import provenance, study_facts
from emberline.reporting.timing import timeline
from emberline.reporting.workbook.sheets import Book, Field, Sheet
from emberline.results.metrics.bills import has_bills
from emberline.results.plan import Plan

_FIELDS = {"topic": Field("Topic", width=34), "text": Field("Details", width=100)}
_ADDS_UP = "The benefits add up: a plan's is the sum of its rows on the sheet Investments."
_DOES_NOT_ADD_UP = (
    "The benefits of the investments do not add up, because they depend on each other. A row's benefit is "
    "what is lost without that one investment, with all the others in place. So each plan's total is taken "
    "from the plan as a whole, and not from its rows. Costs do add up."
)
_HOW_TO_USE = (
    "Change any shaded cell on the sheet Assumptions, and these figures follow. The plans themselves stay as "
    "they are: other assumptions might have led to other plans."
)
_LIMITS = {
    "Yearly cost": "Each cost is repaid in equal yearly amounts over its life, at the discount rate, with "
    "upkeep.",
    "Yearly benefit": "The lost power and the fire risk that a plan removes in a year, against building "
    "nothing, times their values. It is for the finished work, and counts no other saving.",
    "What is not a formula": "The planned costs, and the figures for lost power and fire risk that the "
    "formulas start from. They come from the study's files and from Emberline's solver.",
    "What is not proven": "A gap says how much better any plan could do on its own aim, with the study's "
    "data. It says nothing of errors in the data, the costs, the effects or the values, which can be far "
    "larger.",
}
_FIXED_EFFECTS = (
    "What each measure removes cannot be changed here. Change it in the study, and run Emberline again."
)
_REPRESENTATIVE = (
    "The rows' benefits are estimated on the representative days. A plan's is for every day, once it has "
    "been evaluated on them."
)
_LONGER_LIVES = (
    "The sheet Bills ends with the study's lives, so a longer life needs more rows. The peak is not affected."
)
_NO_BASELINE = "These results lack the plan with nothing built, so no plan's own benefit is known."
_BILLS = (
    "From the year after it is spent, capital is depreciated evenly over its life, and earns the cost of "
    "capital on what is left. Ratepayers share that and the upkeep equally. A plan with no schedule is built "
    "in year 1."
)


def notes_for(scope: Scope, note: str, *, adds_up: bool) -> dict[str, str]:
    """What a reader must see beside the totals, by topic. `note` is the user's own."""
    return {
        "Note": note,
        "Study": fmt.sentences(f"{scope.study.name}: {dates_of(scope)}.", scope.study.note),
        "Adding up": _ADDS_UP if adds_up else _DOES_NOT_ADD_UP,
        "How to use this": _HOW_TO_USE,
    }


def add_sources(book: Book, scope: Scope, plans: Sequence[Plan], note: str, *, adds_up: bool) -> None:
    sheet, notes = Sheet(book, "Sources and limits", _FIELDS), notes_for(scope, note, adds_up=adds_up)
    said = [
        *notes.items(),
        *_LIMITS.items(),
        ("Effects", _FIXED_EFFECTS * (not adds_up)),
        *_of_these(scope, plans),
    ]
    for topic, text in Facts(said).items:
        sheet.add({"topic": topic, "text": text})


def _of_these(scope: Scope, plans: Sequence[Plan]) -> Iterator[tuple[str, str]]:
    study, schedule = scope.study, scope.results.schedule
    yield "Parts", words.worded(study, findings.PARTS_ASSUMED) * any(plan.parts for plan in plans)
    yield "Days", _REPRESENTATIVE * bool(study.representative)
    yield "Bills", fmt.sentences(_BILLS, _LONGER_LIVES * bool(schedule)) * has_bills(study)
    yield "No benefit", _NO_BASELINE * (scope.baseline is None)
    for plan in scope.funded:
        yield (
            words.run_title(plan),
            findings.how_sure_in_brief(plan) if plan in plans else "It spends nothing.",
        )
    yield "The order of the work", timeline(schedule)["How sure this is"] if schedule else ""
    yield from study_facts(study)
    yield from ((words.label(name), text) for name, text in study.assumptions.items())
    yield from (("Warning about the data", text) for text in study.warnings)
    for row in rows_of(provenance(scope).frame):
        yield row["record"], f"{row['name']}: {row['value']}"
