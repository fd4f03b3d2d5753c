"""What `sidewinder lab` does with a running lab, and how it tells the user."""

import json

from ctrl.cli.common import console, print_json
from ctrl.formats.native import network_document
from ctrl.formats.plan_file import write_plan
from ctrl.lab.check import check_flows
from ctrl.lab.connectivity import TRANSFER_BYTES, check_hosts, host_pairs
from ctrl.lab.dataplane import Dataplane
from ctrl.lab.lab import Lab, Writers, open_lab
from ctrl.lab.prompt import interact
from ctrl.model import OperationError

__all__ = ["DESCRIPTIONS", "WRITERS", "check", "open_lab", "prompt"]

WRITERS = Writers(lambda network, path: path.write_text(json.dumps(network_document(network))), write_plan)
DESCRIPTIONS = {
    Dataplane.EBPF: "eBPF (native XDP)",
    Dataplane.BMV2: "BMv2 (simple_switch_grpc)",
    Dataplane.MIXED: "eBPF and BMv2, alternately",
}
_MAX_LISTED = 10


def check(lab: Lab, document: dict[str, object] | None) -> None:
    """Test the flows and the hosts. With a `document`, print that as JSON with the results added."""
    report = check_flows(lab)
    console.print(
        f"{report.flows_ok} of {report.flows_checked} flows took their planned links and labels "
        f"({report.probes} probes, captured {report.crossings} times on the way)"
    )
    for flow, reason in report.failures[:_MAX_LISTED]:
        console.print(f"  {flow}: {reason}", style="red")

    trials = [] if report.failures else check_hosts(lab)
    for pair, error in trials:
        success = (
            f"Ping and {TRANSFER_BYTES >> 20} MiB of TCP work from {pair.source.name} to {pair.sink.name}"
        )
        console.print(error or f"{success} ({pair.address})", style="red" if error else None)
    errors = [error for _, error in trials if error]

    if document is not None:
        results = {
            "flows_checked": report.flows_checked,
            "flows_ok": report.flows_ok,
            "failures": [failure._asdict() for failure in report.failures],
            "host_pairs_checked": len(trials),
            "host_pairs_ok": len(trials) - len(errors),
        }
        print_json(document | results)
    if report.failures or errors:
        raise OperationError(errors[0] if errors else f"{len(report.failures)} flows failed the check")


def prompt(lab: Lab) -> None:
    console.print("\nThis is Mininet's prompt; `exit` takes the lab down. Try:")
    for pair in host_pairs(lab)[:1]:
        console.print(f"  {pair.source.name} ping -c 3 {pair.sink.name}")
    console.print("  net")
    console.file.flush()
    interact(lab)
