import pytest

from ctrl.model import InputError, Link
from ctrl.model.walk import follow
from tests.support.graphs import network_of

NETWORK = network_of(
    "ABC", [Link("rail", "A", "B", 1.0), Link("road", "A", "B", 1.0), Link("onward", "B", "C", 1.0)]
)


@pytest.mark.parametrize("steps", ["A road B C", "road C", "road onward", "A road B onward C"])
def test_nodes_and_links_may_be_mixed(steps):
    assert [link.name for link in follow(NETWORK, "A", steps.split())] == ["road", "onward"]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("B", "put one of rail, road between them"),
        ("C", "no link leads from A to C; A leads to B"),
        ("onward", "starts at B, but the path has reached A"),
        ("rail c", "unknown node 'c'; did you mean 'C'"),
    ],
)
def test_a_broken_path_is_explained(steps, message):
    with pytest.raises(InputError, match=message):
        follow(NETWORK, "A", steps.split())
