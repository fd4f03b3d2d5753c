"""The compiled inner loops of `balance`.

They share one file because Numba's cache notices a change only in the file of the function that it holds.

The search lowers the *strain*, the sum over links of exp(steepness × (utilization − peak)). A link's
*price* is how fast its strain grows with its load.
"""

from typing import NamedTuple

import numpy as np

from ctrl.routing.graph import Floats, Indexes
from ctrl.te.compiling import kernel

NO_NODE = -1
_LEAST_GAIN = 1e-7
"""Of strain, where the busiest link's is 1. Less is not worth steering a flow for."""


class NextHops(NamedTuple):
    """The ECMP next hops of every node towards every destination."""

    first: Indexes
    """Node `u` reaches `t` over `link[first[t, u]:first[t, u + 1]]`, which is empty if it cannot."""
    link: Indexes
    target: Indexes
    """By link: the node that it leads to."""
    nearest_first: Indexes
    """Row `t` lists the nodes by their distance to `t`."""


class Routes(NamedTuple):
    """Flow `f` goes from `stops[f, 0]` through each stop to `stops[f, depth[f]]`, by node segments."""

    stops: Indexes
    depth: Indexes
    rate: Floats


class Links(NamedTuple):
    capacity: Floats
    load: Floats


class Tally(NamedTuple):
    """Sums by index that are mostly zero. `touched[:size[0]]` lists once each index that was added to."""

    amount: Floats
    touched: Indexes
    listed: Indexes
    size: Indexes


class Scratch(NamedTuple):
    change: Tally
    """By link: what the move under study would add to its load."""
    arrived: Tally
    """By node: the traffic that has just made a hop."""
    leaving_node: Indexes
    leaving_rate: Floats


def new_scratch(node_count: int, link_count: int) -> Scratch:
    def tally(size: int) -> Tally:
        return Tally(
            np.zeros(size), np.zeros(size, np.int32), np.zeros(size, np.int32), np.zeros(1, np.int32)
        )

    return Scratch(tally(link_count), tally(node_count), np.zeros(node_count, np.int32), np.zeros(node_count))


@kernel
def price_pairs(hops: NextHops, price: Floats, cost_to: Floats) -> None:
    """Make `cost_to[t, u]` the price of a unit of traffic from `u` to `t`, or infinite with no route."""
    for destination in range(len(cost_to)):
        cost, first = cost_to[destination], hops.first[destination]
        cost[destination] = 0.0
        for node in hops.nearest_first[destination, 1:]:
            total = 0.0
            for hop in range(first[node], first[node + 1]):
                link = hops.link[hop]
                total += price[link] + cost[hops.target[link]]
            ways = first[node + 1] - first[node]
            cost[node] = total / ways if ways else np.inf


@kernel
def price_routes(routes: Routes, cost_to: Floats) -> Floats:
    """What each flow pays on its route."""
    paid = np.zeros(len(routes.rate))
    for flow in range(len(paid)):
        for stop in range(routes.depth[flow]):
            paid[flow] += routes.rate[flow] * cost_to[routes.stops[flow, stop + 1], routes.stops[flow, stop]]
    return paid


@kernel
def improve(
    hops: NextHops,
    routes: Routes,
    links: Links,
    scratch: Scratch,
    cost_to: Floats,
    flows: Indexes,
    dice: Floats,
    waypoints: Indexes,
    steepness: float,
    peak: float,
) -> float:
    """Try a random move on each of `flows`, keep those that lower the strain, and return by how much.

    A move replaces the stops between two of a route's stops by one waypoint, or by none. The prices,
    which go stale as loads move, only nominate it; its exact effect decides. Each try uses a row of
    `dice`, uniform in [0, 1). `waypoints` is the nodes in a random order, twice over.
    """
    node_count, max_depth = len(cost_to), routes.stops.shape[1] - 1
    gained = 0.0
    for attempt, flow in enumerate(flows):
        stops, depth = routes.stops[flow], routes.depth[flow]
        span = 1 + int(dice[attempt, 0] * depth)
        if depth == max_depth:
            span = max(span, 2)
        start = int(dice[attempt, 1] * (depth - span + 1))
        end = start + span

        # The cheapest of all nodes suits a small flow. A large one may overload it, so the choice varies.
        offset = int(dice[attempt, 2] * node_count)
        choices = waypoints[offset : offset + round(node_count ** min(1.0, 2 * dice[attempt, 3]))]
        waypoint, cost = _cheapest(cost_to, stops[start], stops[end], choices)
        for stop in range(start, end):
            cost -= cost_to[stops[stop + 1], stops[stop]]
        if cost >= -1e-9 * cost_to[stops[start + 1], stops[start]]:
            continue

        _study(hops, scratch, stops[start : end + 1], waypoint, routes.rate[flow])
        gain = _strain_relieved(links, scratch.change, steepness, peak)
        if gain > _LEAST_GAIN:
            _commit(routes, links, scratch.change, flow, start, end, waypoint)
            gained += gain
    return gained


