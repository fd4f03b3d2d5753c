from collections import Counter
from itertools import permutations

import networkx as nx
import pytest
from hypothesis import given, settings

from ctrl.model import InputError, Segment, SegmentKind
from ctrl.model.generators.waxman import waxman_network
from ctrl.routing.backups import Protection, backups
from ctrl.routing.backups.depth import Scheme, repair_depths, table_depths
from tests.support.graphs import SlowRouter, networks


def shortest_paths(router, source, destination):
    return list(router.routes(source, [Segment(SegmentKind.NODE, destination)]))


def segment_ends(router, path):
    """Where each segment ends, if each starts as early as it can."""
    ends = [path[-1].target]
    for link in reversed(path[:-1]):
        if len(shortest_paths(router, link.source, ends[0])) > 1:
            ends.insert(0, link.target)
    return ends


@pytest.mark.parametrize("protect", Protection)
@settings(max_examples=60)
@given(networks(max_nodes=8))
def test_repairs_are_counted_as_if_every_shortest_path_were_listed(protect, network):
    found, router = backups(network, protect), SlowRouter(network)
    labels = {
        (each.link, each.destination): len(each.segments) for each in found if each.protection is protect
    }
    expected = {scheme: Counter() for scheme in Scheme}
    for source, destination in permutations(network.node_index, 2):
        for path in shortest_paths(router, source, destination):
            for hop, link in enumerate(path):
                if (link, destination) not in labels:
                    continue
                expected[Scheme.FAILOVER][labels[link, destination]] += 1
                dead = link.target if protect is Protection.NODE else None
                rejoin, *kept = (end for end in segment_ends(router, path[hop:]) if end != dead)
                if (link, rejoin) in labels:
                    expected[Scheme.DETOUR][labels[link, rejoin] + len(kept)] += 1
    assert repair_depths(found) == expected
    assert table_depths(found) == Counter(len(each.segments) for each in found)


@pytest.mark.parametrize("size", [5, 150])
def test_a_generated_network_is_connected_and_has_exactly_the_cables_asked_for(size):
    network = waxman_network(size, seed=1)
    graph = nx.Graph((link.source, link.target) for link in network.links)
    assert (len(graph), graph.number_of_edges(), len(network.links)) == (size, 2 * size, 4 * size)
    assert nx.is_connected(graph)
    assert network == waxman_network(size, seed=1)
    assert network.links != waxman_network(size, seed=2).links


def test_too_few_nodes_for_the_cables_are_refused():
    with pytest.raises(InputError, match="ask for more nodes"):
        waxman_network(4, seed=0)
