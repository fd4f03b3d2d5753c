"""The search around the kernels: which flows to try, how steep to price, and when to stop."""

import math
import time

import numpy as np

from ctrl.model import Segment, SegmentKind
from ctrl.routing import ShortestPaths
from ctrl.routing.graph import Floats, Indexes
from ctrl.te.balance import kernels
from ctrl.te.balance.kernels import Links, NextHops, Routes
from ctrl.te.options import Options
from ctrl.te.problem import Demands, Problem

_BETAS = np.geomspace(4, 4096, 21)
"""At β, a link at 1 − 1/β of the peak utilization is strained 1/e as much as the busiest."""
_MAX_ROUNDS = 12
"""At one β."""
_SETTLED = 1e-3
"""A round that relieves less than this share of the strain is the last at its β."""
_TRIES = 2_000, 20_000
"""The least and the most moves in a round. Between them, there are as many as flows."""
_PROGRESS = 1e-3
"""The share of the peak that a pass must take off, for it to count as progress."""
_PATIENCE, _PATIENCE_WITH_LIMIT = 1, 8
"""How many passes in a row may make no progress."""
_HOP_PRICE = 1e-9
"""Keeps idle links from being free, so that a short detour beats a long one."""


class Search:
    """Passes of rising β. A low β spreads load everywhere, and a high one sees only the busiest links."""

    def __init__(self, problem: Problem, options: Options, deadline: float) -> None:
        graph = problem.paths.graph
        self._deadline = deadline
        self._lower_bound = problem.lower_bound
        self._random = np.random.default_rng(options.seed)
        self._hops = next_hops(problem.paths)
        self._routes = _straight_routes(
            Demands.of(problem.paths.network, problem.flows), options.max_segments
        )
        self._links = Links(graph.capacity, problem.shortest_loads.copy())
        self._scratch = kernels.new_scratch(graph.node_count, len(graph.source))
        self._cost_to = np.empty((graph.node_count, graph.node_count))
        self._keep_as_best()

    def run(self) -> Routes:
        patience = _PATIENCE if self._deadline == math.inf else _PATIENCE_WITH_LIMIT
        fruitless = 0
        while fruitless < patience and not self._finished():
            before = self._best_peak
            self._pass()
            fruitless = 0 if self._best_peak < before * (1 - _PROGRESS) else fruitless + 1
        self._straighten_best()
        return self._best_routes

    def _finished(self) -> bool:
        return self._best_peak <= self._lower_bound * (1 + 1e-6) or time.monotonic() >= self._deadline

    def _pass(self) -> None:
        for stage, beta in enumerate(_BETAS):
            # A short time limit is shared out, because the last stages are those that lower the peak.
            now = time.monotonic()
            stage_end = now + 2 * (self._deadline - now) / (len(_BETAS) - stage + 1)
            for _ in range(_MAX_ROUNDS):
                if self._finished():
                    return
                relieved = self._round(beta)
                if self._peak() < self._best_peak:
                    self._keep_as_best()
                if relieved < _SETTLED or time.monotonic() >= stage_end:
                    break

    def _round(self, beta: float) -> float:
        """Price the links, try moves, and return the share of the strain that they relieved."""
        peak = self._peak()
        steepness = beta / peak
        strain = np.exp(steepness * (self._links.load / self._links.capacity - peak))
        kernels.price_pairs(self._hops, (strain + _HOP_PRICE) / self._links.capacity, self._cost_to)

        flows = self._draw_flows(kernels.price_routes(self._routes, self._cost_to))
        dice = self._random.random((len(flows), 4))
        waypoints = np.tile(self._random.permutation(len(self._cost_to)).astype(np.int32), 2)
        state = self._hops, self._routes, self._links, self._scratch
        relieved = kernels.improve(*state, self._cost_to, flows, dice, waypoints, steepness, peak)
        return relieved / float(strain.sum())

    def _draw_flows(self, paid: Floats) -> Indexes:
        """Flows to move, mostly those that pay most. The root leaves small ones their turn."""
        weights = np.cumsum(np.sqrt(paid))
        tries = int(np.clip(len(paid), *_TRIES))
        marks = (np.arange(tries) + self._random.random()) * (weights[-1] / tries)
        return self._random.permutation(np.searchsorted(weights[:-1], marks)).astype(np.int32)

    def _peak(self) -> float:
        return float(np.max(self._links.load / self._links.capacity))

    def _keep_as_best(self) -> None:
        self._best_peak = self._peak()
        self._best_routes = self._routes._replace(
            stops=self._routes.stops.copy(), depth=self._routes.depth.copy()
        )
        self._best_links = self._links._replace(load=self._links.load.copy())

    def _straighten_best(self) -> None:
        """Low β steers flows that the peak does not depend on. Small ones return first, so that most can."""
        routes = self._best_routes
        flows = np.argsort(routes.rate, kind="stable").astype(np.int32)
        state = self._hops, routes, self._best_links, self._scratch
        while kernels.straighten(*state, flows, self._best_peak) and time.monotonic() < self._deadline:
            pass


def next_hops(paths: ShortestPaths) -> NextHops:
    graph = paths.graph
    by_source = np.argsort(graph.source, kind="stable").astype(np.int32)
    first = np.empty((graph.node_count, graph.node_count + 1), np.int32)
    nearest_first = np.empty((graph.node_count, graph.node_count), np.int32)
    links, count = [], 0
    for destination, name in enumerate(paths.network.node_index):
        used = by_source[paths.splits(Segment(SegmentKind.NODE, name))[by_source] > 0]
        first[destination] = count + np.searchsorted(graph.source[used], np.arange(graph.node_count + 1))
        nearest_first[destination] = np.argsort(paths.distances_to(name))
        links.append(used)
        count += len(used)
    return NextHops(first, np.concatenate(links), graph.target, nearest_first)


def _straight_routes(demands: Demands, max_segments: int) -> Routes:
    stops = np.zeros((len(demands.rate), max_segments + 1), np.int32)
    stops[:, 0], stops[:, 1] = demands.source, demands.destination
    return Routes(stops, np.ones(len(stops), np.int32), demands.rate)


def compile_kernels() -> None:
    """Call each kernel on an empty network, with the types that a search passes."""
    indexes, index_table = np.zeros(0, np.int32), np.zeros((0, 0), np.int32)
    floats, float_table = np.zeros(0), np.zeros((0, 0))
    hops, routes = NextHops(index_table, indexes, indexes, index_table), Routes(index_table, indexes, floats)
    state = hops, routes, Links(floats, floats), kernels.new_scratch(0, 0)
    kernels.price_pairs(hops, floats, float_table)
    kernels.price_routes(routes, float_table)
    kernels.improve(*state, float_table, indexes, float_table, indexes, 1.0, 1.0)
    kernels.straighten(*state, indexes, 1.0)
