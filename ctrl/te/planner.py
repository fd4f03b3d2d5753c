"""What all methods share: flows that leave no choice, the clock, and the summary."""

import math
import time
from collections.abc import Sequence

from ctrl.model import Flow, Network, Path, Plan, PlannedFlow, Segment, SegmentKind, Summary
from ctrl.model.collector import collector_paused
from ctrl.routing import ShortestPaths, encode, link_loads, max_utilization
from ctrl.te.bounds import node_cut_bound
from ctrl.te.methods import find_method
from ctrl.te.options import Options
from ctrl.te.problem import Demands, Problem

_DEFAULTS = Options()


def plan(network: Network, flows: Sequence[Flow], options: Options = _DEFAULTS) -> Plan:
    """Plan the flows, in their order. One that cannot be carried is in the plan too, with the reason."""
    method = find_method(options.method)
    method.prepare()
    with collector_paused():
        started = time.monotonic()
        paths = ShortestPaths(network)
        settled = [_settle(paths, flow, options) for flow in flows]
        problem = _problem(paths, flows, settled)

        solved = iter(method.solve(problem, options, _deadline(started, options)).flows)
        planned = tuple(known or next(solved) for known in settled)

        # Measured from the lists themselves, so that the summary never rests on a method's own accounts.
        utilization = max_utilization(paths.graph, link_loads(paths, planned))
        summary = Summary(
            method=options.method,
            max_utilization=utilization,
            lower_bound=min(problem.lower_bound, utilization),  # Rounding may cross them where they meet.
            shortest_path_utilization=max_utilization(paths.graph, problem.shortest_loads),
            solve_seconds=time.monotonic() - started,
        )
    return Plan(planned, summary)


def _settle(paths: ShortestPaths, flow: Flow, options: Options) -> PlannedFlow | None:
    """The outcome for a flow that leaves a method no choice."""
    if flow.path is not None:
        segments = encode(paths, [paths.network.link(name) for name in flow.path])
        if len(segments) > options.max_segments:
            reason = (
                f"its pinned path needs {len(segments)} segments; --max-segments is {options.max_segments}"
            )
            return PlannedFlow(flow, (), reason)
        return PlannedFlow(flow, (Path(1.0, segments),))
    if flow.source == flow.destination:
        return PlannedFlow(flow, (Path(1.0, ()),))
    if not paths.reaches(flow.source, flow.destination):
        return PlannedFlow(flow, (), f"no route from {flow.source} to {flow.destination}")
    return None


def _problem(paths: ShortestPaths, flows: Sequence[Flow], settled: Sequence[PlannedFlow | None]) -> Problem:
    network = paths.network
    free = [flow for flow, known in zip(flows, settled, strict=True) if known is None]
    straight_to = {name: (Path(1.0, (Segment(SegmentKind.NODE, name),)),) for name in network.node_index}
    shortest = [PlannedFlow(flow, straight_to[flow.destination]) for flow in free]
    carried = shortest + [known for known in settled if known and known.admitted]
    bound = node_cut_bound(paths.graph, Demands.of(network, [planned.flow for planned in carried]))
    return Problem(paths, free, shortest, link_loads(paths, carried), bound)


def _deadline(started: float, options: Options) -> float:
    """When the method must stop searching, for the finished plan to be within the time limit.

    Turning its result into lists and measuring them takes up to three times as long as it took to get
    here, if most flows are steered. A short search steers few, so it is never docked more than a third.
    """
    if options.time_limit is None:
        return math.inf
    finishing = 3 * (time.monotonic() - started) + 0.03 * options.time_limit
    return started + options.time_limit - min(finishing, options.time_limit / 3)
