"""Plan what to bury, treat or build, and which power lines to switch off on fire days.

The names here are the public interface. Each is imported when it is first used, so that the
command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from emberline import hooks

if TYPE_CHECKING:
    from emberline.errors import EmberlineError, InfeasibleError, InputError, NoPlanError, VerificationError
    from emberline.example import write_example
    from emberline.inputs.download import download_texas, download_wfpi
    from emberline.inputs.loader import load_study
    from emberline.inputs.prepare import prepare
    from emberline.model.objectives import GroupNorm, RiskTradeOff, TotalShed, WeightedGroups, WorstGroup
    from emberline.model.policies import BudgetShare, RatioCeiling, ReliefShare, ShedCeiling
    from emberline.model.presets import Model
    from emberline.reporting import report_tables, write_geojson
    from emberline.results.folder import Results
    from emberline.results.plan import Plan
    from emberline.running.monitor import Monitor
    from emberline.store.loading import load_plan, load_results
    from emberline.study import Study
    from emberline.workflows.ac_check import ac_check
    from emberline.workflows.demo import demo
    from emberline.workflows.reports import report
    from emberline.workflows.runs import backtest, evaluate, frontier, solve, sweep
    from emberline.workflows.studies import check, export_mps

    __version__: str

_HOMES = {
    "running.monitor": ("Monitor",),
    "errors": ("EmberlineError", "InfeasibleError", "InputError", "NoPlanError", "VerificationError"),
    "example": ("write_example",),
    "inputs.download": ("download_texas", "download_wfpi"),
    "inputs.loader": ("load_study",),
    "inputs.prepare": ("prepare",),
    "model.objectives": ("GroupNorm", "RiskTradeOff", "TotalShed", "WeightedGroups", "WorstGroup"),
    "model.policies": ("BudgetShare", "RatioCeiling", "ReliefShare", "ShedCeiling"),
    "model.presets": ("Model",),
    "reporting": ("report_tables", "write_geojson"),
    "store.loading": ("load_plan", "load_results"),
    "results.folder": ("Results",),
    "results.plan": ("Plan",),
    "study": ("Study",),
    "workflows.ac_check": ("ac_check",),
    "workflows.demo": ("demo",),
    "workflows.reports": ("report",),
    "workflows.runs": ("backtest", "evaluate", "frontier", "solve", "sweep"),
    "workflows.studies": ("check", "export_mps"),
}

__all__ = [
    "BudgetShare", "EmberlineError", "GroupNorm", "InfeasibleError", "InputError", "Model", "Monitor",
    "NoPlanError", "Plan", "RatioCeiling", "ReliefShare", "Results", "RiskTradeOff", "ShedCeiling", "Study",
    "TotalShed", "VerificationError", "WeightedGroups", "WorstGroup", "ac_check", "backtest", "check", "demo",
    "download_texas", "download_wfpi", "evaluate", "export_mps", "frontier", "load_plan", "load_results",
    "load_study", "prepare", "report", "report_tables", "solve", "sweep", "write_example", "write_geojson",
]  # fmt: skip

hooks.html_of = lambda record: import_module(".reporting.notebook", __name__).html_of(record)
hooks.save_plan = lambda *arguments: import_module(".store.output", __name__).save_plan(*arguments)

if not TYPE_CHECKING:  # so that type checkers still flag a misspelt name

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
