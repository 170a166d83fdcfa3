"""How the shed moves under the AC equations, for the plans that were checked."""

from __future__ import annotations

import math

from emberline.model.objectives import TotalShed
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Cell, Column, Facts, Section, Table, Text, column, text_column
from emberline.reporting.scope import Scope
from emberline.results.ac_check import LOCAL_SOLVE, SOLVED, AcCheck
from emberline.results.plan import Plan

_KINDS = {
    "dc": "Plan, DC",
    "ac": "Plan, AC",
    "all_on_dc": "Every line on, DC",
    "all_on_ac": "Every line on, AC",
}
_WHY = (
    "The other figures in this report come from a DC model, which has no voltages, reactive power or losses. "
    "This check keeps the plan's lines, and sheds load until the AC equations hold within the case's limits. "
)
_OTHER_AIM = (
    "The AC solve seeks the least total shed, and not this plan's own aim or policies. "
    "Part of each group's change may come from that, and not from the AC equations."
)
_MODEL = (
    "Each generator may hold any voltage within the limits, capacitors and reactors may be turned down, and "
    "taps stay as they are. Load is shed wherever that keeps the total least, so it can move between groups."
)
_MOST_FAILURES = 10


def ac_check(scope: Scope) -> Section:
    checks = {check.plan: check for check in scope.results.ac_checks}

    def of_plan(plan: Plan) -> list[Block]:
        if plan in checks:
            return _blocks(checks[plan])
        return [Text("This plan has not been checked against the AC equations.", "absent")]

    blocks: list[Block] = [Text(_WHY + LOCAL_SOLVE), scope.by_plan(of_plan)] if checks else []
    return Section("ac", "AC check", "Whether the grid can hold its voltage", blocks)


def _blocks(check: AcCheck) -> list[Block]:
    solved, model = int((check.periods["status"] == SOLVED).sum()), check.plan.problem.model
    blocks: list[Block] = []
    if failures := check.failures:
        listed = " ".join(failures[:_MOST_FAILURES])
        blocks.append(
            Text(f"{fmt.counted(len(failures), 'solve')} failed, and gave no figure. {listed}", "caution")
        )
    if solved:
        overall = check.groups.iloc[0]
        blocks.append(
            Text(
                f"Over the {fmt.counted(solved, 'period')} solved, of the study's "
                f"{len(check.plan.study.load.times):,}, the plan sheds "
                f"{fmt.percent(overall['dc_shed_fraction'])} of demand under the DC model and "
                f"{fmt.percent(overall['ac_shed_fraction'])} under the AC equations."
            )
        )
        if model.policies or not isinstance(model.objective, TotalShed):
            blocks.append(Text(_OTHER_AIM, "caution"))
        blocks.append(_groups(check))
    blocks.append(_periods(check))
    assumed = [("Assumed for this plan and case", " ".join(check.notes))] if check.notes else []
    return [*blocks, Facts([("What the check may change", _MODEL), *assumed])]


def _groups(check: AcCheck) -> Table:
    columns = [
        text_column("Group", "group", words.label),
        *(column(heading, f"{kind}_shed_fraction", fmt.percent) for kind, heading in _KINDS.items()),
        column("Change", "change", _points, "percentage points"),
    ]
    caption = (
        "The share of each group's demand that is shed, in the periods solved. The change is the rise "
        "from DC to AC, less the same rise with every line on, so the case's own troubles are not charged "
        "to the plan."
    )
    return Table("ac_by_group", "How each group's figure moves", caption, check.groups, columns)


def _periods(check: AcCheck) -> Table:
    def shed(heading: str, key: str) -> Column:
        return Column(
            heading,
            lambda row: Cell("Failed", flagged=True) if math.isnan(row[key]) else fmt.number(row[key]),
            "MW",
        )

    columns = [text_column("Time", "time"), column("Demand", "demand_mw", fmt.number, "MW")]
    columns += [shed(heading, f"{kind}_shed_mw") for kind, heading in _KINDS.items()]
    caption = "An island with no generator loses all its load under both models."
    folded = len(check.periods) > 12
    return Table(
        "ac_by_period", "Shed in each period checked", caption, check.periods, columns, folded=folded
    )


def _points(change: float) -> str:
    return ("+" if round(100 * change, 2) > 0 else "") + fmt.fixed(100 * change, 2)
