from itertools import combinations

import numpy as np
import pytest

from emberline.reporting import charts
from emberline.reporting.drawing import shortened, text_width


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


@pytest.mark.parametrize(
    ("values", "percent", "labels"),
    [
        ([0.1 + 0.2], True, "0% 10% 20% 30%"),
        ([12], False, "0 2.5 5 7.5 10 12.5"),
        ([-3, 7], False, "\N{MINUS SIGN}4 \N{MINUS SIGN}2 0 2 4 6 8"),
        ([2.2e6], False, "0M 0.5M 1M 1.5M 2M 2.5M"),
        ([np.nan], True, "0% 0.2% 0.4% 0.6% 0.8% 1%"),
    ],
)
def test_an_axis_covers_its_values_with_round_ticks(values, percent, labels):
    axis = charts.Axis.over(values, 0, 100, percent=percent)
    assert [text for _, text in axis.tick_labels] == labels.split()


@pytest.mark.parametrize("values", [[-0.03, -0.01], [-0.03, 0.01]])
def test_a_curve_has_room_for_negative_values(values):
    picture = charts.points(x=values, y=values, labels=["first", "last"], units=("Across", "Up"))
    first, last = (mark for mark in picture.marks if getattr(mark, "text", "") in ("first", "last"))
    assert first.x < last.x and first.y > last.y
    ticks = charts.Axis.over(values, 0, 100, percent=True, zero=False).ticks
    assert ticks[0] < values[0] and values[1] < ticks[-1]
