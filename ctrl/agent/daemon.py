"""The agent's life: compile, attach, serve and watch until told to stop, and detach."""

import asyncio
import resource
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack, closing

from ctrl.agent.compiler import compile_program, router_source
from ctrl.agent.config import AgentConfig
from ctrl.agent.device import Device
from ctrl.agent.interfaces import claim
from ctrl.agent.liveness import Timers
from ctrl.agent.netns import inside
from ctrl.agent.packet_path import PacketPath
from ctrl.agent.router import Router
from ctrl.agent.service import serving
from ctrl.agent.watcher import Watcher


async def run_agent(config: AgentConfig, address: str, timers: Timers, on_ready: Callable[[], None]) -> None:
    watcher = Watcher(timers)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, watcher.stop)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # Each map is a file.

    async with AsyncExitStack() as stack:
        for device in config.devices:
            with inside(device.namespace):
                for interface in device.ports.values():
                    stack.enter_context(claim(interface))
        routers = await _start_routers(config, address, stack) if config.ebpf_devices else {}
        for device in config.devices:
            router = routers.get(device.device_id)
            watcher.add(device, router.set_port_down if router else None)
        on_ready()
        await asyncio.to_thread(watcher.run)


async def _start_routers(config: AgentConfig, address: str, stack: AsyncExitStack) -> dict[int, Router]:
    compiled = compile_program(router_source(), "sidewinder")
    routers = {d.device_id: stack.enter_context(closing(Router(compiled))) for d in config.ebpf_devices}
    devices, loop = {}, asyncio.get_running_loop()
    for device in config.ebpf_devices:
        router = routers[device.device_id]
        packets = PacketPath(router.program, device.ports, device.namespace)
        loop.add_reader(stack.enter_context(packets.socket), packets.read)
        stack.callback(loop.remove_reader, packets.socket)
        devices[device.device_id] = Device(device.device_id, router, packets)
    await stack.enter_async_context(serving(devices, address))
    for device in config.ebpf_devices:
        routers[device.device_id].attach(device.ports, device.namespace)
    return routers
