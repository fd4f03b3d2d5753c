"""Proves with packets that each flow takes its planned links, under its planned labels."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from ctrl.controller.probes import Probe, ProbeMaker, serial_of
from ctrl.controller.referee import Departure, Referee
from ctrl.lab.capture import Capture
from ctrl.lab.lab import Lab
from ctrl.lab.verdict import Journey
from ctrl.model import PlannedFlow
from ctrl.pipeline.rules import flow_rules
from ctrl.pipeline.wiring import CorePort

_BURST = 16
"""Probes under way at once. BMv2's capture buffer holds about 30 frames a port, hellos included."""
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


def make_probes(lab: Lab, flows: Iterable[PlannedFlow], per_rule: int = 1) -> list[Probe]:
    """Probes for some admitted flows. A split flow gets more, so that they spread over its paths."""
    counts = {planned.flow.id: per_rule * len(planned.paths) for planned in flows}
    rules = flow_rules(lab.fabric.wiring, (planned.flow for planned in lab.plan.flows))
    admitted = {planned.flow.id for planned in lab.plan.flows if planned.admitted}
    maker = ProbeMaker((rule for rule in rules if rule.flow.id in admitted), seed=0)
    attempts = (maker.make(rule) for rule in rules for _ in range(counts.get(rule.flow.id, 0)))
    oddities = [probe for rule in rules if rule.flow.id in counts for probe in maker.make_oddities(rule)]
    return [*filter(None, attempts), *oddities]


def check_flows(lab: Lab, flows: Iterable[PlannedFlow] | None = None, patience: float = _PATIENCE) -> Report:
    """Check the admitted ones of these flows, or of all."""
    admitted = {p.flow.id: p for p in (lab.plan.flows if flows is None else flows) if p.admitted}
    probes = make_probes(lab, admitted.values())
    referee = Referee(lab.fabric.wiring)
    report = Report(len(admitted), len(probes))
    unprobed = admitted.keys() - {probe.rule.flow.id for probe in probes}
    reasons = dict.fromkeys(sorted(unprobed), "flows with a narrower match take all its packets")
    with closing(Capture(lab.fabric)) as capture:
        journeys = list(send_probes(capture, probes, patience))
    for journey in journeys:
        flow = journey.probe.rule.flow.id
        report.crossings += len(journey.crossings)
        taken = referee.path_taken(admitted[flow], journey.hops())
        if (
            reason := taken.reason
            if isinstance(taken, Departure)
            else journey.delivery_fault(lab.fabric.wiring)
        ):
            reasons.setdefault(flow, reason)
    report.failures = [Failure(*item) for item in reasons.items()]
    return report


def send_probes(capture: Capture, probes: Sequence[Probe], patience: float = _PATIENCE) -> Iterator[Journey]:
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
