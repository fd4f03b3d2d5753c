"""Proves with packets that each flow takes its planned links, under its planned labels."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from ctrl.lab.capture import Capture
from ctrl.lab.lab import Lab
from ctrl.lab.probes import Probe, ProbeMaker, serial_of
from ctrl.lab.verdict import Journey, Judge
from ctrl.pipeline.rules import flow_rules
from ctrl.pipeline.wiring import CorePort

_BURST = 24
"""Probes under way at once. BMv2's capture buffer holds about 30 frames a port."""
_PATIENCE = 3.0
"""Seconds for a burst to arrive. Only a lost probe makes the check wait that long."""


class Failure(NamedTuple):
    flow: str
    reason: str


@dataclass
class Report:
    flows_checked: int = 0
    probes: int = 0
    crossings: int = 0
    """Frames captured on cables."""
    failures: list[Failure] = field(default_factory=list)

    @property
    def flows_ok(self) -> int:
        return self.flows_checked - len(self.failures)


def make_probes(lab: Lab, per_rule: int = 1) -> list[Probe]:
    """Probes for every admitted flow. A split flow gets more, so that they spread over its paths."""
    paths = {planned.flow.id: len(planned.paths) for planned in lab.plan.flows}
    rules = [r for r in flow_rules(lab.fabric.wiring, (p.flow for p in lab.plan.flows)) if paths[r.flow.id]]
    maker = ProbeMaker(rules)
    attempts = (maker.make(rule) for rule in rules for _ in range(per_rule * paths[rule.flow.id]))
    return [probe for probe in attempts if probe]


def check_flows(lab: Lab) -> Report:
    admitted = {planned.flow.id: planned for planned in lab.plan.flows if planned.admitted}
    probes = make_probes(lab)
    judge = Judge(lab.fabric.wiring)
    report = Report(len(admitted), len(probes))
    unprobed = admitted.keys() - {probe.rule.flow.id for probe in probes}
    reasons = dict.fromkeys(sorted(unprobed), "flows with a narrower match take all its packets")
    for journey in send_probes(lab, probes):
        flow = journey.probe.rule.flow.id
        report.crossings += len(journey.crossings)
        if reason := judge.fault(journey, admitted[flow]):
            reasons.setdefault(flow, reason)
    report.failures = [Failure(*item) for item in reasons.items()]
    return report


def send_probes(lab: Lab, probes: Sequence[Probe], patience: float = _PATIENCE) -> Iterator[Journey]:
    with closing(Capture(lab.fabric)) as capture:
        for start in range(0, len(probes), _BURST):
            yield from _send_burst(capture, probes[start : start + _BURST], patience)


def _send_burst(capture: Capture, probes: Sequence[Probe], patience: float) -> list[Journey]:
    journeys: dict[int | None, Journey] = {probe.serial: Journey(probe, [], []) for probe in probes}
    for probe in probes:
        capture.send(probe.rule.port.host.name, probe.frame)
    awaited = set(journeys)
    for place, frame in capture.at_hosts(patience):
        if (serial := serial_of(frame)) in journeys and isinstance(place, str):
            journeys[serial].arrivals.append((place, frame))
            awaited.discard(serial)
            if not awaited:
                break
    for place, frame in capture.on_cables():
        if (serial := serial_of(frame)) in journeys and isinstance(place, CorePort):
            journeys[serial].crossings.append((place, frame))
    return list(journeys.values())
