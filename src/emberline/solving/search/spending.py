"""Meeting a budget policy, and saying how near one can come where it cannot be met."""

from __future__ import annotations

import numpy as np

from emberline.errors import InfeasibleError
from emberline.model.investments import Investments, risk_removed
from emberline.model.milp import add_budget_policies, add_investments
from emberline.model.program import ABSENT, Builder
from emberline.model.sites import add_units
from emberline.model.verify import investment_faults
from emberline.solving.backends.milp import Ending, MilpResult, Request, solve_milp
from emberline.solving.state.run import Run
from emberline.study import Floats, Ints

_NEARLY_CHEAPEST, _NODES = 2e-3, 200  # any lines that meet the policy will do, so little is spent on cost
_EXACT_SHARE = 1e-5  # the highest share is shown to a hundredth of a percent


def complete(run: Run, investments: Investments, *, prove: bool = False) -> Investments | None:
    """These, and the cheapest further ones that meet the line rules and budget policies, or None.

    A line may get a stronger measure. With `prove`, an `InfeasibleError` says that there are none.
    """
    problem, builder = run.problem, Builder()
    if not investment_faults(problem, investments):
        return investments
    units = add_units(
        builder, np.maximum(investments.units_in(problem.study), problem.least_units), problem.most_units
    )
    purchases = add_investments(builder, problem, units=units)
    add_budget_policies(builder, purchases)
    removed, lines = risk_removed(problem.study), (investments.taken & problem.choices).any(axis=0)
    as_strong = np.where(removed[:, np.newaxis] >= removed @ investments.taken, purchases.lines, ABSENT)
    builder.each("kept", *((measure[lines], 1) for measure in as_strong), lower=1)
    request = Request(gap=_NEARLY_CHEAPEST, nodes=None if prove else _NODES, strict=True)
    result = _knapsack(run, builder, *purchases.spending(), request)
    if prove and result.ending is Ending.INFEASIBLE:
        raise InfeasibleError(" ".join(_shortfalls(run)))
    return None if result.x is None else purchases.chosen(result.x)


def _shortfalls(run: Run) -> list[str]:
    problem, messages = run.problem, []
    for policy in problem.budget_policies:
        builder = Builder()
        purchases = add_investments(builder, problem)
        invest, theirs = purchases.spending(policy.index)
        x = _knapsack(run, builder, invest, -theirs, Request(gap=_EXACT_SHARE, strict=True)).x
        best = problem.required if x is None else purchases.chosen(x)
        most = problem.spent_on(policy.index, best) / problem.budget
        messages.append(
            f"The budget policy cannot be met at ${problem.budget:,g}M: it asks that "
            f"{problem.share_of(policy):.1%} go to {policy.index} communities, and the highest share "
            f"that can is {np.floor(most * 1e4 + 1e-6) / 1e4:.2%}."
        )
    return [*messages, "Lower the policy's share, or change the budget."]


def _knapsack(run: Run, builder: Builder, invest: Ints, cost: Floats, request: Request) -> MilpResult:
    builder.variables("never_empty", 1, 0, 0)
    return solve_milp(builder.build().priced(invest, cost), request, run.options.solver, run.control)
