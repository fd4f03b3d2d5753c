"""Open vSwitch's userspace datapath, with daemons of its own in each router's namespace."""

from collections.abc import Sequence

from benchmarks.forwarding.traffic import EAST, EAST_MAC, EGRESS, ENDPOINT, PORTS, PREFIX, WEST_MAC, node_sid
from ctrl.lab.namespace import Namespace
from ctrl.lab.run_directory import RunDirectory

_SID = node_sid(EGRESS)
_SEND = f"mod_dl_src:{EAST_MAC},mod_dl_dst:{WEST_MAC},output:{EAST}"
_PUSH = ",".join(f"push_mpls:0x8847,set_mpls_label:{label}" for label in (ENDPOINT, _SID))
RULES = (
    [f"ip,nw_dst={PREFIX},actions=dec_ttl,{_PUSH},{_SEND}"],
    [f"mpls,mpls_label={_SID},actions=dec_mpls_ttl,{_SEND}"],
    [
        f"mpls,mpls_label={_SID},actions=pop_mpls:0x8847,resubmit(,1)",
        f"table=1,mpls,mpls_label={ENDPOINT},actions=pop_mpls:0x0800,{_SEND}",
    ],
)
"""For the head end, the transit router and the egress."""


def start(run: RunDirectory, router: Namespace, rules: Sequence[str]) -> None:
    folder = run.path / router.name
    folder.mkdir()
    private = ["env", *(f"OVS_{kind}DIR={folder}" for kind in ("RUN", "DB", "LOG", "SYSCONF"))]
    router.execute(*private, "ovsdb-tool", "create")
    with router.entered():
        run.start(f"{router.name}-db", [*private, "ovsdb-server", f"--remote=punix:{folder}/db.sock"])
    configure = [*private, "ovs-vsctl", "--retry", "--timeout=30"]
    router.execute(*configure, "--no-wait", "init")
    with router.entered():
        run.start(router.name, [*private, "ovs-vswitchd", "--disable-system"])

    bridge = "add-br switch -- set bridge switch datapath_type=netdev fail_mode=secure"
    for number, name in PORTS.items():
        bridge += f" -- add-port switch {name} -- set interface {name} ofport_request={number}"
    router.execute(*configure, *bridge.split())
    router.execute(*private, "ovs-ofctl", "add-flows", "switch", "-", text="\n".join(rules))
