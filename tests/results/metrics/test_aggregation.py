from dataclasses import replace

import pytest
from pytest import approx

from emberline.errors import InputError
from emberline.results.metrics.aggregation import (
    index_correlations,
    index_coverage,
    missed_tracts,
    tract_risk,
)
from tests.reporting.valley import floats, plan_of, valley

STUDY = valley()


def with_tracts(**changes):
    return replace(STUDY, people=replace(STUDY.people, tracts=replace(STUDY.people.tracts, **changes)))


def test_a_tract_takes_half_the_risk_of_the_lines_into_its_substation():
    assert list(tract_risk(STUDY)) == [100, 100, 160]
    mill_at_formula = replace(
        STUDY.grid.buses, latitude=floats(30, 30, 30, 30), longitude=floats(-100, -99.8, -100.2, -100.2)
    )
    assert tract_risk(replace(STUDY, grid=replace(STUDY.grid, buses=mill_at_formula)))[2] == 162.5


def test_a_line_out_of_service_puts_no_tract_at_risk():
    assert list(tract_risk(valley(risk=((900, 150, 200, 5), (0, 50, 120, 0))))) == [100, 100, 160]


def test_correlations_are_pearson_s_over_tracts():
    found = index_correlations(STUDY).set_index("factor")["correlation"]
    assert found["median_income"] == approx(-(3**0.5) / 2)
    assert found["ignition_risk"] == approx(-0.5)
    assert found["west"] == approx(-found["east"]) == approx(-0.35 / (2 / 3 * 0.335) ** 0.5)


def test_a_missed_tract_is_high_on_all_three_and_flagged_by_nothing():
    (tract,) = missed_tracts(STUDY, "west").to_dict("records")
    assert (tract["tract"], tract["group_share"], tract["poverty_percentile"]) == ("C", 0.8, 50)
    assert missed_tracts(STUDY, "east").empty
    assert missed_tracts(with_tracts(values={"median_income": floats(30e3, 60e3, 90e3)}), "west").empty
    flagged = {**STUDY.people.tracts.counts, "cejst": floats(0, 0, 500)}
    assert missed_tracts(with_tracts(counts=flagged), "west").empty


def test_tracts_that_all_have_no_risk_are_not_high_in_it():
    assert missed_tracts(valley(risk=((0, 0, 0, 0),)), "west").empty


def test_coverage_of_people_and_of_shed():
    """With no budget each of SCRIPT's people loses 0.24 MWh, and each of FORMULA's 1.92."""
    table = index_coverage(plan_of(STUDY))
    assert list(table["people_covered"]) == approx([0.4, 0.6, 0])
    assert list(table["shed_covered"]) == approx([144 / 1200, 144 / 408, 0])


def test_a_study_without_tracts_is_told_what_to_give():
    with pytest.raises(InputError, match=r"people\.tracts"):
        index_correlations(replace(STUDY, people=replace(STUDY.people, tracts=None)))
