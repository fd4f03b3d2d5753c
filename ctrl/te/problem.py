"""What a planning method is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ctrl.model import Flow, Network, PlannedFlow
from ctrl.routing import ShortestPaths
from ctrl.routing.graph import Floats, Indexes


class Demands(NamedTuple):
    """Flows as arrays, with nodes by index."""

    source: Indexes
    destination: Indexes
    rate: Floats

    @classmethod
    def of(cls, network: Network, flows: Sequence[Flow]) -> Self:
        index = network.node_index
        return cls(
            source=np.array([index[flow.source] for flow in flows], np.int32),
            destination=np.array([index[flow.destination] for flow in flows], np.int32),
            rate=np.array([flow.rate for flow in flows], np.float64),
        )


@dataclass(frozen=True, slots=True)
class Problem:
    paths: ShortestPaths
    flows: Sequence[Flow]
    """Those that leave a choice: each has a route, two different ends and no pinned path."""
    shortest: Sequence[PlannedFlow]
    """The same flows, on their shortest paths."""
    shortest_loads: Floats
    """The load on each link with these flows on their shortest paths, and the pinned ones on theirs."""
    lower_bound: float
    """No routing of all those flows has a lower maximum utilization, so a search can stop there."""


@dataclass(frozen=True, slots=True)
class Solution:
    flows: Sequence[PlannedFlow]
    """In the order of the problem's."""
