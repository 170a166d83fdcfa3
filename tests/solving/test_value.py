"""Net benefit, least cost and the ceilings against enumeration, with none of the product's model."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest

from emberline.errors import InfeasibleError, InputError
from emberline.model.investments import Investments
from emberline.model.objectives import (
    BudgetShare,
    LeastCost,
    Model,
    NetBenefit,
    ReliefShare,
    RiskCeiling,
    RiskTradeOff,
    ShedCeiling,
    TotalShed,
    WorstGroup,
)
from emberline.model.problem import Problem, baseline_problem
from emberline.results.plan import baseline_from
from emberline.solving import Options, solve_problem
from emberline.solving.backends.control import Control
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.solving.methods import radial
from emberline.solving.search.switching import lower_the_caps
from emberline.solving.state import Memory, Run
from emberline.study import Economics, Measure
from tests.grids import (
    HIGH,
    line,
    site,
    switching,
    tiny_study,
    tree_study,
    widened_study,
    with_records,
    with_rules,
)
from tests.solving.enumeration import Enumeration, minimiser
from tests.solving.test_radial import random_tree

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EXACT = Options(gap=1e-6, explain=False)
RATE, LIFE, SHORT_LIFE, UPKEEP, YEARS = 0.05, 40, 10, 0.01, 2


def yearly(life):
    return RATE / (1 - (1 + RATE) ** -life) + UPKEEP


@dataclass
class Outcomes:
    """A row for each plan. `paid` is by branch, `shed` by bus, and `risk` is the live risk."""

    paid: np.ndarray
    yearly_cost: np.ndarray
    shed: np.ndarray
    risk: np.ndarray
    all_risk: float

    @classmethod
    def of(cls, rows, all_risk):
        return cls(*map(np.array, zip(*rows, strict=True)), all_risk)


def valued(study, found, seed):
    """Values at which some of the work pays, and some does not."""
    rng, worth = np.random.default_rng(seed), 1e6 * YEARS * found.yearly_cost.max()
    shed = worth * rng.uniform(0.3, 1.5) / (np.ptp(found.shed.sum(axis=1)) or 1)
    risk = worth * rng.choice([0, 0.2, 0.6]) / found.all_risk
    key = "value_of_customer_hour" if study.in_customer_hours else "value_of_lost_load"
    return replace(study, economics=Economics(YEARS, RATE, LIFE, UPKEEP, value_of_risk=risk, **{key: shed}))


def objectives_of(problem, found):
    """Each plan's objective, which is infinite where it breaks a rule."""
    study, objective, truth = problem.study, problem.model.objective, Enumeration(problem.study)
    cost, total, left = found.paid.sum(axis=1), found.shed @ truth.fraction(None), found.risk / found.all_risk
    worst = np.max([found.shed @ truth.fraction(group) for group in study.people.groups], axis=0)
    allowed = cost <= problem.budget + 1e-9
    for policy in problem.model.policies:
        if isinstance(policy, RiskCeiling):
            allowed &= left <= policy.limit + 1e-9
        elif isinstance(policy, ShedCeiling):
            allowed &= (total if policy.groups else worst) <= policy.limit + 1e-9
        elif isinstance(policy, BudgetShare):
            share, ends = truth.share(policy.index), study.grid.branches
            share = share[ends.to_bus] if study.segments else (share[ends.to_bus] + share[ends.from_bus]) / 2
            whole = cost if problem.budget == np.inf else problem.budget
            allowed &= found.paid @ share >= policy.share * whole - 1e-9
        else:
            relief = problem.baseline.shed_mwh - found.shed.sum(axis=1)
            theirs = problem.baseline.vulnerable_shed_mwh[policy.index] - found.shed @ truth.share(
                policy.index
            )
            allowed &= (theirs >= policy.share * relief - 1e-7) & (relief >= -1e-7)
    values = {TotalShed: total, WorstGroup: worst, LeastCost: cost, RiskTradeOff: left}.get(type(objective))
    if values is None:
        terms = study.economics
        loss = terms.value_of_shed * found.shed.sum(axis=1) / YEARS
        loss += terms.value_of_risk * found.risk / (1 if study.outages else YEARS)
        values = found.yearly_cost + loss / 1e6
    return np.where(allowed, values, np.inf)


