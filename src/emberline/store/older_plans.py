"""Plans that older releases saved: the forms that they wrote, their known faults, and an audit.

The first release saved no checksum, so its plans are audited against their own study instead.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.model.goal import goal_of
from emberline.model.investments import branch_numbers, risk_removed
from emberline.model.networks.base import TOLERANCE_MW
from emberline.model.networks.meshed import BigM, add_branch_flows, add_bus_balance, add_kvl
from emberline.model.objectives import BASELINE_MODEL, PRESETS, definition_of
from emberline.model.program import ABSENT, Builder
from emberline.model.verify import investment_faults, switching_faults
from emberline.results.plan import Plan
from emberline.results.solution import disproves
from emberline.storage import json_bytes
from emberline.store.formats import MANIFEST_FILE, parse_json, read_file, reading
from emberline.store.plan_json import document_of, with_checksum
from emberline.study import Floats, Ints, Study
from emberline.study.classes import classes_under, reaches
from emberline.study.power_flow import islands
from emberline.study.study import conditions_of

_BUS_PERIODS = 2000  # No more are dispatched again, so that a whole sweep still opens in seconds.
_GAP_TOLERANCE = 1e-4
# The keys that each release added to every plan.json, the latest first.
_LATER_KEYS = (("live_risk",), ("absolute_gap", "hours_without_power"))


def known_forms(plan: Plan) -> Iterator[bytes]:
    """plan.json as this release writes it, then as earlier ones did."""
    document = document_of(plan)
    yield with_checksum(document, plan)
    for later in _LATER_KEYS:
        document = _without(document, later)
        yield with_checksum(document, plan)
    yield json_bytes(document)


def _without(document: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    kept = {key: value for key, value in document.items() if key not in keys}
    return kept | ({"every_day": _without(kept["every_day"], ("live_risk",))} if "every_day" in kept else {})


def is_from_early_release(plan: Plan) -> bool:
    """Whether a saved plan is from one of the two releases that both recorded their version as 0.1.0."""
    return bool(plan.provenance.get("versions", {}).get("emberline") == "0.1.0")


def misjudged_thresholds(plan: Plan) -> bool:
    """Whether the plan is from a release that put a risk below a threshold which it missed by rounding."""
    if not is_from_early_release(plan):
        return False
    study, risk = plan.study, plan.study.risk
    untreated = classes_under(study, 1.0).exposure
    tested = [(untreated * (1 - removed), risk.low) for removed in (0.0, *risk_removed(study)[1:])]
    tested += [(values, risk.high) for values, _ in tested]
    tested += [(untreated.sum(axis=1), risk.cap)] * risk.skip_calm_days
    return any((reaches(values, threshold) & (values < threshold)).any() for values, threshold in tested)


def audit(plan: Plan, document: Mapping[str, Any], folder: Path | None) -> None:
    """Raise ValueError at the first fault. `folder` is the plan's, if it is the main plan there."""
    if plan.study.sites or plan.problem.network.first_format > 1 or document["format"] > 2:
        raise ValueError("its seal is missing")
    asked = _asked(folder, document["study"]["fingerprint"]) if folder else {}
    for fault in chain(_figure_faults(plan, document, asked), _rule_faults(plan), _shed_faults(plan)):
        raise ValueError(fault)


def _asked(own: Path, fingerprint: str) -> dict[str, Any]:
    """What the run.json of the plan's folder, or of the sweep or frontier around it, says of the plan."""
    for folder in (own, own.absolute().parent):
        path = folder / MANIFEST_FILE
        with suppress(InputError), reading(path):
            manifest = parse_json(read_file(path), path)
            request, runs = manifest["request"], {run["name"]: run for run in manifest["runs"]}
            if request["study"] == fingerprint:
                if folder == own:
                    return dict(request)
                run = runs[own.absolute().name]
                return dict(request | run if manifest["kind"] == "sweep" else request)
    return {}


def _figure_faults(plan: Plan, document: Mapping[str, Any], asked: Mapping[str, Any]) -> Iterator[str]:
    problem = plan.problem
    for key in ("model", "budget", "definition"):
        if key in asked and asked[key] != document[key]:
            yield f"its {key} is not the one in run.json"
    if plan.model in PRESETS and definition_of(problem.model) != definition_of(PRESETS[plan.model]):
        yield f"its definition is not that of {plan.model}"
    if plan.is_baseline and plan.budget != 0:
        yield f"{BASELINE_MODEL} has no budget"
    if problem.needs_baseline != (problem.baseline is not None):
        yield "it must have a baseline if, and only if, it has a relief policy"
    if disproves(plan.objective, plan.bound):
        yield "its bound is above its own objective"
    if not isclose(plan.gap, document["gap"], abs_tol=1e-6):
        yield "its gap does not follow from its objective and its bound"
    if not isclose(plan.shed_mwh, document["shed_mwh"], rel_tol=1e-6, abs_tol=1e-9):
        yield "its figures do not agree with shed.csv"
    wanted = min(asked.get("gap", 1.0), plan.provenance.get("options", {}).get("gap", 1.0))
    is_close = plan.absolute_gap <= asked.get("absolute gap", 0.0) * (1 + _GAP_TOLERANCE)
    if plan.status == "within_gap" and plan.gap > wanted + _GAP_TOLERANCE and not is_close:
        yield f"its status is within_gap, but its gap is above the {wanted:g} that was asked for"
    treated = branch_numbers(plan.investments.treated)
    if plan.explanation and set(plan.explanation.returning_shed_mwh) - set(treated):
        yield "its explanation is of other buried lines"


