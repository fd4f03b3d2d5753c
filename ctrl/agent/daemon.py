"""The agent's life: compile, attach, serve until told to stop, and detach."""

import asyncio
import resource
import signal
from collections.abc import Callable
from contextlib import ExitStack, closing

from ctrl.agent.compiler import compile_program, router_source
from ctrl.agent.config import AgentConfig
from ctrl.agent.device import Device
from ctrl.agent.router import Router
from ctrl.agent.service import serving


async def run_agent(config: AgentConfig, address: str, on_ready: Callable[[], None]) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # Each map is a file.

    compiled = compile_program(router_source(), "sidewinder")
    with ExitStack() as stack:
        routers = {d.device_id: stack.enter_context(closing(Router(compiled))) for d in config.devices}
        # Listening comes first, so that an agent started twice fails before it displaces the other.
        async with serving({number: Device(number, router) for number, router in routers.items()}, address):
            for device in config.devices:
                routers[device.device_id].attach(device.ports, device.namespace)
            on_ready()
            await stop.wait()
