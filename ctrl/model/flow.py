"""Traffic that an engineer wants carried."""

from typing import NamedTuple

from ctrl.model.network import IPNetwork


class Match(NamedTuple):
    """Which of a host's packets belong to a flow. `None` matches anything."""

    source: IPNetwork | None = None
    destination: IPNetwork | None = None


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
