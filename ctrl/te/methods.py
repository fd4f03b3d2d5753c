"""The planning methods. Each is a module, imported on use, since some bring in a compiler."""

from importlib import import_module
from typing import Protocol, cast

from ctrl.model import InputError
from ctrl.model.names import unknown
from ctrl.te.options import Options
from ctrl.te.problem import Problem, Solution

METHODS = {
    "balance": "ctrl.te.balance",
    "shortest": "ctrl.te.shortest",
}


class Method(Protocol):
    def prepare(self) -> None:
        """Do the work that depends on no input, such as compiling. The clock starts after it."""

    def solve(self, problem: Problem, options: Options, deadline: float) -> Solution:
        """Route the problem's flows. `deadline` is a `time.monotonic` reading, or infinite."""


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(unknown("method", name, METHODS))
    return cast(Method, import_module(METHODS[name]))