def problems_for(study, found, seed, *, by_group):
    """Ceilings lie among the plans' own figures, so that they bind, and together can be too low."""
    rng, fraction = np.random.default_rng(seed), Enumeration(study).fraction(None)

    def among(figures):
        return float(figures.min() + rng.uniform(0.15, 0.6) * np.ptp(figures))

    risk = RiskCeiling(among(found.risk / found.all_risk))
    shed = ShedCeiling(among(found.shed @ fraction), ("overall",))
    models = [
        (NetBenefit(), (), np.inf),
        (NetBenefit(), (risk,), 12),
        (NetBenefit(), (BudgetShare("svi", 0.5),), np.inf),
        (LeastCost(), (risk,), np.inf),
        (LeastCost(), (shed,), np.inf),
        (LeastCost(), (risk, shed), np.inf),
        (TotalShed(), (risk,), 9),
        (RiskTradeOff(1.0), (shed,), 9),
    ]
    baseline = None
    if by_group:
        baseline = baseline_from(solve_problem(baseline_problem(study), EXACT))
        models += [(WorstGroup(), (risk,), 12), (NetBenefit(), (ReliefShare("svi", 0.5),), np.inf)]
    return [Problem(study, Model(aim, policies), budget, baseline) for aim, policies, budget in models]


def assert_optimal(problem, best, method="auto"):
    options = replace(EXACT, method=method)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            solve_problem(problem, options)
        return None
    plan = solve_problem(problem, options)
    assert (plan.objective, plan.bound) == pytest.approx((best, best), rel=2e-5, abs=1e-8), problem.model
    return plan


# Recorded outages


def recorded_tree(seed, count=5):
    """Two records on a tree. Burial leaves some risk, fast trip adds outages, and one measure is both."""
    rng = np.random.default_rng(seed)
    parents = [-1, *(rng.integers(k) if rng.random() < 0.8 else -1 for k in range(1, count))]
    records = {
        name: [(d, s, rng.integers(1, 12)) for d in range(3) for s in range(count) if rng.random() < 0.6]
        for name in ("shutoffs", "faults")
    }
    small = rng.integers(1, 60, count + 1)
    counts = {"small": small, "large": 100 - small, "svi": rng.integers(0, 101, count + 1)}
    study = tree_study(
        parents,
        rng.integers(5, 90, count),
        cost=rng.integers(3, 9, count),
        records=records["shutoffs"],
        yearly_risk=rng.random(count),
        counts=counts,
        factors=[[1.0]] * 3,
    )
    cost, anywhere = study.grid.branches.cost, np.ones(count, dtype=bool)
    covered = Measure(
        "covered", cost * rng.uniform(0.3, 0.7, count), 0.6, anywhere, outages_removed=(0.2, 0.5)
    )
    trip = Measure("trip", cost * 0.05, 0.5, rng.random(count) < 0.8, SHORT_LIFE, outages_removed=(0.3, -0.6))
    both = Measure("both", covered.cost + trip.cost, 0.8, trip.allowed, outages_removed=(0.44, 0.2))
    measures = covered, trip, replace(both, combines=("covered", "trip"))
    burial = {"burial_risk_removed": 0.98, "burial_outages_removed": (0.9, 1.0)}
    return replace(with_records(study, **records), measures=measures, **burial)


