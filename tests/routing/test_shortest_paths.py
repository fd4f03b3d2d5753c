import pytest
from hypothesis import given

from ctrl.model import Segment, SegmentKind
from ctrl.routing import ShortestPaths
from tests.support.graphs import SlowRouter, every_segment, networks, two_way


@given(networks())
def test_both_forms_of_the_rules_agree_with_the_slow_router(network):
    paths, slow = ShortestPaths(network), SlowRouter(network)
    for segment in every_segment(network):
        shares = {}
        for node in network.node_index:
            expected = slow.next_links(node, segment)
            assert list(paths.next_links(node, segment)) == expected
            shares |= {link: 1 / len(expected) for link in expected}
        assert list(paths.splits(segment)) == [shares.get(link, 0) for link in network.links]


@pytest.mark.parametrize(
    ("node", "segment", "links"),
    [
        ("A", Segment(SegmentKind.NODE, "D"), ["AB", "AC"]),
        ("A", Segment(SegmentKind.DIRECT, "D"), ["AD"]),
        ("E", Segment(SegmentKind.DIRECT, "D"), ["EA"]),
        ("A", Segment(SegmentKind.ADJACENCY, "AD"), ["AD"]),
        ("B", Segment(SegmentKind.ADJACENCY, "AD"), []),
        ("D", Segment(SegmentKind.DIRECT, "D"), []),
        ("X", Segment(SegmentKind.NODE, "D"), []),
    ],
)
def test_each_kind_of_segment_picks_its_links(node, segment, links):
    paths = ShortestPaths(two_way("AB AC BD CD AD EA XY", AD=9))
    assert [link.name for link in paths.next_links(node, segment)] == links
    assert paths.end(segment) == "D"
