"""`sidewinder serve` in a process of its own, forked from one that has its imports done."""

import multiprocessing
import os
import resource
import sys
from contextlib import contextmanager, suppress

from ctrl.controller.api.client import URL_FILE, Client
from ctrl.model import SidewinderError
from tests.support.labs import until

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.warm"])


def _main(arguments, log, most_bytes):
    from ctrl.main import main

    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    if most_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    sys.argv = ["sidewinder", *map(str, arguments)]
    main()


@contextmanager
def serving(network, state, *options, tls=None, most_bytes=None):
    """Gives a client, whose `process` is killed at the end."""
    (state / URL_FILE).unlink(missing_ok=True)
    log = state.with_name("serve.log")
    arguments = ["serve", network, "--state", state, "--listen", "127.0.0.1:0", *options]
    process = _FORKS.Process(target=_main, args=(arguments, log, most_bytes))
    process.start()

    def answering():
        assert process.is_alive(), log.read_text()
        with suppress(SidewinderError):
            client = Client.of(state, tls=tls)
            client.call("GET", "/v1/switches")
            return client

    try:
        client = until(answering, 120)
        client.process = process
        yield client
        client.close()
    finally:
        process.kill()
        process.join()


def request(name, source, destination, rate, **fields):
    return {"id": name, "source": source, "destination": destination, "rate": rate, **fields}


def route_of(reply):
    (path,) = reply["paths"]
    return [segment.get("node") or segment["link"] for segment in path["segments"]]
