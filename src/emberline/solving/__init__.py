"""The fast and the direct method."""

from emberline.solving.checks import check_options, check_problem
from emberline.solving.methods.direct import write_mps
from emberline.solving.search.investments import rule_of_thumb
from emberline.solving.state import Memory, Options, Progress
from emberline.solving.supervisor import solve_problem

__all__ = [
    "Memory",
    "Options",
    "Progress",
    "check_options",
    "check_problem",
    "rule_of_thumb",
    "solve_problem",
    "write_mps",
]
