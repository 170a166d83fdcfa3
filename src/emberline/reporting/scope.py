"""The plans that a report covers, and the ways in which its reader chooses among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.reporting import words
from emberline.reporting.blocks import Block, Option, Switch
from emberline.results.comparisons import least_shed_plan
from emberline.results.metrics.aggregation import population_groups
from emberline.results.plan import Plan
from emberline.results.runs import Entry, Results
from emberline.study import Study


def budget_key(budget: float) -> str:
    return f"{budget:.12g}"


def plan_key(plan: Plan | Entry) -> str:
    return f"{plan.model}@{budget_key(plan.budget)}"


@dataclass(frozen=True, eq=False)
class Scope:
    results: Results

    @property
    def study(self) -> Study:
        return self.results.study

    @property
    def baseline(self) -> Plan | None:
        return self.results.baseline

    @cached_property
    def plans(self) -> list[Plan]:
        """The no-budget plan first, where there is one."""
        first = [self.baseline] if self.baseline else []
        return list({plan_key(plan): plan for plan in (*first, *self.results.plans)}.values())

    @cached_property
    def funded(self) -> list[Plan]:
        return [plan for plan in self.plans if plan is not self.baseline]

    @cached_property
    def opening(self) -> Plan | None:
        """The plan that the page opens on: at the largest budget, the one with least shed as its only aim."""
        if not self.funded:
            return self.baseline
        largest = max(self.funded, key=lambda plan: plan.budget)
        return least_shed_plan(self.funded, largest.budget) or largest

    @cached_property
    def titles(self) -> dict[str, str]:
        """The plain name of every model that was asked for, with or without a plan."""
        titles = {plan.model: words.model_title(plan.problem) for plan in self.plans}
        for run in self.results.missing:
            preset = PRESETS.get(run.model)
            title = words.model_title(Problem(self.study, preset, run.budget)) if preset else "Custom model"
            titles.setdefault(run.model, title)
        return titles

    @cached_property
    def swept_models(self) -> list[str]:
        """The models that a sweep has at two budgets or more, counting the no-budget plan."""
        models = dict.fromkeys(plan.model for plan in self.funded if self.results.kind == "sweep")
        return [model for model in models if len(self.of_model(model)) > 1]

    def budgets_of(self, model: str) -> list[float]:
        planned = {plan.budget for plan in self.plans if plan.model == model}
        return sorted(planned | {run.budget for run in self.results.missing if run.model == model})

    def of_model(self, model: str) -> list[Plan]:
        """A model's plans by budget, from the no-budget plan."""
        own = {plan.budget: plan for plan in self.plans if plan is self.baseline or plan.model == model}
        return [own[budget] for budget in sorted(own)]

    def by_plan(self, blocks_of: Callable[[Plan], Sequence[Block]]) -> Switch:
        options = [
            Option(plan_key(plan), {"model": plan.model, "budget": plan.budget}, blocks_of(plan))
            for plan in self.plans
        ]
        return Switch("plan", options, "There is no plan for this model and budget.")

    def by_model(self, blocks_of: Callable[[str], Sequence[Block]], otherwise: str = "") -> Switch:
        options = [Option(name, {"model": name}, blocks_of(name)) for name in self.swept_models]
        return Switch("model", options, otherwise)

    def by_group(self, blocks_of: Callable[[str], Sequence[Block]]) -> list[Block]:
        names = population_groups(self.study)
        options = [Option(name, {"group": name}, blocks_of(name), words.label(name)) for name in names]
        return [Switch("group", options)] if options else []

    def by_budget(self, blocks_of: Callable[[list[Plan]], Sequence[Block]], otherwise: str = "") -> Switch:
        options = []
        for budget in sorted({plan.budget for plan in self.funded}):
            plans = [plan for plan in self.funded if plan.budget == budget]
            options.append(Option(budget_key(budget), {"budget": budget}, blocks_of(plans)))
        return Switch("budget", options, otherwise)
