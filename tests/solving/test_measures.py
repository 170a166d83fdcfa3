"""Measures on lines, day weights and the limit on switching: by hand, and against enumeration."""

from dataclasses import replace

import highspy
import numpy as np
import pytest

import emberline
from emberline.errors import InfeasibleError
from emberline.model.investments import Decisions, Investments
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem, baseline_problem
from emberline.model.verify import investment_faults, switching_faults
from emberline.results.plan import baseline_from
from emberline.solving import Options, solve_problem, write_mps
from emberline.solving.backends.control import Stopped
from emberline.solving.methods import direct
from emberline.solving.methods.direct import solve_directly
from emberline.solving.tuning import TUNING
from emberline.store import plan_json
from emberline.store.snapshot import restore, snapshot_of
from emberline.study import Measure
from tests.grids import (
    HIGH,
    MEDIUM,
    line,
    random_study,
    site,
    tiny_study,
    tree_study,
    widened_study,
    with_measures,
    with_random_sites,
    with_rules,
    with_weights,
)
from tests.solving.test_bound import as_if_large  # noqa: F401
from tests.solving.test_enumeration import BEYOND_THE_PAPER, check_against_enumeration, models_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MODELS = list(PRESETS.values())[1:]
both_methods = pytest.mark.parametrize("method", ["auto", "direct"])


def solved(study, budget, model="BL-M1", starts=(), **options):
    options = Options(**{"gap": 1e-6, "explain": False} | options)
    return solve_problem(Problem(study, PRESETS[model], budget), options, starts=starts)


def taken(plan):
    return np.argwhere(plan.decisions.investments.taken).tolist()


def one_line(*risks, **rest):
    study = tiny_study([0, 10], {0: 50}, [line(0, 1, risk=risks)], factors=[[1]] * len(risks), **rest)
    return with_measures(study, covered=(0.4, 0.5), trimmed=(0.1, 0.25))


@pytest.mark.slow
@pytest.mark.parametrize("seed", (600, 601, 602, 605))
def test_the_eleven_models(seed):
    check_against_enumeration(widened_study(seed, odd=seed % 2), MODELS, budget=11)


@pytest.mark.parametrize("seed", [701])
def test_further_objectives_and_ceilings(seed):
    check_against_enumeration(widened_study(seed, odd=seed % 2), BEYOND_THE_PAPER, budget=9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(801, 804))
@pytest.mark.usefixtures("as_if_large", "all_options_at_once")
def test_the_paths_of_a_large_grid(seed):
    check_against_enumeration(
        widened_study(seed, odd=seed % 2), models_for(seed), budget=11, methods=["auto"]
    )


@both_methods
def test_a_measure_frees_a_line_on_one_day_and_not_on_another(method):
    plan = solved(one_line(150, 300), 5, method=method)
    assert (taken(plan), plan.cost, plan.objective) == ([[1, 0]], 4, pytest.approx(0.5))
    assert list(plan.off.values()) == [[], [1]]


@both_methods
def test_what_a_measure_leaves_counts_against_the_cap(method):
    assert solved(one_line(150, cap=74), 5, method=method).objective == pytest.approx(1)
    assert solved(one_line(150, cap=75), 5, method=method).objective == 0


@pytest.mark.parametrize("few_lines", [0, 30])
def test_a_start_that_buries_gives_way_to_the_cheapest_measure_that_does_as_well(monkeypatch, few_lines):
    monkeypatch.setattr(TUNING, "few_choices", few_lines)
    study = one_line(150)
    buried = solved(replace(study, measures=()), 10)
    assert taken(solved(study, 10, starts=[buried.decisions])) == [[1, 0]]


@pytest.mark.parametrize("seed", range(900, 906))
def test_measures_are_never_worse_than_burial_alone_at_a_wide_gap(seed):
    study = widened_study(seed)
    mixed, alone = (solved(each, 12, gap=0.5) for each in (study, replace(study, measures=())))
    assert mixed.objective <= alone.objective + 1e-9


@both_methods
def test_a_line_that_must_stay_on_takes_a_measure_that_is_strong_enough(method):
    study = with_rules(one_line(150), never_off=[0])
    assert taken(solved(study, 20, method=method)) == [[1, 0]]
    with pytest.raises(InfeasibleError, match=r"buried or treated cost \$4.0M"):
        solved(study, 3, method=method)


