"""Random networks that grow a node at a time and prefer short links, as BRITE's Waxman model does."""

import math
from ipaddress import IPv4Address
from random import Random

from ctrl.model.errors import InputError
from ctrl.model.generators.limits import check_nodes, parse_size
from ctrl.model.network import Link, Network, Node

BETA = 0.2
"""A link is e times less likely for each such share of the plane's diagonal that it spans."""

_FIRST_LOOPBACK = IPv4Address("10.255.0.1")


def from_size(size: str, seed: int, capacity: float) -> Network:
    check_nodes(nodes := parse_size(size))
    return waxman_network(nodes, seed, capacity=capacity)


def waxman_network(size: int, seed: int, *, cables_per_node: int = 2, capacity: float = 10e9) -> Network:
    """A connected network on the unit square, with `size × cables_per_node` cables of metric 1."""
    if not 0 < 2 * cables_per_node < size:
        raise InputError(f"{size} nodes cannot have {cables_per_node} cables each; ask for more nodes")
    random = Random(seed)
    places = [(random.random(), random.random()) for _ in range(size)]
    nodes = tuple(
        Node(f"n{index}", _FIRST_LOOPBACK + index, position=place) for index, place in enumerate(places)
    )
    neighbours: list[set[int]] = [set() for _ in nodes]
    links: list[Link] = []

    def connect(node: int, among: range) -> None:
        free = [other for other in among if other != node and other not in neighbours[node]]
        odds = [math.exp(-math.dist(places[node], places[other]) / (BETA * math.sqrt(2))) for other in free]
        [other] = random.choices(free, odds)
        for here, there in (node, other), (other, node):
            neighbours[here].add(there)
            source, target = nodes[here].name, nodes[there].name
            links.append(Link(f"{source}-{target}", source, target, capacity))

    for node in range(size):
        for _ in range(min(node, cables_per_node)):
            connect(node, range(node))
    # The first nodes found too few before them, so the least connected ones make up the number.
    while len(links) < 2 * size * cables_per_node:
        connect(min(range(size), key=lambda node: len(neighbours[node])), range(size))
    return Network(nodes, tuple(links), f"waxman-{size}-{seed}")
