import json

import pytest

from tests.inputs.cases import RAW, read, said, with_case


def raw(revision, **sections):
    """Three buses, a line and a transformer, with no comment to name any section."""
    old, new = revision < 31, revision >= 34
    rates = "90" + ",0" * (11 if new else 2)
    line = f"{rates},0,0,0,0"
    control = f"0,0,{'0,' * (revision >= 35)}1.1,0.9,1.1,0.9,33"
    records = {
        "bus": "\n".join(
            f"{k},'B{k}',230,{3 - k // 2}," + ("0,0,7,1,1.0,0.0,1" if old else "7") for k in (1, 2, 3)
        ),
        "load": "2,'1',1,1,1,50\n3,'1',1,1,1,30",
        "generator": f"1,'1',0,0,0,0,1,0,{'0,' * (revision >= 35)}100,0,1,0,0,1,1,100,200,10",
        "branch": f"1,2,'1',0,0.1,0,{'North,' * new}{line},1\n1,2,'2',0,0.1,0,{',' * new}{line},0",
        "transformer": f"2,3,0,'T'\n0,0.2\n1.05,0,0,{rates},{control},4\n1",
        "correction": "4,1.0,1,0\n1.1,3,0,0,0,0" if new else "4,1.0,1,1.1,3,0,0",
    } | sections
    order = ["system"] * new + ["bus", "load"] + ["shunt"] * (not old) + ["droop"] * (revision == 36)
    order += ["generator"] + ["ratings"] * (revision == 36) + ["branch"] + ["switch"] * new
    order += ["transformer", "area", "dc", "vsc"] + ["switched"] * old + ["correction", "multi-terminal"]
    order += ["sections", "zone", "transfer", "owner", "facts"] + [
        "switched",
        "gne",
        "motor",
        "substation",
    ] * new
    heading = f"0, 100.0 / PSS/E-{revision}.0" if old else f"0, 100.0, {revision}"
    return f"{heading}\n\n\n" + "".join(f"{records.get(name, '')}\n0\n" for name in order) + "Q\n"


@pytest.mark.parametrize("revision", range(29, 37))
def test_every_revision_gives_the_same_grid(triangle, revision):
    case = read(triangle, "case.raw", raw(revision))
    assert case.buses["area"].tolist() == [7, 7, 7]
    assert case.loads["p"].tolist() == [50, 30]
    assert (case.generators["pmin"].tolist(), case.generators["pmax"].tolist()) == ([10], [200])
    assert case.branches["in_service"].tolist() == [1, 0, 1]
    assert case.branches["rate_a"].tolist() == [90, 90, 90]
    assert case.branches["x"] == pytest.approx([0.1, 0.1, 0.4])  # the table's factor is 2 at a ratio of 1.05
    assert case.branch_names == (
        "North" if revision >= 34 else "1-2 circuit 1",
        "1-2 circuit 2",
        "2-3 circuit T",
    )
    assert not case.warnings


def test_another_revision_is_refused(triangle):
    assert "revision 37" in with_case(triangle, "case.raw", raw(37)).refusal()


@pytest.mark.parametrize("record", ["1", "1,'1',50", "1,'1',,,,,,,,,,,,,,,,0", "1 '1' 50 / 0,0"])
def test_a_field_that_is_left_out_takes_its_default(triangle, record):
    units = read(triangle, "case.raw", raw(33, generator=record)).generators
    assert (units["pmax"].tolist(), units["in_service"].tolist()) == ([9999], [1])


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"branch": "1,2,'1',0"}, "no XPU"),
        ({"load": "2,'1',1,1,1,lots"}, "line 8: PL is 'lots'"),
        ({"load": "0,'1',1,1,1,5"}, "0 is not a bus number"),
        ({"transformer": "2,3,0\n0,0.2"}, "needs 4 lines"),
    ],
)
def test_a_bad_record_is_refused_by_line(triangle, sections, message):
    assert message in with_case(triangle, "case.raw", raw(33, **sections)).refusal()


def test_a_correction_table_by_angle(triangle):
    shifter = "2,3,0\n0,0.2\n1,0,-15,0,0,0,3,0,30,-30,1,0,33,4\n1"
    case = read(triangle, "case.raw", raw(33, transformer=shifter, correction="4,-30,2,0,1,30,2"))
    assert case.branches["x"][2] == pytest.approx(0.3)
    assert "control of the flow" in said(case)


def test_a_correction_table_on_one_of_three_windings(triangle):
    text = RAW.replace("1.0,0,0,60,0,0", "1.0,0,0,60,0,0,0,0,1.1,0.9,1.1,0.9,33,2")
    case = read(triangle, "case.raw", text.replace("Q", "0\n2,0.9,1,1.1,3\n0\nQ"))
    assert case.branches["x"] == pytest.approx([0.1, 0.075, 0.05, 0.175])


@pytest.mark.parametrize(("running", "mw"), [(1, 38), (0, 50)])
def test_distributed_generation(triangle, running, mw):
    load = f"2,'1',1,1,1,50,0,0,0,0,0,1,1,0,12,0,{running}"
    assert read(triangle, "case.raw", raw(35, load=load)).loads["p"].tolist() == [mw]


