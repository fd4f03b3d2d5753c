"""`sidewinder agent`"""

import asyncio
import json
import logging
from pathlib import Path
from typing import Annotated

import typer

from ctrl.agent.config import AgentConfig, parse_config
from ctrl.agent.daemon import run_agent
from ctrl.agent.liveness import DEFAULT_TIMERS, Timers
from ctrl.cli.common import InsecureOption, TlsOption
from ctrl.cli.failover_options import HelloOption, HoldOption
from ctrl.lab import requirements
from ctrl.model import InputError
from ctrl.model.addresses import require_protection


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
    bmv2: Annotated[
        str | None,
        typer.Option(metavar="INTERFACE", help="Only watch the links, for the BMv2 behind this interface."),
    ] = None,
    hello_interval: HelloOption = DEFAULT_TIMERS.hello_interval * 1000,
    hold: HoldOption = DEFAULT_TIMERS.hold * 1000,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Or unix:PATH.")] = "127.0.0.1:9559",
    tls: TlsOption = None,
    insecure: InsecureOption = False,
) -> None:
    """Run the XDP router on this machine's interfaces, serve P4Runtime for it, and watch its links."""
    if bool(port) == bool(devices):
        raise InputError("give either the ports, as in --port 1=eth1 --port 301=eth0, or --devices FILE")
    require_protection(listen, tls, insecure)
    if devices:
        config = parse_config(str(devices), devices.read_text(errors="replace"))
    else:
        config = _one_device(device_id, port or [], bmv2)
    requirements.require(requirements.ROOT, *(requirements.EBPF if config.ebpf_devices else ()))
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    greeting = f"Serving P4Runtime on {listen}" if config.ebpf_devices else "Watching links"
    timers = Timers(hello_interval / 1000, hold / 1000)
    asyncio.run(run_agent(config, listen, tls, timers, lambda: print(greeting, flush=True)))


def _one_device(device_id: int, ports: list[str], bmv2: str | None) -> AgentConfig:
    interfaces: dict[int, str] = {}
    for port in ports:
        number, _, interface = port.partition("=")
        if not number.isdecimal() or not interface:
            raise InputError(f"--port {port}: write a number and an interface, such as 1=eth1")
        if interfaces.setdefault(int(number), interface) != interface:
            raise InputError(f"--port {port}: port {number} is given twice")
    device = {"device_id": device_id, "ports": interfaces, "bmv2": bmv2}
    return parse_config("options", json.dumps({"devices": [device]}))
