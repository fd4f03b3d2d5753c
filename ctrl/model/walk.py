"""Paths as people type them: nodes, with a link's name wherever parallel links need one."""

from collections.abc import Iterable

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


def _next_link(network: Network, here: str, step: str) -> Link:
    if step in network.link_index:
        link = network.link(step)
        if link.source != here:
            raise InputError(f"link {step} starts at {link.source}, but the path has reached {here}")
        return link
    if step not in network.node_index:
        raise InputError(unknown("node", step, network.node_index))
    links = [link for link in network.links_from[here] if link.target == step]
    if not links:
        neighbours = ", ".join(dict.fromkeys(link.target for link in network.links_from[here]))
        raise InputError(f"no link leads from {here} to {step}; {here} leads to {neighbours or 'no node'}")
    if len(links) > 1:
        names = ", ".join(link.name for link in links)
        raise InputError(f"{len(links)} links lead from {here} to {step}; put one of {names} between them")
    return links[0]
