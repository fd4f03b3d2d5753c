"""Random networks that grow a node at a time and prefer short links, as BRITE's Waxman model does."""

import math
from ipaddress import IPv4Address
from random import Random

from ctrl.model.errors import InputError
from ctrl.model.generators.limits import MAX_LINKS, check_nodes, parse_size
from ctrl.model.network import Link, Network, Node

BETA = 0.2
"""A link is e times less likely for each such share of the plane's diagonal that it spans."""

_FIRST_LOOPBACK = IPv4Address("10.255.0.1")


def from_size(size: str, seed: int, capacity: float) -> Network:
    """`30` has 30 nodes and four times as many links, and `30/110` has 110."""
    nodes, *links = map(parse_size, size.split("/", 1))
    check_nodes(nodes)
    return waxman_network(nodes, seed, links=links[0] if links else None, capacity=capacity)


def waxman_network(size: int, seed: int, *, links: int | None = None, capacity: float = 10e9) -> Network:
    """A connected network on the unit square. Its links have metric 1, and come in pairs."""
    wanted, most = 4 * size if links is None else links, min(size * (size - 1), MAX_LINKS)
    if links is None and wanted > most:
        raise InputError(f"{size} nodes cannot have 2 cables each; ask for more nodes")
    if wanted % 2 or not 2 * size - 2 <= wanted <= most:
        raise InputError(f"{size} nodes take an even number of links from {2 * size - 2:,} to {most:,}")
    random = Random(seed)
    places = [(random.random(), random.random()) for _ in range(size)]
    nodes = tuple(
        Node(f"n{index}", _FIRST_LOOPBACK + index, position=place) for index, place in enumerate(places)
    )
    neighbours: list[set[int]] = [set() for _ in nodes]
    made: list[Link] = []

    def connect(node: int, among: range) -> None:
        free = [other for other in among if other != node and other not in neighbours[node]]
        odds = [math.exp(-math.dist(places[node], places[other]) / (BETA * math.sqrt(2))) for other in free]
        [other] = random.choices(free, odds)
        for here, there in (node, other), (other, node):
            neighbours[here].add(there)
            source, target = nodes[here].name, nodes[there].name
            made.append(Link(f"{source}-{target}", source, target, capacity))

    for node in range(size):
        for _ in range(min(node, max(wanted // 2 // size, 1))):
            connect(node, range(node))
    # The least connected nodes make up the number.
    while len(made) < wanted:
        connect(min(range(size), key=lambda node: len(neighbours[node])), range(size))
    return Network(nodes, tuple(made), f"waxman-{size}-{seed}")
