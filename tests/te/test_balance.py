from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctrl.formats import load
from ctrl.model import Flow, Path, PlannedFlow, Segment, SegmentKind
from ctrl.routing import ShortestPaths
from ctrl.te import Options, plan
from ctrl.te.balance import kernels
from ctrl.te.balance.search import next_hops
from tests.support.graphs import SlowRouter, flows_in, networks, two_way
from tests.support.shared import repetita


def via(flow, *nodes):
    return PlannedFlow(flow, (Path(1.0, tuple(Segment(SegmentKind.NODE, node) for node in nodes)),))


@given(networks(), st.integers(0, 99))
def test_pair_costs_agree_with_the_slow_router(network, seed):
    slow, names = SlowRouter(network), list(network.node_index)
    price = np.random.default_rng(seed).random(len(network.links))
    cost_to = np.empty((len(names), len(names)))
    kernels.price_pairs(next_hops(ShortestPaths(network)), price, cost_to)
    for (row, destination), (column, source) in product(enumerate(names), repeat=2):
        loads = slow.loads([via(Flow("unit", source, destination, 1.0), destination)])
        expected = price @ loads if destination in slow.distance[source] else np.inf
        assert cost_to[row, column] == pytest.approx(expected)


@given(st.data(), networks(), st.integers(2, 5))
def test_the_kernels_keep_loads_routes_and_strain_in_step(data, network, max_segments):
    slow, index, names = SlowRouter(network), network.node_index, list(network.node_index)
    flows = [
        Flow(link.name, link.source, link.target, data.draw(st.integers(1, 20))) for link in network.links[:6]
    ]
    stops = np.zeros((len(flows), max_segments + 1), np.int32)
    stops[:, :2] = [(index[flow.source], index[flow.destination]) for flow in flows]
    routes = kernels.Routes(
        stops, np.ones(len(flows), np.int32), np.array([float(flow.rate) for flow in flows])
    )

    def true_loads():
        lists = [
            [names[stop] for stop in row[1 : depth + 1]]
            for row, depth in zip(stops, routes.depth, strict=True)
        ]
        return np.array(
            slow.loads(via(flow, *nodes) for flow, nodes in zip(flows, lists, strict=True)), float
        )

    def strain():
        return np.exp(3 * (true_loads() / links.capacity - 1))

    paths, random = ShortestPaths(network), np.random.default_rng(0)
    hops, links = next_hops(paths), kernels.Links(paths.graph.capacity, true_loads())
    state = hops, routes, links, kernels.new_scratch(len(names), len(network.links))
    cost_to, waypoints = np.empty((len(names), len(names))), np.tile(np.arange(len(names), dtype=np.int32), 2)
    tried = np.tile(np.arange(len(flows), dtype=np.int32), 10)
    for _ in range(3):
        before = strain()
        kernels.price_pairs(hops, before / links.capacity, cost_to)
        assert kernels.price_routes(routes, cost_to).sum() == pytest.approx(
            before / links.capacity @ true_loads()
        )
        gain = kernels.improve(*state, cost_to, tried, random.random((len(tried), 4)), waypoints, 3.0, 1.0)
        assert links.load == pytest.approx(true_loads(), abs=1e-9)
        assert strain().sum() + gain == pytest.approx(before.sum())

    peak = max(links.load / links.capacity)
    kernels.straighten(*state, tried, peak)
    assert links.load == pytest.approx(true_loads(), abs=1e-9)
    assert max(links.load / links.capacity) <= peak * (1 + 1e-9)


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
