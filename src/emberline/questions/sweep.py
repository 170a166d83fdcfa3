"""Every model at every budget, against one baseline."""

import math
from collections.abc import Iterable, Sequence

from emberline.errors import InputError
from emberline.model.networks import network_of
from emberline.model.objectives import PRESETS, InMoney, Model, definition_of
from emberline.model.problem import Problem, baseline_problem
from emberline.results.runs import Entry, Results, run_name
from emberline.runs.baseline import BASELINE_RUN, NEEDED_FOR_RELIEF, problem_for
from emberline.runs.batch import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.reuse import share_plans
from emberline.runs.runner import Question, Runner
from emberline.solving import check_problem

_LEAST_BASELINE_SHARE = 0.15


class Sweep(Question):
    def __init__(
        self, invocation: Invocation, models: Sequence[Model], budgets: Sequence[float] | None
    ) -> None:
        """With no `budgets`, a model that counts its cost has none, and the others the network's usual."""
        super().__init__(invocation, "sweep", _problems(invocation, models, budgets), {})

    def resume(self, ledger: Ledger, earlier: Iterable[Entry]) -> None:
        """The folder's earlier runs stay, and this sweep's are added to them."""
        before = {entry.name: entry for entry in earlier}
        self.entries = before | self.entries
        for name, entry in before.items():
            problem = self.problems.get(name)
            # A proof of infeasibility stands only where the name is sure to mean the same problem.
            is_same = problem is None or (problem.model.name in PRESETS and not problem.needs_baseline)
            if entry.status == "infeasible" and is_same:
                self.entries[name] = ledger.failures[name] = entry
        ledger.load(self.entries)
        models = {problem.model.name: definition_of(problem.model) for problem in self.problems.values()}
        for name, plan in ledger.plans.items():
            saved = definition_of(plan.problem.model)
            if run_name(plan.model, plan.budget) != name or models.get(plan.model, saved) != saved:
                raise InputError(
                    f"The saved run {name} is of another model or budget than the one of that name now. "
                    "Choose another folder, or replace the results with --overwrite."
                )

    def pose(self, runner: Runner) -> None:
        self.invocation.monitor.on_runs(len(self.problems) + runner.auxiliary.count)
        runner.solve_baseline(max(_LEAST_BASELINE_SHARE, 1 / len(self.problems)))
        funded = {name: problem for name, problem in self.problems.items() if name != BASELINE_RUN}
        runs = runner.measured(funded)
        runner.run(runs)
        runner.auxiliary.solve_alone(runner.batch, runs)
        share_plans(runner.ledger, self.invocation.options)
        if not runner.ledger.plans:
            # The sweep is infeasible only if every run that could start is.
            open_runs = (name for name in (BASELINE_RUN, *runs) if name not in _infeasible(runner.ledger))
            name = next(open_runs, BASELINE_RUN)
            holds_others_up = name == BASELINE_RUN and len(runs) < len(funded)
            runner.batch.require(name, NEEDED_FOR_RELIEF if holds_others_up else "")

    def results(self, ledger: Ledger) -> Results:
        plans, missing = tuple(self.plans(ledger).values()), ledger.missing(self.entries)
        return Results("sweep", self.invocation.study, plans, missing, ledger.plans.get(BASELINE_RUN))

    def is_worth_keeping(self, ledger: Ledger) -> bool:
        return bool(ledger.plans or _infeasible(ledger))


def _infeasible(ledger: Ledger) -> set[str]:
    return {name for name, entry in ledger.failures.items() if entry.status == "infeasible"}


def _problems(
    invocation: Invocation, models: Sequence[Model], budgets: Sequence[float] | None
) -> dict[str, Problem]:
    """The models without policies come first, as their plans and bounds help the others most."""
    if not models or not (budgets is None or budgets):
        raise InputError("A sweep needs at least one model and one budget.")
    study = invocation.study
    problems = {BASELINE_RUN: baseline_problem(study)}
    ranks = {name: rank for rank, name in enumerate(PRESETS)}
    for model in sorted(models, key=lambda model: ranks.get(model.name, len(ranks))):
        usual = [math.inf] if isinstance(model.objective, InMoney) else network_of(study).default_budgets()
        for budget in sorted(budgets or usual):
            problem = problem_for(study, model, budget)
            name = run_name(model.name, problem.budget)
            if definition_of(problems.setdefault(name, problem).model) != definition_of(model):
                raise InputError(f"Two different models are called {model.name}. Give each its own name.")
    faults: list[str] = []
    for name, problem in problems.items():
        try:
            if name != BASELINE_RUN:
                check_problem(problem)
        except InputError as error:
            faults += error.problems
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return problems