class Record:
    """What each measure does on the whole of each segment, with burial first."""

    def __init__(self, study):
        covered, trip, _ = study.measures
        self.study, self.count, burial = study, len(study.segments), study.grid.branches.cost
        self.cost = np.array([burial, *(each.cost for each in study.measures)])
        annual = [covered.cost * yearly(LIFE), trip.cost * yearly(SHORT_LIFE)]
        self.yearly = np.array([burial * yearly(LIFE), *annual, sum(annual)])
        self.allowed = np.array([burial > 0, *(each.allowed for each in study.measures)])
        self.saves = np.array([study.burial_outages_removed, *(m.outages_removed for m in study.measures)])
        removed = [study.burial_risk_removed, *(each.risk_removed for each in study.measures)]
        self.risk, self.all_risk = (
            np.outer(removed, study.segments.yearly_risk),
            study.segments.yearly_risk.sum(),
        )
        outages = study.outages
        keys = list(zip(outages.record, outages.day, outages.segment, strict=True))
        self.outages = [
            (record, segment, lost, [k for k in self.chain(segment) if (record, day, k) in keys])
            for (record, day, segment), lost in zip(keys, outages.customer_hours, strict=True)
        ]

    def chain(self, segment):
        return [] if segment < 0 else [segment, *self.chain(self.study.segments.parent[segment])]

    def outcomes(self, extents):
        """`extents` is plans x measures x segments."""
        left, shed = (
            1 - np.einsum("mr,pms->prs", self.saves, extents),
            np.zeros((len(extents), self.count + 1)),
        )
        for record, segment, lost, chain in self.outages:
            shed[:, segment] += lost * left[:, record, chain].max(axis=1)
        yearly_cost, removed = ((extents * each).sum(axis=(1, 2)) for each in (self.yearly, self.risk))
        return Outcomes(
            (extents * self.cost).sum(axis=1), yearly_cost, shed, self.all_risk - removed, self.all_risk
        )

    def every_plan(self, steps=1):
        """Each way to share out each segment in so many equal pieces."""
        splits = (
            np.array([each for each in product(range(steps + 1), repeat=4) if sum(each) <= steps]) / steps
        )
        options = [splits[~(splits * ~self.allowed[:, k]).any(axis=1)] for k in range(self.count)]
        return self.outcomes(np.array(list(product(*options))).transpose(0, 2, 1))

    def linear_optimum(self, problem):
        """With parts: an outage keeps at least what each segment on its chain leaves."""
        truth, terms, parts, outages = (
            Enumeration(self.study),
            self.study.economics,
            self.cost.size,
            self.outages,
        )
        lost = np.array([np.eye(self.count + 1)[segment] * hours for _, segment, hours, _ in outages])

        def row(bought=0.0, remains=0.0, level=0.0):
            bought = np.broadcast_to(bought, self.cost.shape).ravel()
            return np.r_[bought, np.broadcast_to(remains, len(outages)), level]

        rows = [(row(np.eye(self.count)[k]), 1) for k in range(self.count)] + [
            (row(self.cost), problem.budget)
        ]
        for at, (record, _, _, chain) in enumerate(outages):
            own = np.eye(len(outages))[at]
            rows += [(row(-np.outer(self.saves[:, record], np.eye(self.count)[k]), -own), -1) for k in chain]
        total, risk = row(remains=lost @ truth.fraction(None)), row(-self.risk / self.all_risk)
        for policy in problem.model.policies:
            if isinstance(policy, BudgetShare):
                rows.append((row(self.cost * (policy.share - truth.share(policy.index)[:-1])), 0))
            else:
                rows.append(
                    (risk, policy.limit - 1) if isinstance(policy, RiskCeiling) else (total, policy.limit)
                )
        fairest = isinstance(problem.model.objective, WorstGroup)
        rows += [(row(0, lost @ truth.fraction(name), -1), 0) for name in self.study.people.groups * fairest]
        of_risk, of_shed = terms.value_of_risk / 1e6, terms.value_of_shed / YEARS / 1e6
        cost, constant = {
            TotalShed: (total, 0),
            WorstGroup: (row(level=1), 0),
            RiskTradeOff: (risk, 1),
            LeastCost: (row(self.cost), 0),
            NetBenefit: (
                row(self.yearly - of_risk * self.risk, of_shed * lost.sum(axis=1)),
                of_risk * self.all_risk,
            ),
        }[type(problem.model.objective)]
        matrix, limits = map(np.array, zip(*rows, strict=True))
        most = np.r_[self.allowed.ravel(), np.full(len(cost) - parts, np.inf)]
        x = minimiser(cost, matrix, np.full(len(limits), -np.inf), limits, np.c_[0 * cost, most])
        return np.inf if x is None else cost @ x + constant


@pytest.mark.parametrize("seed", [*range(6), 214])  # the last is proven infeasible only by branching
def test_whole_segments_with_parents_and_negative_effects(monkeypatch, seed):
    if seed % 3 == 1:
        monkeypatch.setattr(radial, "_MANY_CHOICES", 0)
        monkeypatch.setattr(radial, "_SHORTLISTS", (1,))
    study = recorded_tree(seed)
    found = Record(study).every_plan()
    for problem in problems_for(valued(study, found, seed), found, seed, by_group=True):
        assert_optimal(problem, objectives_of(problem, found).min(), "direct" if seed % 3 == 2 else "auto")


