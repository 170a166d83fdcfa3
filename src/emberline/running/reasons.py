"""What to tell the user of a run that is proven to have no plan."""

from __future__ import annotations

from emberline.errors import InfeasibleError
from emberline.inputs.contradictions import name_branches
from emberline.model.presets import BASELINE_MODEL
from emberline.model.problem import Problem


def why_infeasible(problem: Problem, error: InfeasibleError) -> str:
    """The solver's advice to raise the budget is of no use for the baseline, which has none."""
    if not problem.model.is_baseline:
        return str(error)
    stuck = problem.study.rules.never_off & problem.classes.high.any(axis=0)
    reason = (
        f"These lines are high-risk and never to be off: {name_branches(problem.study.grid, stuck)}."
        if stuck.any()
        else str(error)
        .replace(" or the budget", "")
        .removeprefix(f"No plan meets model {BASELINE_MODEL} at $0M. ")
    )
    return f"The baseline {BASELINE_MODEL}, which buries nothing, cannot exist. {reason}"
