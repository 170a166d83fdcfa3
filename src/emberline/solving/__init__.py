"""The fast and the direct method."""

from emberline.solving.checks import check_options, check_problem
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.solving.methods.direct import write_mps
from emberline.solving.methods.scheduling import best_order, order_by_worth
from emberline.solving.search.investments import rule_of_thumb
from emberline.solving.state import Memory, Options, Progress, is_small
from emberline.solving.supervisor import solve_problem

__all__ = [
    "Dispatcher",
    "Memory",
    "Options",
    "Progress",
    "best_order",
    "check_options",
    "check_problem",
    "is_small",
    "order_by_worth",
    "rule_of_thumb",
    "solve_problem",
    "write_mps",
]
