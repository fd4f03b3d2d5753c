"""The exact load that segment lists put on each link, with even splits at every hop."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ctrl.model import PlannedFlow, Segment
from ctrl.routing.graph import Floats, Graph, sum_by
from ctrl.routing.shortest_paths import ShortestPaths


def link_loads(paths: ShortestPaths, flows: Iterable[PlannedFlow]) -> Floats:
    """Bits per second on each link, by index."""
    # Traffic on one segment is forwarded alike whatever its flow, so each segment is spread only once.
    entering: dict[Segment, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for flow, lists, _ in flows:
        for share, segments in lists:
            here = flow.source
            for segment in segments:
                entering[segment][here] += share * flow.rate
                here = paths.end(segment)

    graph, index = paths.graph, paths.network.node_index
    loads = np.zeros(len(graph.source))
    for segment, rates in entering.items():
        waiting = np.zeros(graph.node_count)
        waiting[[index[node] for node in rates]] = list(rates.values())
        loads += _spread(graph, paths.splits(segment), waiting)
    return loads


def max_utilization(graph: Graph, loads: Floats) -> float:
    return float(np.max(loads / graph.capacity, initial=0.0))


def _spread(graph: Graph, splits: Floats, waiting: Floats) -> Floats:
    """Move all traffic a hop at a time. No segment loops, so in the end none is left."""
    loads = np.zeros(len(splits))
    while (moved := waiting[graph.source] * splits).any():
        loads += moved
        waiting = sum_by(graph.target, moved, graph.node_count)
    return loads
