"""What the figures rest on, and where they came from."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from emberline.model.outages import all_risk, horizon_of
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Facts, Section, Table, Text, text_column
from emberline.reporting.scope import Scope
from emberline.study import Measure, Outages, Study

_CAUTION = (
    "Some jurisdictions restrict the use of race or ethnicity in public decisions; California's "
    "Proposition 209 is one example. Take legal advice before acting on a plan whose aim or rules name "
    "such groups. Which groups to protect, and at what price, is a decision for people, and this report "
    "does not make it."
)
_TERMS = (
    ("A group's loss", "A {bus}'s {demand} and loss are split among groups by their share of its {people}."),
    ("Protected group", "A group that fairness looks at, unless a model names others."),
    ("Relief", "The loss that a plan saves against having no budget."),
    ("Live risk", "The fire risk that the measures leave on the {line}s that are on."),
)
_INDICES = {
    "cejst": "The Climate and Economic Justice Screening Tool, made for the US Justice40 initiative.",
    "svi": "The Social Vulnerability Index of the CDC and ATSDR.",
}
_METHOD = (
    "The models and the limits on unfairness ratios follow Pollack, Piansky, Gupta and Molzahn, Applied "
    "Energy 388 (2025)."
)


def assumptions(scope: Scope) -> Section:
    study, terms = scope.study, scope.study.terms
    whole = " Service time is every hour of the horizon, for every customer." * study.in_customer_hours
    own = [(words.lost(study), terms.unit_meaning + whole), (terms.bus.capitalize(), terms.bus_meaning)]
    own += [(heading, words.worded(study, text)) for heading, text in _TERMS]
    models = {plan.model: words.model_description(plan.problem) for plan in scope.plans}
    indices = [(words.label(name), _INDICES[name]) for name in study.people.indices if name in _INDICES]
    lists = [
        Facts(study_facts(scope.opening.study if scope.opening else study), "The study"),
        Facts(list(models.items()), "The models"),
        Facts([(words.label(name), text) for name, text in study.assumptions.items()], "Choices in force"),
        Facts(
            [(f"Warning {at}", text) for at, text in enumerate(study.warnings, 1)], "Warnings about the data"
        ),
        Facts([*own, terms.source, *indices, ("Source", _METHOD)], "Terms"),
    ]
    blocks: list[Block] = [
        Text(_CAUTION, "caution"),
        *(facts for facts in lists if facts.items),
        _provenance(scope),
    ]
    return Section("assumptions", "Assumptions", "Assumptions and provenance", blocks)


def study_facts(study: Study) -> list[tuple[str, str]]:
    people, (days, weights) = study.people, horizon_of(study)
    tracts = f" from {fmt.counted(len(people.tracts.id), 'census tract')}" if people.tracts else ""
    weighted = "" if (weights == 1).all() else f", weighted to stand for {fmt.compact(weights.sum())}"
    periods = "" if study.in_customer_hours else f", in {fmt.counted(len(study.load.times), 'period')}"
    facts = {
        "Grid": _grid(study),
        "Days": f"{fmt.span(days)}{weighted}{periods}, "
        f"with {words.shed(study, study.demand_mwh.sum())} of {words.demand(study)}.",
        study.terms.people.capitalize(): f"{fmt.fixed(people.population.sum())}{tracts}.",
        "Protected groups": fmt.listed(map(words.label, people.groups)),
        "Indices": fmt.listed(map(words.label, people.indices)),
        **(_record(study, study.outages) if study.outages else {"Fire risk": _limits(study)}),
        "Measures beside burial": " ".join(_effect(study, each) for each in study.measures),
        f"Rules for single {study.terms.line}s": " ".join(words.line_rules(study)),
    }
    return [(heading, text) for heading, text in facts.items() if text]


def _grid(study: Study) -> str:
    branches = study.grid.branches
    lines = words.lines(study, branches.in_service.sum())
    miles = fmt.number(branches.miles[branches.in_service].sum())
    if study.segments:
        return f"{lines}, with {miles} miles of overhead line."
    buses = words.buses(study, len(study.grid.buses))
    return f"{buses} and {lines} in service, counting transformers; {miles} miles in all."


def _record(study: Study, outages: Outages) -> dict[str, str]:
    dates, risk = fmt.counted(len(set(outages.day.tolist())), "date"), all_risk(study)
    return {
        "Shutoffs": f"{len(outages.day):,} on {dates}, counting each {study.terms.line} and date apart.",
        "Fire risk": f"{fmt.compact(risk)} a year, in the study's units." if risk else "None is given.",
    }


def _limits(study: Study) -> str:
    risk, line = study.risk, study.terms.line
    remedy = "off, buried, or treated enough to bring it below that" if study.measures else "off or buried"
    high = f"A {line} with a risk of {fmt.compact(risk.high)} or more must be {remedy}."
    cap = f"The {line}s left on above ground may total at most {fmt.compact(risk.cap)} a day."
    sentences = [
        high if math.isfinite(risk.high) else f"No risk is so high that a {line} must be off.",
        f"One below {fmt.compact(risk.low)} stays on.",
        cap if math.isfinite(risk.cap) else "A day's total has no cap.",
        f"On a day whose total is below the cap, every {line} stays on." * risk.skip_calm_days,
    ]
    return " ".join(filter(None, sentences))


def _effect(study: Study, measure: Measure) -> str:
    parts = [f"{fmt.setting(measure.outages_removed)} of the customer-hours"] if study.outages else []
    parts += [f"{fmt.setting(measure.risk_removed)} of the risk"] if all_risk(study) or not parts else []
    return f"{words.label(measure.name)} is assumed to remove {fmt.listed(parts)}."


def _provenance(scope: Scope) -> Table:
    rows = [("Input file (SHA-256)", name, digest) for name, digest in scope.study.inputs.items()]
    for plan in scope.plans:
        for heading, key in (("Option", "options"), ("Version", "versions")):
            recorded = plan.provenance.get(key)
            if isinstance(recorded, Mapping):
                rows += [
                    (heading, str(name), str(value)) for name, value in recorded.items() if value is not None
                ]
    table = pd.DataFrame(list(dict.fromkeys(rows)), columns=["record", "name", "value"])
    columns = [text_column("Record", "record"), text_column("Name", "name"), text_column("Value", "value")]
    caption = (
        "A file's SHA-256 changes if any byte of it does, so others can confirm that they hold the same data."
    )
    return Table("provenance", "Input files, options and software", caption, table, columns, folded=True)
