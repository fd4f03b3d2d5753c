"""Grids, where a pair of nodes has very many shortest paths."""

from ipaddress import IPv4Address
from itertools import product

from ctrl.model.generators.limits import check_nodes, parse_size
from ctrl.model.network import Link, Network, Node

_FIRST_LOOPBACK = IPv4Address("10.255.0.1")


def from_size(size: str, seed: int, capacity: float) -> Network:
    """`4x6` has four rows and six columns, and `4` is short for `4x4`."""
    sides = [parse_size(side) for side in size.lower().split("x", 1)]
    check_nodes(sides[0] * sides[-1])
    return grid_network(sides[0], sides[-1], capacity=capacity)


def grid_network(rows: int, columns: int, *, capacity: float = 10e9) -> Network:
    """Each node is joined to those beside, above and below it, with metric 1."""
    nodes = {
        (row, column): Node(f"r{row}c{column}", _FIRST_LOOPBACK + index, position=(column, row))
        for index, (row, column) in enumerate(product(range(rows), range(columns)))
    }
    cables = [
        (node.name, nodes[place].name)
        for (row, column), node in nodes.items()
        for place in ((row, column + 1), (row + 1, column))
        if place in nodes
    ]
    links = (
        Link(f"{source}-{target}", source, target, capacity)
        for cable in cables
        for source, target in (cable, cable[::-1])
    )
    return Network(tuple(nodes.values()), tuple(links), f"grid-{rows}x{columns}")
