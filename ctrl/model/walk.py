"""Paths as people type them: nodes, with a link's name wherever parallel links need one."""

from collections.abc import Iterable, Sequence

from ctrl.model.errors import InputError
from ctrl.model.names import unknown
from ctrl.model.network import Link, Network


def follow(network: Network, start: str, steps: Iterable[str]) -> tuple[Link, ...]:
    """The links of a walk from `start`. A step names the next node or link, or the node just reached."""
    if start not in network.node_index:
        raise InputError(unknown("node", start, network.node_index))
    links: list[Link] = []
    here = start
    for step in steps:
        if step != here:
            links.append(_next_link(network, here, step))
            here = links[-1].target
    return tuple(links)


def as_links(network: Network, start: str, steps: Sequence[str], end: str) -> tuple[Link, ...] | None:
    """The walk, if the steps are all links and lead from `start` to `end`, as stored paths do."""
    links = tuple(network.link(step) for step in steps if step in network.link_index)
    stops = [start, *(link.target for link in links)]
    is_chain = [link.name for link in links] == list(steps) and [*(x.source for x in links), end] == stops
    return links if is_chain else None


def _next_link(network: Network, here: str, step: str) -> Link:
    """A name that is both a neighbour's and a link's means the neighbour."""
    links = [link for link in network.links_from[here] if link.target == step]
    if step in network.link_index and not links:
        link = network.link(step)
        if link.source != here:
            raise InputError(f"link {step} starts at {link.source}, but the path has reached {here}")
        return link
    if step not in network.node_index:
        raise InputError(unknown("node", step, network.node_index))
    if not links:
        neighbours = ", ".join(dict.fromkeys(link.target for link in network.links_from[here]))
        raise InputError(f"no link leads from {here} to {step}; {here} leads to {neighbours or 'no node'}")
    if len(links) > 1:
        names = ", ".join(link.name for link in links)
        raise InputError(f"{len(links)} links lead from {here} to {step}; put one of {names} between them")
    return links[0]
