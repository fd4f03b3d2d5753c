"""Starting the data planes in a lab's routers."""

import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ctrl.agent.config import AgentConfig, DeviceConfig
from ctrl.controller.session import Target
from ctrl.lab.dataplane import Dataplane
from ctrl.lab.namespace import Namespace
from ctrl.lab.run_directory import RunDirectory

SIDEWINDER = (sys.executable, "-P", "-m", "ctrl.main")


class Switch(NamedTuple):
    dataplane: Dataplane
    device_id: int
    namespace: Namespace
    ports: Mapping[int, str]

    @property
    def daemon(self) -> str:
        """The name of the process that serves it. All eBPF switches share one agent."""
        return "agent" if self.dataplane is Dataplane.EBPF else f"bmv2-{self.device_id}"

    def target(self, run: RunDirectory) -> Target:
        """A socket that only root can open, and that no other lab can clash with."""
        return Target(f"unix:{run.path / self.daemon}.sock", self.device_id)


def start_switches(run: RunDirectory, switches: Sequence[Switch]) -> dict[str, subprocess.Popen[bytes]]:
    """The daemons, by name. They take a moment more to answer."""
    daemons = {s.daemon: start_bmv2(run, s) for s in switches if s.dataplane is Dataplane.BMV2}
    if ebpf := [switch for switch in switches if switch.dataplane is Dataplane.EBPF]:
        daemons["agent"] = _start_agent(run, ebpf)
    return daemons


def start_bmv2(run: RunDirectory, switch: Switch) -> subprocess.Popen[bytes]:
    command = ["simple_switch_grpc", "--no-p4", "--device-id", str(switch.device_id), "--log-level", "warn"]
    for number, interface in switch.ports.items():
        command += ["--interface", f"{number}@{interface}"]
    command += ["--", "--grpc-server-addr", switch.target(run).address]
    with switch.namespace.entered():
        return run.start(switch.daemon, command)


def _start_agent(run: RunDirectory, switches: Sequence[Switch]) -> subprocess.Popen[bytes]:
    devices = (
        DeviceConfig(device_id=s.device_id, ports=dict(s.ports), namespace=s.namespace.path) for s in switches
    )
    config: Path = run.path / "devices.json"
    config.write_text(AgentConfig(devices=tuple(devices)).model_dump_json())
    address = switches[0].target(run).address
    return run.start("agent", [*SIDEWINDER, "agent", "--devices", config, "--listen", address])
