"""Minimise the maximum utilization by sending flows through waypoints. docs/planning.md has the method."""

import time
from functools import cache

import numpy as np

from ctrl.model import InputError, Path, PlannedFlow, Segment, SegmentKind
from ctrl.te.balance.search import Search, compile_kernels
from ctrl.te.compiling import compilation_announced
from ctrl.te.options import Options
from ctrl.te.problem import Problem, Solution

MAX_NODES = 5_000
"""The search keeps about 50 bytes for each pair of nodes."""


@cache
def prepare() -> None:
    with compilation_announced():
        compile_kernels()


def solve(problem: Problem, options: Options, deadline: float) -> Solution:
    nodes = problem.paths.network.nodes
    if options.max_segments == 1 or not problem.flows or time.monotonic() >= deadline:
        return Solution(problem.shortest)
    if len(nodes) > MAX_NODES:
        raise InputError(
            f"balance plans at most {MAX_NODES:,} nodes, not {len(nodes):,}; use --method shortest"
        )

    routes = Search(problem, options, deadline).run()
    segments = [Segment(SegmentKind.NODE, node.name) for node in nodes]
    flows = list(problem.shortest)
    for index in np.flatnonzero(routes.depth > 1).tolist():
        stops = routes.stops[index, 1 : routes.depth[index] + 1].tolist()
        flows[index] = PlannedFlow(
            problem.flows[index], (Path(1.0, tuple(segments[stop] for stop in stops)),)
        )
    return Solution(flows)
