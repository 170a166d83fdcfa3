"""What the figures rest on: each run's gap, the data left out, the assumptions and the provenance."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from emberline.model.objectives import NetBenefit
from emberline.model.outages import horizon_of
from emberline.reporting import charts, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Cell, Chart, Column, Facts, Row, Section, Table, Text
from emberline.reporting.findings import has_doubts, has_no_choice, how_sure
from emberline.reporting.scope import Scope
from emberline.reporting.sections import columns as cols
from emberline.reporting.wording import network_wording, source_wording
from emberline.results.comparisons import FRACTION, MILLIONS_A_YEAR, run_summary
from emberline.results.metrics.days import gap_by_day
from emberline.results.plan import Plan
from emberline.study import Study

_PROOF = (
    "Each plan comes with a bound: a proof that no plan under the same rules does better than that on the "
    "model's own aim. The gap is the distance from the plan to its bound, as a share of the plan's figure. "
    "It says nothing about other figures, nor about errors in the data, which can be far larger."
)
_NUMERICAL_TROUBLE = (
    "The solver met numerical trouble in the runs below. Each plan was still checked against every rule. "
    "Where a tie-break did not converge, who loses power is one of several equally good outcomes, so read "
    "each group's figure with its tie-break range. Where a bound was dropped, the gap shown does not use it."
)
_RUN_CURVES = {  # the title and caption of each
    "objective": ("What each model minimises", "Models with different aims are not comparable here."),
    "gap": ("Proven gap", "Smaller is surer."),
    "seconds": ("Time to solve", "A run can be quick because it builds on earlier ones."),
}
_UNMATCHED_SHOWN, _ROWS_NAMED = 20, 4
_CAUTION = (
    "Some jurisdictions restrict the use of race or ethnicity in public decisions; California's "
    "Proposition 209 is one example. Take legal advice before acting on a plan whose aim or rules name "
    "such groups. Which groups to protect, and at what price, is a decision for people, and this report "
    "does not make it."
)
_TERMS = (
    ("A group's loss", "A {bus}'s {demand} and loss are split among groups by their share of its {people}."),
    ("Protected group", "A group that fairness looks at, unless a model names others."),
    ("Relief", "The loss that a plan saves against building nothing."),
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


def certainty(scope: Scope) -> Section:
    missing = [
        {"model": run.model, "budget": run.budget, "status": run.status, "reason": run.reason}
        for run in scope.results.missing
    ]
    runs = pd.DataFrame([*run_summary(scope.plans).assign(reason="").to_dict("records"), *missing])
    runs = runs.astype({"budget": float})
    rows = runs.sort_values("status", key=lambda status: status == "within_gap", kind="stable")
    columns = [cols.model_column(scope), Column.of("Budget", "budget", _budget, "$ million")]
    if scope.plans:
        columns += [
            cols.lost_column(scope.study, "total_shed_fraction"),
            *cols.risk_columns(scope.study),
            Column("Objective", lambda row: _in_own_unit(row, row["objective"], round)),
            Column("Bound", lambda row: _in_own_unit(row, row["bound"], math.floor)),
            Column.of("Gap", "gap", fmt.gap),
            Column("Absolute gap", partial(_absolute_gap, scope.study)),
            Column.of("Time", "seconds", fmt.number, "seconds"),
        ]
    columns.append(Column("Outcome", lambda row: cols.outcome(row["status"], row["reason"]), numeric=False))
    caption = words.worded(
        scope.study,
        "The objective is the figure that the model minimises. Runs that fell short come first. Under an aim "
        "of fairness, the absolute gap is in the worst-off group's {demand}, or in the groups' average. A "
        "run has reached the requested gap once it is within either.",
    )
    if any(plan.problem.risk_weight for plan in scope.plans):
        caption += (
            " With a weight on risk, the objective, bound and gap are of the weighted sum, and the absolute "
            "gap is the loss that would count for as much."
        )
    if any(isinstance(plan.problem.model.objective, NetBenefit) for plan in scope.plans):
        caption += (
            " For net benefit, the objective is the yearly cost plus the value of what is still lost and at "
            "risk. No plan removes most of that, so read the absolute gap: the most that could be gained."
        )
    table = Table("runs", "All runs", caption, runs, columns, rows)
    proofs = [scope.by_plan(_proof)] if scope.plans else []
    blocks: list[Block] = [Text(_PROOF), *proofs, *_solver_warnings(scope), *_run_charts(scope), table]
    return Section("certainty", "How sure the figures are", blocks)


def _budget(millions: float) -> str:
    return "No limit" if math.isnan(millions) else fmt.compact(millions)


def _in_own_unit(row: Row, value: float, rounding: fmt.Rounding) -> Cell:
    unit = row["objective_unit"]
    return Cell(fmt.objective(value, unit != FRACTION, rounding), "a year" * (unit == MILLIONS_A_YEAR))


def _absolute_gap(study: Study, row: Row) -> Cell:
    if row["objective_unit"] == FRACTION:
        return Cell(fmt.number(row["absolute_gap"]), study.terms.unit)
    return _in_own_unit(row, max(row["objective"] - row["bound"], 0.0), math.ceil)


def _solver_warnings(scope: Scope) -> list[Block]:
    warned = [
        (words.run_title(plan), " ".join(plan.provenance["warnings"]))
        for plan in scope.plans
        if plan.provenance.get("warnings")
    ]
    return [Text(_NUMERICAL_TROUBLE, "caution"), Facts(warned)] if warned else []


def _proof(plan: Plan) -> list[Block]:
    said: list[Block] = [] if has_no_choice(plan) else [Text(how_sure(plan))]
    return [*said, _gap_table(plan)] if has_doubts(plan) else said


def _gap_table(plan: Plan) -> Table:
    nouns = f"{plan.study.terms.line}s"
    columns = [
        Column.text("Day", "date"),
        cols.shed_column(plan.study, "At stake", "at_stake_mwh"),
        Column(nouns.capitalize(), lambda row: Cell(row["branch_names"], row["branches"]), numeric=False),
    ]
    caption = (
        f"The plan is verified, but on these days it is not proven that no other choice of {nouns} "
        "would lose less. The loss at stake may be real, or may only be beyond the proof."
    )
    title = f"Where the doubt lies for {words.plan_name(plan)}"
    return Table("doubts", title, caption, gap_by_day(plan), columns)


def _run_charts(scope: Scope) -> Iterator[Chart]:
    plans = {
        name: [plan for plan in scope.of_model(name) if plan in scope.funded] for name in scope.swept_models
    }
    if all(len(own) < 2 for own in plans.values()):
        return
    runs = [(words.model_name(name), run_summary(own)) for name, own in plans.items()]
    for key, (title, caption) in _RUN_CURVES.items():
        series = [
            charts.Series(name, own[key], slot, own["budget"])
            for slot, (name, own) in enumerate(runs)
            if key != "objective" or own["objective_unit"][0] == FRACTION  # its axis is in percent
        ]
        if series:
            yield cols.against_budget(
                f"runs_{key}", title, caption, series, key.capitalize(), key != "seconds"
            )


def unmatched(scope: Scope) -> Section:
    study = scope.study
    blocks: list[Block] = []
    if circuits := source_wording(study).unmatched:
        records = [
            (each.name, each.customer_hours, each.share, " ".join(map(str, each.rows)))
            for each in sorted(circuits, key=lambda each: -each.customer_hours)
        ]
        table = pd.DataFrame(records, columns=["circuit", "customer_hours", "share", "rows"])
        columns = [
            Column.text("Name in the record", "circuit"),
            Column.of("Lost", "customer_hours", fmt.fixed, "customer-hours"),
            Column.of("Share of the record", "share", fmt.percent),
            Column("Rows of the file", _file_rows, numeric=False),
        ]
        caption = (
            "Some may be misspelt or former names, which the study file can match under outages.renamed."
        )
        if len(table) > _UNMATCHED_SHOWN:
            caption += f" These are the largest {_UNMATCHED_SHOWN}. The CSV file has all."
        rows = table.head(_UNMATCHED_SHOWN)
        blocks = [Table("unmatched", "Outages that match no circuit", caption, table, columns, rows)]
    return Section("unmatched", "What the study leaves out of the record", blocks)


def _file_rows(row: Row) -> str:
    rows = row["rows"].split()
    return fmt.listed(rows[:_ROWS_NAMED] + [f"{len(rows) - _ROWS_NAMED} more"] * (len(rows) > _ROWS_NAMED))


def assumptions(scope: Scope) -> Section:
    study, terms = scope.study, scope.study.terms
    own = [(words.lost(study), terms.unit_meaning), (terms.bus.capitalize(), terms.bus_meaning)]
    own += [(heading, words.worded(study, text)) for heading, text in _TERMS]
    models = {words.plan_name(plan): words.model_description(plan.problem) for plan in scope.plans}
    indices = [
        (words.label(name), f"{_INDICES[name]} What it flags is called {words.areas(name)} here.")
        for name in study.people.indices
        if name in _INDICES
    ]
    warnings = [(f"Warning {at}", text) for at, text in enumerate(study.warnings, 1)]
    lists = [
        Facts(study_facts(scope.opening.study if scope.opening else study), "The study"),
        Facts(models.items(), "The models"),
        Facts([(words.label(name), text) for name, text in study.assumptions.items()], "Choices in force"),
        Facts(warnings, "Warnings about the data"),
        Facts([*own, source_wording(study).meaning, *indices, ("Source", _METHOD)], "Terms"),
    ]
    blocks: list[Block] = [Text(_CAUTION, "caution"), *(each for each in lists if each.items)]
    return Section("assumptions", "Assumptions and provenance", [*blocks, provenance(scope)])


def study_facts(study: Study) -> list[tuple[str, str]]:
    people, (days, weights) = study.people, horizon_of(study)
    tracts = f" from {fmt.counted(len(people.tracts.id), 'census tract')}" if people.tracts else ""
    weighted = "" if (weights == 1).all() else f", weighted to stand for {fmt.compact(weights.sum())}"
    network, source, branches = network_wording(study), source_wording(study), study.grid.branches
    buses, lines = words.buses(study, len(study.grid.buses)), words.lines(study, branches.in_service.sum())
    facts = {
        "Grid": network.size(buses, lines, fmt.number(branches.miles[branches.in_service].sum())),
        "Days": f"{fmt.span(days)}{weighted}{network.periods()}, "
        f"with {words.shed(study, study.demand_mwh.sum())} of {study.terms.demand}.",
        study.terms.people.capitalize(): f"{fmt.fixed(people.population.sum())}{tracts}.",
        "Protected groups": fmt.listed(map(words.label, people.groups)),
        "Indices": fmt.listed(map(words.label, people.indices)),
        **source.facts(),
        "What the measures do": " ".join(words.assumed_effects(study)),
        f"Rules for single {study.terms.line}s": " ".join(words.line_rules(study)),
    }
    return [(heading, text) for heading, text in facts.items() if text]


def provenance(scope: Scope) -> Table:
    rows = [("Input file (SHA-256)", name, digest) for name, digest in scope.study.inputs.items()]
    rows += [
        ("List (SHA-256)", plan.list_name, plan.provenance["list"]["sha256"])
        for plan in scope.plans
        if plan.list_name
    ]
    for plan in scope.plans:
        for heading, key in (("Option", "options"), ("Version", "versions")):
            recorded = plan.provenance.get(key)
            items = recorded.items() if isinstance(recorded, Mapping) else ()
            rows += [(heading, str(name), str(value)) for name, value in items if value is not None]
    table = pd.DataFrame(list(dict.fromkeys(rows)), columns=["record", "name", "value"])
    columns = [Column.text("Record", "record"), Column.text("Name", "name"), Column.text("Value", "value")]
    caption = (
        "A file's SHA-256 changes if any byte of it does, so others can confirm that they hold the same data."
    )
    return Table("provenance", "Input files, options and software", caption, table, columns, folded=True)
