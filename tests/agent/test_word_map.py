"""The shortcuts in front of the eBPF router's hash maps never change an answer."""

from ctrl.pipeline.contract import Drop
from tests.support.frames import arriving, ipv4, labelled, leaving, swap, with_ports
from tests.support.rig import Out

LABELS = range(16, 5016)
"""More than there are shortcuts, so that many must share one."""


def test_labels_that_share_a_shortcut_keep_their_own_entries(agent):
    for installed in (LABELS, LABELS[::2]):
        agent.install(with_ports(swap(label, label + 1, 2) for label in installed))
        for label in LABELS[::101]:
            swapped = Out(2, labelled(leaving(2), [label + 1], ipv4(), ttl=63))
            expected = swapped if label in installed else Drop.UNKNOWN_LABEL
            assert agent.exchange(1, labelled(arriving(), [label], ipv4())) == expected
