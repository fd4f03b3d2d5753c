"""A flow of a random rate from every edge node to every other that it can reach."""

from random import Random

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from ctrl.model.flow import Flow
from ctrl.model.generators.limits import check_flows
from ctrl.model.network import Network, Role


def full_matrix(network: Network, random: Random, load: float) -> list[Flow]:
    """Rates are exponential, and on fewest-hop paths they take the share `load` of all the capacity."""
    ends = [node.name for node in network.nodes if node.role is Role.EDGE]
    check_flows(len(ends) * (len(ends) - 1))
    hops = _hops_between(network, ends)
    sources, destinations = np.nonzero((hops > 0) & (hops < np.inf))
    if not len(sources):
        return []
    sizes = np.array([random.expovariate(1) for _ in sources])
    scale = load * sum(link.capacity for link in network.links) / np.sum(sizes * hops[sources, destinations])
    rows = zip(sources.tolist(), destinations.tolist(), (scale * sizes).tolist(), strict=True)
    return [
        Flow(f"f{index}", ends[source], ends[destination], rate)
        for index, (source, destination, rate) in enumerate(rows)
    ]


def _hops_between(network: Network, names: list[str]) -> np.ndarray:
    index, count = network.node_index, len(network.nodes)
    ends = np.array([(index[link.source], index[link.target]) for link in network.links], np.int32)
    adjacency = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    chosen = [index[name] for name in names]
    return np.asarray(shortest_path(adjacency, "D", unweighted=True, indices=chosen)[:, chosen])
