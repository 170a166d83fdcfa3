"""The numbers that several parts of the solver share. One that serves a single module stands in it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """What counts as nothing, in MW, prices or relative terms. The proofs hold only up to these."""

    zero: float = 1e-9  # HiGHS itself drops smaller entries.
    tie: float = 1e-8  # Prices or values this close are equal: it is above the noise in the duals.
    feasible: float = 1e-7  # HiGHS lets a row be missed by this, a tenth of what verification allows.
    noise: float = 1e-6  # An overload, a flow or a distance from an integer this small is rounding.
    rough: float = 1e-4  # This is close enough for a dispatch that only steers the search.
    loose: float = 1e-3  # This is close enough for a knapsack that proposes lines, or for choosing cuts.
    cost_units: float = 1e3  # Costs are scaled up by this, to keep small ones above the solver's tolerance.


@dataclass
class Tuning:
    """How hard to try. These change the time and the gap, and can never make a bound false."""

    # Work is worth doing if it gains one of these shares of the gap. The dearer it is, the larger.
    coarse: float = 1 / 3
    fine: float = 1 / 10
    slight: float = 1 / 30
    minute: float = 1 / 200

    # Up to these sizes, taking a thing whole is quicker than being clever about it.
    few_choices: int = 40
    few_buses: int = 150  # or branches
    few_switches: int = 300  # on a day
    few_bus_periods: int = 20_000

    batch: int = 32  # Rows or columns that a lazy LP gains in a round.
    rounds: int = 120  # Any generation of rows or columns ends here. It nearly always converges far sooner.
    shortlist: int = 110  # Lines that get a close look, after a rough one at all of them.
    quick_nodes: int = 300  # A MILP that proves nothing stops here.
    unattended_node_rows: int = 50_000_000  # With no time limit, a proof stops at this many nodes times rows.
    patience: int = 25  # Toggles that may fail in a row.
    short_patience: int = 4  # Exchanges that may, or toggles where a quick answer will do.
    tries: int = 12  # Rounds, prices or sets of lines that are tried before a heuristic gives up.
    bands: int = 4  # A few clusters of periods, which stand for a day well enough.
    cached: int = 8  # Factorisations or schedules that are kept: a week's, and one more.
    cache_bytes: float = 200e6  # The memory for dispatched days, and for the bases of waiting nodes.


TOLERANCE, TUNING = Tolerances(), Tuning()
