"""Packets that belong to one flow and no other, each with a serial number to know it by."""

import random
import struct
from collections import defaultdict
from collections.abc import Iterable
from ipaddress import ip_network
from typing import Any, NamedTuple

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from ctrl.model import IPNetwork
from ctrl.pipeline.rules import Rule

TTL = 255
_TRAILER = struct.Struct("!10sQ")
_MAGIC = b"sidewinder"
_DISCARD_PORT = 9
_ATTEMPTS = 64
_ANYWHERE = {4: ip_network("198.18.0.0/15"), 6: ip_network("2001:db8::/32")}
"""Stands in for a prefix of length 0, which would give multicast and other special addresses."""


class Probe(NamedTuple):
    rule: Rule
    serial: int
    frame: bytes


def serial_of(frame: bytes) -> int | None:
    """The number of the probe that a frame carries, under whatever headers."""
    if len(frame) < _TRAILER.size:
        return None
    magic, serial = _TRAILER.unpack(frame[-_TRAILER.size :])
    return serial if magic == _MAGIC else None


class ProbeMaker:
    def __init__(self, rules: Iterable[Rule], seed: int | None = None) -> None:
        self._random = random.Random(seed)
        self._serial = random.SystemRandom().getrandbits(62)  # So that no earlier check's probe is mistaken.
        self._rivals: dict[str, list[Rule]] = defaultdict(list)
        for rule in rules:
            self._rivals[rule.port.host.name].append(rule)

    def make(self, rule: Rule) -> Probe | None:
        """A packet that the rule wins, or None if narrower rules seem to take them all."""
        narrower = [rival for rival in self._rivals[rule.port.host.name] if rival.priority > rule.priority]
        for _ in range(_ATTEMPTS):
            packet = self._example(rule)
            if not any(rival.match.covers(packet.match) for rival in narrower):
                self._serial += 1
                return Probe(
                    rule, self._serial, _frame(packet, _TRAILER.pack(_MAGIC, self._serial), self._random)
                )
        return None

    def _example(self, rule: Rule) -> Rule:
        """The rule, narrowed to one packet."""
        match = rule.match
        assert match.destination is not None
        version = match.destination.version
        own = next((p for p in rule.port.host.prefixes if p.version == version), _ANYWHERE[version])
        source, destination = self._address(match.source or own), self._address(match.destination)
        return rule._replace(match=match._replace(source=source, destination=destination))

    def _address(self, prefix: IPNetwork) -> IPNetwork:
        prefix = prefix if prefix.prefixlen else _ANYWHERE[prefix.version]
        return ip_network(prefix[self._random.randrange(prefix.num_addresses)])


def _frame(packet: Rule, payload: bytes, chance: random.Random) -> bytes:
    match, port = packet.match, packet.port
    assert match.source is not None and match.destination is not None
    addresses: dict[str, Any] = {"src": str(match.source[0]), "dst": str(match.destination[0])}
    ip = IP(ttl=TTL, **addresses) if match.destination.version == 4 else IPv6(hlim=TTL, **addresses)
    udp = UDP(sport=chance.randrange(49152, 65536), dport=_DISCARD_PORT)
    return bytes(Ether(src=port.host_mac, dst=port.mac) / ip / udp / payload)
