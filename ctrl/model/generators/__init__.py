"""Synthetic networks and random traffic. Each generator is a module, and a line in a table here."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

from ctrl.model.errors import InputError
from ctrl.model.flow import Flow
from ctrl.model.generators import grid, waxman
from ctrl.model.generators.matrices import distance_matrix, full_matrix, gravity_matrix
from ctrl.model.generators.oshi_demands import oshi_demands
from ctrl.model.names import unknown
from ctrl.model.network import Network, Role

MAX_LOAD = 100


class Traffic(NamedTuple):
    make: Callable[[Network, Random, float], list[Flow]]
    load: float
    """Where the user gives none. Each generator says what it is a share of."""


TOPOLOGIES: dict[str, Callable[[str, int, float], Network]] = {
    "waxman": waxman.from_size,
    "grid": grid.from_size,
}
"""Each takes the size as it was typed, a seed, and the capacity of a link."""

TRAFFIC = {
    "oshi": Traffic(oshi_demands, load=0.1),
    "full": Traffic(full_matrix, load=0.2),
    "distance": Traffic(distance_matrix, load=0.3),
    "gravity": Traffic(gravity_matrix, load=0.2),
}


def random_flows(network: Network, kind: str, seed: int, load: float | None = None) -> list[Flow]:
    if kind not in TRAFFIC:
        raise InputError(unknown("kind of traffic", kind, TRAFFIC))
    if load is not None and not 0 < load <= MAX_LOAD:
        raise InputError(f"--load must be above zero and at most {MAX_LOAD}, not {load:g}")
    if not network.links or sum(node.role is Role.EDGE for node in network.nodes) < 2:
        raise InputError("traffic needs a network with links and at least two edge nodes")
    # A stream of its own, or the rates would echo the places of a network drawn from the same seed.
    return TRAFFIC[kind].make(network, Random(f"traffic {seed}"), load or TRAFFIC[kind].load)
