"""From a draft to flows that fit their network."""

from ctrl.formats.draft import NO_NAME, Draft
from ctrl.model import Constraints, Flow, InputError, Network, Role
from ctrl.model.names import FreeNames, unknown
from ctrl.model.walk import as_links, follow


def assemble_flows(draft: Draft, network: Network) -> tuple[Flow, ...]:
    edge_nodes = {node.name for node in network.nodes if node.role is Role.EDGE}
    free = FreeNames(flow.id for flow in draft.flows)
    flows: dict[str, Flow] = {}
    for index, flow in enumerate(draft.flows):
        if flow.id == NO_NAME:
            flow = flow._replace(id=free.take(f"{flow.source}-{flow.destination}"))
        try:
            if flow.id in flows:
                raise InputError("an earlier flow has the same id; rename one")
            if flow.ingress or flow.source not in edge_nodes:
                _check_end(network, flow.source, flow.ingress)
            if flow.egress or flow.destination not in edge_nodes:
                _check_end(network, flow.destination, flow.egress)
            if flow.constraints:
                _check_constraints(network, flow.constraints)
            flows[flow.id] = _resolve_path(network, flow)
        except InputError as error:
            raise draft.error("flows", index, f"flow {flow.id}: {error}") from None
    return tuple(flows.values())


def _check_end(network: Network, name: str, host: str | None) -> None:
    if name not in network.node_index:
        raise InputError(unknown("node", name, network.node_index))
    node = network.node(name)
    if node.role is Role.CORE:
        raise InputError(f"{name} is a core node, and flows start and end at edge nodes")
    hosts = [attached.name for attached in node.hosts]
    if host is not None and host not in hosts:
        raise InputError(f"at node {name}, {unknown('host', host, hosts)}")


def _check_constraints(network: Network, constraints: Constraints) -> None:
    for name in constraints.via:
        if name not in network.node_index:
            raise InputError(f"via: {unknown('node', name, network.node_index)}")
    for name in constraints.avoid:
        if name not in network.node_index and name not in network.link_index:
            raise InputError(
                f"avoid: {unknown('node or link', name, [*network.node_index, *network.link_index])}"
            )


def _resolve_path(network: Network, flow: Flow) -> Flow:
    if flow.path is None:
        return flow
    links = as_links(network, flow.source, flow.path, flow.destination) or follow(
        network, flow.source, flow.path
    )
    end = links[-1].target if links else flow.source
    if end != flow.destination:
        raise InputError(f"its path ends at {end}, not at its destination {flow.destination}")
    return flow._replace(path=tuple(link.name for link in links))
