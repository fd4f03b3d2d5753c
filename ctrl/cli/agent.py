"""`sidewinder agent`"""

import asyncio
import json
from pathlib import Path
from typing import Annotated

import typer

from ctrl.agent.config import AgentConfig, parse_config
from ctrl.agent.daemon import run_agent
from ctrl.lab import requirements
from ctrl.model import InputError
from ctrl.model.addresses import is_local


def command(
    port: Annotated[
        list[str] | None,
        typer.Option(metavar="NUMBER=INTERFACE", help="A port and its interface, such as 1=eth1. Repeat it."),
    ] = None,
    device_id: Annotated[int, typer.Option(metavar="N", help="The P4Runtime device id.")] = 1,
    devices: Annotated[
        Path | None,
        typer.Option(metavar="FILE", exists=True, dir_okay=False, help="Many devices, in place of --port."),
    ] = None,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Or unix:PATH.")] = "127.0.0.1:9559",
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow plain text on an address that others can reach.")
    ] = False,
) -> None:
    """Run the XDP router on this machine's interfaces, and serve P4Runtime for it."""
    if bool(port) == bool(devices):
        raise InputError("give either the ports, as in --port 1=eth1 --port 301=eth0, or --devices FILE")
    if not insecure and not is_local(listen):
        raise InputError(
            f"anyone who can reach {listen} could rewrite the tables; say --insecure to allow that"
        )
    if devices:
        config = parse_config(str(devices), devices.read_text(errors="replace"))
    else:
        config = _one_device(device_id, port or [])
    requirements.require(requirements.ROOT, *requirements.EBPF)
    asyncio.run(run_agent(config, listen, lambda: print(f"Serving P4Runtime on {listen}", flush=True)))


def _one_device(device_id: int, ports: list[str]) -> AgentConfig:
    interfaces: dict[int, str] = {}
    for port in ports:
        number, _, interface = port.partition("=")
        if not number.isdecimal() or not interface:
            raise InputError(f"--port {port}: write a number and an interface, such as 1=eth1")
        if interfaces.setdefault(int(number), interface) != interface:
            raise InputError(f"--port {port}: port {number} is given twice")
    return parse_config("options", json.dumps({"devices": [{"device_id": device_id, "ports": interfaces}]}))
