"""Routes one flow at a time, for a controller that keeps the loads."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ctrl.model import MAX_SEGMENTS, Constraints, Flow, InputError, Network, Path, PlannedFlow, SegmentKind
from ctrl.model.units import format_rate
from ctrl.routing import ShortestPaths
from ctrl.routing.graph import Floats, Indexes
from ctrl.routing.segment_table import SegmentTable
from ctrl.te.branches import join, parts_of
from ctrl.te.constrained import ConstrainedRouter, Terms
from ctrl.te.least_congested import Router
from ctrl.te.posing import pinned_route


class Usage(NamedTuple):
    """The share of a flow that its paths put on each link that they use."""

    links: Indexes
    shares: Floats


class PathComputer:
    """For one topology, and for use by one thread at a time."""

    def __init__(self, network: Network, max_segments: int = MAX_SEGMENTS) -> None:
        self.network, self.paths = network, ShortestPaths(network)
        self.capacity, self._max_segments = self.paths.graph.capacity, max_segments
        self._table = SegmentTable(self.paths)
        self.optical = {link.name for link in network.links if link.optical}
        self._router = Router(self._table)
        self._packet_router = Router(self._table, self.optical) if self.optical else self._router
        self.usage = lru_cache(1 << 16)(self._usage)
        self._named_usage = lru_cache(1 << 14)(self._name_usage)

    def route(self, flow: Flow, loads: Floats, *, packet_only: bool = False) -> PlannedFlow:
        """A route with room for the flow, or the reason why there is none."""
        if not self.paths.reaches(flow.source, flow.destination):
            return PlannedFlow(flow, (), f"no route from {flow.source} to {flow.destination}")
        try:
            if flow.split:
                planned = join(flow, [self._planned(part, self._fixed(part)) for part in parts_of(flow)])
            elif flow.path is not None:
                planned = self._planned(flow, self._fixed(flow))
            elif flow.constraints:
                planned = self._constrained(flow, loads)
            else:
                return self._free(flow, loads, self._packet_router if packet_only else self._router)
        except InputError as error:
            return PlannedFlow(flow, (), str(error))
        if full := self.overfull(planned, loads):
            return PlannedFlow(
                flow, (), f"link {self.network.links[full[0]].name} does not have {_room(flow)}"
            )
        return planned

    def route_regardless(self, flow: Flow, loads: Floats) -> PlannedFlow:
        """For a flow that is admitted already: with room if possible, and otherwise over a full link."""
        planned = self.route(flow, loads)
        if not planned.admitted:
            planned = self.route(flow._replace(rate=0.0), np.minimum(loads, self.capacity))
        return planned._replace(flow=flow)

    def overfull(self, planned: PlannedFlow, loads: Floats) -> list[int]:
        """The links that lack room for it."""
        links, shares = self.usage(planned.flow.source, planned.paths)
        full: list[int] = links[loads[links] + planned.flow.rate * shares > self.capacity[links]].tolist()
        return full

    def links_of(self, planned: PlannedFlow) -> dict[str, float] | None:
        """Its shares by link name, or None if its lists lead nowhere in this topology."""
        return self._named_usage(planned.flow.source, planned.paths)

    def _name_usage(self, source: str, paths: tuple[Path, ...]) -> dict[str, float] | None:
        for path in paths:
            node = source
            for segment in path.segments:
                if segment not in self._table.numbers:
                    return None
                is_there = segment.kind is not SegmentKind.ADJACENCY and segment.name == node
                if not (is_there or self.paths.next_links(node, segment)):
                    return None
                node = self.paths.end(segment)
        links, shares = self.usage(source, paths)
        return {
            self.network.links[link].name: share for link, share in zip(links, shares.tolist(), strict=True)
        }

    def _usage(self, source: str, paths: tuple[Path, ...]) -> Usage:
        start, total = self.network.node_index[source], np.zeros(len(self.capacity))
        for share, segments in paths:
            numbers = np.array([self._table.numbers[segment] for segment in segments], np.int32)
            total += share * self._router.shares(start, numbers)
        links = np.flatnonzero(total).astype(np.int32)
        return Usage(links, total[links])

    def _limit(self, flow: Flow) -> int:
        return min(self._max_segments, self.network.node(flow.source).max_segments or MAX_SEGMENTS)

    def _planned(self, flow: Flow, numbers: Sequence[int]) -> PlannedFlow:
        return PlannedFlow(flow, (Path(1.0, tuple(map(self._table.segments.__getitem__, numbers))),))

    def _free(self, flow: Flow, loads: Floats, router: Router) -> PlannedFlow:
        """Within a hop of the shortest if it can, and else as few hops longer as will do, give or take."""
        index, limit = self.network.node_index, self._limit(flow)
        for extra_hops in (1.0, 4.0, float(len(index))):
            route = router.route(
                loads, index[flow.source], index[flow.destination], flow.rate, limit, extra_hops
            )
            if not isinstance(route, int):
                return self._planned(flow, route.tolist())
        way = f"from {flow.source} to {flow.destination}"
        return PlannedFlow(flow, (), f"no path {way}, of at most {limit} segments, has {_room(flow)}")

    def _fixed(self, flow: Flow) -> list[int]:
        """The list of a pinned or constrained flow, whatever the loads."""
        router = ConstrainedRouter(self._table, 1, {0: Terms.of(flow)})
        if flow.path is None:
            return router.route(0, flow, self._limit(flow))
        for name in flow.path:
            if name not in self.network.link_index:
                raise InputError(f"link {name} of its pinned path is down")
        return pinned_route(router, 0, flow, self._max_segments)

    def _constrained(self, flow: Flow, loads: Floats) -> PlannedFlow:
        """Its plain route or, if that lacks room, one that also avoids the full links."""
        planned = self._planned(flow, self._fixed(flow))
        if self.overfull(planned, loads):
            full = (
                self.network.links[link].name for link in np.flatnonzero(loads + flow.rate > self.capacity)
            )
            constraints = flow.constraints or Constraints()
            wary = flow._replace(constraints=constraints._replace(avoid=(*constraints.avoid, *full)))
            with suppress(InputError):
                planned = self._planned(flow, self._fixed(wary))
        return planned


def _room(flow: Flow) -> str:
    return f"{format_rate(flow.rate)} free"
