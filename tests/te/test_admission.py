"""What the methods that keep within capacity have in common."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctrl.model import Constraints, Flow
from ctrl.model.generators import random_flows
from ctrl.model.generators.grid import grid_network
from ctrl.te import Admission, Control, Options, plan
from tests.support.graphs import SlowRouter, flows_in, networks, two_way
from tests.support.paths import loads_of, sid_kinds

IN_ORDER = [{"method": "min-delay"}, {"method": "least-congested"}]
in_order = pytest.mark.parametrize("way", IN_ORDER)
each_way = pytest.mark.parametrize("way", [*IN_ORDER, {"method": "min-delay", "admit": Admission.MOST}])


def lists(result):
    return [" ".join(map(str, flow.paths[0].segments)) if flow.admitted else None for flow in result.flows]


@each_way
@settings(max_examples=40)
@given(data=st.data(), network=networks(), kinds=sid_kinds, limit=st.integers(1, 3))
def test_lists_arrive_within_their_limits_and_overload_no_link(way, data, network, kinds, limit):
    flows, slow = data.draw(flows_in(network, 14)), SlowRouter(network)
    result = plan(network, flows, Options(**way, max_segments=limit, sids=kinds))
    for flow, paths, reason in result.flows:
        assert bool(paths) != bool(reason)
        for _, segments in paths:
            routes = slow.routes(flow.source, segments)
            assert {route[-1].target if route else flow.source for route in routes} == {flow.destination}
            assert len(segments) <= limit
            assert {segment.kind for segment in segments} <= kinds
    assert all(load <= link.capacity + 1e-9 for link, load in loads_of(slow, result.flows).items())


@in_order
def test_later_flows_have_no_say_in_the_admission_of_earlier_ones(way):
    network = grid_network(3, 3)
    flows = random_flows(network, "full", seed=1, load=1.5)
    admitted = [flow.admitted for flow in plan(network, flows, Options(**way)).flows]
    assert not all(admitted[:50])
    for count in (30, 50):
        assert [flow.admitted for flow in plan(network, flows[:count], Options(**way)).flows] == admitted[
            :count
        ]


@each_way
def test_a_link_may_be_filled_exactly_and_a_refusal_says_what_was_missing(way):
    flows = [Flow("fills", "A", "B", 10.0), Flow("huge", "A", "B", 11.0)]
    result = plan(two_way("AB"), flows, Options(**way))
    assert lists(result) == ["B", None]
    assert result.flows[1].reason.startswith("no path from A to B")
    assert result.flows[1].reason.endswith("had 11 bit/s free")


@in_order
def test_a_refusal_blames_the_segment_limit_where_that_is_the_cause(way):
    network, flows = two_way("AB BC AC"), [Flow(name, "A", "C", 8.0) for name in "fg"]
    assert lists(plan(network, flows, Options(**way))) == ["C", "B C"]
    assert "segment limit of 1" in plan(network, flows, Options(**way, max_segments=1)).flows[1].reason


@each_way
def test_where_no_path_can_be_forced_flows_share_the_equal_cost_ones(way):
    flows = [Flow(name, "A", "D", 6.0) for name in "fgh"]
    result = plan(two_way("AB BD AC CD"), flows, Options(**way, max_segments=1))
    assert Counter(lists(result)) == {"D": 2, None: 1}


@in_order
def test_pinned_and_constrained_flows_take_their_own_route_or_none(way):
    flows = [
        Flow("pinned", "A", "C", 6.0, path=("AB", "BC")),
        Flow("pinned too", "A", "C", 6.0, path=("AB", "BC")),
        Flow("via", "A", "C", 6.0, constraints=Constraints(via=("B",))),
        Flow("small", "A", "C", 4.0, constraints=Constraints(via=("B",))),
    ]
    result = plan(two_way("AB BC AC"), flows, Options(**way))
    assert lists(result) == ["B C", None, None, "B C"]
    assert "pinned path" in result.flows[1].reason
    assert "constraints" in result.flows[2].reason


@each_way
def test_an_interrupted_search_keeps_the_flows_that_it_has_admitted(way):
    network, control = grid_network(6, 6), Control()
    control.on_progress = lambda *_: setattr(control, "stopped", True)
    result = plan(network, random_flows(network, "full", seed=0), Options(**way), control)
    assert result.flows[0].admitted
    assert result.flows[-1].reason == "the search ended before its turn"
