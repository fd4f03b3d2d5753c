import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctrl.formats import load
from ctrl.model import Flow, Path, PlannedFlow, Segment, SegmentKind
from ctrl.te import Options, plan
from tests.support.graphs import SlowRouter, flows_in, networks, two_way
from tests.support.shared import repetita


def via(flow, *nodes):
    return PlannedFlow(flow, (Path(1.0, tuple(Segment(SegmentKind.NODE, node) for node in nodes)),))


@settings(max_examples=50)
@given(st.data(), networks(max_nodes=5))
def test_a_lone_flow_gets_the_best_waypoint_that_there_is(data, network):
    slow = SlowRouter(network)
    for flow in data.draw(flows_in(network, max_flows=2)):
        ways = [via(flow, node, flow.destination) for node in network.node_index]
        peaks = [
            slow.max_utilization([way]) for way in ways if slow.routes(flow.source, way.paths[0].segments)
        ]
        found = plan(network, [flow], Options(max_segments=2)).summary.max_utilization
        assert found == pytest.approx(min(peaks, default=0))


@pytest.mark.parametrize(("max_segments", "utilization"), [(1, 1.2), (2, 0.9), (3, 0.6), (16, 0.6)])
def test_more_segments_reach_further_round_a_ring(max_segments, utilization):
    flows = [Flow("one", "A", "B", 6.0), Flow("two", "A", "B", 6.0)]
    result = plan(two_way("AB BC CD DA"), flows, Options(max_segments=max_segments))
    assert result.summary.max_utilization == pytest.approx(utilization)


def test_free_flows_make_way_for_a_pinned_one_and_no_other_is_steered():
    flows = [Flow("pinned", "A", "B", 7.0, ("AB",)), Flow("free", "A", "B", 6.0), Flow("idle", "B", "A", 1.0)]
    assert plan(two_way("AB BC CA"), flows).flows == (
        via(flows[0], "B"),
        via(flows[1], "C", "B"),
        via(flows[2], "A"),
    )


def test_geant_comes_close_to_its_bound_and_a_seed_repeats_the_plan():
    scenario = load("topohub:sndlib/geant")
    first, second = (plan(scenario.network, scenario.flows, Options(seed=7)) for _ in range(2))
    assert first.flows == second.flows
    assert (
        first.summary.max_utilization
        < 1.03 * first.summary.lower_bound
        < first.summary.shortest_path_utilization
    )


def test_a_limit_that_has_passed_leaves_the_shortest_paths():
    scenario = load("topohub:sndlib/geant")
    summary = plan(scenario.network, scenario.flows, Options(time_limit=1e-9)).summary
    assert summary.max_utilization == pytest.approx(summary.shortest_path_utilization)


@pytest.mark.parametrize("name", ["synth50", "rf3967"])
def test_balance_matches_the_peer(name):
    graph, demands, reference = repetita(name)
    scenario = load(graph, demands)
    utilization = plan(scenario.network, scenario.flows).summary.max_utilization
    assert reference["flow_bound"] - 1e-5 <= utilization <= 1.01 * reference["peer"]
