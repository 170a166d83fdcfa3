import pytest

from tests.inputs.studies import Folder

RECORDED = """[grid]
segments = "segments.csv"

[horizon]
start = 2020-06-15
days = 4

[outages]
table = "shutoffs.csv"

[people]
table = "customers.csv"
groups = ["medical"]
"""


@pytest.fixture
def recorded(tmp_path):
    """Trunk feeds Hill, which feeds 0401. Vale 1102 is a circuit of its own."""
    folder = Folder(tmp_path).write("study.toml", RECORDED)
    folder.write(
        "segments.csv",
        "segment,parent,miles,customers\nHill,Trunk,2,40\nTrunk,,1.5,100\n0401,Hill,4,10\nVale 1102,,3,50\n",
    )
    folder.write(
        "shutoffs.csv",
        "date,segment,customers,hours\n2020-06-15,Hill,40,6\n2020-06-15,0401,10,8\n2020-06-15,0401,5,2\n"
        "2020-06-17,Vale 1102,50,24\n2019-01-01,Trunk,100,1\n",
    )
    people = "segment,population,medical\nTrunk,100,5\nHill,40,4\n0401,10,3\nVale 1102,50,0\n"
    return folder.write("customers.csv", people)


@pytest.fixture
def at_risk(recorded):
    risk = '[risk]\ntable = "risk.csv"\ncap = 100\nhigh = 50'
    recorded.edit("study.toml", '[outages]\ntable = "shutoffs.csv"', risk).edit("study.toml", "= 4", "= 2")
    return recorded.write("risk.csv", "date,segment,risk\n2020-06-15,Hill,60\n2020-06-16,0401,20\n")
