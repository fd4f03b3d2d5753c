"""The tests' one event loop: gRPC stays tied to every loop that it has run on."""

import asyncio
import atexit

_runner = asyncio.Runner()
atexit.register(_runner.close)
wait = _runner.run
