"""Line rules that no plan could obey, whatever its budget."""

from __future__ import annotations

import numpy as np

from emberline.inputs.lookup import branch_names_of
from emberline.inputs.text import listing
from emberline.study import Grid, LineRules, Mask, Study
from emberline.study.classes import classes_under, classify


def name_branches(grid: Grid, branches: Mask) -> str:
    """These branches as a message lists them, such as `branch 3 (Ash to Cedar)`."""
    names, found = branch_names_of(grid), np.flatnonzero(branches).tolist()
    labels = listing(names.branch_label(grid, branch) for branch in found)
    return f"{names.kind if len(found) == 1 else names.plural} {labels}"


def among_rules(grid: Grid, rules: LineRules) -> list[str]:
    dead = ~grid.branches.in_service
    clashes = (
        (rules.must_bury & rules.never_bury, "in both must_bury and never_bury. Keep one."),
        (rules.must_bury & rules.already_buried, "in both must_bury and already_buried. Keep one."),
        (rules.must_bury & dead, "in must_bury, but out of service in the case. Change one or the other."),
        (rules.never_off & dead, "in never_off, but out of service in the case. Change one or the other."),
    )
    return [f"{name_branches(grid, bad)}: {fault}" for bad, fault in clashes if bad.any()]


def with_outages(study: Study) -> list[str]:
    if not study.rules.never_off.any():
        return []
    named = name_branches(study.grid, study.rules.never_off)
    return [f"{named}: in never_off, but no plan chooses a recorded shutoff. Use must_bury, or no rule."]


def with_risk(study: Study) -> list[str]:
    """Lines that may be neither buried nor switched off, and whose risk is high or exceeds the daily cap."""
    grid, rules, risk, classes = study.grid, study.rules, study.risk, classify(study)
    found, days, least_left = [], np.array(risk.days), np.ones(len(grid.branches))
    for measure in study.measures:
        least_left = np.minimum(least_left, 1 - measure.risk_removed * (measure.allowed & classes.at_risk))
    treated = classes_under(study, least_left) if study.measures else classes
    stuck = treated.high & rules.never_off & rules.never_bury
    if stuck.any():
        found.append(
            f"{name_branches(grid, np.asarray(stuck.any(axis=0)))}: in both never_off and never_bury, but "
            f"at high risk on {listing(days[stuck.any(axis=1)])}, when a line must be off or buried. "
            + "No measure that it may take removes enough. " * bool(study.measures)
            + "Drop one of the two rules."
        )
    # This risk remains under every plan. The rules are reported only if the cap would hold without them.
    fixed = treated.exposure * ((classes.stays_on | rules.never_off) & ~treated.high & ~classes.buriable)
    by_rule = fixed * (rules.never_off & (classes.exposure >= risk.low))
    total, cap = fixed.sum(axis=1), risk.cap * (1 + 1e-9)
    over = (total > cap) & (total - by_rule.sum(axis=1) <= cap)
    if over.any():
        found.append(
            f"{name_branches(grid, by_rule[over].any(axis=0))}: in both never_off and never_bury, so "
            f"the risk is {total[over].max():.4g}, above risk.cap = {risk.cap:g}, on {listing(days[over])}. "
            "Let some be buried or switched off, or raise the cap."
        )
    return found
