import json

import pytest

from ctrl.formats import load
from ctrl.model import Flow, InputError
from ctrl.model.walk import as_links, follow

LINKS = """[
  ["1", "2", {"id": "7", "capacity": 60.0, "allocated": 0, "flows": [], "view": "Data"}],
  ["2", "1", {"id": "2", "capacity": 40}]
]"""
CATALOGUE = """{
  "9": ["1", "2", {"id": "9", "in": {"size": 0.5, "path": []}, "out": {"size": 1.5, "type": "vll"}}],
  "10": ["2", "1", {"out": {"size": 2e-3}}]
}"""


def test_links_are_directed_and_keep_their_ids_even_where_a_node_has_the_same(write):
    scenario = load(write(LINKS))
    links = [(link.name, link.source, link.target, link.capacity) for link in scenario.network.links]
    assert links == [("7", "1", "2", 60e6), ("2", "2", "1", 40e6)]
    assert [link.name for link in follow(scenario.network, "1", ["2", "1"])] == ["7", "2"]
    assert [link.name for link in as_links(scenario.network, "2", ["2", "7"], "2")] == ["2", "7"]


def test_an_entry_is_a_flow_out_and_a_flow_in(write):
    flows = load(write(LINKS), write(CATALOGUE, "flows")).flows
    assert flows == (
        Flow("9/out", "1", "2", 1.5e6),
        Flow("9/in", "2", "1", 5e5),
        Flow("10/out", "2", "1", 2e3),
    )


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"capacity": 40', '"capacity": 0', "net:3: capacity: .*carries nothing"),
        ('["2", "1", {"id"', '["2", "2", {"id"', "net:3: a link from 2 to itself"),
        ('"id": "2"', '"id": "7"', "net:3: link 7: a link has that name"),
        ('"size": 2e-3', '"size": -1', "flows:3: size: .*negative"),
        ('"size": 2e-3', '"rate": 1', "flows:3: the key 'size' is missing"),
        ('{"out": {"size": 2e-3}}', "{}", "flows:3: .*needs the key 'out'"),
        ('"10": ["2"', '"10": ["3"', "flows:3: flow 10/out: unknown node '3'"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, right, wrong, message):
    with pytest.raises(InputError, match=message):
        load(write(LINKS.replace(right, wrong)), write(CATALOGUE.replace(right, wrong), "flows"))


def test_the_file_of_nodes_points_to_the_file_of_links(write):
    with pytest.raises(InputError, match=r"give the \.links\.json"):
        load(write(json.dumps([["1", {"city": "Ghent"}]])))
