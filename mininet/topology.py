"""Any network that Sidewinder reads, as a plain Mininet topology for switches of your own:

    sudo .venv/bin/python "$(which mn)" --custom mininet/topology.py --topo sidewinder,topohub:sndlib/geant

Switch `sN` is the Nth node, with the port numbers that Sidewinder gives it, and the hosts are `h1` onwards.
`sidewinder lab` is the way to get Sidewinder's own routers.
"""

from mininet.topo import Topo

from ctrl.formats import load
from ctrl.pipeline.wiring import Wiring


def sidewinder(name: str) -> Topo:
    wiring, topology = Wiring(load(name).network), Topo()
    switches = {node: topology.addSwitch(f"s{number}") for number, node in enumerate(wiring.core, 1)}
    for near, far in wiring.cables:
        topology.addLink(switches[near.node.name], switches[far.node.name], near.number, far.number)
    for number, port in enumerate((port for ports in wiring.customer.values() for port in ports), 1):
        topology.addLink(topology.addHost(f"h{number}"), switches[port.node.name], 0, port.number)
    return topology


topos = {"sidewinder": sidewinder}
