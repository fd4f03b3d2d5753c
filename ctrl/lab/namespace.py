"""A Mininet node that belongs to a lab, and what the lab does inside one."""

import os
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from mininet.node import Node

from ctrl.agent.netns import inside
from ctrl.lab.run_directory import RunDirectory
from ctrl.model import OperationError


class Namespace(Node):  # type: ignore[misc]
    """A network namespace with no way out, held open by a shell."""

    def __init__(self, name: str, run: RunDirectory, **options: Any) -> None:
        self._run = run
        super().__init__(name, **options | {"inNamespace": True})
        self.path = Path(f"/proc/{self.pid}/ns/net")

    def _popen(self, command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
        options.pop("env", None)
        return self._run.popen(command, **options)

    def entered(self) -> AbstractContextManager[None]:
        return inside(self.path)

    def execute(self, *command: str, text: str = "") -> str:
        with self.entered():
            done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)
        if done.returncode:
            raise OperationError(f"{' '.join(command)} failed in {self.name}: {done.stderr.strip()}")
        return done.stdout

    def ip(self, lines: Iterable[str]) -> None:
        """Run many `ip` commands in one process."""
        self.execute("ip", "-batch", "-", text="".join(f"{line}\n" for line in lines))

    def sysctl(self, settings: Mapping[str, int]) -> None:
        """Set those of these under `/proc/sys/net` that this kernel has."""
        with self.entered():
            for name, value in settings.items():
                if (path := Path("/proc/sys/net", name)).exists():
                    path.write_text(str(value))

    def fit_for_xdp(self, interface: str, *, faces_switch: bool) -> None:
        """Turn off what XDP cannot see: unfinished checksums, and VLAN tags kept beside the frame.

        A veth takes redirected frames only while it polls, which GRO makes it do if it is up by then.
        """
        gro = "on" if faces_switch else "off"
        self.execute("ethtool", "-K", interface, "tx", "off", "txvlan", "off", "gro", gro)

    def close(self) -> None:
        """Let go of the shell's terminal. The run directory ends the processes."""
        self.stdin.close()
        os.close(self.slave)
        for registry in (self.inToNode, self.outToNode):
            registry.pop(self.master, None)
