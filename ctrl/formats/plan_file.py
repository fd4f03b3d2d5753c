"""Plans as JSON. docs/planning.md describes the keys."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from typing import Annotated, Any

from pydantic import ConfigDict, Field, model_validator

from ctrl.formats.assemble_flows import assemble_flows
from ctrl.formats.draft import Draft
from ctrl.formats.fields import FORMAT, Entry, FlowEntry, Format, flow_entry
from ctrl.formats.native_schema import Metric
from ctrl.formats.source import Source
from ctrl.formats.writing import write_atomically
from ctrl.model import (
    MAX_SEGMENTS,
    Flow,
    InputError,
    Network,
    Path,
    Plan,
    PlannedFlow,
    Segment,
    SegmentKind,
    Summary,
)
from ctrl.model.collector import collector_paused
from ctrl.model.names import unknown

_SHARE_TOLERANCE = 1e-6


@collector_paused()
def plan_document(plan: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "metrics": dict(plan.metrics),
        "flows": [planned_flow_document(planned) for planned in plan.flows],
        "summary": _summary_document(plan.summary),
    }


def _summary_document(summary: Summary) -> dict[str, Any]:
    document = asdict(summary)
    figures = document.pop("figures")
    return {**document, "gap": summary.gap, **figures}


def planned_flow_document(planned: PlannedFlow) -> dict[str, Any]:
    document = flow_entry(planned.flow)
    document["admitted"] = planned.admitted
    document["paths"] = [
        {"share": path.share, "segments": [segment_document(segment) for segment in path.segments]}
        for path in planned.paths
    ]
    if planned.reason:
        document["reason"] = planned.reason
    return document


def segment_document(segment: Segment) -> dict[str, str]:
    return {"kind": segment.kind.value, _name_key(segment.kind): segment.name}


def _name_key(kind: SegmentKind) -> str:
    return "link" if kind is SegmentKind.ADJACENCY else "node"


def write_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    write_atomically(path, json.dumps(plan_document(plan)) + "\n")


class _SegmentEntry(Entry):
    kind: SegmentKind
    node: str | None = None
    link: str | None = None

    @model_validator(mode="after")
    def _named_by_its_kind(self) -> "_SegmentEntry":
        key = _name_key(self.kind)
        if not getattr(self, key) or (self.node and self.link):
            raise ValueError(f"a segment of kind {self.kind} has the key {key!r} and no other name")
        return self


class _PathEntry(Entry):
    share: Annotated[float, Field(gt=0, le=1)]
    segments: list[_SegmentEntry]

    def path(self) -> Path:
        return Path(
            self.share, tuple(Segment(entry.kind, entry.node or entry.link or "") for entry in self.segments)
        )


class _PlannedFlowEntry(FlowEntry):
    admitted: bool
    paths: tuple[_PathEntry, ...] = ()
    reason: str | None = None


class _SummaryEntry(Entry):
    """Only a report, so keys that a later version adds do no harm."""

    model_config = ConfigDict(extra="allow")

    method: str = "unknown"
    max_utilization: float
    lower_bound: float
    shortest_path_utilization: float = 0.0
    solve_seconds: float

    def summary(self) -> Summary:
        others = self.model_extra or {}
        figures = {key: float(text) for key, text in others.items() if key != "gap" and _is_number(text)}
        return Summary(**self.model_dump(exclude=set(others)), figures=figures)


def _is_number(value: object) -> bool:
    try:
        return isinstance(value, str) and math.isfinite(float(value))
    except ValueError:
        return False


class _PlanFile(Entry):
    format: Format
    metrics: dict[str, Metric] = Field(default_factory=dict)
    flows: Annotated[list[_PlannedFlowEntry], Field(fail_fast=True)]
    summary: _SummaryEntry


@collector_paused()
def read_plan(path: str | os.PathLike[str], network: Network) -> Plan:
    """A plan whose every list, in this network, leads from its flow's source to its destination."""
    document = Source(os.fspath(path)).document
    file = document.validate(_PlanFile)
    for name in file.metrics:
        if name not in network.link_index:
            raise InputError(
                f"{document.where('metrics', name)}: {unknown('link', name, network.link_index)}"
            )

    draft = Draft(document.where, flows=[entry.flow() for entry in file.flows])
    reachable = cache(partial(_reachable, network))
    planned = []
    for index, (flow, entry) in enumerate(zip(assemble_flows(draft, network), file.flows, strict=True)):
        paths = tuple(path_entry.path() for path_entry in entry.paths)
        try:
            _check_shares(paths, entry.admitted)
            for one in paths:
                _check_segments(network, flow, one.segments, reachable)
        except InputError as error:
            raise draft.error("flows", index, f"flow {flow.id}: {error}") from None
        planned.append(PlannedFlow(flow, paths, entry.reason))
    return Plan(tuple(planned), file.summary.summary(), file.metrics)


def _check_shares(paths: tuple[Path, ...], admitted: bool) -> None:
    if admitted != bool(paths):
        raise InputError(
            "it is admitted but has no paths" if admitted else "it has paths but is not admitted"
        )
    total = sum(path.share for path in paths)
    if paths and not math.isclose(total, 1, abs_tol=_SHARE_TOLERANCE):
        raise InputError(f"its shares sum to {total:g}, not 1")


def _check_segments(
    network: Network, flow: Flow, segments: tuple[Segment, ...], reachable: Callable[[str], set[str]]
) -> None:
    if len(segments) > MAX_SEGMENTS:
        raise InputError(f"a list of {len(segments)} segments is over the limit of {MAX_SEGMENTS}")
    here = flow.source
    for kind, name in segments:
        if kind is SegmentKind.ADJACENCY:
            if name not in network.link_index:
                raise InputError(unknown("link", name, network.link_index))
            link = network.link(name)
            if link.source != here:
                raise InputError(f"link {name} starts at {link.source}, but the list has reached {here}")
            here = link.target
        elif name not in network.node_index:
            raise InputError(unknown("node", name, network.node_index))
        elif name not in reachable(here):
            raise InputError(f"no route leads from {here} to {name}")
        else:
            here = name
    if here != flow.destination:
        raise InputError(f"its list ends at {here}, not at its destination {flow.destination}")


def _reachable(network: Network, start: str) -> set[str]:
    reached, frontier = {start}, {start}
    while frontier:
        frontier = {link.target for node in frontier for link in network.links_from[node]} - reached
        reached |= frontier
    return reached
