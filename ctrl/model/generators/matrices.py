"""A flow from every edge node to every other that it can reach.

Each matrix is scaled so that on fewest-hop paths it takes the share `load` of all the capacity.
"""

import math
from collections.abc import Callable
from random import Random

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from ctrl.model.errors import InputError
from ctrl.model.flow import Flow
from ctrl.model.generators.limits import check_flows
from ctrl.model.network import Network, Role

_NEAREST = 0.001
"""Nodes in one place count as this share of the network's width apart."""


def full_matrix(network: Network, random: Random, load: float) -> list[Flow]:
    return _matrix(network, lambda source, destination: random.expovariate(1), load)


def distance_matrix(network: Network, random: Random, load: float) -> list[Flow]:
    """The SALP-SR paper's Eq. 8: a uniform number, over the distance between the two nodes."""
    places = {}
    for node in network.nodes:
        if node.position is not None:
            places[node.name] = node.position
        elif node.role is Role.EDGE:
            raise InputError(f"--traffic distance needs positions, and node {node.name} has none")
    nearest = _NEAREST * float(np.ptp(list(places.values()), axis=0).max()) or 1.0

    def size(source: str, destination: str) -> float:
        return (1 - random.random()) / max(math.dist(places[source], places[destination]), nearest)

    return _matrix(network, size, load)


def gravity_matrix(network: Network, random: Random, load: float) -> list[Flow]:
    """What a node sends and what it receives are exponential, and a flow is the product of the two."""
    sent, received = ({node.name: random.expovariate(1) for node in network.nodes} for _ in range(2))
    return _matrix(network, lambda source, destination: sent[source] * received[destination], load)


def _matrix(network: Network, size: Callable[[str, str], float], load: float) -> list[Flow]:
    ends = [node.name for node in network.nodes if node.role is Role.EDGE]
    check_flows(len(ends) * (len(ends) - 1))
    hops = _hops_between(network, ends)
    sources, destinations = np.nonzero((hops > 0) & (hops < np.inf))
    if not len(sources):
        return []
    pairs = [
        (ends[one], ends[other]) for one, other in zip(sources.tolist(), destinations.tolist(), strict=True)
    ]
    sizes = np.array([size(*pair) for pair in pairs])
    scale = load * sum(link.capacity for link in network.links) / np.sum(sizes * hops[sources, destinations])
    rows = zip(pairs, (scale * sizes).tolist(), strict=True)
    return [Flow(f"f{index}", *pair, rate) for index, (pair, rate) in enumerate(rows)]


def _hops_between(network: Network, names: list[str]) -> np.ndarray:
    index, count = network.node_index, len(network.nodes)
    ends = np.array([(index[link.source], index[link.target]) for link in network.links], np.int32)
    adjacency = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    chosen = [index[name] for name in names]
    return np.asarray(shortest_path(adjacency, "D", unweighted=True, indices=chosen)[:, chosen])
