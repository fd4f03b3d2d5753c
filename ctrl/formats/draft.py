"""What a reader hands over: the input's content, neither checked nor completed.

A reader only translates. What makes a network sound is the same for every format, and lives in
`assemble_network` and `assemble_flows`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Literal, Protocol

from ctrl.formats.source import Source
from ctrl.model import Flow, InputError, Link, Network, Node

# What a reader puts where the input is silent.
NO_NAME = ""
NO_CAPACITY = 0.0
NO_LOOPBACK = IPv4Address(0)

Section = Literal["nodes", "links", "flows"]


@dataclass(frozen=True, slots=True)
class Draft:
    where: Callable[[Section, int], str]
    """The place, as `file:line`, of the item with this index."""
    nodes: Sequence[Node] = ()
    links: Sequence[Link] = ()
    flows: Sequence[Flow] = ()
    """A pinned path holds its steps as typed; see `ctrl.model.walk`."""
    name: str = ""
    penultimate_hop_popping: bool = False
    warnings: Sequence[str] = ()

    def error(self, section: Section, index: int, problem: str) -> InputError:
        return InputError(f"{self.where(section, index)}: {problem}")


class Reader(Protocol):
    """A module that reads one format."""

    DESCRIPTION: str

    def recognises(self, source: Source) -> bool: ...

    def read(self, source: Source, network: Network | None) -> Draft:
        """`network` is the one that the flows are for, if the source was given as FLOWS."""
