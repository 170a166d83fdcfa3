"""What one run on a study learns that the next can use."""

from __future__ import annotations

from dataclasses import dataclass, field

from emberline.model.investments import Decisions
from emberline.model.networks.base import Dispatch
from emberline.results.solution import RuleOfThumb
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.solving.dispatch.mixing import Prices
from emberline.study import Floats, Mask, Study


@dataclass(frozen=True, eq=False)
class Candidate:
    """Decisions with their best dispatch. `fractions` are the goal's, so the first is the total shed."""

    decisions: Decisions
    dispatch: Dispatch
    fractions: Floats
    value: float
    prices: Prices


@dataclass(frozen=True, eq=False)
class SearchedDay:
    """Where the search for a day's shutoffs stands.

    `question` tells apart the lines and weights that it was made for. `off` is no worse than the
    `judged` topologies, and a search from it with `futile_patience` or less finds nothing.
    """

    question: int
    off: Mask
    judged: frozenset[bytes] = frozenset()
    fitted: bool = False
    futile_patience: float = 0
    shakes: int = 0


@dataclass
class StudyMemory:
    """Nothing here can make a bound false: each item only chooses where to start or what to model."""

    dispatcher: Dispatcher
    cut_branches: dict[int, Mask] = field(default_factory=dict)
    searched: dict[int, SearchedDay] = field(default_factory=dict)
    finished: dict[bytes, Candidate] = field(default_factory=dict)
    rules_of_thumb: dict[tuple[float, str | None], RuleOfThumb | None] = field(default_factory=dict)
    _without: dict[str, StudyMemory] = field(default_factory=dict)

    def without(self, option: str) -> StudyMemory:
        """That of the runs which leave this option out, and so go as they would in a study without it."""
        return self._without.setdefault(option, StudyMemory(self.dispatcher))


class Memory:
    """Pass the same one to each run of a sweep. It starts afresh when it is given another study."""

    def __init__(self) -> None:
        self._kept: StudyMemory | None = None

    def of(self, study: Study) -> StudyMemory:
        if self._kept is None or self._kept.dispatcher.study is not study:
            self._kept = StudyMemory(Dispatcher(study))
        return self._kept
