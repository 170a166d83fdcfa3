"""A model is an objective and its policies. The paper's eleven are presets."""

from __future__ import annotations

from dataclasses import dataclass, field
from difflib import get_close_matches

from emberline.errors import InputError
from emberline.model.objectives import Objective, TotalShed, WorstGroup
from emberline.model.policies import BudgetShare, Policy, ReliefShare

BASELINE_MODEL = "BL-M0"


@dataclass(frozen=True)
class Model:
    """An objective and its policies. `name` labels the plan and its folder in a sweep."""

    objective: Objective = field(default_factory=TotalShed)
    policies: tuple[Policy, ...] = ()
    name: str = "custom"

    @property
    def is_baseline(self) -> bool:
        """Whether this is the no-budget model. No other model may take its name."""
        return self.name == BASELINE_MODEL


PRESETS = {
    model.name: model
    for model in (
        Model(TotalShed(), (), BASELINE_MODEL),
        Model(TotalShed(), (), "BL-M1"),
        Model(TotalShed(), (BudgetShare("cejst"),), "M2"),
        Model(TotalShed(), (ReliefShare("cejst"),), "M3"),
        Model(TotalShed(), (BudgetShare("svi"),), "M4"),
        Model(TotalShed(), (ReliefShare("svi"),), "M5"),
        Model(WorstGroup(), (), "E-M6"),
        Model(WorstGroup(), (BudgetShare("cejst"),), "E-M7"),
        Model(WorstGroup(), (ReliefShare("cejst"),), "E-M8"),
        Model(WorstGroup(), (BudgetShare("svi"),), "E-M9"),
        Model(WorstGroup(), (ReliefShare("svi"),), "E-M10"),
    )
}


def as_model(model: str | Model) -> Model:
    """The model itself, or the preset of that name."""
    if isinstance(model, Model):
        return model
    name = model.strip().upper()
    if name not in PRESETS:
        hint = "".join(f" Did you mean {near}?" for near in get_close_matches(name, PRESETS, n=1))
        raise InputError(f"There is no model {model!r}.{hint} The models are {', '.join(PRESETS)}.")
    return PRESETS[name]
