"""Which flows are carried and how, and the one move of the search: giving a flow its best route.

A link of capacity C and load f is an M/M/1 queue that holds f / (C - f) packets. By Little's law the mean
delay is the sum of these over the rate admitted, so a route costs the packets that it adds to the queues.
"""

from typing import NamedTuple

import numpy as np

from ctrl.routing.graph import Flags, Floats, Indexes
from ctrl.te.compiling import kernel
from ctrl.te.footprint import Footprint, new_footprint, trace
from ctrl.te.forcing import Finder, find
from ctrl.te.problem import Demands, Problem, Routes
from ctrl.te.refusals import NO_ROOM, ROUTE_FULL, TOO_DEEP, UNTRIED, has_fixed_route

_MARGIN = 1 + 1e-6
"""Queues are served this much faster than their links, so that a link may be full at a finite cost."""
_CLEARLY_LESS = 1 - 1e-9
"""Rounding must not move a flow between routes that cost the same."""


class Ledger(NamedTuple):
    """`load` is always that of the lists in `segments`, and within `capacity`."""

    demands: Demands
    plain: Routes
    limit: Indexes
    is_fixed: Flags
    segments: Indexes
    depth: Indexes
    """By flow. Below zero, the code of its refusal."""
    load: Floats
    capacity: Floats
    footprint: Footprint

    def copy(self) -> "Ledger":
        return self._replace(segments=self.segments.copy(), depth=self.depth.copy(), load=self.load.copy())


def new_ledger(problem: Problem) -> Ledger:
    graph, plain = problem.table.graph, problem.start
    return Ledger(
        problem.demands,
        plain,
        problem.limit,
        has_fixed_route(problem),
        np.zeros_like(plain.segments),
        np.full_like(plain.depth, UNTRIED),
        np.zeros_like(graph.capacity),
        graph.capacity,
        new_footprint(graph),
    )


def queued_packets(load: Floats, capacity: Floats) -> float:
    return float(np.sum(load / (capacity * _MARGIN - load)))


@kernel
def reassign(finder: Finder, ledger: Ledger, flows: Indexes, worth: float) -> None:
    """Give each flow in turn the route that adds the fewest queued packets, if it adds less than `worth`.

    With an infinite worth, every flow that fits is admitted, by CSPF, and none is put out.
    """
    for flow in flows:
        source, rate, depth = ledger.demands.source[flow], ledger.demands.rate[flow], ledger.depth[flow]
        segments, ceiling = ledger.segments[flow], worth / rate if rate else np.inf
        if depth >= 0:
            trace(finder.hops, ledger.footprint, source, segments[:depth])
            _carry(ledger, -rate)
            cost = _route_cost(ledger, rate)
            if cost > ceiling:
                depth = NO_ROOM
            ceiling = min(ceiling, cost * _CLEARLY_LESS)

        found = _cheaper_route(finder, ledger, flow, ceiling)
        for position in range(found):
            segments[position] = finder.segments[position]
        ledger.depth[flow] = depth = found if found >= 0 or depth < 0 else depth
        if depth >= 0:
            trace(finder.hops, ledger.footprint, source, segments[:depth])
            _carry(ledger, rate)


@kernel
def _cheaper_route(finder: Finder, ledger: Ledger, flow: int, ceiling: float) -> int:
    """As `find`, with the plain route for a flow that may take no other, or can be forced onto no other."""
    source, rate = ledger.demands.source[flow], ledger.demands.rate[flow]
    refusal = ROUTE_FULL
    if not ledger.is_fixed[flow]:
        _weigh(ledger, rate, ledger.depth[flow] < 0 and ceiling == np.inf, finder.weight)
        found = find(finder, source, ledger.demands.destination[flow], ledger.limit[flow], ceiling)
        if found != TOO_DEEP:
            return found
        refusal = TOO_DEEP

    plain = ledger.plain.segments[flow][: ledger.plain.depth[flow]]
    trace(finder.hops, ledger.footprint, source, plain)
    for position in range(len(plain)):
        finder.segments[position] = plain[position]
    return len(plain) if _route_cost(ledger, rate) < ceiling else refusal


@kernel
def _weigh(ledger: Ledger, rate: float, is_cspf: bool, weight: Floats) -> None:
    """CSPF weighs by 1 / free capacity: the delay's own slope buys detours with the room of later flows."""
    for link in range(len(weight)):
        load, capacity = ledger.load[link], ledger.capacity[link]
        weight[link] = _link_cost(load, capacity, rate)
        if is_cspf and weight[link] < np.inf:
            weight[link] = 1 / (capacity * _MARGIN - load)


@kernel
def _link_cost(load: float, capacity: float, rate: float) -> float:
    """The packets that a rate adds to a queue, over that rate: so a flow of no rate still has a best path."""
    free = capacity * _MARGIN - load
    return capacity * _MARGIN / (free * (free - rate)) if load + rate <= capacity else np.inf


@kernel
def _route_cost(ledger: Ledger, rate: float) -> float:
    cost = 0.0
    for link, share in enumerate(ledger.footprint.share):
        if share:
            cost += share * _link_cost(ledger.load[link], ledger.capacity[link], share * rate)
    return cost


@kernel
def _carry(ledger: Ledger, rate: float) -> None:
    for link in range(len(ledger.load)):
        ledger.load[link] += rate * ledger.footprint.share[link]
