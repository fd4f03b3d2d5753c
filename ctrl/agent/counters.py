"""Packet and byte counters in a BPF array, shared or per CPU."""

import struct

from ctrl.agent.bpf import Map
from ctrl.agent.layouts import words

_COUNT = struct.Struct("=QQ")


class CounterArray:
    def __init__(self, cells: Map) -> None:
        self._cells = cells
        self.size = cells.spec.size

    def read(self, index: int) -> tuple[int, int]:
        """Packets and bytes."""
        packets, octets = zip(*_COUNT.iter_unpack(self._cells[words(index)]), strict=True)
        return sum(packets), sum(octets)

    def write(self, index: int, packets: int, octets: int) -> None:
        self._cells[words(index)] = _COUNT.pack(packets, octets).ljust(self._cells.value_size, b"\0")
