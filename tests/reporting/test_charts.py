from itertools import combinations

import numpy as np

from emberline.reporting.figures import charts
from emberline.reporting.figures.picture import shortened, text_width


def test_groups_with_one_ratio_do_not_hide_each_other(monkeypatch):
    drawn, move = [], charts.moved
    monkeypatch.setattr(charts, "moved", lambda shape, point: drawn.append(point) or move(shape, point))
    ratios = (1.2, 0.3, 1.2, np.nan, 1.201)
    series = [charts.Series(str(slot), [ratio], slot) for slot, ratio in enumerate(ratios)]
    charts.dots(labels=["E-M6"], series=series, unit="Ratio", limit=1.1)
    assert len(drawn) == 4
    assert drawn[0][0] == drawn[2][0]
    assert all(np.hypot(*np.subtract(one, other)) >= 8 for one, other in combinations(drawn, 2))


def test_long_names_that_differ_only_at_their_ends_are_still_told_apart():
    labels = [shortened(f"goab_disswitch(r:p10udt4836-p10udt4858)p10u_{end}", 150) for end in (36337, 36335)]
    assert [(label[:4], label[-5:]) for label in labels] == [("goab", "36337"), ("goab", "36335")]
    assert max(map(text_width, labels)) <= 150
