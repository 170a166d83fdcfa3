"""Leaving each block of days out in turn: planning on the rest, and evaluating on the block."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date

from emberline.errors import InputError
from emberline.model.objectives import Model, NetBenefit, RiskCeiling, RiskTradeOff, TotalShed, definition_of
from emberline.model.outages import all_risk, horizon_of, on_days
from emberline.model.problem import Problem, baseline_problem
from emberline.questions.representative import representative_study
from emberline.results import runs as roles
from emberline.results.plan import baseline_from
from emberline.results.runs import Entry, Results, fold_name, folds_of
from emberline.results.solution import stated_budget
from emberline.runs.auxiliary import keeping, top_up
from emberline.runs.batch import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.runner import Question, Runner
from emberline.solving import check_problem, rule_of_thumb
from emberline.study import Study

BLOCKS: dict[str, Callable[[date], str]] = {
    "year": lambda day: f"{day.year}",
    "month": lambda day: f"{day.year}-{day.month:02}",
    "week": lambda day: "{}-W{:02}".format(*day.isocalendar()),
}
_BASELINE_SHARE, _TRAINING_SHARE, _TOPPING_UP_SHARE, _BEFORE_HINDSIGHT = 0.15, 0.5, 0.4, 0.6


@dataclass(frozen=True)
class _Split:
    """`rest` is the other blocks' days, and `training` the same or those that represent them."""

    block: str
    left_out: Study
    rest: Study
    training: Study

    def name(self, role: str) -> str:
        return fold_name(self.block, role)


class Backtest(Question):
    def __init__(self, invocation: Invocation, model: Model, budget: float, by: str) -> None:
        if model.is_baseline:
            raise InputError(f"{model.name} invests in nothing, so there is nothing to test. Use BL-M1.")
        self._problem = Problem(invocation.study, model, budget)
        check_problem(self._problem)
        self._splits = [_split(invocation, block, days) for block, days in _blocks(invocation, by).items()]
        self._has_baselines = self._problem.needs_baseline or isinstance(model.objective, NetBenefit)
        training = [*[roles.TRAINING_BASELINE] * self._has_baselines, roles.TRAINING]
        problems = {}
        for split in self._splits:
            for role in (*training, *roles.ON_THE_BLOCK):
                days = split.training if role in training else split.left_out
                is_free = role.endswith(roles.NO_BUDGET)
                problems[split.name(role)] = baseline_problem(days) if is_free else _on(days, self._problem)
        asked = {
            "model": model.name,
            "definition": definition_of(model),
            "budget": stated_budget(budget),
            "blocks": by,
        }
        super().__init__(invocation, "backtest", problems, asked)

    def resume(self, ledger: Ledger, earlier: Iterable[Entry]) -> None:
        for name, problem in self.problems.items():
            ledger.load([name], problem.study)

    def pose(self, runner: Runner) -> None:
        self.invocation.monitor.on_runs(len(self.problems))
        self._train(runner)
        if not any(split.name(roles.TRAINING) in runner.ledger.plans for split in self._splits):
            runner.batch.require(self._splits[0].name(roles.TRAINING))
        self._test(runner)

    def results(self, ledger: Ledger) -> Results:
        folds = folds_of(ledger.as_they_stand(self.entries), ledger.plans)
        return Results("backtest", self.invocation.study, (), ledger.missing(self.entries), folds=folds)

    def _train(self, runner: Runner) -> None:
        if self._has_baselines:
            names = (split.name(roles.TRAINING_BASELINE) for split in self._splits)
            runner.run({name: self.problems[name] for name in names}, _BASELINE_SHARE)
        runner.run(self._measured(runner, roles.TRAINING, roles.TRAINING_BASELINE), _TRAINING_SHARE)
        plans = runner.ledger.plans
        untested = (each for each in self._splits if each.name(roles.PLANNED) not in plans)
        picked = {each.name(roles.TRAINING): each for each in untested if each.training is not each.rest}
        seasons = {name: split.rest for name, split in picked.items() if name in plans}
        top_up(runner.batch, seasons, _TOPPING_UP_SHARE)

    def _test(self, runner: Runner) -> None:
        """Hindsight comes last, as it starts from the others' plans and may be measured against one."""
        runs: dict[str, Problem] = {}
        for split in self._splits:
            trained = runner.ledger.plans.get(split.name(roles.TRAINING))
            chosen = {roles.PLANNED: trained.investments} if trained else {}
            if trained or not self._problem.in_millions:
                rival = replace(self._problem, study=split.rest)
                rival = rival.budgeted_as(trained.investments) if trained else rival
                chosen[roles.RULE] = rule_of_thumb(rival).investments
            runs[split.name(roles.NO_BUDGET)] = self.problems[split.name(roles.NO_BUDGET)]
            for role, investments in chosen.items():
                posed = self.problems[split.name(role)]
                runs[split.name(role)] = keeping(posed.study, investments, posed.model, posed.budget)
        runner.run(runs, _BEFORE_HINDSIGHT)
        runner.run(self._measured(runner, roles.HINDSIGHT, roles.NO_BUDGET))

    def _measured(self, runner: Runner, role: str, baseline_role: str) -> dict[str, Problem]:
        """Each split's run in this role, unless it has a relief policy and its days have no baseline."""
        runs, ledger = {}, runner.ledger
        for split in self._splits:
            name, baseline = split.name(role), split.name(baseline_role)
            problem = self.problems[name]
            if not problem.needs_baseline:
                runs[name] = problem
            elif baseline in ledger.plans:
                runs[name] = replace(problem, baseline=baseline_from(ledger.plans[baseline]))
            elif failure := ledger.failures.get(baseline):
                reason = f"{failure.reason} A relief policy needs that baseline."
                runner.batch.fail(name, problem, "no_plan", reason)
        return runs


