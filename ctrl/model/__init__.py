"""Networks, flows, segments, labels and plans, as immutable data."""

from ctrl.model.errors import InputError, MissingError, OperationError, SidewinderError
from ctrl.model.flow import Constraints, Flow, Match
from ctrl.model.network import Cable, Host, IPNetwork, Link, Network, Node, Role
from ctrl.model.plan import Path, Plan, PlannedFlow, Summary
from ctrl.model.segment import MAX_SEGMENTS, Segment, SegmentKind

__all__ = [
    "MAX_SEGMENTS",
    "Cable",
    "Constraints",
    "Flow",
    "Host",
    "IPNetwork",
    "InputError",
    "Link",
    "Match",
    "MissingError",
    "Network",
    "Node",
    "OperationError",
    "Path",
    "Plan",
    "PlannedFlow",
    "Role",
    "Segment",
    "SegmentKind",
    "SidewinderError",
    "Summary",
]
