"""Traffic engineering: from a network and its flows to a plan."""

from ctrl.te.methods import METHODS
from ctrl.te.options import Options
from ctrl.te.planner import plan

__all__ = ["METHODS", "Options", "plan"]
