"""The fast and the direct method."""

from emberline.solving.checks.arguments import check_options, check_problem
from emberline.solving.methods.mps import write_mps
from emberline.solving.search.rule_of_thumb import rule_of_thumb
from emberline.solving.state.memory import Memory
from emberline.solving.state.options import Options, Progress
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
