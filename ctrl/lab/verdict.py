"""Compares what a probe did with what the plan says, by the forwarding rules and not by the tables."""

from typing import NamedTuple

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP
from scapy.layers.l2 import Ether

from ctrl.lab.probes import TTL, Probe
from ctrl.model import PlannedFlow, Segment, SegmentKind
from ctrl.model.labels import endpoint_label, segment_label
from ctrl.pipeline.wiring import CorePort, Wiring
from ctrl.routing import ShortestPaths


class Journey(NamedTuple):
    probe: Probe
    crossings: list[tuple[CorePort, bytes]]
    """Each port that sent it onto a cable, in order, with the frame."""
    arrivals: list[tuple[str, bytes]]
    """Each host that received it, with the frame."""


def labels_of(frame: bytes) -> list[int]:
    labels = []
    for start in range(14, len(frame), 4):
        entry = MPLS(frame[start : start + 4])
        labels.append(entry.label)
        if entry.s:
            break
    return labels


def _show(labels: list[int]) -> str:
    return " ".join(f"{label:05x}" for label in labels)


class Judge:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._network = wiring.network
        self._paths = ShortestPaths(wiring.network)

    def fault(self, journey: Journey, planned: PlannedFlow) -> str | None:
        """What went wrong first, or None if the probe followed one of the flow's paths and arrived whole."""
        faults = [self._departure(journey, path.segments) for path in planned.paths]
        if all(faults):
            return max(fault for fault in faults if fault)[1]
        return self.delivery_fault(journey)

    def delivery_fault(self, journey: Journey) -> str | None:
        egress = self._wiring.egress(journey.probe.rule.flow)
        hosts = [host for host, _ in journey.arrivals]
        if hosts != [egress.host.name]:
            return f"it reached {', '.join(hosts) or 'no host'}, and not just {egress.host.name}"
        expected = Ether(journey.probe.frame)
        expected.src, expected.dst = egress.mac, egress.host_mac
        ttl = TTL - 1 - len(journey.crossings)
        if IP in expected:
            expected[IP].ttl, expected[IP].chksum = ttl, None
        else:
            expected.payload.hlim = ttl
        return (
            None
            if bytes(expected) == journey.arrivals[0][1]
            else "it arrived with other bytes than it should"
        )

    def _departure(self, journey: Journey, segments: tuple[Segment, ...]) -> tuple[int, str] | None:
        """The hop at which the probe left a segment list, and how."""
        flow = journey.probe.rule.flow
        endpoint = endpoint_label(self._wiring.egress(flow).number)
        node, ahead = flow.source, self._without_own(flow.source, segments)
        for hop, (port, frame) in enumerate(journey.crossings):
            allowed = self._paths.next_links(node, ahead[0]) if ahead else ()
            if port.link is None or port.link not in allowed:
                taken = port.link.name if port.link else "a cable against its direction"
                planned = " or ".join(link.name for link in allowed) or "delivery"
                return hop, f"at {node} it took {taken}, where the plan has {planned}"
            node = port.link.target
            if ahead[0].kind is SegmentKind.ADJACENCY:
                ahead = ahead[1:]
            if self._network.penultimate_hop_popping and ahead and self._is_own(node, ahead[0]):
                ahead = ahead[1:]
            expected = [*(segment_label(self._network, segment) for segment in ahead), endpoint]
            if (seen := labels_of(frame)) != expected:
                return (
                    hop,
                    f"on {port.link.name} it carried {_show(seen)}, where the plan has {_show(expected)}",
                )
            ahead = self._without_own(node, ahead)
        return (len(journey.crossings), f"it was lost at {node}") if ahead else None

    def _without_own(self, node: str, segments: tuple[Segment, ...]) -> tuple[Segment, ...]:
        while segments and self._is_own(node, segments[0]):
            segments = segments[1:]
        return segments

    @staticmethod
    def _is_own(node: str, segment: Segment) -> bool:
        return segment.kind is not SegmentKind.ADJACENCY and segment.name == node
