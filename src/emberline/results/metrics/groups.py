"""What one plan does for each group of people: its shed, its hours without power and its benefits."""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from emberline.model.networks import network_of
from emberline.model.outages import risk_by_day
from emberline.model.problem import OVERALL, bus_shares
from emberline.results.solution import Solution
from emberline.study import Floats, Ints, Study

UNATTRIBUTED = "unattributed"

# Below this fraction of load, shed is the solver's rounding and a ratio of two sheds means nothing.
NO_SHED = 1e-9
HIGH_SHED = 0.01
LONG_OUTAGES = (8, 24, 48, 96, 168, 336, 720)
_ROUND_OFF = 1e-4  # In hours. Without it, one whole day could count as more than 24.


def group_kinds(study: Study) -> dict[str, str]:
    """Every count of people in the order that tables list them, each with its kind."""
    people = study.people
    kinds = {OVERALL: "overall"} | dict.fromkeys(people.groups, "protected")
    special = {*people.indices, *people.income_bands}
    for kind, names in (
        ("other", [name for name in people.counts if name not in special]),
        ("index", people.indices),
        ("income band", people.income_bands),
    ):
        kinds |= {name: kind for name in names if name not in kinds}
    return kinds


@lru_cache(maxsize=4)
def share_matrix(study: Study) -> Floats:
    """Groups x buses: the part of each bus that belongs to each row of `group_kinds`."""
    shares = np.array([bus_shares(study, name) for name in group_kinds(study)])
    shares.setflags(write=False)
    return shares


def _group_table(study: Study, **columns: ArrayLike) -> pd.DataFrame:
    kinds = group_kinds(study)
    return pd.DataFrame(
        {"group": list(kinds), "kind": list(kinds.values()), "people": head_counts(study), **columns}
    )


def head_counts(study: Study) -> Floats:
    return share_matrix(study) @ study.people.population


def per_person(study: Study, at_buses: Floats) -> Floats:
    """Each group's part of an amount over its people. What falls where no one lives is left out."""
    lived_in = study.people.population > 0
    return ratio(share_matrix(study) @ (at_buses * lived_in), head_counts(study))


def ratio(part: ArrayLike, whole: ArrayLike) -> Floats:
    """`part / whole`, and NaN where there is no whole."""
    whole = np.asarray(whole, dtype=float)
    return np.asarray(np.asarray(part, dtype=float) / np.where(whole > 0, whole, np.nan))


def unfair_above(budget: float) -> float:
    """The unfairness ratio above which the paper flags a group, at a budget in millions."""
    return 1.1 if budget >= 1000 else 1.3


def shed_by_group(plan: Solution) -> pd.DataFrame:
    """Each group's shed, its unfairness ratio, the paper's two flags and its tie-break range.

    The ratio is NaN where nothing is shed or the group has no load, and the range where the plan
    has no explanation.
    """
    study, kinds = plan.study, group_kinds(plan.study)
    shares = share_matrix(study)
    demand = shares @ study.demand_mwh
    fraction = np.array([plan.shed_fraction[name] for name in kinds])
    overall = plan.shed_fraction[OVERALL]
    unfairness = ratio(fraction, np.where((demand > 0) & (overall >= NO_SHED), overall, 0))
    ranges = plan.explanation.tie_range if plan.explanation else {}
    least, most = np.array([ranges.get(name, (np.nan, np.nan)) for name in kinds]).T
    return _group_table(
        study,
        demand_mwh=demand,
        shed_mwh=shares @ plan.bus_shed_mwh,
        shed_fraction=fraction,
        shed_kwh_per_person=study.terms.small_per_unit * per_person(study, plan.bus_shed_mwh),
        unfairness_ratio=unfairness,
        high_shed=fraction > HIGH_SHED + NO_SHED,
        unfair=unfairness > unfair_above(plan.problem.budget) + NO_SHED,
        least_shed_fraction=least,
        most_shed_fraction=most,
    )


def spent_at_buses(plan: Solution) -> Floats:
    study, bought = plan.study, plan.investments
    return np.asarray(network_of(study).to_buses(bought.costs(study)) + bought.site_costs(study).sum(axis=0))


