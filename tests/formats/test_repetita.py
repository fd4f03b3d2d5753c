import re

import pytest

from ctrl.formats import load
from ctrl.model import Flow, InputError, Link

GRAPH = """\
NODES 3
label x y
Oslo 10.7 59.9
Bergen 5.3 60.4
Oslo 10.8 59.9

EDGES 3
label src dest weight bw delay
edge_0 0 1 10 1000000 4
edge_1 1 0 20 2400000 4
edge_2 1 2 5 1000 1
"""
DEMANDS = "DEMANDS 2\nlabel src dest bw\ndemand_0 0 2 1500\ndemand_1 1 1 7\n"


def test_names_are_kept_and_units_converted(write):
    scenario = load(write(GRAPH), write(DEMANDS, "demands"))
    assert scenario.network.links[1] == Link("edge_1", "Bergen", "Oslo", 2.4e9, 20, 0.004)
    assert scenario.network.node("Bergen").position == (5.3, 60.4)
    assert scenario.flows == (
        Flow("demand_0", "Oslo", "Oslo#2", 1.5e6),
        Flow("demand_1", "Bergen", "Bergen", 7e3),
    )
    assert "Oslo#2" in scenario.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("EDGES 3", "EDGES 4", "net:7: EDGES announces 4 rows, but 3 follow"),
        ("weight bw", "bw weight", "net:8: expected the columns label src dest weight bw delay"),
        ("5 1000 1", "5 1000", "net:11: expected label src dest weight bw delay, found 5 values"),
        ("5 1000 1", "0 1000 1", "net:11: the metric 0 is not from 1"),
        ("5 1000 1", "5 0 1", "net:11: link edge_2 has a capacity of zero"),
        ("edge_2 1 2", "edge_2 1 -1", "net:11: unknown node -1; nodes are numbered from 0 to 2"),
        ("edge_2", "edge_0", "net:11: link edge_0: a link has that name"),
        ("0 2 1500", "0 3 1500", "demands:3: unknown node 3"),
        ("1 1 7", "1 1 -7", "demands:4: the rate -7 is negative"),
        ("1 1 7", "1 1 nan", "demands:4: the rate 'nan' is not a number"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(write(GRAPH.replace(old, new)), write(DEMANDS.replace(old, new), "demands"))


def test_swapped_files_are_noticed(write):
    with pytest.raises(InputError, match="give the network first"):
        load(write(DEMANDS, "demands"), write(GRAPH))
