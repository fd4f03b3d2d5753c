"""No traffic engineering: one node segment a flow, which is what the IGP would do."""

from ctrl.te.clock import Clock
from ctrl.te.options import Options
from ctrl.te.problem import Problem, Solution


def prepare(options: Options) -> None:
    """There is nothing to compile."""


def solve(problem: Problem, options: Options, clock: Clock) -> Solution:
    return Solution(problem.start)
