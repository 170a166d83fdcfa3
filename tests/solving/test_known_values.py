"""The shared studies against their known values and the independent audit."""

import runpy

import pytest

import emberline
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.solving import Memory, Options, solve_problem

RTS_OPTIMA = {"BL-M0": 0.01407235, "M3": 0.00704815}


def assert_sound(shared, study, folders, every=1):
    checker = runpy.run_path(str(shared / "tools/audit.py"))
    inputs = checker["Study"](study)
    if every >= 24:  # with one period a day no LP starts warm, and a cold one is quicker by interior point
        audit, by_simplex = checker["audit"].__globals__, checker["highs"]

        def by_interior_point(*program):
            solver = by_simplex(*program)
            solver.setOptionValue("solver", "ipm")
            solver.setOptionValue("run_crossover", "off")
            return solver

        audit["highs"] = by_interior_point
    for folder in folders:
        assert checker["audit"](inputs, folder, every)[1] == [], folder


@pytest.fixture(scope="module")
def rts_sweep(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("rts") / "sweep"
    results = emberline.sweep(shared / "studies/rts.toml", budgets=[500], gap=1e-6, out=out, report=False)
    return out, {plan.model: plan for plan in results.plans}


def test_all_eleven_models_reach_the_known_optima_on_rts(shared, rts_sweep):
    out, plans = rts_sweep
    for model in PRESETS:
        optimum = RTS_OPTIMA.get(model, 0.01607305 if model.startswith("E-") else 0.00702419)
        assert plans[model].objective == pytest.approx(optimum, abs=1e-8), model
        assert plans[model].bound == pytest.approx(optimum, abs=3e-8), model
    assert_sound(shared, shared / "studies/rts.toml", [out / f"{m}-{plans[m].budget:g}" for m in PRESETS])


@pytest.mark.parametrize(
    ("name", "brackets"),
    [
        ("rts-tight", {"BL-M0": (0.014525, 0.019176)}),
        ("texas2k", {"BL-M1": (0.014325, 0.014352)}),
        ("texas7k", {"BL-M0": (0.040405, 0.040406), "BL-M1": (0.018219, 0.018262)}),
    ],
)
def test_plans_lie_within_the_known_brackets(shared, tmp_path, name, brackets):
    study = shared / f"studies/{name}.toml"
    loaded, memory = emberline.load_study(study), Memory()
    for model, (bound, best) in brackets.items():
        problem = Problem(loaded, PRESETS[model], 0 if model == "BL-M0" else 1000)
        plan = solve_problem(problem, Options(explain=False), memory=memory)
        plan.save(tmp_path / model)
        assert plan.gap <= 0.01
        assert plan.objective >= bound
        assert plan.bound <= best
    assert_sound(
        shared, study, [tmp_path / model for model in brackets], every=24 if name == "texas7k" else 3
    )


def test_the_number_of_workers_does_not_change_the_plan(shared):
    study = emberline.load_study(shared / "studies/texas2k.toml")
    one, two = (emberline.solve(study, "E-M6", 750, workers=workers) for workers in (1, 2))
    assert (one.underground, one.off, one.shed_fraction) == (two.underground, two.off, two.shed_fraction)
