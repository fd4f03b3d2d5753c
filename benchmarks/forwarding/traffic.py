"""One IPv4 flow: its frames, and the entries that carry it from west to east."""

from collections.abc import Sequence
from ipaddress import IPv4Network

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from ctrl.model.labels import endpoint_label, pack_labels
from ctrl.pipeline.entry import Entry, Masked

WEST, EAST, BROKEN = 1, 2, 3
PORTS = {WEST: "west", EAST: "east"}
WEST_MAC, EAST_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
"""Every link has the same two, so that all forwarders deliver the same Ethernet header."""
PREFIX = "10.2.0.0/16"
TTL = 64

HEAD_END, TRANSIT, EGRESS = 1, 2, 3
ENDPOINT = endpoint_label(EAST)


def node_sid(node: int) -> int:
    return 0x80000 + node


def stack_of(segments: int) -> list[int]:
    """That many node SIDs, the egress's first, over the endpoint label."""
    return [*(node_sid(EGRESS + index) for index in range(segments)), ENDPOINT]


def frame(labels: Sequence[int] = (), *, ttl: int = TTL, label_ttls: Sequence[int] = ()) -> bytes:
    """The flow's 64-byte frame, and any labels on top of that. Those beyond `label_ttls` have `ttl`."""
    packet = IP(src="10.1.0.1", dst="10.2.0.1", ttl=ttl) / UDP(sport=4000, dport=5000) / bytes(range(22))
    ethernet = Ether(src=EAST_MAC, dst=WEST_MAC, type=0x8847 if labels else 0x0800)
    entries = [MPLS(label=label, s=label == ENDPOINT, ttl=ttl) for label in labels]
    for entry, label_ttl in zip(entries, label_ttls, strict=False):
        entry.ttl = label_ttl
    return b"".join(map(bytes, [ethernet, *entries, packet]))


def head_end(segments: int = 1) -> list[Entry]:
    network = IPv4Network(PREFIX)
    destination = Masked(int(network.network_address), int(network.netmask))
    match = {"port": WEST, "ip_version": Masked(4, 0xF), "destination": destination}
    flow = Entry("flow", match, "push", {"labels": pack_labels(stack_of(segments))}, 1)
    return [*_ports(HEAD_END, "from_ip_customer"), flow, _to_egress(EAST)]


def transit() -> list[Entry]:
    return [*_ports(TRANSIT, "from_core"), _to_egress(EAST)]


def egress() -> list[Entry]:
    deliver = Entry("service_label", {"label": ENDPOINT}, "deliver", {"port": EAST})
    return [*_ports(EGRESS, "from_core"), deliver]


def point_of_local_repair(repair: Sequence[int]) -> list[Entry]:
    """A transit router that prefers the port `BROKEN`, and whose backup for it leaves to the east."""
    params = {"port": EAST, "labels": pack_labels(repair)}
    backup = Entry("backup", {"port": BROKEN, "node": EGRESS}, "repair", params)
    return [*_ports(TRANSIT, "from_core"), _to_egress(BROKEN), backup]


def _ports(node: int, role: str) -> list[Entry]:
    mac, peer_mac = (int(text.replace(":", ""), 16) for text in (EAST_MAC, WEST_MAC))
    return [
        Entry("ingress_port", {"port": WEST}, role, {"node": node}),
        Entry("egress_port", {"port": EAST}, "transmit", {"mac": mac, "peer_mac": peer_mac, "mtu": 1500}),
    ]


def _to_egress(port: int) -> Entry:
    return Entry("node_sid", {"node": EGRESS, "direct": 0}, "forward", {"port": port})
