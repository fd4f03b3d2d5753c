"""Traffic engineering: from a network and its flows to a plan."""

from ctrl.model.plan import SplitFunction
from ctrl.te.clock import Control
from ctrl.te.methods import METHODS
from ctrl.te.options import Admission, Objective, Options
from ctrl.te.planner import plan

__all__ = ["METHODS", "Admission", "Control", "Objective", "Options", "SplitFunction", "plan"]
