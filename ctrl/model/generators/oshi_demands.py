"""The random demands of the OSHI paper, section VI: a few flows each way between a few pairs of nodes."""

from itertools import combinations
from random import Random
from statistics import median

from ctrl.model.flow import Flow
from ctrl.model.generators.limits import check_flows
from ctrl.model.network import Network, Role

PROVIDER_EDGE_SHARE = 0.4
ACTIVE_PAIR_SHARE = 0.2
MEAN_FLOWS = 3.5
"""In each direction of an active pair."""


def oshi_demands(network: Network, random: Random, load: float) -> list[Flow]:
    """Each direction of an active pair sends `load` times the median capacity of a link."""
    ends = [node.name for node in network.nodes if node.role is Role.EDGE]
    if len(ends) == len(network.nodes):  # Where a network names its core, its edge is already chosen.
        ends = random.sample(ends, max(2, round(PROVIDER_EDGE_SHARE * len(ends))))
    active = max(1, round(ACTIVE_PAIR_SHARE * len(ends) * (len(ends) - 1) / 2))
    check_flows(round(2 * active * MEAN_FLOWS))

    total = load * median(link.capacity for link in network.links)
    flows: list[Flow] = []
    for pair in random.sample(list(combinations(ends, 2)), active):
        for source, destination in pair, pair[::-1]:
            for share in _shares(random):
                flows.append(Flow(f"f{len(flows)}", source, destination, share * total))
    return flows


def _shares(random: Random) -> list[float]:
    """A geometric number of exponential sizes, scaled to sum to 1."""
    sizes = [random.expovariate(1)]
    while random.random() > 1 / MEAN_FLOWS:
        sizes.append(random.expovariate(1))
    return [size / sum(sizes) for size in sizes]
