"""Where packets go: shortest paths with ECMP, the loads that they cause, and lists that force a path."""

from ctrl.routing.encoder import encode
from ctrl.routing.graph import Graph
from ctrl.routing.shortest_paths import ShortestPaths

__all__ = ["Graph", "ShortestPaths", "encode"]
