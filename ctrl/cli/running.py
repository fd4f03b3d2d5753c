"""The network and the plan of switches that are running: from files, or those of the lab."""

from pathlib import Path
from typing import Annotated

import typer

from ctrl.formats import load
from ctrl.formats.plan_file import read_plan
from ctrl.lab.run_directory import PLAN_FILE, running_network
from ctrl.model import Plan
from ctrl.pipeline.wiring import Wiring

RunningNetworkOption = Annotated[
    str | None,
    typer.Option(
        "--network", metavar="FILE", help="The network, with addresses. By default, the running lab."
    ),
]
RunningPlanOption = Annotated[
    Path | None,
    typer.Option(
        "--plan", metavar="FILE", help=f"What it holds. By default, {PLAN_FILE} beside the network."
    ),
]


def running(network: str | None, plan_file: Path | None) -> tuple[Wiring, Plan]:
    network = network or str(running_network())
    topology = load(network).network
    plan = read_plan(plan_file or Path(network).with_name(PLAN_FILE), topology)
    return Wiring(topology.with_metrics(plan.metrics)), plan
