"""The steps of a solve that differ between network models. Each model names the strategy that suits it."""

from collections.abc import Callable
from dataclasses import dataclass

from emberline.results.solution import GapShare
from emberline.solving.explaining import attribute_gap, no_ties, tie_ranges
from emberline.solving.methods.fast import solve_fast
from emberline.solving.methods.radial import solve_radial
from emberline.solving.search.polishing import polish_with_power_flow, polish_without_power_flow
from emberline.solving.state import Candidate, Run


@dataclass(frozen=True)
class Strategy:
    """`solve` is what `--method auto` does. The other steps follow it, under either method."""

    solve: Callable[[Run], None]
    polish: Callable[[Run], None]
    attribute_gap: Callable[[Run, Candidate], tuple[GapShare, ...]]
    tie_ranges: Callable[[Run, Candidate], dict[str, tuple[float, float]]]


STRATEGIES = {
    "power flow": Strategy(solve_fast, polish_with_power_flow, attribute_gap, tie_ranges),
    # The switching settles the shed, so an open gap lies in the investments alone, and no dispatches tie.
    "connectivity": Strategy(solve_radial, polish_without_power_flow, lambda run, plan: (), no_ties),
}