def test_revision_36_has_rating_sets_and_bypassed_lines(triangle):
    line = f"1,2,'1',0,-0.1,0,'',{'0,' * 16}1,1,1,0.0,1,1.0"
    text = raw(36, ratings="'SF6','Puffer',75", switch="1,3,'@1',0.0001,'SF6',1", branch=line)
    branches = read(triangle, "case.raw", text).branches
    assert (branches["x"][0], branches["rate_a"][-1]) == (0, 75)


def test_all_equipment_that_is_left_out_is_named(triangle):
    others = {"multi-terminal": "'M',3,4,4,1", "facts": "'F',1,2", "gne": "'G','model'", "motor": "2,'1',1"}
    case = read(triangle, "case.raw", raw(35, area="7,1,25", transfer="7,8,'A',5", correction="", **others))
    for named in (
        "MULTI-TERMINAL",
        "FACTS",
        "GNE",
        "INDUCTION",
        "TRANSFER",
        "Area 7",
        "no correction table 4",
    ):
        assert named in said(case)


def station(closed, nodes):
    """Bus 2 as two nodes and a breaker. `nodes` are those of its load, its two lines and its transformer."""
    ends = ("'L','1'", "'B',1,'1'", "'B',1,'2'", "'2',3,'T'")
    terminals = "\n".join(f"2,{node},{end}" for node, end in zip(nodes, ends, strict=True))
    records = f"5,'S',31.5,-100.5\n1,'N1',2\n2,'N2',2\n0\n1,2,'1','CB',2,{closed}\n0\n{terminals}\n0"
    return raw(34, substation=records, branch="1,2,'1',0,0.1\n1,2,'2',0,0.1")


@pytest.mark.parametrize(
    ("closed", "nodes", "in_service", "to_bus", "load"),
    [
        (1, "1121", [True, True, True], [2, 2, 3], [0, 50, 30]),
        (0, "1121", [True, False, True], [2, 3], [0, 50, 30]),
        (0, "2111", [True, True, True], [2, 2, 3], [0, 0, 30]),
        (0, "2211", [True, True, True], [2, 4, 3], [0, 50, 30, 0]),
    ],
    ids=["closed", "line cut off", "load cut off", "bus split"],
)
def test_substation_breakers(triangle, closed, nodes, in_service, to_bus, load):
    study = with_case(triangle, "case.raw", station(closed, nodes)).load()
    buses, branches = study.grid.buses, study.grid.branches
    assert branches.in_service.tolist() == in_service
    assert buses.id[branches.to_bus[branches.in_service]].tolist() == to_bus
    assert buses.load.tolist() == load
    assert any("open substation switches" in warning for warning in study.warnings) == (not closed)


def test_a_bus_takes_its_substations_place(triangle):
    buses = read(triangle, "case.raw", station(1, "1111")).buses
    assert (buses["latitude"][1], buses["longitude"][1]) == (31.5, -100.5)


def test_a_terminal_of_unknown_equipment_is_refused(triangle):
    text = station(0, "1121").replace("'B',1,'2'", "'B',1,'9'")
    assert "no such equipment" in with_case(triangle, "case.raw", text).refusal()


@pytest.mark.parametrize("name", ["case.rawx", "case.json"])
def test_rawx_with_few_fields(triangle, name):
    def table(fields, *data):
        return {"fields": fields.split(), "data": list(data)}

    network = {
        "caseid": table("sbase rev", 200, 35),
        "bus": table("name ibus ide", ["O'Hare", 1, 3], ["B", 2, None], ["C", 3, 1]),
        "load": table("ibus pl novel", [2, 50, 1]),
        "generator": table("ibus", [1]),
        "acline": table("ibus jbus xpu rate1", [1, 2, 0.1, 90]),
        "transformer": table("ibus jbus x1_2 wdg1rate1 tab1", [2, 3, 0.2, 80, 1]),
        "impcor": table("itable tap refact imfact", [1, 0.9, 1, 0], [1, 1.1, 2, 0]),
        "twotermdc": table("name mdc setvl vschd ipr ipi", ["A", 1, 40, 500, 1, 3], [2, 2, 50, 500, 2, 3]),
        "vscdc": table("name", ["V"]),
    }
    case = read(triangle, name, json.dumps({"network": network}))
    assert (case.base_mva, case.names[0], case.generators["pmax"][0]) == (200, "O'Hare", 9999)
    assert case.branches["x"] == pytest.approx([0.1, 0.3])
    assert case.branches["rate_a"].tolist() == [90, 80]
    assert case.links["pmax"].tolist() == [40, 25]
    assert "load (novel), vscdc (1)" in said(case)


def test_a_record_that_is_given_twice_is_named(triangle):
    text = raw(
        33, load="2,'1',1,1,1,50\n2,'2',1,1,1,5\n2,'1',1,1,1,50", branch="1,2,'1',0,0.1\n2,1,'1',0,0.1"
    )
    warnings = said(read(triangle, "case.raw", text))
    assert "Load '1' at 2: it has several records" in warnings
    assert "Branch '1' at 1-2: it has several records" in warnings