def test_a_branch_takes_one_measure():
    problem = Problem(one_line(150), PRESETS["BL-M1"], 99)
    assert "more than one measure" in investment_faults(problem, Investments(np.ones((3, 1), bool)))[0]


def test_the_exported_program_has_the_same_optimum(tmp_path):
    write_mps(Problem(with_weights(one_line(150, 300), 3, 1), PRESETS["BL-M1"], 5), tmp_path / "whole.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "whole.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(0.25)
    assert highs.getSolution().col_value[highs.getColByName("measure_1_1")[1]] == pytest.approx(1)


@pytest.mark.slow
def test_a_day_of_weight_three_is_that_day_three_times():
    lines = [
        line(0, 1, rating=30, risk=(HIGH, 0)),
        line(0, 2, rating=40, risk=(MEDIUM, HIGH)),
        line(1, 2, rating=15, risk=(MEDIUM, MEDIUM)),
        line(0, 3, risk=(HIGH, HIGH), rating=12),
    ]
    counts = {
        "small": [0, 70, 10, 20],
        "large": [100, 30, 90, 80],
        "cejst": [0, 100, 40, 50],
        "svi": [50] * 4,
    }

    def study(*days):
        repeated = [(*each[:-1], [each[-1][day] for day in days]) for each in lines]
        factors = [[(1.0, 0.6), (1.2, 0.9)][day] for day in days]
        return tiny_study([0, 30, 25, 10], {0: 99}, repeated, counts=counts, factors=factors)

    def results(study):
        options = Options(gap=1e-6, explain=False)
        baseline = baseline_from(solve_problem(baseline_problem(study), options))
        yield baseline.shed_mwh
        for model in [*MODELS, *(each for each in BEYOND_THE_PAPER if "5-norm" not in each.name)]:
            try:
                yield solve_problem(Problem(study, model, 10, baseline), options).objective
            except InfeasibleError:
                yield np.inf

    weighted = list(results(with_weights(study(0, 1), 3, 1)))
    assert weighted == pytest.approx(list(results(study(0, 0, 0, 1))), rel=1e-5)
    assert np.isfinite(weighted).sum() > 12


@both_methods
def test_the_classes_hold_on_a_day_of_no_weight(method):
    plan = solved(with_weights(one_line(150, 300), 1, 0), 10, method=method, explain=True)
    assert (taken(plan), plan.objective, list(plan.off.values())) == ([[1, 0]], 0, [[], [1]])


def two_weak_lines(most_switched, **rest):
    """Each weak line throttles the strong one beside it until it is switched off."""
    weak = [line(0, bus, rating=5, risk=MEDIUM) for bus in (1, 2)]
    lines = [line(0, 1), line(0, 2), *weak]
    return tiny_study([0, 20, 20], {0: 99}, lines, most_switched=most_switched, **rest)


@both_methods
@pytest.mark.parametrize(("most", "cap", "shed"), [(0, 20, 0.5), (1, 20, 0.25), (2, 20, 0), (0, 19, 0)])
def test_the_limit_holds_on_days_that_fit_under_the_cap(method, most, cap, shed):
    options = Options(gap=1e-6, method=method)
    plan = solve_problem(baseline_problem(two_weak_lines(most, cap=cap)), options)
    assert (plan.objective, plan.bound) == pytest.approx((shed, shed), abs=1e-6)


def test_verification_sees_too_many_lines_off():
    study = two_weak_lines(1)
    both_off = Decisions(Investments.burying(study, False), np.array([[False, False, True, True]]))
    assert "than the limit of 1" in switching_faults(baseline_problem(study), both_off)[0]


def test_the_new_fields_are_stored_and_change_the_fingerprint():
    plain, wide = random_study(600), replace(widened_study(600), most_switched=2)
    back = restore(snapshot_of(wide).data, "a study")
    assert (back.most_switched, back.measures[1].name) == (2, "trimmed")
    assert back.load.counted_hours.tolist() == wide.load.counted_hours.tolist()
    assert snapshot_of(replace(plain, most_switched=0)).fingerprint != snapshot_of(plain).fingerprint


@pytest.fixture(scope="module")
def rts(shared):
    return emberline.load_study(shared / "studies/rts.toml")


@pytest.mark.parametrize(
    ("budget", "optima"), [(100, (0.01407235, 0.12957591)), (200, (0.00702419, 0.01607305)), (300, (0, 0))]
)
def test_measures_reach_the_known_optima_on_rts(rts, budget, optima):
    miles = rts.grid.branches.miles
    measures = Measure("covered", 2.5 * miles, 0.6, miles >= 0), Measure("cut", 0.6 * miles, 0.2, miles >= 0)
    found = [solved(replace(rts, measures=measures), budget, model).objective for model in ("BL-M1", "E-M6")]
    assert found == pytest.approx(optima, abs=1e-8)


def test_weights_reach_the_known_optima_on_rts(shared, rts):
    weights = np.loadtxt(shared / "data/risk/rts_day_weights.csv", delimiter=",", skiprows=1, usecols=1)
    found = [solved(with_weights(rts, *weights), 500, model).objective for model in ("BL-M1", "E-M6")]
    assert found == pytest.approx([0.00201475, 0.00459457], abs=1e-8)


@both_methods
@pytest.mark.parametrize(("risk", "removed", "shed"), [(500, 0.8, 1), (1000, 0.9, 1), (999.9, 0.9, 0)])
def test_a_measure_that_leaves_exactly_the_high_threshold_does_not_free_its_line(method, risk, removed, shed):
    plan = solved(with_measures(one_line(risk), covered=(0.4, removed)), 5, method=method)
    assert (plan.objective, plan.bound) == pytest.approx((shed, shed))


def leaving_exactly_low():
    """Covered, the first line has a risk of 10. That is `low`, so it may be off for the second's sake."""
    lines = [line(0, 1, risk=(HIGH, HIGH)), line(0, 2, risk=(35, 0), cost=99)]
    study = tiny_study([0, 10, 50], {0: 99}, lines, factors=[[1], [1]], cap=40)
    return with_measures(replace(study, risk=replace(study.risk, low=10.0)), covered=(0.1, 0.9))


@both_methods
def test_a_line_that_is_left_exactly_at_the_low_threshold_may_be_off(method):
    plan = solved(leaving_exactly_low(), 1, method=method)
    assert (plan.objective, plan.bound) == pytest.approx((10 / 120, 10 / 120))


@pytest.mark.parametrize(("release", "runs"), [("0.1.0", ["BL-M1-1", "BL-M0-0"]), ("0.3.0", [])])
def test_a_plan_from_a_release_that_misjudged_ties_is_solved_again(tmp_path, monkeypatch, release, runs):
    with monkeypatch.context() as patch:
        patch.setattr(plan_json, "_versions", lambda: {"emberline": release})
        emberline.solve(leaving_exactly_low(), "BL-M1", 1, out=tmp_path)
    results = []
    monitor = emberline.Monitor()
    monitor.on_result = lambda run, plan, status: results.append((run, status))
    emberline.solve(leaving_exactly_low(), "BL-M1", 1, out=tmp_path, monitor=monitor)
    assert [run for run, status in results if status != "reused"] == runs


@pytest.mark.slow
@pytest.mark.parametrize("seed", (911, 913, 914))
def test_one_more_option_never_gives_a_worse_plan_at_a_wide_gap(seed):
    study = with_random_sites(widened_study(seed), seed)
    study = replace(study, sites=study.sites[:1])
    fewer = [replace(study, sites=()), *(replace(study, measures=(each,)) for each in study.measures)]
    assert solved(study, 12, gap=0.5).objective <= min(solved(s, 12, gap=0.5).objective for s in fewer) + 1e-9


def test_an_option_that_makes_the_problem_too_hard_leaves_the_plan_without_it(monkeypatch):
    """Covering both segments is best. The rule of thumb, like burial alone, buries one."""

    def out_of_time_with_sites(run, *solver):
        if run.problem.unit_choices.any():
            raise Stopped
        solve_directly(run, *solver)

    monkeypatch.setattr(direct, "solve_directly", out_of_time_with_sites)
    study = with_measures(tree_study([-1, -1], [10, 10], risk=150.0), covered=(0.5, 0.5))
    plan = solved(replace(study, sites=(site(study, "battery", hours=4),)), 10, time_limit=600)
    assert (plan.objective, taken(plan)) == (0, [[1, 0], [1, 1]])
