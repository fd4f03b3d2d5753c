"""Numba kernels: how they are declared, and the notice while they compile."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk where there is a place to write it."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: object) -> None:
        if not self.announced:
            print("Compiling the search for this machine. Later runs reuse the result.", file=sys.stderr)
            self.announced = True

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compilation_announced() -> Iterator[None]:
    """Explain the wait if a kernel is compiled in this block, and stay silent if all come from the cache."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