def benefits_by_group(plan: Solution) -> pd.DataFrame:
    """Spending (millions of dollars) and risk reduction by group, then the unattributed part.

    Both go half to each end of a line, then to groups by their share of that bus's people.
    What is spent on a segment or a site counts where it is.
    """
    study, kinds = plan.study, group_kinds(plan.study)
    shares = np.vstack([share_matrix(study), study.people.population <= 0])
    spent = spent_at_buses(plan)
    removed = network_of(study).to_buses(risk_reduction(plan))
    people = shares @ study.people.population
    return pd.DataFrame(
        {
            "group": [*kinds, UNATTRIBUTED],
            "kind": [*kinds.values(), UNATTRIBUTED],
            "people_share": ratio(people, people[0]),
            "spending": shares @ spent,
            "spending_share": ratio(shares @ spent, spent.sum()),
            "budget_share": ratio(shares @ spent, plan.budget or 0.0),
            "dollars_per_person": [*(1e6 * per_person(study, spent)), np.nan],
            "risk_reduction": shares @ removed,
            "risk_reduction_share": ratio(shares @ removed, removed.sum()),
            "risk_reduction_per_person": [*per_person(study, removed), np.nan],
        }
    )


def rule_of_thumb(plan: Solution) -> pd.DataFrame:
    """Each group's shed under the plan and under the rule of thumb. Empty where that was not run."""
    rule = plan.explanation.rule_of_thumb if plan.explanation else None
    theirs = rule.shed_mwh if rule else {}
    table = shed_by_group(plan)
    table = table[table["group"].isin(list(theirs))].reset_index(drop=True)
    by_rule = np.array([theirs[name] for name in table["group"]], dtype=float)
    return table[["group", "kind", "shed_mwh", "shed_fraction"]].assign(
        rule_shed_mwh=by_rule,
        rule_shed_fraction=ratio(by_rule, table["demand_mwh"]),
        saved_mwh=by_rule - table["shed_mwh"],
    )


def risk_reduction(plan: Solution) -> Floats:
    """The risk that the plan's investments take off each branch, summed over the weighted days."""
    return np.asarray(risk_by_day(plan.study).sum(axis=0) * (1 - plan.investments.risk_left(plan.study)))


def bus_hours(plan: Solution) -> Floats:
    """One person's hours without power at each bus, if the people there share its loss evenly."""
    load, cells = plan.study.load, sparse.coo_array(plan.shed_mw)
    demand = load.mw.series[cells.row, load.mw.column[cells.col]] * load.mw.scale[cells.col]
    dark = cells.data / np.where(demand > 0, demand, np.inf) * load.counted_hours[cells.row]
    return np.asarray(np.bincount(cells.col, dark, len(plan.study.grid.buses)), dtype=float)


def worst_hit(plan: Solution) -> tuple[float, Ints]:
    """The most `bus_hours` where anyone lives, and the buses that have them, most people first."""
    people = plan.study.people.population
    dark = np.where(people >= 0.5, bus_hours(plan), 0.0)
    buses = np.flatnonzero((dark > 0) & (dark >= dark.max() - _ROUND_OFF))
    return float(dark.max()), buses[np.argsort(-people[buses], kind="stable")]


def group_hours(plan: Solution) -> Floats:
    """The average person's hours, for each row of `group_kinds`. NaN for a group with no people."""
    return per_person(plan.study, bus_hours(plan) * plan.study.people.population)


def people_above(plan: Solution) -> Floats:
    """Groups x `LONG_OUTAGES`: the people whose hours are more than that."""
    is_above = bus_hours(plan)[:, np.newaxis] > np.add(LONG_OUTAGES, _ROUND_OFF)
    return np.asarray(share_matrix(plan.study) @ (is_above * plan.study.people.population[:, np.newaxis]))


def hours_without_power(plan: Solution) -> dict[str, float]:
    return dict(zip(group_kinds(plan.study), np.nan_to_num(group_hours(plan)).tolist(), strict=True))


def hours_by_group(plan: Solution, baseline: Solution | None) -> pd.DataFrame:
    """A group with no people has no hours. Without a no-budget plan, nor is anything known of the saving."""
    own = _hours_columns(plan)
    before = _hours_columns(baseline) if baseline else {name: own[name] * np.nan for name in own}
    others = {f"no_budget_{name}": column for name, column in before.items()}
    return _group_table(plan.study, **own, **others, hours_saved=before["hours"] - own["hours"])


def _hours_columns(plan: Solution) -> dict[str, Floats]:
    above = zip(LONG_OUTAGES, people_above(plan).T, strict=True)
    return {"hours": group_hours(plan), **{f"people_above_{limit}h": each for limit, each in above}}
