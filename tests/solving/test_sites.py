"""Local supply at buses: by hand, and the fast method against the direct one."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from emberline.errors import InfeasibleError, VerificationError
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem, baseline_problem
from emberline.model.sites import SiteOutput
from emberline.model.verify import verify
from emberline.results.plan import baseline_from
from emberline.solving import Options, solve_problem
from emberline.solving.backends.control import Control
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.solving.methods import fast
from emberline.solving.state import Run
from emberline.solving.tuning import TUNING
from tests.grids import HIGH, line, random_study, site, tiny_study, with_random_sites
from tests.solving.test_enumeration import models_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both_methods = pytest.mark.parametrize("method", ["auto", "direct"])


def solved(study, budget, method="auto", model="BL-M1"):
    plan = solve_problem(Problem(study, PRESETS[model], budget), Options(gap=1e-6, method=method))
    assert plan.status == "within_gap"
    return plan


def town(risk, factors, kind, **terms):
    study = tiny_study([0, 10], {0: 100}, [line(0, 1, risk=risk, cost=99)], factors=factors, counts=COUNTS)
    return replace(study, sites=(site(study, kind, **terms),))


COUNTS = {"all": [100, 100], "cejst": [0, 50]}


@both_methods
def test_a_battery_carries_its_charge_through_a_run_and_is_full_after_a_gap(method):
    study = town(HIGH, [[1, 1]] * 2, "battery", most=1, hours=4, efficiency=0.9)
    assert solved(study, 5, method).shed_mwh == pytest.approx(480 - 36)
    days = study.risk.days[0], study.risk.days[0] + timedelta(2)
    apart = replace(study, risk=replace(study.risk, days=days))
    assert solved(apart, 5, method).shed_mwh == pytest.approx(480 - 72)


@both_methods
def test_solar_serves_the_night_only_through_a_battery(method):
    study = town(HIGH, [[1, 1]], "solar", mw=30, most=1, availability=[1, 0])
    assert solved(study, 50, method).shed_mwh == pytest.approx(120)
    both = replace(study, sites=(*study.sites, site(study, "battery", most=2, hours=4, efficiency=0.5)))
    plan = solved(both, 50, method)
    assert plan.shed_mwh == pytest.approx(120 - 40)
    assert plan.explanation.site_shed_mwh["battery"][2]["overall"] == pytest.approx(40)


@both_methods
def test_only_the_units_that_help_are_bought(method):
    plan = solved(town(HIGH, [[1]], "generator", mw=4), 50, method)
    assert (plan.shed_mwh, plan.cost) == (0, 15)


@both_methods
def test_a_site_counts_towards_a_budget_policy_by_its_share(method):
    study = town(HIGH, [[1]], "generator", mw=20)
    assert solved(study, 25, method, "M2").cost == 20
    with pytest.raises(InfeasibleError, match="highest share"):
        solved(replace(study, policy_share=0.6), 25, method, "M2")


def test_verification_sees_a_battery_that_gives_more_than_it_holds():
    plan = solved(town(HIGH, [[1]], "battery", most=1, hours=4), 5)
    made = Dispatcher(plan.study).dispatch(plan.decisions, np.ones(2), Control())
    verify(plan.problem, plan.decisions, made)
    with pytest.raises(VerificationError, match="battery's charge"):
        verify(
            plan.problem,
            plan.decisions,
            replace(made, sites=SiteOutput(2 * made.sites.given, made.sites.taken)),
        )


def check_against_the_direct_method(seed, gap, slack):
    study, baseline = with_random_sites(random_study(seed, odd=seed % 2), seed), None
    for model in [PRESETS["BL-M0"], *models_for(seed)]:
        problem = Problem(study, model, 12, baseline) if baseline else baseline_problem(study)
        try:
            direct = solve_problem(problem, Options(gap=1e-6, method="direct", explain=False))
        except InfeasibleError:
            with pytest.raises(InfeasibleError):
                solve_problem(problem, Options(gap=gap, explain=False))
            if baseline is None:
                return
            continue
        plan = solve_problem(problem, Options(gap=gap, explain=False))
        assert direct.gap <= 1e-6, model.name
        assert plan.bound <= direct.objective * (1 + 3e-6) + 1e-9, model.name
        assert direct.bound * (1 - 3e-6) - 1e-9 <= plan.objective <= direct.objective * (1 + slack) + 1e-9
        assert plan.gap <= slack, model.name
        baseline = baseline or baseline_from(plan)


@pytest.mark.slow
@pytest.mark.parametrize("seed", (0, 1, 3))
def test_the_eleven_models_agree_with_the_direct_method(all_options_at_once, seed):
    check_against_the_direct_method(seed, 1e-6, 2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 23))
def test_the_paths_of_a_large_grid_keep_the_bound_true(all_options_at_once, monkeypatch, seed):
    monkeypatch.setattr(TUNING, "few_choices", 0)
    monkeypatch.setattr(TUNING, "shortlist", 1)
    monkeypatch.setattr(fast, "UNATTENDED_SIZE", 0)
    monkeypatch.setattr(TUNING, "few_buses", 2)
    monkeypatch.setattr(Run, "is_small", False)
    monkeypatch.setattr("emberline.solving.supervisor.cores", lambda: 1)
    check_against_the_direct_method(seed, 1e-2, 0.1)