@pytest.mark.parametrize("seed", range(6))
def test_parts_of_segments_with_parents_and_negative_effects(monkeypatch, seed):
    if seed % 3 == 1:
        monkeypatch.setattr(radial, "_MANY_CHOICES", 0)
    study = recorded_tree(seed, count=3 + seed % 2)
    found = Record(study).every_plan(steps=3 - seed % 2)
    study, partial = replace(valued(study, found, seed), divisible=True), 0
    truth = Record(study)
    for problem in problems_for(study, found, seed, by_group=True):
        method = "direct" if seed % 3 == 2 else "auto"
        if problem.needs_baseline:  # That is no linear program, so only the enumerated plans bound it.
            plan = solve_problem(problem, replace(EXACT, method=method))
            assert plan.gap < 1e-5
        elif (plan := assert_optimal(problem, truth.linear_optimum(problem), method)) is None:
            assert objectives_of(problem, found).min() == np.inf
            continue
        own = objectives_of(problem, truth.outcomes(plan.investments.extent[np.newaxis]))
        assert plan.objective == pytest.approx(own[0])
        assert plan.objective <= objectives_of(problem, found).min() * (1 + 1e-5) + 1e-9
        partial += bool(plan.parts)
    assert partial > 2


@pytest.mark.parametrize("seed", range(6))
def test_each_project_is_worth_what_returns_without_it(seed):
    study, rng = recorded_tree(seed, count=7), np.random.default_rng(seed)
    extent = rng.dirichlet(np.ones(5), 7).T[:4] * (rng.random((4, 7)) < 0.5)
    extent = extent if seed % 2 else 1.0 * (np.arange(4)[:, np.newaxis] == rng.integers(0, 5, 7))
    plan = solve_problem(Problem(study, Model(), 99, kept=Investments.covering(extent)), Options())
    rows = np.argwhere(extent.T)
    without = np.repeat(extent[np.newaxis], len(rows) + 1, axis=0)
    without[np.arange(len(rows)), rows[:, 1], rows[:, 0]] = 0
    found, table = Record(study).outcomes(without), plan.treated_lines
    shed = found.shed.sum(axis=1)
    assert plan.shed_mwh == pytest.approx(shed[-1])
    assert table["returning_shed_customer_hours"].to_numpy() == pytest.approx(shed[:-1] - shed[-1], abs=1e-6)
    assert table["returning_risk"].to_numpy() == pytest.approx(found.risk[:-1] - found.risk[-1])
    assert not table["useless"].any()  # Each removes risk, even where it adds outages.


# Daily risk


def daily_outcomes(study, shed_of):
    """Every way to treat and switch. `shed_of` gives each bus's least shed on a day with some lines off."""
    truth, weights, burial = Enumeration(study), study.load.weights, study.grid.branches.cost
    lives = {0.0: LIFE, 1.0: LIFE} | {1 - m.risk_removed: m.life_years or LIFE for m in study.measures}
    rows = []
    for chosen in product(*map(truth.options, range(len(burial)))):
        paid, left = np.array(chosen).T
        annual, days = paid @ [yearly(lives[part]) for part in left], []
        for day, risk in enumerate(truth.risk * left * weights[:, np.newaxis]):
            ways = (
                (shed_of(day, off), risk.sum() - risk[list(off)].sum())
                for off in truth.shutoffs(tuple(left), day)
            )
            days.append([way for way in ways if way[0] is not None])
        rows += [(paid, annual, *map(sum, zip(*ways, strict=True))) for ways in product(*days)]
    return Outcomes.of(rows, (weights @ truth.risk).sum())


def short_lived(study):
    return replace(study, measures=(replace(study.measures[0], life_years=SHORT_LIFE), *study.measures[1:]))


