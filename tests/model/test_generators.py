import math
from collections import Counter
from dataclasses import replace
from statistics import mean

import networkx as nx
import pytest

from ctrl.model import Role
from ctrl.model.generators import random_flows
from ctrl.model.generators.grid import grid_network
from ctrl.model.generators.waxman import waxman_network
from tests.support.graphs import SlowRouter, two_way


def test_a_grid_is_the_one_that_networkx_makes():
    ours = nx.DiGraph((link.source, link.target) for link in grid_network(3, 4).links)
    assert nx.is_isomorphic(ours, nx.grid_2d_graph(3, 4).to_directed())


def test_oshi_demands_have_the_papers_proportions():
    flows, totals = random_flows(grid_network(10, 15, capacity=60), "oshi", seed=0), Counter()
    for flow in flows:
        totals[flow.source, flow.destination] += flow.rate
    assert len({source for source, _ in totals}) == 60
    assert len(totals) == 2 * round(0.2 * 60 * 59 / 2)
    assert {pair[::-1] for pair in totals} == set(totals)
    assert list(totals.values()) == pytest.approx([6] * len(totals))
    assert len(flows) / len(totals) == pytest.approx(3.5, rel=0.1)


@pytest.mark.parametrize(("nodes", "links"), [(30, 110), (30, 220), (50, 194), (50, 380), (6, 10), (6, 30)])
def test_a_waxman_network_is_connected_and_has_the_links_asked_for(nodes, links):
    graph = nx.DiGraph((link.source, link.target) for link in waxman_network(nodes, 0, links=links).links)
    assert (len(graph), graph.number_of_edges(), nx.is_strongly_connected(graph)) == (nodes, links, True)


def test_distance_traffic_falls_with_distance():
    network = grid_network(8, 8)
    scaled = {1: [], 5: []}
    for flow in random_flows(network, "distance", seed=0):
        apart = math.dist(network.node(flow.source).position, network.node(flow.destination).position)
        scaled.get(apart, []).append(flow.rate)
    assert mean(scaled[1]) / mean(scaled[5]) == pytest.approx(5, rel=0.15)


def test_gravity_traffic_is_a_product():
    rate = {f.source + f.destination: f.rate for f in random_flows(two_way("AB BC CD"), "gravity", seed=0)}
    assert rate["AC"] / rate["AD"] == pytest.approx(rate["BC"] / rate["BD"])


def test_a_full_matrix_joins_all_that_can_be_joined_at_the_load_asked_for():
    network = two_way("AB BC CD XY")
    flows, hops = random_flows(network, "full", seed=0, load=0.3), SlowRouter(network).distance
    assert len({(flow.source, flow.destination) for flow in flows}) == len(flows) == 4 * 3 + 2
    assert sum(flow.rate * hops[flow.source][flow.destination] for flow in flows) == pytest.approx(0.3 * 80)


@pytest.mark.parametrize("kind", ["oshi", "full"])
def test_core_nodes_get_no_traffic(kind):
    network = two_way("AB BC CD")
    nodes = tuple(replace(node, role=Role.CORE) if node.name in "BC" else node for node in network.nodes)
    assert {flow.source for flow in random_flows(replace(network, nodes=nodes), kind, seed=0)} == {"A", "D"}
