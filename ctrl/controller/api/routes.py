"""The routes under /v1. docs/controller.md describes them."""

from collections.abc import Callable
from importlib.metadata import version
from ipaddress import ip_network
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from ctrl.controller.api import schemas
from ctrl.controller.api.guard import Guard
from ctrl.controller.api.status import Collector, hosts_of, links_of, switches_of
from ctrl.controller.controller import ConflictError, NotFoundError, Outcome
from ctrl.controller.daemon import Daemon
from ctrl.controller.state.admission import RefusalError
from ctrl.controller.state.store import StoreError
from ctrl.model import Flow, InputError, Match, PlannedFlow
from ctrl.model.entries import FORMAT
from ctrl.model.plan_entries import planned_flow_document

_STATUS = {InputError: 422, NotFoundError: 404, ConflictError: 409, StoreError: 507}
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    code: {"model": schemas.Problem} for code in (400, 401, 404, 409, 413, 422, 507)
}
_FLOW: dict[int | str, dict[str, Any]] = {
    200: {"model": schemas.FlowReply, "description": "It was there already, or has been updated."},
    201: {"model": schemas.FlowReply, "description": "Admitted."},
    409: {"model": schemas.FlowReply | schemas.Problem, "description": "Refused, with the reason."},
}


def make_app(daemon: Daemon, token: str) -> FastAPI:
    # The documentation pages are off, because they load their scripts from the internet.
    app = FastAPI(title="Sidewinder", version=version("sidewinder"), docs_url=None, redoc_url=None)
    routes = APIRouter(dependencies=[Depends(HTTPBearer())], responses=_PROBLEMS)
    for add in (_add_flows, _add_plans, _add_status):
        add(routes, daemon)
    app.include_router(routes)
    for kind, status in _STATUS.items():
        app.add_exception_handler(kind, _as_problem(status))
    app.add_exception_handler(RequestValidationError, _as_problem(422))
    app.add_exception_handler(RefusalError, _as_refusal)
    app.add_middleware(Guard, token=token)
    return app


def _as_problem(status: int) -> Callable[[Request, Exception], Response]:
    def respond(_: Request, error: Exception) -> Response:
        detail = str(error)
        if isinstance(error, RequestValidationError):
            first = error.errors()[0]
            detail = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)

    return respond


def _as_refusal(_: Request, error: Exception) -> Response:
    assert isinstance(error, RefusalError)
    return JSONResponse(planned_flow_document(error.planned), 409)


def _located(daemon: Daemon, flow: Flow) -> Flow:
    """The flow with each end that is a prefix replaced by its node and host, and the prefix in its match."""
    for end, host in (("source", "ingress"), ("destination", "egress")):
        if getattr(flow, end) not in daemon.controller.network.node_index:
            try:
                prefix = ip_network(getattr(flow, end))
            except ValueError:
                continue  # It is reported as an unknown node.
            port, match = daemon.tracker.locate(prefix), flow.match or Match()
            if any(other and other.version != prefix.version for other in match[:2]):
                raise InputError("one prefix is IPv4 and the other IPv6, so no packet would match")
            fields: dict[str, Any] = {end: port.node.name, host: port.host.name if port.node.hosts else None}
            narrowed: dict[str, Any] = {end: prefix}
            flow = flow._replace(match=match._replace(**narrowed), **fields)
    return flow


def _add_flows(routes: APIRouter, daemon: Daemon) -> None:
    controller = daemon.controller

    def shown(planned: PlannedFlow) -> dict[str, Any]:
        installed = planned.admitted and controller.keepers[planned.flow.source].is_in_sync
        measured = daemon.monitor.flow_rates.get(planned.flow.id)
        return planned_flow_document(planned) | {"installed": installed, "measured_rate": measured}

    def reply(outcome: Outcome) -> Response:
        return JSONResponse(
            shown(outcome.planned) | {"installed": outcome.is_installed}, 201 if outcome.is_new else 200
        )

    @routes.post("/v1/flows", responses=_FLOW)
    async def add_flow(request: schemas.FlowRequest) -> Response:
        """Admit a flow. The same request again changes nothing."""
        return reply(await controller.put(_located(daemon, request.flow()), replace=False))

    @routes.get("/v1/flows", responses={200: {"model": schemas.FlowList}})
    async def list_flows() -> Response:
        return JSONResponse(
            {"flows": [shown(record.planned) for record in controller.ledger.records.values()]}
        )

    @routes.get("/v1/flows/{id:path}", responses={200: {"model": schemas.FlowReply}})
    async def show_flow(id: str) -> Response:
        return JSONResponse(shown(controller.record(id).planned))

    @routes.put("/v1/flows/{id:path}", responses=_FLOW)
    async def put_flow(id: str, request: schemas.FlowRequest) -> Response:
        """Admit a flow, or replace the one with this id. If that is refused, the old one stays."""
        if request.id != id:
            raise InputError("the id in the body differs from the one in the path")
        return reply(await controller.put(_located(daemon, request.flow()), replace=True))

    @routes.delete("/v1/flows/{id:path}", status_code=204)
    async def remove_flow(id: str) -> None:
        await controller.remove(id)


def _add_plans(routes: APIRouter, daemon: Daemon) -> None:
    controller = daemon.controller

    @routes.get("/v1/plan", responses={200: {"model": schemas.PlanRequest}})
    async def show_plan() -> Response:
        """The flows as they are carried now, as a plan file."""
        flows = [planned_flow_document(record.planned) for record in controller.ledger.records.values()]
        summary = {
            "method": "controller",
            "max_utilization": controller.ledger.peak(),
            "lower_bound": 0,
            "solve_seconds": 0,
        }
        return JSONResponse(
            {
                "format": FORMAT,
                "metrics": dict(controller.topology.metrics),
                "flows": flows,
                "summary": summary,
            }
        )

    @routes.put("/v1/plan")
    async def apply_plan(
        plan: schemas.PlanRequest, dry_run: bool = False, force: bool = False
    ) -> schemas.DifferenceReply:
        """Replace all flows with a plan's. `force` allows one that overbooks a link."""
        flows = [entry.planned() for entry in plan.flows]
        difference = await controller.apply(flows, plan.metrics, dry_run=dry_run, force=force)
        return schemas.DifferenceReply(**difference._asdict())

    @routes.post("/v1/plan/rollback")
    async def roll_back(dry_run: bool = False) -> schemas.DifferenceReply:
        """Return to the flows as they were just before the last plan."""
        return schemas.DifferenceReply(**(await controller.roll_back(dry_run=dry_run))._asdict())

    @routes.post("/v1/optimise")
    async def optimise(request: schemas.OptimiseRequest) -> schemas.DifferenceReply:
        rates = daemon.monitor.flow_rates if request.measured else None
        return schemas.DifferenceReply(
            **(await daemon.optimiser.run(request.max_changes, request.time_limit, rates))._asdict()
        )


def _add_status(routes: APIRouter, daemon: Daemon) -> None:
    registry = CollectorRegistry()
    registry.register(Collector(daemon))

    @routes.get("/v1/links")
    async def links() -> dict[str, list[dict[str, Any]]]:
        return {"links": links_of(daemon)}

    @routes.get("/v1/switches")
    async def switches() -> dict[str, list[dict[str, Any]]]:
        return {"switches": switches_of(daemon)}

    @routes.get("/v1/hosts")
    async def hosts() -> dict[str, list[dict[str, Any]]]:
        return {"hosts": hosts_of(daemon)}

    @routes.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