def _rule_faults(plan: Plan) -> Iterator[str]:
    yield from investment_faults(plan.problem, plan.investments)
    yield from switching_faults(plan.problem, plan.decisions)
    goal = goal_of(plan.problem)
    if not goal.allows(goal.weights @ plan.bus_shed_mwh, tolerance=1e-5):
        yield "its shed breaks a policy"


def _shed_faults(plan: Plan) -> Iterator[str]:
    """Every period's islands must balance, and the busiest periods are dispatched again."""
    study, grid = plan.study, plan.study.grid
    each_day = _BUS_PERIODS // len(grid.buses) // len(study.risk.days)
    spare, avoidable, hours_seen = _BUS_PERIODS // len(grid.buses), 0.0, 0.0
    for day, date in enumerate(study.risk.days):
        periods = study.load.periods_of(day)
        now, shed = conditions_of(study, periods), plan.shed_mw[periods].toarray()
        if (shed < -TOLERANCE_MW).any() or (shed > now.demand + TOLERANCE_MW).any():
            yield f"on {date} a bus sheds less than nothing, or more than its load"
        fault = f"on {date} the lines that it leaves on cannot carry the load that it serves"
        island = islands(grid, grid.branches.in_service & ~plan.decisions.off[day])
        linked = np.isin(island, island[np.r_[grid.links.from_bus, grid.links.to_bus]])
        short = np.where(linked, 0.0, now.demand - shed - now.most_supply - 2 * TOLERANCE_MW)
        if any(np.bincount(island, row).max() > 0 for row in short):
            yield fault
        busiest = np.argsort(-now.demand.sum(axis=1), kind="stable")[: min(max(each_day, 1), spare)]
        spare -= len(busiest)
        if len(busiest):
            chosen, stated = periods[busiest], shed[busiest]
            if _least_shed(plan, day, chosen, stated - TOLERANCE_MW, stated + TOLERANCE_MW) == np.inf:
                yield fault
            least = _least_shed(plan, day, chosen, 0 * stated, now.demand[busiest])
            avoidable += study.load.counted_hours[chosen] @ stated.sum(axis=1) - least
            hours_seen += study.load.counted_hours[chosen].sum()
    tolerance = 1e-4 * plan.shed_mwh + 10 * TOLERANCE_MW * hours_seen
    if plan.explanation and avoidable > plan.explanation.avoidable_shed_mwh + tolerance:
        yield "it sheds more than its shutoffs call for"


def _least_shed(plan: Plan, day: int, periods: Ints, least: Floats, most: Floats) -> float:
    """The least MWh of shed within those limits: infinite if there is none, and NaN if that is unsettled."""
    from scipy.optimize import linprog

    grid, now, builder = plan.study.grid, conditions_of(plan.study, periods), Builder()
    lines = grid.branches.in_service & ~plan.decisions.off[day] & (grid.branches.susceptance != 0)
    unswitched = np.full(len(lines), ABSENT)
    least_flow, most_flow = grid.branches.flow_limits
    limits = BigM(least_flow - TOLERANCE_MW, most_flow + TOLERANCE_MW, np.zeros(len(lines)))
    for k, hours in enumerate(plan.study.load.counted_hours[periods]):
        flow = add_branch_flows(builder, lines, unswitched, limits)
        add_kvl(builder, grid, flow, unswitched, limits)
        shed = add_bus_balance(builder, grid, now[k], flow)
        limited = builder.variables("limited_shed", len(shed), least[k], most[k], cost=hours)
        builder.each("limited_shed", (limited, 1), (shed, -1), lower=0, upper=0)
    lp = builder.build()
    found = linprog(lp.cost, A_eq=lp.matrix, b_eq=lp.row_lower, bounds=np.c_[lp.lower, lp.upper])
    return float(found.fun) if found.success else np.inf if found.status == 2 else np.nan


def is_old_evaluation(plan: Plan, season: Study) -> bool:
    """What an earlier release finished stays as it is, though that release spent nothing on other days."""
    finished = plan.study is season and not plan.is_baseline and plan.status == "within_gap"
    return finished and is_from_early_release(plan)
