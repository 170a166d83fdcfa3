"""The searcher: it makes plans of the prover's proposals, and improves the incumbent in between."""

import time
from collections.abc import Iterator

import numpy as np

from emberline.model.investments import Decisions
from emberline.solving.checks import infeasible
from emberline.solving.dispatch.column_generation import bus_weights
from emberline.solving.methods.proving import ProofNews, Proposal, SearchNews
from emberline.solving.search.investments import complete, exchange_lines
from emberline.solving.search.switching import lower_the_caps, plan_shutoffs
from emberline.solving.state import Run
from emberline.solving.tuning import TUNING


class Searcher:
    def __init__(self, run: Run) -> None:
        self._run, self._improvements, self._next = run, self._improve(), ""
        self.proof_has_ended, self.seconds = False, 0.0
        self._proposal: Proposal | None = None
        self._plan: Decisions | None = None
        self._planned, self._floor, self._spent, self._failed_rounds = -1, np.inf, np.inf, 0
        self._plans: dict[bytes, Decisions] = {}
        self._tried: set[bytes] = set()
        self._explored: set[bytes] = set()

    def proves_the_only_plan(self) -> bool:
        """With nothing left to choose, a dispatch at the plan's prices bounds every other dispatch."""
        run, problem, goal = self._run, self._run.problem, self._run.goal
        may_switch = any(problem.space.switchable(day).any() for day in run.days)
        if problem.choices.any() or problem.most_units.any() or may_switch:
            return False
        plan = Decisions(problem.required, problem.required.classes(run.study).high)
        run.offer(plan)
        row = run.prices.on_fractions(goal, np.zeros(len(goal.names)))
        shed = run.dispatcher.least_shed_mwh(plan, bus_weights(goal, row), run.control)
        if run.incumbent is not None and shed is not None:
            least = row @ goal.weights @ shed - run.prices.policies @ goal.limits
            run.raise_bound(float(least) + problem.fixed_term(plan), "dispatch")
        return run.closed

    def news(self) -> SearchNews:
        run = self._run
        gaps = run.gap, run.allowed_gap, run.to_beat
        return SearchNews(run.incumbent, run.prices, *gaps, self._plan, self._planned, self._spent)

    def hear(self, news: ProofNews) -> None:
        run = self._run
        run.stage, run.memory.cut_branches, self._proposal = news.stage, news.cut_branches, news.proposal
        self.proof_has_ended, self._floor = news.has_ended, 0.0 if news.has_ended else news.floor
        if news.bound < np.inf:
            run.raise_bound(news.bound)
        elif run.plan_to_report is None:
            raise infeasible(run.problem)

    @property
    def may_improve(self) -> bool:
        """Whether branching alone cannot close the gap, so that a better plan is worth looking for."""
        return self._run.incumbent is not None and self._run.enough > self._floor

    def step(self, rounds: int = 1) -> bool:
        """Do a little, and say whether there was anything to do. It gives up once `rounds` in a row fail."""
        proposal, began = self._proposal, time.monotonic()
        if self._run.closed:
            return False
        if self._planned < 0:
            self._first_plan()
        elif proposal is not None and proposal.number != self._planned:
            self._plan_shutoffs(proposal)
        elif self.may_improve and self._failed_rounds < rounds:
            with self._run.step(self._next or next(self._improvements)):
                self._next = next(self._improvements)
        else:
            self._spent = self._floor
            return False
        self.seconds += time.monotonic() - began
        return True

    def _first_plan(self) -> None:
        run, problem, self._planned = self._run, self._run.problem, 0
        with run.step("finding a first plan"):
            if run.incumbent is None and (first := complete(run, problem.required, prove=True)) is not None:
                plan_shutoffs(run, Decisions(first, first.classes(run.study).high), patience=0)
        switches = max(problem.space.switchable(day).sum() for day in run.days)
        if problem.risk_weight == 1 and switches > TUNING.few_switches:
            with run.step("lowering the risk"):
                lower_the_caps(run)

    def _plan_shutoffs(self, proposal: Proposal) -> None:
        run, decisions, before = self._run, proposal.decisions, self._run.incumbent
        key = np.packbits(decisions.off).tobytes() + decisions.investments.key
        with run.step("planning the shutoffs"):
            if proposal.exact:
                run.offer(decisions)
            if key not in self._plans:
                if run.incumbent and proposal.value < (1 - TUNING.coarse) * run.incumbent.value:
                    plan_shutoffs(run, decisions, TUNING.short_patience)  # Save most of the gain at once.
                self._plans[key] = decisions if run.closed else plan_shutoffs(run, decisions, TUNING.patience)
                if before and run.incumbent is before and proposal.value < run.enough * (1 - 2 * run.gap):
                    # These lines may fail on a group or a rule that the incumbent's prices ignore.
                    run.prices = run.latest_prices.smoothed_towards(before.prices, 0.5)
                    self._plans[key] = plan_shutoffs(run, self._plans[key], TUNING.patience)
        self._plan, self._planned, self._spent = self._plans[key], proposal.number, np.inf
        if run.incumbent is not before:
            self._improvements, self._next, self._failed_rounds = self._improve(), "", 0

    def _improve(self) -> Iterator[str]:
        """Rounds of exchanging lines and perturbing the switching. It pauses before each step, to name it."""
        run = self._run
        while run.incumbent:
            before = run.incumbent.value
            starts = [run.incumbent.decisions, *reversed(self._plans.values())]
            start = next((plan for plan in starts if plan.investments.key not in self._explored), starts[0])
            if run.problem.choices.sum() > TUNING.few_choices:
                self._explored.add(start.investments.key)
                yield "exchanging lines"
                for reached in exchange_lines(run, start, self._tried):
                    self._explored.add(reached.key)
                    yield "exchanging lines"
            for _ in range(TUNING.short_patience):
                yield "searching the shutoffs"
                plan_shutoffs(run, run.incumbent.decisions, 2 * TUNING.patience, perturb=True)
            has_gained = run.incumbent.value < before * (1 - run.gap * TUNING.fine)
            self._failed_rounds = 0 if has_gained else self._failed_rounds + 1
