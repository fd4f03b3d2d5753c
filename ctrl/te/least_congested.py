"""The controller paper's method: each flow in turn takes the least congested of its nearly shortest paths.

The candidates have at most one link more than the fewest. They are never listed: the search is for the
lowest level of utilization at which the links that stay within it still hold one.
"""

from bisect import bisect_left

import numpy as np

from ctrl.model import MAX_SEGMENTS
from ctrl.routing import ShortestPaths
from ctrl.routing.graph import Floats, Indexes
from ctrl.routing.segment_table import SegmentTable
from ctrl.te.clock import Clock
from ctrl.te.compiling import compile_for
from ctrl.te.footprint import new_footprint, trace
from ctrl.te.forcing import find, new_finder
from ctrl.te.options import Options
from ctrl.te.posing import example_problem
from ctrl.te.problem import Problem, Solution
from ctrl.te.refusals import NO_ROOM, ROUTE_FULL, UNTRIED, has_fixed_route, solution_of

_EXTRA_HOPS = 1


class Router:
    """Answers one request at a time, for loads that its caller keeps. For use by one thread."""

    def __init__(self, table: SegmentTable) -> None:
        unweighted = table.network.with_metrics(dict.fromkeys(table.network.link_index, 1))
        self._graph, self._hops_to = table.graph, ShortestPaths(unweighted).all_distances()
        self._finder, self._footprint = new_finder(table, MAX_SEGMENTS), new_footprint(table.graph)

    def route(self, loads: Floats, source: int, destination: int, rate: float, limit: int) -> Indexes | int:
        """The list of the candidate whose busiest link would be least utilized, or a code of `refusals`.

        Ties go to the fewest links, and then to the least sum of utilizations.
        """
        graph, finder, hops_to = self._graph, self._finder, self._hops_to
        if source == destination:
            return np.zeros(0, np.int32)
        most_hops = hops_to[destination, source] + _EXTRA_HOPS
        hops_through = hops_to[graph.source, source] + 1 + hops_to[destination, graph.target]
        links = np.flatnonzero((hops_through <= most_hops) & (loads + rate <= graph.capacity))
        utilization = (loads[links] + rate) / graph.capacity[links]
        weight = 1 + utilization / graph.node_count  # A path's fractions add up to less than one hop.
        finder.weight[:] = np.inf

        def search(level: float) -> int:
            finder.weight[links] = np.where(utilization <= level, weight, np.inf)
            return find(finder, source, destination, limit, most_hops + 1)

        if not len(levels := np.unique(utilization)):
            return NO_ROOM
        lowest = bisect_left(levels[:-1], True, key=lambda level: search(level) >= 0)
        depth = search(levels[lowest])
        return finder.segments[:depth].copy() if depth >= 0 else depth

    def shares(self, source: int, segments: Indexes) -> Floats:
        """By link: how much of a flow this list puts there."""
        trace(self._finder.hops, self._footprint, source, segments)
        return self._footprint.share.copy()


def prepare(options: Options) -> None:
    example = example_problem()
    finder, footprint = new_finder(example.table, 1), new_footprint(example.table.graph)
    compile_for(find, finder, 0, 0, 0, 0.0)
    compile_for(trace, finder.hops, footprint, 0, finder.segments)


def solve(problem: Problem, options: Options, clock: Clock) -> Solution:
    router, capacity, plain = Router(problem.table), problem.table.graph.capacity, problem.start
    segments, depth = np.zeros_like(plain.segments), np.full_like(plain.depth, UNTRIED)
    loads = np.zeros_like(capacity)
    requests = (column.tolist() for column in (*problem.demands, problem.limit, has_fixed_route(problem)))
    for flow, (source, destination, rate, limit, is_fixed) in enumerate(zip(*requests, strict=True)):
        if not clock.left():
            break
        route = ROUTE_FULL if is_fixed else router.route(loads, source, destination, rate, limit)
        if isinstance(route, int):
            depth[flow] = route
            if route == NO_ROOM:
                continue
            # The flow may take no other route, or no list that is short enough forces a candidate.
            route = plain.segments[flow, : plain.depth[flow]]
        loaded = loads + rate * router.shares(source, route)
        if np.all(loaded <= capacity):
            loads, depth[flow], segments[flow, : len(route)] = loaded, len(route), route
        clock.control.on_progress(problem.peak(loads), 0.0)
    return solution_of(problem, segments, depth, " within one hop of the shortest")
