"""Where an open gap lies, as plan.json states it: by date and by 1-based branch number."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from typing import Any

from pydantic import BaseModel

from emberline.results.investments import branch_mask
from emberline.results.plan import GapShare, Plan
from emberline.study import Study


class StatedDoubt(BaseModel):
    date: date
    mwh: float
    branches: list[int]


def stated_doubts(plan: Plan) -> list[dict[str, Any]]:
    return [
        {
            "date": plan.study.risk.days[doubt.day].isoformat(),
            "mwh": float(doubt.mwh),
            "branches": [int(line) + 1 for line in doubt.lines],
        }
        for doubt in plan.doubts
    ]


def doubts_from(saved: Iterable[StatedDoubt], study: Study) -> tuple[GapShare, ...]:
    doubts = []
    for each in saved:
        branch_mask(each.branches, study)  # refuses a branch that the grid lacks
        lines = tuple(number - 1 for number in each.branches)
        doubts.append(GapShare(study.risk.days.index(each.date), each.mwh, lines))
    return tuple(doubts)