@pytest.mark.parametrize("seed", range(6))
def test_feeders_with_daily_risk(monkeypatch, seed):
    if seed % 3 == 1:
        monkeypatch.setattr(radial, "_MANY_CHOICES", 0)
        monkeypatch.setattr(radial, "_SHORTLISTS", (1,))
    study = short_lived(random_tree(seed, recorded=False))
    weak = Measure("trimmed", study.grid.branches.cost * 0.2, 0.5, np.arange(5) < 2)
    study = replace(study, measures=(*study.measures, weak))
    asked, parent = study.daily_demand_mwh(), study.segments.parent

    def is_dark(segment, off):
        return segment >= 0 and (segment in off or is_dark(parent[segment], off))

    found = daily_outcomes(study, lambda day, off: asked[day] * [*(is_dark(k, off) for k in range(5)), False])
    for problem in problems_for(valued(study, found, seed), found, seed, by_group=True):
        assert_optimal(problem, objectives_of(problem, found).min(), "direct" if seed % 3 == 2 else "auto")


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("seed", range(600, 604))
def test_meshed_grids(seed, method):
    study = short_lived(widened_study(seed))
    truth, known = Enumeration(study), {}

    def shed_of(day, off):
        if (day, off) not in known:
            known[day, off] = truth.solve([(day, off)], [truth.fraction(None)])[1]
        return known[day, off]

    found = daily_outcomes(study, shed_of)
    for problem in problems_for(valued(study, found, seed), found, seed, by_group=False):
        assert_optimal(problem, objectives_of(problem, found).min(), method)


# By hand


def towns():
    """Each of two towns hangs on one line, which is high-risk on both days. A MWh is worth $1,000."""
    lines = [line(0, 1, risk=HIGH, cost=10), line(0, 2, risk=HIGH, cost=10)]
    study = tiny_study([0, 90, 10], {0: 200}, lines, factors=[[1]] * 2)
    return replace(study, economics=Economics(1, 0.0, 10, value_of_lost_load=1000))


def test_what_must_be_buried_is_paid_for_once_though_the_days_are_solved_apart():
    plan = solve_problem(
        Problem(with_rules(towns(), must_bury=[0], never_bury=[1]), Model(NetBenefit()), np.inf), EXACT
    )
    assert (plan.objective, plan.bound) == pytest.approx((1 + 0.48, 1 + 0.48))


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_sites_need_no_budget(method):
    study = towns()
    study = replace(study, sites=(site(study, "generator", mw=5, cost=2, most=10**9),))
    options, dark = replace(EXACT, method=method), ShedCeiling(0.0, ("overall",))
    for model, objective in ((Model(NetBenefit()), 1.4), (Model(LeastCost(), (dark,)), 14)):
        plan = solve_problem(Problem(study, model, np.inf), options)
        assert (plan.underground, plan.sites, plan.budget) == ([1], {"generator": {3: 2}}, None)
        assert (plan.objective, plan.bound) == pytest.approx((objective, objective), rel=1e-5)


def test_lower_caps_take_out_the_risk_that_the_ceiling_on_shed_allows():
    lines = [line(0, 1, risk=risk, rating=10) for risk in (40, 30, 20, 10)]
    study = tiny_study([0, 20], {0: 100}, lines)
    problem = Problem(study, Model(RiskTradeOff(1.0), [ShedCeiling(0.0, ["overall"])]), 0)
    run = Run(problem, EXACT, Control(1, np.inf, 2), Memory(), Dispatcher(study))
    run.offer(switching(study, np.zeros((1, 4), dtype=bool)))
    lower_the_caps(run)
    assert run.incumbent.decisions.off.tolist() == [[True, True, False, False]]


def test_ceilings_that_no_plan_meets_say_what_can_be_met():
    study = tree_study([-1, -1], [10, 30], records=[(0, 0, 12), (0, 1, 12)], yearly_risk=np.array([3.0, 1.0]))
    ceilings = RiskCeiling(0.5), ShedCeiling(0.2, ("overall",))
    with pytest.raises(InfeasibleError) as error:
        solve_problem(Problem(study, Model(policies=ceilings), 10), Options())
    assert "kept, the risk left can be brought down to 0.75," in str(error.value)
    assert "kept, the overall shed fraction can be brought down to 0.375," in str(error.value)
    ceilings = RiskCeiling(0.1), ShedCeiling(0.1, ("overall",))
    with pytest.raises(
        InfeasibleError, match=r"no other ceiling, the risk left can be brought down to 0.25,"
    ):
        solve_problem(Problem(study, Model(policies=ceilings), 10), Options())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Model(LeastCost()), "no ceiling to meet"),
        (Model(NetBenefit()), "give value_of_customer_hour or value_of_risk"),
        (Model(policies=(RiskCeiling(70),)), "from 0 to 1"),
        (Model(policies=(RiskCeiling(0.7),)), "Give the segments a yearly_risk"),
    ],
)
def test_a_model_that_means_nothing_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        solve_problem(Problem(tree_study([-1], [10], records=[(0, 0, 5)]), model, 5), Options())
