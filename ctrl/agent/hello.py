"""The frame that link watchers exchange. On BMv2 it also sets its port's state on the way out."""

import struct
from typing import NamedTuple, Self

from ctrl.pipeline.contract import ETHERTYPE_WATCHER

# Every hello has the same made-up addresses, since the port that gets one tells who sent it.
_ETHERNET = bytes.fromhex("035300000000 025300000000") + ETHERTYPE_WATCHER.to_bytes(2)
_BODY = struct.Struct("!HH")
_DOWN, _HEARS, _PORT = 0x8000, 0x4000, 0x01FF
_SHORTEST_FRAME = 60


class Hello(NamedTuple):
    port: int
    down: bool
    """Whether the sender keeps traffic off this link."""
    hears: bool
    """Whether the sender gets the receiver's hellos."""
    interval: float
    """The sender's, in seconds, so that the ends of a link need not agree on one."""

    def frame(self) -> bytes:
        body = _BODY.pack(self.down * _DOWN | self.hears * _HEARS | self.port, round(self.interval * 1000))
        return (_ETHERNET + body).ljust(_SHORTEST_FRAME, b"\0")

    @classmethod
    def parse(cls, frame: bytes) -> Self | None:
        if not frame.startswith(_ETHERNET) or len(frame) < len(_ETHERNET) + _BODY.size:
            return None
        bits, milliseconds = _BODY.unpack_from(frame, len(_ETHERNET))
        return cls(bits & _PORT, bool(bits & _DOWN), bool(bits & _HEARS), milliseconds / 1000)