@kernel
def straighten(
    hops: NextHops, routes: Routes, links: Links, scratch: Scratch, flows: Indexes, peak: float
) -> int:
    """Drop each run of waypoints that `flows` can do without, and count them. No link goes above `peak`."""
    dropped = 0
    for flow in flows:
        start = 0
        while start < routes.depth[flow] - 1:
            for end in range(routes.depth[flow], start + 1, -1):
                _study(hops, scratch, routes.stops[flow, start : end + 1], NO_NODE, routes.rate[flow])
                if _fits(links, scratch.change, peak):
                    _commit(routes, links, scratch.change, flow, start, end, NO_NODE)
                    dropped += 1
                    break
            start += 1
    return dropped


@kernel
def _cheapest(cost_to: Floats, source: int, destination: int, choices: Indexes) -> tuple[int, float]:
    """The cheapest waypoint among `choices`, and the cost through it. No waypoint at all wins a tie."""
    best, least = NO_NODE, cost_to[destination, source]
    for node in choices:
        cost = cost_to[node, source] + cost_to[destination, node]
        if cost < least * (1 - 1e-9):
            best, least = node, cost
    return best, least


@kernel
def _study(hops: NextHops, scratch: Scratch, stops: Indexes, waypoint: int, rate: float) -> None:
    """Make `scratch.change` the effect of going from the first stop to the last by `waypoint` instead."""
    _clear(scratch.change)
    for stop in range(len(stops) - 1):
        _spread(hops, scratch, stops[stop], stops[stop + 1], -rate)
    if waypoint == NO_NODE:
        _spread(hops, scratch, stops[0], stops[-1], rate)
    else:
        _spread(hops, scratch, stops[0], waypoint, rate)
        _spread(hops, scratch, waypoint, stops[-1], rate)


@kernel
def _spread(hops: NextHops, scratch: Scratch, source: int, destination: int, rate: float) -> None:
    """Add a node segment's loads to `scratch.change`, a hop at a time. Leaves `scratch.arrived` empty."""
    change, arrived, leaving_node, leaving_rate = scratch
    first = hops.first[destination]
    _add(arrived, source, rate)
    while arrived.size[0]:
        count = arrived.size[0]
        for slot in range(count):
            leaving_node[slot] = arrived.touched[slot]
            leaving_rate[slot] = arrived.amount[arrived.touched[slot]]
        _clear(arrived)
        for slot in range(count):
            low, high = first[leaving_node[slot]], first[leaving_node[slot] + 1]
            for hop in range(low, high):
                link, share = hops.link[hop], leaving_rate[slot] / (high - low)
                _add(change, link, share)
                _add(arrived, hops.target[link], share)


@kernel
def _strain_relieved(links: Links, change: Tally, steepness: float, peak: float) -> float:
    relieved = 0.0
    for link in change.touched[: change.size[0]]:
        before = links.load[link] / links.capacity[link] - peak
        after = before + change.amount[link] / links.capacity[link]
        if after != before:
            relieved += np.exp(steepness * before) - np.exp(steepness * after)
    return relieved


@kernel
def _fits(links: Links, change: Tally, peak: float) -> bool:
    """Whether every link that the change adds to stays within `peak`, give or take rounding."""
    for link in change.touched[: change.size[0]]:
        if links.load[link] + change.amount[link] > peak * links.capacity[link] * (1 + 1e-12):
            return False
    return True


@kernel
def _commit(
    routes: Routes, links: Links, change: Tally, flow: int, start: int, end: int, waypoint: int
) -> None:
    """Apply the move that `change` describes, so that loads and routes still agree."""
    for link in change.touched[: change.size[0]]:
        links.load[link] += change.amount[link]
    stops = routes.stops[flow]
    tail = stops[end : routes.depth[flow] + 1].copy()
    depth = start
    if waypoint != NO_NODE:
        depth += 1
        stops[depth] = waypoint
    for stop in tail:
        if stop != stops[depth]:
            depth += 1
            stops[depth] = stop
    routes.depth[flow] = depth


@kernel
def _add(tally: Tally, index: int, amount: float) -> None:
    if not tally.listed[index]:
        tally.listed[index] = True
        tally.touched[tally.size[0]] = index
        tally.size[0] += 1
    tally.amount[index] += amount


@kernel
def _clear(tally: Tally) -> None:
    for slot in range(tally.size[0]):
        tally.amount[tally.touched[slot]] = 0.0
        tally.listed[tally.touched[slot]] = False
    tally.size[0] = 0
