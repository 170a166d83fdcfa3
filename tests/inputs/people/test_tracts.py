import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emberline.errors import InputError
from emberline.inputs.people import tracts as tracts_module
from emberline.inputs.people.tract_file import locate, refuse_lookalikes
from emberline.inputs.table import read_table
from tests.inputs.people.support import CENTRES, read, table, tract_ids, tracts, warned


@pytest.mark.parametrize(
    "form",
    [
        "06001400{}00",
        "6001400{}00",
        "6001400{}00.0",
        "1400000US06001400{}00",
        "'06001400{}00",
        '"6,001,400,{}00"',
    ],
)
def test_every_form_of_id_joins(tmp_path, form):
    counts = table([form.format(2), form.format(1)], hispanic=[20, 10])
    people, _ = read(tmp_path, {"centres.txt": CENTRES, "counts.csv": counts})
    assert people.tracts.id == ("06001400100", "06001400200")
    assert people.tracts.counts["hispanic"].tolist() == [10, 20]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": tracts(["4.8002E+10", "48001950401"])}, "row 2 .*scientific notation"),
        ({"a.csv": tracts(["01001020100", "1001020100"])}, "row 2 .*row 3 .*duplicate"),
        ({"a.csv": tracts([*tract_ids(2), "990010"])}, "row 4 .*not a tract id"),
        ({"a.csv": tracts(tract_ids(2), hispanic=[5, 1002])}, "row 3 .*larger than its population"),
        ({"a.csv": tracts(tract_ids(2), hispanic=0.25)}, "shares, not numbers of people"),
        ({"a.csv": tracts(tract_ids(2), hispanic=0)}, "no people in hispanic"),
        ({"a.csv": tracts(tract_ids(2), lat=-97, lon=30)}, "swapped"),
        ({"a.csv": tracts(tract_ids(2), lon=97)}, "west are negative"),
        ({"a.csv": tracts(tract_ids(2), cejst=0.4)}, "neither true nor false"),
        ({"a.csv": tracts(tract_ids(2), svi=[20, 90])}, "'svi'.*looks like a score"),
        ({"a.csv": table(tract_ids(2), population=5, hispanic=2)}, "no file gives the tracts' latitude"),
        ({"a.csv": "place,lat,lon,population\nx,30,-97,5\n"}, "no column holds the tract id"),
        ({"a.txt": CENTRES, "b.csv": table(["06001400100"], hispanic=1500)}, "larger than the population"),
        ({"a.txt": CENTRES, "b.csv": table(["48001400100"], hispanic=5)}, "100% of the people are unmatched"),
        (
            {"a.csv": tracts(tract_ids(2)), "b.csv": table(tract_ids(2), hispanic=7)},
            "different values of hispanic",
        ),
    ],
)
def test_refusals(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


def test_tracts_of_two_censuses_are_refused_but_a_few_renumbered_ones_are_not(tmp_path):
    old = tract_ids(50)

    def with_renumbered(count):
        new = [tract[:-2] + "01" for tract in old[:count]] + old[count:]
        return read(tmp_path, {"old.csv": tracts(old), "new.csv": table(new, cejst=1)})

    with pytest.raises(InputError, match=r"no row in new.csv.*\(30.0% of the people\).*2010 and 2020"):
        with_renumbered(15)
    people, sources = with_renumbered(1)
    assert people.population.sum() == pytest.approx(50_000)
    assert people.counts["cejst"].sum() == pytest.approx(49_000)
    assert warned(sources, "renumbered", "2.0% of the people", old[0])


def test_people_with_no_centre_are_not_lost_in_silence(tmp_path):
    ids = tract_ids(10)
    files = {
        "centres.csv": table(ids[:5], lat=30, lon=-97),
        "counts.csv": table(ids, population=9, hispanic=3),
    }
    with pytest.raises(InputError, match=r"no centre in centres.csv.*50.0% of the people"):
        read(tmp_path, files)


def test_a_missing_population_is_not_called_an_empty_tract(tmp_path):
    _, sources = read(tmp_path, {"a.csv": tracts(tract_ids(3), population=[1000, "", -999])})
    assert warned(sources, "no file gives their population: 2 tracts")
    assert not warned(sources, "no people live there")


def test_a_column_of_flags_is_not_one_person_a_tract(tmp_path):
    files = {"a.csv": tracts(tract_ids(2), rural=[1, 0], indigenous=[0, 1])}
    found = read(tmp_path, files)[0].tracts
    assert (list(found.counts), list(found.values)) == (["hispanic", "indigenous"], ["rural"])
    with pytest.raises(InputError, match="flags or shares"):
        read(tmp_path, files, groups=["rural"])
    people, _ = read(tmp_path, files, groups=["rural"], columns={"rural": {"share": "rural"}})
    assert people.tracts.counts["rural"].tolist() == [1000, 0]


def test_missing_codes_and_dressed_numbers(tmp_path):
    incomes = ['"$52,300"', '"250,000+"', '"2,500-"', -666666666, "-", 50000]
    text = tracts(tract_ids(6), median_income=incomes, hispanic=[-999, -888888888, "", 1, 2, 3])
    people, sources = read(tmp_path, {"a.csv": text}, income_bands=[50000, 90000, 100000])
    np.testing.assert_equal(
        people.tracts.values["median_income"], [52300, 250000, 2500, np.nan, np.nan, 50000]
    )
    assert people.tracts.counts["hispanic"].tolist() == [0, 0, 0, 1, 2, 3]
    assert warned(sources, "taken as 0", "hispanic (3)")
    assert {band: people.counts[band].sum() for band in people.income_bands} == pytest.approx(
        {"income_under_50000": 1000, "income_50000_to_90000": 2000, "income_100000_up": 1000}
    )


def test_an_income_of_zero_is_in_no_band(tmp_path):
    people, _ = read(tmp_path, {"a.csv": tracts(tract_ids(2), median_income=[0, 60000])})
    assert people.income_bands == ("income_50000_to_75000",)


def test_an_income_band_can_be_protected(tmp_path):
    text = tracts(tract_ids(2), median_income=[20000, 60000])
    people, _ = read(tmp_path, {"a.csv": text}, groups=["income_under_25000"])
    assert people.groups == ("income_under_25000",)
    assert people.counts["income_under_25000"].sum() == pytest.approx(1000)


def test_empty_and_distant_tracts_are_reported_and_only_loads_take_people(tmp_path):
    text = tracts(tract_ids(3), lat=[30.1, 30.1, 32], population=[1000, 0, 700], hispanic=[250, 0, 1])
    people, sources = read(tmp_path, {"a.csv": text}, has_load=[0, 0, 1], max_distance_km=50)
    assert people.population.tolist() == [0, 0, 1000]
    assert people.tracts.link_bus.tolist() == [2]
    assert warned(sources, "no people live there: 1 tract")
    assert warned(sources, "beyond 50 km", "1 tract with 700 people")
    people, sources = read(tmp_path, {"a.csv": text})
    assert people.population.sum() == pytest.approx(1700)
    assert warned(sources, "700 people", "max_distance_km")


def test_files_of_different_states_are_stacked_and_uncovered_states_left_out(tmp_path):
    east, west = tract_ids(2, "98"), tract_ids(3, "99")
    files = {"east.csv": tracts(east), "west.csv": tracts(west)}
    assert read(tmp_path, files)[0].tracts.id == (*east, *west)
    assert read(tmp_path, files, states=[98])[0].tracts.id == tuple(east)
    people, sources = read(tmp_path, files | {"index.csv": table(west, cejst=1)})
    assert people.tracts.id == tuple(west)
    assert warned(sources, "index.csv does not cover state 98", "2,000 people")


def test_a_mapped_population_comes_before_any_other(tmp_path):
    files = {"a.csv": tracts(tract_ids(1)), "b.csv": table(tract_ids(1), residents=2000)}
    found = read(tmp_path, files, columns={"population": "residents"})[0].tracts
    assert (found.population[0], found.counts["hispanic"][0]) == (2000, 500)


def test_zones_that_are_not_census_tracts_through_a_mapping(tmp_path):
    text = "ward,y,x,heads,elders %,noise\nNorth,30.2,-97,400,25,9999\nSouth,30,-97,100,50,9999\n"
    columns = {"tract": "ward", "latitude": "y", "longitude": "x", "population": "heads"}
    people, _ = read(
        tmp_path, {"a.csv": text}, columns=columns | {"old": {"percent": "elders %"}}, groups=["old"]
    )
    assert people.tracts.id == ("North", "South")
    assert list(people.counts) == ["old"]
    assert people.counts["old"].sum() == pytest.approx(150)


def test_the_cache_gives_the_same_result_and_follows_content_and_keys(tmp_path, monkeypatch):
    monkeypatch.setattr(tracts_module, "WORTH_CACHING_BYTES", 0)
    files = {"a.csv": tracts(tract_ids(2), population=[1000, 0], hispanic=[250, 0], median_income=30000)}
    first, first_sources = read(tmp_path, files)
    with monkeypatch.context() as patch:
        patch.delattr(tracts_module, "read_tract_file")
        again, sources = read(tmp_path, files)
    assert (sources.warnings, sources.assumptions) == (first_sources.warnings, first_sources.assumptions)
    np.testing.assert_equal(vars(again.tracts), vars(first.tracts))
    assert read(tmp_path, files, weights="distance")[0].population[0] < first.population[0]
    assert read(tmp_path, files, has_load=[0, 1, 1])[0].population[0] == 0
    assert read(tmp_path, {"a.csv": tracts(tract_ids(2))})[0].population.sum() == pytest.approx(2000)


PIECES = [
    "",
    ",",
    "\n",
    '"',
    "-",
    "0",
    "9",
    "e9",
    ".",
    "x",
    "%",
    "nan",
    "inf",
    "1e308",
    "-999",
    "é",
    "\0",
    "TRUE",
]
VALID = {
    "a.txt": CENTRES,
    "b.csv": table(["06001400100", "06001400200"], hispanic=[5, 6], cejst=[0, 1], median_income=[3e4, 8e4]),
    "c.csv": "FIPS,E_TOTPOP,E_POV,RPL_THEME1,RPL_THEME2,RPL_THEME3,RPL_THEME4\n"
    "6001400100,900,90,0.1,0.8,0.2,0.3\n6001400200,1900,80,0.1,0.2,-999,0.4\n",
    "buses.csv": "bus,population,hispanic,svi\n1,100,10,100\n2,50.5,5,0\n",
}


@settings(max_examples=120)
@given(st.sampled_from(list(VALID)), st.integers(0, 200), st.integers(0, 40), st.sampled_from(PIECES))
def test_any_mutation_gives_sound_people_or_an_input_error(tmp_path_factory, name, place, cut, piece):
    text = VALID[name]
    place %= len(text)
    files = VALID | {name: text[:place] + piece + text[place + cut**2 // 40 :]}
    keys = {"table": name} if name == "buses.csv" else {"tracts": list(VALID)[:3]}
    try:
        people, _ = read(tmp_path_factory.mktemp("mutant"), files, **keys)
    except InputError as error:
        assert all(problem.endswith((".", "?")) for problem in error.problems)
    else:
        assert np.isfinite(people.population).all()
        assert all(
            ((count >= 0) & (count <= people.population + 1e-6)).all() for count in people.counts.values()
        )


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_people_with_a_point_for_thousands_are_not_read_as_decimals(tmp_path, delimiter):
    def population(*cells):
        text = tracts(tract_ids(2), population=list(cells), hispanic=2).replace(",", delimiter)
        return read(tmp_path, {"a.csv": text})[0].tracts.population.tolist()

    with pytest.raises(InputError, match=r"'population', row 2 .*2\.941.*thousands"):
        population("2.941", "870")
    assert population("2.941", "870.5") == [2.941, 870.5]
    assert population("2.941", "1870") == [2.941, 1870]


@pytest.mark.parametrize(
    "tract",
    [
        *("06001400100", "06111000100", "06005000101", "08031000102", "09001010101"),
        *("01001020100", "01101000100", "02020000101", "02198940100", "02290000100"),
        *("04013010101", "04017940008", "05001480100", "05119000500", "05143110100"),
    ],
)
def test_block_groups_that_all_lost_their_zero_are_added_up(tmp_path, tract):
    found = read(tmp_path, {"a.csv": tracts([tract[1:] + "1", tract[1:] + "2"])})[0].tracts
    assert (found.id, found.population.tolist()) == ((tract,), [2000])


def test_american_samoas_tracts_are_not_californias_block_groups(tmp_path):
    ids = ("60010950100", "60050951201")
    assert read(tmp_path, {"a.csv": tracts(ids)})[0].tracts.id == ids


def test_no_real_tract_is_taken_for_a_block_group(shared):
    table = read_table(shared / "data" / "people" / "uscb_2010_centers_of_population_tract.csv")
    rows = locate(table, (), census_only=True)
    refuse_lookalikes(rows.tracts, table.numbers("latitude"), table.numbers("longitude"), "centres")
    assert (rows.by_block_group, len(set(rows.tracts))) == (False, len(table))


def test_block_groups_that_could_be_tracts_follow_the_rest_of_their_file(tmp_path):
    found = read(tmp_path, {"a.csv": tracts(["40131101001", "40130101011"])})[0].tracts
    assert found.id == ("04013010101", "04013110100")


@pytest.mark.parametrize(
    ("id", "state", "there", "namesake"),
    [
        ("40019426001", "Arizona", (36.8, -109.5), (34.2, -97.2)),
        ("51059501001", "Arkansas", (35.0, -92.8), (38.8, -77.3)),
    ],
)
def test_a_block_group_that_could_be_a_tract_is_known_by_its_place(tmp_path, id, state, there, namesake):
    def read_at(place):
        return read(tmp_path, {"a.csv": tracts([id], lat=place[0], lon=place[1])}, places=[place])[0]

    with pytest.raises(InputError, match=rf"a\.csv: {id} .* lie in {state}.* leading zero"):
        read_at(there)
    assert read_at(namesake).tracts.id == (id,)


@pytest.mark.parametrize(
    "ids",
    [["48453000101", "484530001011", "484530001012"], ["10010201001", *tract_ids(12)]],
    ids=["a tract among block groups", "a block group among tracts"],
)
def test_tracts_and_block_groups_in_one_column_are_refused(tmp_path, ids):
    with pytest.raises(InputError, match=rf"row 2 \('{ids[0]}'\): tracts and block groups are mixed"):
        read(tmp_path, {"a.csv": tracts(ids)})


@pytest.mark.parametrize(
    ("number_format", "held", "expected"),
    [
        ("0%", [0.45, 0.07, 1, 0.00125], [45, 7, 100, 0.125]),
        ('#,##0.0%_);[Red](0.0%);"-"', [0.45, -0.07, 12.5, 0], [45, -7, 1250, 0]),
        ('0"%"', [45, 7, 100, 0.5], [45, 7, 100, 0.5]),
        ("0.0\\%", [45, 7, 100, 0.5], [45, 7, 100, 0.5]),
        ("0.00_%", [0.45, 0.07, 1, 0], [0.45, 0.07, 1, 0]),
    ],
)
def test_a_workbooks_value_is_the_percent_that_it_shows(tmp_path, number_format, held, expected):
    ids, book = tract_ids(4), openpyxl.Workbook()
    book.active.append(["geoid", "burden"])
    for row, cells in enumerate(zip(ids, held, strict=True), 2):
        book.active.append(cells)
        book.active.cell(row, 2).number_format = number_format
    book.save(tmp_path / "b.xlsx")
    keys = {"tracts": ["a.csv", "b.xlsx"], "columns": {"burden": {"value": "burden"}}}
    assert read(tmp_path, {"a.csv": tracts(ids)}, **keys)[0].tracts.values["burden"].tolist() == expected


@pytest.mark.parametrize("kind", ["value", "percent"])
def test_a_bare_fraction_among_percents_is_refused(tmp_path, kind):
    files = {"a.csv": tracts(tract_ids(4), burden=["45%", 0.3, 0, 12])}
    with pytest.raises(InputError, match=r"'burden', row 3 \('0.3'\): ambiguous"):
        read(tmp_path, files, columns={"burden": {kind: "burden"}})
