"""Maximum utilizations that no routing can beat."""

import numpy as np

from ctrl.routing.graph import Graph, sum_by
from ctrl.te.problem import Demands


def node_cut_bound(graph: Graph, demands: Demands) -> float:
    """What a node sends must fit the links that leave it, and what it receives those that enter it."""
    rate = np.where(demands.source == demands.destination, 0.0, demands.rate)
    bound = 0.0
    for flow_end, link_end in ((demands.source, graph.source), (demands.destination, graph.target)):
        traffic = sum_by(flow_end, rate, graph.node_count)
        capacity = sum_by(link_end, graph.capacity, graph.node_count)
        linked = capacity > 0
        bound = max(bound, float(np.max(traffic[linked] / capacity[linked], initial=0.0)))
    return bound
