"""A made-up season of two weeks, whose answers can be worked out on paper."""

import numpy as np

from tests.grids import HIGH, line, tiny_study

DAYS = 14  # two whole weeks, as 1 July 2030 is a Monday


def season(**changes):
    """Three towns, of 10, 20 and 40 MW. The first is cut off on 6 days, the second on 2, and all on one more.

    In the first week that costs 960, 0 and 0 MWh. In the second it costs 720, 1,440 and 960.
    """
    cut_off = ([0, 1, 2, 3, 7, 8, 13], [10, 11, 13], [13])
    lines = [line(0, bus + 1, risk=HIGH * np.isin(range(DAYS), days)) for bus, days in enumerate(cut_off)]
    counts = {"near": [50, 100, 0, 0], "far": [50, 0, 100, 100], "cejst": [0, 100, 100, 0]}
    return tiny_study([30, 10, 20, 40], {0: 200}, lines, counts=counts, factors=[(1.0,)] * DAYS, **changes)
