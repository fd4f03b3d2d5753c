"""From a draft to flows that fit their network."""

from ctrl.formats.draft import NO_NAME, Draft
from ctrl.model import Branch, Constraints, Flow, InputError, Network, Role, Service
from ctrl.model.names import FreeNames, unknown
from ctrl.model.walk import as_links, follow


def assemble_flows(draft: Draft, network: Network) -> tuple[Flow, ...]:
    # Most flows are IP between nodes that list no hosts, and need no closer look.
    plain = {node.name for node in network.nodes if node.role is Role.EDGE and not node.hosts}
    free = FreeNames(flow.id for flow in draft.flows)
    flows: dict[str, Flow] = {}
    for index, flow in enumerate(draft.flows):
        if flow.id == NO_NAME:
            flow = flow._replace(id=free.take(f"{flow.source}-{flow.destination}"))
        try:
            if flow.id in flows:
                raise InputError("an earlier flow has the same id; rename one")
            for end, host in ((flow.source, flow.ingress), (flow.destination, flow.egress)):
                if host or end not in plain or flow.service is not Service.IP:
                    _check_end(network, end, host, flow.service)
            if flow.constraints:
                _check_constraints(network, flow.constraints)
            flows[flow.id] = _resolve_paths(network, flow)
        except InputError as error:
            raise draft.error("flows", index, f"flow {flow.id}: {error}") from None
    return tuple(flows.values())


def _check_end(network: Network, name: str, host: str | None, service: Service) -> None:
    if name not in network.node_index:
        raise InputError(unknown("node", name, network.node_index))
    node = network.node(name)
    if node.role is Role.CORE:
        raise InputError(f"{name} is a core node, and flows start and end at edge nodes")
    services = {attached.name: attached.service for attached in node.hosts}
    if host is not None and host not in services:
        raise InputError(f"at node {name}, {unknown('host', host, services)}")
    if host is not None and services[host] is not service:
        raise InputError(f"its service is {service}, but that of host {host} is {services[host]}")
    if service not in (services.values() or [Service.IP]):
        raise InputError(f"node {name} has no host with `service: {service}`; add one to its hosts")


def _check_constraints(network: Network, constraints: Constraints) -> None:
    for name in constraints.via:
        if name not in network.node_index:
            raise InputError(f"via: {unknown('node', name, network.node_index)}")
    for name in constraints.avoid:
        if name not in network.node_index and name not in network.link_index:
            raise InputError(
                f"avoid: {unknown('node or link', name, [*network.node_index, *network.link_index])}"
            )


def _resolve_paths(network: Network, flow: Flow) -> Flow:
    if flow.split:
        return flow._replace(split=tuple(Branch(x.share, _links(network, flow, x.path)) for x in flow.split))
    return flow if flow.path is None else flow._replace(path=_links(network, flow, flow.path))


def _links(network: Network, flow: Flow, steps: tuple[str, ...]) -> tuple[str, ...]:
    links = as_links(network, flow.source, steps, flow.destination) or follow(network, flow.source, steps)
    end = links[-1].target if links else flow.source
    if end != flow.destination:
        raise InputError(f"its path ends at {end}, not at its destination {flow.destination}")
    return tuple(link.name for link in links)
