from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

import emberline
from emberline import Model


def test_every_public_name_exists_and_is_documented():
    assert sorted(name for names in emberline._HOMES.values() for name in names) == sorted(emberline.__all__)
    assert all(getattr(emberline, name).__doc__ for name in emberline.__all__)


def test_every_bad_option_is_listed(towns):
    with pytest.raises(emberline.InputError) as caught:
        emberline.solve(towns, "BL-M1", 50, gap=1, time_limit=-1, workers=0, method="fast", solver="cplex")
    assert len(caught.value.problems) == 5
    with pytest.raises(TypeError, match="Did you mean 'time_limit'"):
        emberline.solve(towns, "BL-M1", 50, timelimit=3)


@pytest.mark.parametrize("budget", [None, -1, float("nan"), float("inf"), "50"])
def test_a_bad_budget_is_refused(towns, budget):
    with pytest.raises(emberline.InputError, match="budget"):
        emberline.solve(towns, "BL-M1", budget)


@pytest.mark.parametrize("model", [Model(name="../up"), Model(name="M2"), Model(name=""), Model("total")])
def test_a_model_needs_an_objective_and_a_name_of_its_own(towns, model):
    with pytest.raises(emberline.InputError):
        emberline.solve(towns, model, 50)


def test_an_unnamed_min_max_model_is_named_as_one(towns):
    assert emberline.solve(towns, Model(emberline.WorstGroup()), 50).model == "E-custom"


def test_a_monitor_can_stop_a_sweep(towns):
    class StopAtOnce(emberline.Monitor):
        def on_result(self, run, plan, status):
            self.stop.set()

    results = emberline.sweep(towns, models=["BL-M1"], budgets=[50], monitor=StopAtOnce())
    assert results.table["status"].tolist() == ["within_gap", "not_run"]


def test_an_exported_relief_model_has_the_same_optimum(towns, tmp_path):
    path = emberline.export_mps(towns, "M3", 50, out=tmp_path / "m3.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(0.2)
    with pytest.raises(emberline.InputError, match="exists"):
        emberline.export_mps(towns, "M3", 100, out=path)


def test_a_caller_may_run_highs_on_several_threads_of_its_own(towns, tmp_path):
    def own_model_solves():
        solver = highspy.Highs()
        solver.silent()
        solver.setOptionValue("threads", 3)
        solver.addVar(0, 1)
        solver.run()
        return solver.getSolution().value_valid

    def caller():
        assert own_model_solves()
        results = emberline.sweep(towns, models=["E-M8"], budgets=[50], out=tmp_path / "sweep")
        assert set(results.table["status"]) == {"within_gap"}
        assert emberline.solve(towns, "BL-M1", 100, method="direct").underground == [1, 2]
        assert emberline.export_mps(towns, "M3", 50, out=tmp_path / "m3.mps").stat().st_size
        assert own_model_solves()

    with ThreadPoolExecutor(1) as fresh_thread:
        fresh_thread.submit(caller).result()


def test_plans_and_results_display_in_a_notebook(towns):
    results = emberline.sweep(towns, models=["BL-M1"], budgets=[50])
    assert "North" in results.plans[1]._repr_html_()
    assert "BL-M1-50" in results._repr_html_()
    assert "Four towns" in towns._repr_html_()
