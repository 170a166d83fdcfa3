"""Three circuits that stand alone. A project costs a tenth of its price a year, and has a mile for $7M.

circuit  cost  customer-hours  risk  people
S0         10           1,000     1  town
S1         20             100     2  town
S2         10             200     7  hills
"""

from dataclasses import replace

import numpy as np

from emberline.study import Economics
from tests.grids import tree_study


def three_circuits(**terms):
    study = tree_study(
        [-1] * 3,
        [100, 50, 10],
        cost=np.array([10.0, 20, 10]),
        records=[(0, 0, 10), (0, 1, 2), (0, 2, 20)],
        yearly_risk=np.array([1.0, 2, 7]),
        counts={"town": [100, 100, 0, 0], "hills": [0, 0, 100, 0]},
    )
    grid = replace(study.grid, buses=replace(study.grid.buses, name=(*study.segments.name, "Source")))
    return replace(study, grid=grid, economics=Economics(1, 0, 10, value_of_customer_hour=1500, **terms))
