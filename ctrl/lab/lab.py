"""A running lab: the fabric, its switches, and a controller process that has installed the plan."""

import json
import select
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ctrl.agent.liveness import DEFAULT_TIMERS, Timers
from ctrl.lab.dataplane import Dataplane
from ctrl.lab.fabric import Fabric, interface_of
from ctrl.lab.link_states import wait_until_up
from ctrl.lab.run_directory import NETWORK_FILE, PLAN_FILE, RunDirectory
from ctrl.lab.switches import SIDEWINDER, Switch, start_switches
from ctrl.model import InputError, Network, OperationError, Plan
from ctrl.pipeline.rules import flow_rules
from ctrl.pipeline.wiring import Wiring
from ctrl.routing.backups import Protection

MAX_NODES = 500
_START_SECONDS = 600


class Settings(NamedTuple):
    dataplane: Dataplane
    protection: Protection = Protection.NODE
    timers: Timers = DEFAULT_TIMERS


class Writers(NamedTuple):
    """How to write the controller's input files. Formats are the command line's business."""

    network: Callable[[Network, Path], object]
    plan: Callable[[Plan, Path], None]


@dataclass(frozen=True)
class Lab:
    network: Network
    """With the plan's metrics, and the switches' addresses."""
    plan: Plan
    settings: Settings
    run: RunDirectory
    fabric: Fabric
    switches: dict[str, Switch]
    daemons: dict[str, subprocess.Popen[bytes]]


@contextmanager
def open_lab(network: Network, plan: Plan, settings: Settings, writers: Writers) -> Iterator[Lab]:
    """However the block ends, nothing of the lab is left."""
    if len(network.nodes) > MAX_NODES:
        raise InputError(f"a lab takes at most {MAX_NODES} nodes, and this network has {len(network.nodes)}")
    wiring = Wiring(network.with_metrics(plan.metrics))
    flow_rules(wiring, (planned.flow for planned in plan.flows))  # Refuses clashing flows before any work.

    with ExitStack() as stack:
        run = stack.enter_context(closing(RunDirectory()))
        fabric = stack.enter_context(closing(Fabric(wiring, run)))
        fabric.lay()
        switches = {
            name: Switch(
                settings.dataplane.of_node(index),
                index + 1,
                router,
                {p.number: interface_of(p) for p in wiring.ports(name)},
            )
            for index, (name, router) in enumerate(fabric.routers.items())
        }
        daemons = start_switches(run, list(switches.values()), settings.timers)
        nodes = (replace(node, **switches[node.name].target(run)._asdict()) for node in network.nodes)
        lab = Lab(replace(wiring.network, nodes=tuple(nodes)), plan, settings, run, fabric, switches, daemons)
        _start_controller(lab, writers)
        wait_until_up(fabric, _START_SECONDS, lambda: _check_daemons(lab))
        yield lab


def _start_controller(lab: Lab, writers: Writers) -> None:
    network, plan = lab.run.path / NETWORK_FILE, lab.run.path / PLAN_FILE
    writers.network(lab.network, network)
    writers.plan(lab.plan, plan)
    options = ["--stay", "--json", "--wait", str(_START_SECONDS), "--protect", lab.settings.protection]
    controller = lab.run.start(
        "controller", [*SIDEWINDER, "install", network, plan, *options], stdout=subprocess.PIPE
    )
    lab.daemons["controller"] = controller

    assert controller.stdout is not None
    with controller.stdout as report:
        readable = select.poll()
        readable.register(report)
        deadline = time.monotonic() + _START_SECONDS
        while not readable.poll(100):
            _check_daemons(lab)
            if time.monotonic() > deadline:
                raise OperationError(f"the switches did not take their entries in {_START_SECONDS} s")
        line = report.readline()
    if not line or any(outcome["error"] for outcome in json.loads(line)["switches"].values()):
        controller.wait()
    _check_daemons(lab)


def _check_daemons(lab: Lab) -> None:
    for name, daemon in lab.daemons.items():
        if daemon.poll() is not None:
            last_words = lab.run.log(name).read_text(errors="replace").strip()[-2000:]
            raise OperationError(f"the lab's {name} ended with status {daemon.returncode}: {last_words}")
