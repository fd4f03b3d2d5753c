"""From a network and a plan to the entries that each switch must hold."""

from collections import Counter
from collections.abc import Iterable, Iterator

from ctrl.model import InputError, Network, Node, Plan, Segment, SegmentKind
from ctrl.model.labels import endpoint_label, pack_labels, segment_label
from ctrl.pipeline.codec import schema
from ctrl.pipeline.content_ids import ContentIds
from ctrl.pipeline.entry import Entry
from ctrl.pipeline.flow_entries import FlowCompiler
from ctrl.pipeline.rules import flow_rules
from ctrl.pipeline.wiring import CORE_MTU, Wiring
from ctrl.routing import ShortestPaths
from ctrl.routing.backups import Backup, Protection, backups


def switch_entries(network: Network, plan: Plan, protection: Protection) -> dict[str, list[Entry]]:
    """Every node's entries, by its name."""
    network = network.with_metrics(plan.metrics)
    wiring, paths = Wiring(network), ShortestPaths(network)
    entries = {
        name: {e.key: e for e in core} for name, core in core_entries(wiring, paths, protection).items()
    }

    # A rejected flow keeps its rule's addresses, so that admitting it later moves no other flow.
    routes, compiler = {planned.flow.id: planned.paths for planned in plan.flows}, FlowCompiler(wiring)
    for rule in flow_rules(wiring, (planned.flow for planned in plan.flows)):
        for name, entry in compiler.entries([rule], routes[rule.flow.id], paths):
            entries[name][entry.key] = entry
    check_room((name, entry.table) for name, held in entries.items() for entry in held.values())
    return {name: list(held.values()) for name, held in entries.items()}


def core_entries(wiring: Wiring, paths: ShortestPaths, protection: Protection) -> dict[str, list[Entry]]:
    """The entries that depend on no flow. The network of `paths` may lack links that have failed."""
    repairs, targets = backups(paths.network, protection), list(_adjacency_targets(wiring.network))
    return {
        node.name: [
            *_ports(wiring, node),
            *_sids(wiring, paths, node),
            *_endpoints(wiring, node),
            *targets,
            *(_backup(wiring, backup) for backup in repairs.at(node.name)),
        ]
        for node in wiring.network.nodes
    }


def _mac(text: str) -> int:
    return int(text.replace(":", ""), 16)


def _ports(wiring: Wiring, node: Node) -> Iterator[Entry]:
    for core in wiring.core[node.name]:
        key = {"port": core.number}
        yield Entry("ingress_port", key, "from_core", {"node": node.id})
        params = {"mac": _mac(core.mac), "peer_mac": _mac(core.peer.mac), "mtu": CORE_MTU}
        if wiring.network.penultimate_hop_popping:
            yield Entry("egress_port", key, "transmit_popping", params | {"peer": core.peer.node.id})
        else:
            yield Entry("egress_port", key, "transmit", params)
    for customer in wiring.customer[node.name]:
        key = {"port": customer.number}
        yield Entry("ingress_port", key, f"from_{customer.host.service}_customer", {"node": node.id})
        params = {"mac": _mac(customer.mac), "peer_mac": _mac(customer.host_mac), "mtu": customer.mtu}
        yield Entry("egress_port", key, "transmit", params)


def _sids(wiring: Wiring, paths: ShortestPaths, node: Node) -> Iterator[Entry]:
    network = wiring.network
    groups = ContentIds()
    for target in network.nodes:
        for direct, kind in enumerate((SegmentKind.NODE, SegmentKind.DIRECT)):
            links = paths.next_links(node.name, Segment(kind, target.name))
            ports = tuple(wiring.port(link).number for link in links)
            key = {"node": target.id, "direct": direct}
            if len(ports) == 1:
                yield Entry("node_sid", key, "forward", {"port": ports[0]})
            elif ports:
                group, is_new = groups.claim(ports)
                yield Entry("node_sid", key, "spread", {"group": group, "size": len(ports)})
                for member, port in enumerate(ports if is_new else ()):
                    yield Entry("ecmp", {"group": group, "member": member}, "forward", {"port": port})
    for link in network.links_from[node.name]:
        label = segment_label(network, Segment(SegmentKind.ADJACENCY, link.name))
        yield Entry("adjacency", {"label": label}, "forward", {"port": wiring.port(link).number})


def _adjacency_targets(network: Network) -> Iterator[Entry]:
    for link in network.links:
        label = segment_label(network, Segment(SegmentKind.ADJACENCY, link.name))
        yield Entry("adjacency_target", {"label": label}, "ends_at", {"node": network.node(link.target).id})


def _backup(wiring: Wiring, backup: Backup) -> Entry:
    network = wiring.network
    key = {"port": wiring.port(backup.link).number, "node": network.node(backup.destination).id}
    labels = pack_labels(segment_label(network, segment) for segment in backup.segments)
    return Entry("backup", key, "repair", {"port": wiring.port(backup.via).number, "labels": labels})


def _endpoints(wiring: Wiring, node: Node) -> Iterator[Entry]:
    for port in wiring.customer[node.name]:
        yield Entry(
            "service_label",
            {"label": endpoint_label(port.number, pseudowire=port.is_pseudowire)},
            "deliver",
            {"port": port.number},
        )


def check_room(places: Iterable[tuple[str, str]]) -> None:
    """Given the node and the table of each entry."""
    for (node, table), needed in Counter(places).items():
        if needed > (size := schema().tables[table].size):
            raise InputError(f"node {node} needs {needed} entries in table {table}, which holds {size}")
