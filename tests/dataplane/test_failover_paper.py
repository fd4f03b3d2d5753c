"""Fig. 2 of Giorgetti et al.: node B, with the entries that the controller would give it, when B-D fails."""

import pytest
from scapy.layers.l2 import Ether

from ctrl import te
from ctrl.formats import load
from ctrl.pipeline.tables import switch_entries
from ctrl.pipeline.wiring import Wiring
from ctrl.routing.backups import Protection
from tests.support.frames import arriving, endpoint, ipv4, labelled, node
from tests.support.rig import Out
from tests.support.shared import LABS

NETWORK = load(str(LABS / "failover.yaml")).network
PORT_TO = {port.peer.node.name: port for port in Wiring(NETWORK).core["B"]}


def stack(names):
    return [*(node(NETWORK.node(name).id) for name in names), endpoint(301)]


@pytest.mark.parametrize("protection", Protection)
@pytest.mark.parametrize(("before", "after"), [("DE", "E"), ("D", "ED")])
def test_failover_keeps_the_endpoint_label(rig, protection, before, after):
    entries = switch_entries(NETWORK, te.plan(NETWORK, (), te.Options("shortest")), protection)["B"]
    frame = labelled(arriving(), stack(before), ipv4())

    def towards(neighbour, names, inner_ttl):
        port = PORT_TO[neighbour]
        ethernet = Ether(src=port.mac, dst=port.peer.mac)
        return Out(port.number, labelled(ethernet, stack(names), ipv4(), ttl=63, inner_ttl=inner_ttl))

    rig.install(entries, down=[PORT_TO["D"].number])
    assert rig.exchange(PORT_TO["A"].number, frame) == towards("C", after, (*[63] * (len(after) - 1), 64))
    rig.install(entries)
    assert rig.exchange(PORT_TO["A"].number, frame) == towards("D", before, 64)
