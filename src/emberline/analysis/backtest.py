"""Leaving each block of days out in turn: planning on the rest, and evaluating on the block."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

from emberline.analysis.further import keeping
from emberline.analysis.representative import representative_study
from emberline.analysis.topping_up import top_up
from emberline.errors import InputError
from emberline.model.objectives import RiskTradeOff, TotalShed
from emberline.model.outages import all_risk
from emberline.model.presets import BASELINE_MODEL, Model
from emberline.model.problem import Problem, baseline_problem
from emberline.results import folds as roles
from emberline.results.definition import definition_of
from emberline.results.folder import Results
from emberline.results.folds import fold_name, folds_of
from emberline.results.plan import baseline_from
from emberline.results.runs import BACKTEST_FILE, Entry
from emberline.running.batch import Batch, open_batch
from emberline.running.invocation import Invocation
from emberline.solving import check_problem, rule_of_thumb
from emberline.store.files import PlanFiles
from emberline.study import Study
from emberline.study.days import horizon_of, on_days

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


def run_backtest(invocation: Invocation, model: Model, budget: float, by: str) -> Results:
    study, problem = invocation.study, Problem(invocation.study, model, budget)
    if model.is_baseline:
        raise InputError(f"{BASELINE_MODEL} invests in nothing, so there is nothing to test. Use BL-M1.")
    check_problem(problem)
    splits = [_split(invocation, block, days) for block, days in _blocks(invocation, by).items()]
    training = [*[roles.TRAINING_BASELINE] * problem.needs_baseline, roles.TRAINING]
    entries = {
        name: Entry(name=name, model=BASELINE_MODEL if free else model.name, budget=0 if free else budget)
        for split in splits
        for role in (*training, *roles.ON_THE_BLOCK)
        for name, free in [(split.name(role), role.endswith(roles.NO_BUDGET))]
    }
    asked = {"model": model.name, "definition": definition_of(model), "budget": budget, "blocks": by}
    manifest = invocation.manifest("backtest", **asked)
    store = invocation.store(lambda out, run: PlanFiles(out / run))
    with invocation.folder(manifest, [BACKTEST_FILE], list(entries)) as output:
        for split in splits:
            store.load(map(split.name, training), split.training)
            store.load(map(split.name, roles.ON_THE_BLOCK), split.left_out)

        def runs() -> list[Entry]:
            return [store.failures.get(name, entry) for name, entry in entries.items()]

        def results() -> Results:
            missing = tuple(entry for entry in runs() if entry.name not in store.plans)
            return Results("backtest", study, (), missing, folds=folds_of(runs(), store.plans))

        def record(changed: str = "") -> None:
            if output is not None:
                if store.plans:
                    output.keep()
                store.save_runs(output.folder / BACKTEST_FILE, results().table, manifest, runs())

        store.on_change = record
        record()
        invocation.monitor.on_runs(len(entries))
        with open_batch(invocation, store) as batch:
            _train(batch, problem, splits)
            if not any(split.name(roles.TRAINING) in store.plans for split in splits):
                batch.require(splits[0].name(roles.TRAINING))
            _test(batch, problem, splits)
            store.link()
        return results()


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
    """Days with no fire risk leave only the shed to weigh."""
    if isinstance(problem.model.objective, RiskTradeOff) and not all_risk(days):
        problem = replace(problem, model=replace(problem.model, objective=TotalShed()))
    return replace(problem, study=days)


def _train(batch: Batch, problem: Problem, splits: list[_Split]) -> None:
    if problem.needs_baseline:
        baselines = {each.name(roles.TRAINING_BASELINE): baseline_problem(each.training) for each in splits}
        batch.run(baselines, share=_BASELINE_SHARE)
    runs: dict[str, Problem] = {}
    for split in splits:
        names = split.name(roles.TRAINING), split.name(roles.TRAINING_BASELINE)
        runs |= _posed(batch, _on(split.training, problem), *names)
    batch.run(runs, share=_TRAINING_SHARE)
    plans = batch.store.plans
    untested = (each for each in splits if each.name(roles.PLANNED) not in plans)
    seasons = {each.name(roles.TRAINING): each.rest for each in untested if each.training is not each.rest}
    top_up(batch, {name: season for name, season in seasons.items() if name in plans}, _TOPPING_UP_SHARE)


def _test(batch: Batch, problem: Problem, splits: list[_Split]) -> None:
    """Hindsight comes last, as it starts from the others' plans and may be measured against one."""
    runs: dict[str, Problem] = {}
    for split in splits:
        trained = batch.store.plans.get(split.name(roles.TRAINING))
        chosen = {roles.PLANNED: trained.investments} if trained else {}
        chosen[roles.RULE] = rule_of_thumb(replace(problem, study=split.rest)).investments
        runs[split.name(roles.NO_BUDGET)] = baseline_problem(split.left_out)
        for role, investments in chosen.items():
            model = _on(split.left_out, problem).model
            runs[split.name(role)] = keeping(split.left_out, investments, model, problem.budget)
    batch.run(runs, share=_BEFORE_HINDSIGHT)
    runs = {}
    for split in splits:
        names = split.name(roles.HINDSIGHT), split.name(roles.NO_BUDGET)
        runs |= _posed(batch, _on(split.left_out, problem), *names)
    batch.run(runs)


def _posed(batch: Batch, problem: Problem, name: str, baseline: str) -> dict[str, Problem]:
    """The run, unless it has a relief policy and its days have no baseline."""
    if not problem.needs_baseline:
        return {name: problem}
    if baseline in batch.store.plans:
        return {name: replace(problem, baseline=baseline_from(batch.store.plans[baseline]))}
    if failure := batch.store.failures.get(baseline):
        batch.fail(name, problem, "no_plan", f"{failure.reason} A relief policy needs that baseline.")
    return {}
