"""Ordinary traffic between a lab's hosts, through their own IP stacks."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from ctrl.lab.fabric import host_address
from ctrl.lab.lab import Lab
from ctrl.lab.namespace import Namespace
from ctrl.model import Match, OperationError
from ctrl.pipeline.rules import flow_rules

TRANSFER_BYTES = 1 << 20
_PATIENCE = 20.0


def ping(source: Namespace, address: IPv4Address | IPv6Address) -> None:
    """Raises unless a full-size echo is answered."""
    size = 1500 - 8 - (20 if address.version == 4 else 40)
    try:
        source.execute("ping", "-n", "-c", "1", "-w", "5", "-M", "do", "-s", str(size), str(address))
    except OperationError:
        raise OperationError(f"{source.name} got no answer to a ping of {address}") from None


def transfer(source: Namespace, sink: Namespace, address: IPv4Address | IPv6Address, size: int) -> None:
    """Raises unless this many random bytes cross a TCP connection to the sink's address unchanged."""
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    data = random.randbytes(size)
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(1))
        with sink.entered():
            listener = stack.enter_context(socket.create_server((str(address), 0), family=family))
        with source.entered():
            client = stack.enter_context(socket.socket(family))
        try:
            for end in (listener, client):
                end.settimeout(_PATIENCE)
            client.connect(listener.getsockname())
            server = stack.enter_context(listener.accept()[0])
            server.settimeout(_PATIENCE)
            sending = pool.submit(client.sendall, data)
            with server.makefile("rb") as stream:
                received = stream.read(size)
            sending.result()
        except OSError as error:
            raise OperationError(f"TCP from {source.name} to {sink.name} failed: {error}") from None
    if received != data:
        raise OperationError(f"TCP from {source.name} to {sink.name} delivered other bytes than were sent")


class HostPair(NamedTuple):
    source: Namespace
    sink: Namespace
    address: IPv4Address | IPv6Address
    """The sink's."""


def host_pairs(lab: Lab) -> list[HostPair]:
    """For each IP version, the hosts with the longest segment lists that can talk both ways."""
    wiring, customers = lab.fabric.wiring, lab.fabric.customers
    depths = {p.flow.id: max(len(path.segments) for path in p.paths) for p in lab.plan.flows if p.admitted}
    reach: dict[tuple[str, str, int], tuple[int, IPv4Address | IPv6Address]] = {}
    for flow, port, match in flow_rules(wiring, (planned.flow for planned in lab.plan.flows)):
        sink, prefix = wiring.egress(flow).host, match.destination
        takes_all = prefix in sink.prefixes and match == Match(destination=prefix)
        if prefix is not None and takes_all and flow.id in depths and sink != port.host:
            reach.setdefault(
                (port.host.name, sink.name, prefix.version), (depths[flow.id], host_address(prefix))
            )
    both_ways = sorted(
        (key for key in reach if (key[1], key[0], key[2]) in reach), key=lambda key: reach[key][0]
    )
    deepest = {key[2]: HostPair(customers[key[0]], customers[key[1]], reach[key][1]) for key in both_ways}
    return [deepest[version] for version in sorted(deepest)]


def check_hosts(lab: Lab) -> list[tuple[HostPair, str | None]]:
    """Each of `host_pairs`, with what went wrong between them."""

    def attempt(pair: HostPair) -> str | None:
        try:
            ping(pair.source, pair.address)
            transfer(*pair, TRANSFER_BYTES)
        except OperationError as error:
            return str(error)
        return None

    return [(pair, attempt(pair)) for pair in host_pairs(lab)]
