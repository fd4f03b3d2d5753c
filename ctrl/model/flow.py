"""Traffic that an engineer wants carried."""

from typing import NamedTuple

from ctrl.model.network import IPNetwork


class Match(NamedTuple):
    """Which of a host's packets belong to a flow. `None` matches anything."""

    source: IPNetwork | None = None
    destination: IPNetwork | None = None

    def covers(self, other: "Match") -> bool:
        """Whether every packet that the other matches is one that this matches."""
        return _within(other.source, self.source) and _within(other.destination, self.destination)


def _within(inner: IPNetwork | None, outer: IPNetwork | None) -> bool:
    return outer is None or (inner is not None and inner[0] in outer and inner[-1] in outer)


class Constraints(NamedTuple):
    """What must hold for every packet of a flow, on every branch of its route."""

    max_delay: float | None = None
    """Seconds."""
    avoid: tuple[str, ...] = ()
    """Nodes and links. A link is avoided in both directions."""
    via: tuple[str, ...] = ()
    """Nodes to visit, in this order."""


class Flow(NamedTuple):
    """One-way traffic between two edge nodes. A tuple, because networks have millions."""

    id: str
    source: str
    destination: str
    rate: float
    """Bits per second."""
    path: tuple[str, ...] | None = None
    """The names of the links that it must take, if it is pinned."""
    match: Match | None = None
    ingress: str | None = None
    """The host that sends it; by default the source's first."""
    egress: str | None = None
    """The host that receives it; by default the destination's first."""
    constraints: Constraints | None = None
