"""The P4Runtime gRPC service, for any number of devices."""

import asyncio
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any, NoReturn

import grpc
from finsy.proto import p4r, p4r_grpc, rpc_code, rpc_status

from ctrl.agent.device import Device
from ctrl.agent.election import Client, Election
from ctrl.model import OperationError
from ctrl.model.addresses import Tls
from ctrl.pipeline.codec import StatusError

API_VERSION = "1.4.1"
_ENTITIES_PER_RESPONSE = 1000
_MAX_BACKLOG = 1000
_STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}

Context = Any
"""A `grpc.aio.ServicerContext`, which has no type information."""


@asynccontextmanager
async def serving(devices: Mapping[int, Device], address: str, tls: Tls | None) -> AsyncIterator[None]:
    # gRPC shares a port between processes unless told not to, and a second agent must fail instead.
    server = grpc.aio.server(options=[("grpc.so_reuseport", 0)])
    service: Any = _Service(devices)
    p4r_grpc.add_P4RuntimeServicer_to_server(service, server)
    if _is_answered(address) or not _listen(server, address, tls):
        raise OperationError(f"cannot listen on {address}: it is in use, or not an address here")
    await server.start()
    try:
        yield
    finally:
        await server.stop(grace=None)


def _is_answered(address: str) -> bool:
    """gRPC would take a Unix socket over from a server that is still running."""
    with socket.socket(socket.AF_UNIX) as caller:
        return address.startswith("unix:") and not caller.connect_ex(address.removeprefix("unix:"))


def _listen(server: Any, address: str, tls: Tls | None) -> bool:
    try:
        if tls is None:
            return bool(server.add_insecure_port(address))
        authority, certificate, key = (file.read_bytes() for file in tls)
        mutual = grpc.ssl_server_credentials([(key, certificate)], authority, require_client_auth=True)
        return bool(server.add_secure_port(address, mutual))
    except RuntimeError:
        return False


@asynccontextmanager
async def _reporting(context: Context) -> AsyncIterator[None]:
    try:
        yield
    except StatusError as error:
        await context.abort(_STATUS_CODES[error.code], str(error))


async def _fail_batch(context: Context, message: str, outcomes: list[p4r.Error]) -> NoReturn:
    """Report the outcome of each item of a batch, in order (12.3)."""
    status = rpc_status.Status(code=rpc_code.UNKNOWN, message=message)
    for outcome in outcomes:
        status.details.add().Pack(outcome)
    details = ("grpc-status-details-bin", status.SerializeToString())
    await context.abort(grpc.StatusCode.UNKNOWN, message, (details,))
    raise AssertionError("abort always raises")


def _outcome(error: StatusError) -> p4r.Error:
    return p4r.Error(canonical_code=error.code, message=str(error), space="sidewinder")


class _Service:
    def __init__(self, devices: Mapping[int, Device]) -> None:
        self._devices = devices

    def _device(self, device_id: int, role: str | int = "") -> Device:
        if device_id not in self._devices:
            raise StatusError(rpc_code.NOT_FOUND, f"there is no device with id {device_id}")
        if role:
            raise StatusError(rpc_code.NOT_FOUND, "only the default role exists")
        return self._devices[device_id]

    async def Capabilities(
        self, request: p4r.CapabilitiesRequest, context: Context
    ) -> p4r.CapabilitiesResponse:
        return p4r.CapabilitiesResponse(p4runtime_api_version=API_VERSION)

    async def Write(self, request: p4r.WriteRequest, context: Context) -> p4r.WriteResponse:
        async with _reporting(context):
            device = self._device(request.device_id, request.role or request.role_id)
            device.election.require_primary(request.election_id)
            if request.atomicity != request.CONTINUE_ON_ERROR:
                raise StatusError(rpc_code.UNIMPLEMENTED, "batches are not atomic: use CONTINUE_ON_ERROR")
        outcomes = []
        for update in request.updates:
            try:
                device.entities.write(update)
                outcomes.append(p4r.Error())
            except StatusError as error:
                outcomes.append(_outcome(error))
        if any(outcome.canonical_code for outcome in outcomes):
            await _fail_batch(context, "some updates failed", outcomes)
        return p4r.WriteResponse()

    async def Read(self, request: p4r.ReadRequest, context: Context) -> AsyncIterator[p4r.ReadResponse]:
        async with _reporting(context):
            device = self._device(request.device_id, request.role)
            # All is read before any is sent, so that no write comes in between.
            found = [entity for query in request.entities for entity in device.entities.read(query)]
        for start in range(0, len(found) or 1, _ENTITIES_PER_RESPONSE):
            yield p4r.ReadResponse(entities=found[start : start + _ENTITIES_PER_RESPONSE])

    async def SetForwardingPipelineConfig(
        self, request: p4r.SetForwardingPipelineConfigRequest, context: Context
    ) -> p4r.SetForwardingPipelineConfigResponse:
        async with _reporting(context):
            device = self._device(request.device_id, request.role or request.role_id)
            device.election.require_primary(request.election_id)
            device.set_config(request)
        return p4r.SetForwardingPipelineConfigResponse()

    async def GetForwardingPipelineConfig(
        self, request: p4r.GetForwardingPipelineConfigRequest, context: Context
    ) -> p4r.GetForwardingPipelineConfigResponse:
        async with _reporting(context):
            config = self._device(request.device_id).get_config(request.response_type)
        return p4r.GetForwardingPipelineConfigResponse(config=config)

    async def StreamChannel(
        self, requests: AsyncIterator[p4r.StreamMessageRequest], context: Context
    ) -> AsyncIterator[p4r.StreamMessageResponse]:
        outbox: asyncio.Queue[p4r.StreamMessageResponse | None] = asyncio.Queue()

        def send(response: p4r.StreamMessageResponse) -> None:
            """A client that does not read loses packets, but never news of the election."""
            if outbox.qsize() < _MAX_BACKLOG or response.HasField("arbitration"):
                outbox.put_nowait(response)

        listener = asyncio.create_task(self._listen(requests, send))
        listener.add_done_callback(lambda _: outbox.put_nowait(None))
        try:
            while (response := await outbox.get()) is not None:
                yield response
            async with _reporting(context):
                listener.result()
        finally:
            listener.cancel()

    async def _listen(self, requests: AsyncIterator[p4r.StreamMessageRequest], client: Client) -> None:
        election: Election | None = None
        try:
            async for request in requests:
                if request.HasField("arbitration"):
                    election = self._election(request.arbitration, election)
                    election.bid(client, request.arbitration)
                elif election is None:
                    raise StatusError(rpc_code.FAILED_PRECONDITION, "a stream must begin with arbitration")
                else:
                    self._devices[election.device_id].on_message(client, request)
        finally:
            if election is not None:
                election.leave(client)

    def _election(self, update: p4r.MasterArbitrationUpdate, joined: Election | None) -> Election:
        has_role = update.role.name or update.role.id
        if joined is not None and (update.device_id != joined.device_id or has_role):
            raise StatusError(rpc_code.FAILED_PRECONDITION, "a stream keeps its device and its role")
        election = self._device(update.device_id).election
        if has_role or update.role.HasField("config"):
            raise StatusError(rpc_code.INVALID_ARGUMENT, "only the default role exists, and it has no config")
        return election