def _blocks(invocation: Invocation, by: str) -> dict[str, list[date]]:
    if by not in BLOCKS:
        raise InputError(f"A backtest cannot go by {by!r}. Choose year, month or week.")
    days, weights = horizon_of(invocation.study)
    blocks: dict[str, list[date]] = {}
    for day in days:
        blocks.setdefault(BLOCKS[by](day), []).append(day)
    counted = {BLOCKS[by](day) for day, weight in zip(days, weights, strict=True) if weight > 0}
    if len(counted) < 2:
        finer = [each for each in BLOCKS if len(set(map(BLOCKS[each], days))) > len(blocks)]
        raise InputError(
            f"--by {by}: the horizon, {days[0]} to {days[-1]}, has only one block with any weight, and a "
            f"backtest needs two. Lengthen the horizon{f', or use --by {finer[0]}' if finer else ''}."
        )
    if idle := sorted(blocks.keys() - counted):
        invocation.monitor.on_notice(f"Not tested, as all their days have a weight of 0: {', '.join(idle)}.")
    return {block: days for block, days in blocks.items() if block in counted}


def _split(invocation: Invocation, block: str, days: list[date]) -> _Split:
    study, out = invocation.study, None if invocation.overwrite else invocation.out
    training = rest = on_days(study, sorted(set(horizon_of(study)[0]) - set(days)))
    if study.representative is not None and study.representative < len(training.risk.days):
        saved = out and out / fold_name(block, roles.TRAINING)
        picked = representative_study(replace(rest, representative=study.representative), saved)
        training = replace(picked, representative=None, assumptions=study.assumptions)
    return _Split(block, on_days(study, days), rest, training)


def _on(days: Study, problem: Problem) -> Problem:
    """Days with no fire risk leave only the shed to weigh, and meet any ceiling on risk."""
    if not all_risk(days):
        objective, policies = problem.model.objective, problem.model.policies
        objective = TotalShed() if isinstance(objective, RiskTradeOff) else objective
        policies = tuple(RiskCeiling(1.0) if isinstance(each, RiskCeiling) else each for each in policies)
        problem = replace(problem, model=Model(objective, policies, problem.model.name))
    return replace(problem, study=days)
