"""The XDP programs, each compiled once."""

from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path

from ctrl.agent.bpf import Program
from ctrl.agent.compiler import Compiled, compile_program, router_source

ONLY = bytes(4)
"""The key of an array with one element."""


@cache
def compiled_router() -> Compiled:
    return compile_program(router_source(), "sidewinder")


@cache
def _compiled(name: str) -> Compiled:
    return compile_program(Path(__file__).with_name(f"{name}.c").read_text(), name)


def load(stack: ExitStack, name: str) -> Program:
    """A program of this folder, with maps of its own."""
    compiled = _compiled(name)
    return stack.enter_context(closing(Program(compiled.bytecode, compiled.maps)))
