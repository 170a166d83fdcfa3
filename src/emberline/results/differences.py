"""What changes from one plan to another of the same study: the investments, and each group's hours."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from emberline.model.investments import measure_names
from emberline.results.metrics.groups import hours_by_group
from emberline.results.metrics.purchases import named_branches
from emberline.results.plan import Plan
from emberline.study import Floats, Ints

CHANGES = ("neither", "same", "dropped", "added", "changed")
_SAME = CHANGES.index("same")
_SAME_PART = 1e-6  # of a segment's miles


def changes(before: Floats | Ints, after: Floats | Ints) -> Ints:
    """For each column of two arrays of measures x places, its position in `CHANGES`."""
    had, has = before.any(axis=0), after.any(axis=0)
    is_same = (np.abs(after - before) <= _SAME_PART).all(axis=0)
    return np.select([~had & ~has, is_same & had & has, ~has, ~had], range(4), 4)


def line_changes(reference: Plan, plan: Plan) -> Ints:
    return changes(reference.investments.extent, plan.investments.extent)


def work_codes(plans: Sequence[Plan]) -> Ints:
    """Plans x branches: 0 for no work, or else the number of the first plan that does the same work there.

    From these the page tells each line's change between any two plans: the pairs are too many to list.
    """
    treated = np.array([plan.investments.treated for plan in plans])
    lines, codes = np.flatnonzero(treated.any(axis=0)), np.zeros(treated.shape, dtype=np.int64)
    extents = [plan.investments.extent[:, lines] for plan in plans]
    for at, extent in enumerate(extents):
        is_same = np.array([changes(earlier, extent) == _SAME for earlier in extents[: at + 1]])
        codes[at, lines] = (1 + is_same.argmax(axis=0)) * treated[at, lines]
    return codes


def changed_lines(reference: Plan, plan: Plan) -> pd.DataFrame:
    """A row for each line that the two plans treat differently, from the largest change in cost."""
    study, change = plan.study, line_changes(reference, plan)
    lines, names = np.flatnonzero(change > _SAME), np.array(measure_names(study))
    table = named_branches(study, lines).drop(columns="miles").assign(change=np.array(CHANGES)[change[lines]])
    for prefix, bought in (("reference_", reference.investments), ("", plan.investments)):
        table[f"{prefix}measure"] = [" + ".join(names[taken]) for taken in bought.taken.T[lines]]
        table[f"{prefix}miles"] = bought.miles(study)[lines]
        table[f"{prefix}cost"] = bought.costs(study)[lines]
    return _by_change_in_cost(table)


def changed_sites(reference: Plan, plan: Plan) -> pd.DataFrame:
    """A row for each measure and bus at which the two plans build a different number of units."""
    study, buses = plan.study, plan.study.grid.buses
    before, after = (each.investments.units_in(study) for each in (reference, plan))
    site, bus = differ = np.nonzero(before != after)
    columns = {
        "bus": buses.id[bus],
        "name": [buses.name[at] for at in bus],
        "measure": [study.sites[at].name for at in site],
        "change": np.array(CHANGES)[changes(before[differ][np.newaxis], after[differ][np.newaxis])],
        "reference_units": before[differ],
        "reference_cost": reference.investments.site_costs(study)[differ],
        "units": after[differ],
        "cost": plan.investments.site_costs(study)[differ],
    }
    return _by_change_in_cost(pd.DataFrame(columns))


def _by_change_in_cost(table: pd.DataFrame) -> pd.DataFrame:
    table["change_in_cost"] = table["cost"] - table["reference_cost"]
    return table.sort_values("change_in_cost", key=abs, ascending=False, kind="stable", ignore_index=True)


def change_in_hours(plans: Sequence[Plan]) -> pd.DataFrame:
    """A row for each plan and group. The change is from the first plan, and is negative for a gain."""
    tables = [hours_by_group(plan, plans[0]).assign(plan=plan.model) for plan in plans]
    table = pd.concat(tables, ignore_index=True)
    return table[["plan", "group", "kind", "hours"]].assign(change_in_hours=0 - table["hours_saved"])
