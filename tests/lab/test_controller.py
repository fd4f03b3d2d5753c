"""The controller with real switches and real packets."""

import random
import signal
import threading
import time
from contextlib import closing, contextmanager, nullcontext, suppress

import pytest

from ctrl import te
from ctrl.controller.probes import ProbeMaker
from ctrl.controller.session import Update
from ctrl.formats import load
from ctrl.lab.dataplane import Dataplane
from ctrl.model import Flow, OperationError, Plan, Summary
from ctrl.model.plan_entries import PlannedFlowEntry
from ctrl.pipeline.rules import flow_rules
from ctrl.pipeline.tables import switch_entries
from ctrl.routing.backups import Protection
from tests.support.graphs import SlowRouter
from tests.support.labs import on_switch, running, until
from tests.support.needs import BOTH
from tests.support.serving import request, route_of, serving
from tests.support.shared import LABS

MESH, BYPASS = LABS / "deep-stack.yaml", LABS / "optical-bypass.yaml"
QUICK = "--discover-every", "0.1", "--monitor-every", "0.3", "--audit-every", "1"
STEADY = Flow("steady", "A", "E", 1e6)


def mesh(dataplane, *options):
    network = load(str(MESH)).network
    plan = te.plan(network, [STEADY, Flow("back", "E", "A", 1e6)], te.Options("shortest"))
    return running(MESH, dataplane, plan, controller=True, controller_options=(*QUICK, *options))


@pytest.fixture(scope="module", params=BOTH)
def lab(request):
    with mesh(request.param) as lab:
        yield lab


@pytest.fixture
def api(lab):
    with closing(lab.api()) as client:
        yield client


def probe_of(lab, flow):
    rule = flow_rules(lab.fabric.wiring, [flow])[0]
    return ProbeMaker([rule]).make(rule)


@contextmanager
def losing_nothing(lab, flow):
    from ctrl.lab.stream import Stream

    with Stream(lab.fabric, probe_of(lab, flow), 0.004) as stream:
        assert stream.flows_again(3, 10)
        yield stream
        assert stream.flows_again(3, 10)
        stream.stop(quiet=2)
    assert len(stream.arrivals) == stream.sent


def nodes_crossed(lab, flow):
    """By a probe that arrives, or else None."""
    from ctrl.lab.capture import Capture
    from ctrl.lab.check import send_probes

    with closing(Capture(lab.fabric)) as capture:
        (journey,) = send_probes(capture, [probe_of(lab, flow)], patience=0.5)
    return "".join(port.node.name for port, _ in journey.crossings) if journey.arrivals else None


def updates(api):
    return {switch["node"]: switch["updates"] for switch in api.call("GET", "/v1/switches")["switches"]}


def in_sync(api):
    return {switch["node"] for switch in api.call("GET", "/v1/switches")["switches"] if switch["in_sync"]}


def pin(api, nodes, **fields):
    reply = api.call(
        "PUT", "/v1/flows/steady", json=request("steady", "A", "E", 1e6, path=list(nodes), **fields)
    )
    assert reply["installed"]


def test_a_hundred_reroutes_lose_no_packet_and_write_to_the_head_end_alone(lab, api):
    before = updates(api)
    with losing_nothing(lab, STEADY):
        for turn in range(100):
            pin(api, ("ABE", "ACDE", "AE", "ADE")[turn % 4])
    assert {node: now - before[node] for node, now in updates(api).items()} == {
        "A": 200,
        "B": 0,
        "C": 0,
        "D": 0,
        "E": 0,
    }
    assert nodes_crossed(lab, STEADY) == "AD"


def test_an_lsp_and_weighted_paths_are_rerouted_without_loss_too(lab, api):
    with losing_nothing(lab, STEADY):
        for nodes in ("ABE", "ACDE", "ABCE"):
            pin(api, nodes, transport="lsp")
            split = [{"path": list(nodes)}, {"path": ["A", "E"]}]
            api.call("PUT", "/v1/flows/steady", json=request("steady", "A", "E", 1e6, split=split))
    pin(api, "AE")


def test_counters_become_rates(lab, api):
    pin(api, "AE")
    with losing_nothing(lab, STEADY) as stream:
        expected = 8 * len(stream.probe.frame) / 0.004

        def is_measured():
            link = next(link for link in api.call("GET", "/v1/links")["links"] if link["name"] == "A-E")
            rates = api.call("GET", "/v1/flows/steady")["measured_rate"], link["measured_rate"]
            return rates[0] == pytest.approx(expected, rel=0.1) and expected < rates[1] < 1.4 * expected

        until(is_measured)


def test_two_cuts_in_a_row_are_both_repaired(lab, api):
    """With the controller held still, so that only backups which it installed beforehand can repair."""
    pin(api, "AE")
    controller, cut = lab.daemons["controller"], []
    for _ in range(2):
        nodes = nodes_crossed(lab, STEADY) + "E"
        cut.append(nodes[:2])
        controller.send_signal(signal.SIGSTOP)
        lab.fabric.configLinkStatus(*cut[-1], "down")
        until(lambda: nodes_crossed(lab, STEADY))
        controller.send_signal(signal.SIGCONT)
        until(
            lambda: sum(not link["in_use"] for link in api.call("GET", "/v1/links")["links"]) == 2 * len(cut)
        )
        assert route_of(api.call("GET", "/v1/flows/steady")) != ["E"]
    for ends in cut:
        lab.fabric.configLinkStatus(*ends, "up")
    until(lambda: all(link["in_use"] for link in api.call("GET", "/v1/links")["links"]))
    assert nodes_crossed(lab, STEADY) == "A"


def test_drift_is_undone_by_difference(lab, api):
    async def meddle(session):
        entry = next(entry for entry in await session.read_entries() if entry.table == "service_label")
        await session.write([Update(3, entry)])

    before = updates(api)
    on_switch(lab, "E", meddle)
    until(lambda: updates(api) == before | {"E": before["E"] + 1})
    assert nodes_crossed(lab, STEADY)


def test_a_restarted_switch_is_restored_and_holds_up_no_other_meanwhile(lab, api):
    name = lab.switches["A"].daemon
    lab.daemons[name].kill()
    lab.daemons[name].wait()
    until(lambda: "A" not in in_sync(api))
    assert not api.call("POST", "/v1/flows", json=request("meanwhile", "A", "A", 1))["installed"]
    if name != "agent":
        assert api.call("POST", "/v1/flows", json=request("elsewhere", "E", "E", 1))["installed"]
    with lab.switches["A"].namespace.entered() if name != "agent" else nullcontext():
        lab.daemons[name] = lab.run.start(name, lab.daemons[name].args)
    until(lambda: len(in_sync(api)) == 5 and nodes_crossed(lab, STEADY) == "A", 60)
    assert api.call("GET", "/v1/flows/meanwhile")["installed"]


def test_the_bypass_example_moves_and_returns():
    flow = Flow("first", "100", "106", 3e8)
    with running(BYPASS, Dataplane.MIXED, controller=True) as lab, closing(lab.api()) as api:

        def state():
            return route_of(api.call("GET", "/v1/flows/first")), nodes_crossed(lab, flow)

        api.call("POST", "/v1/flows", json=request("first", "100", "106", "250M"))
        on_packet_links = state()
        assert on_packet_links == (["103", "106"], "100101102103104105")
        with losing_nothing(lab, flow):
            api.call("POST", "/v1/flows", json=request("second", "100", "106", "200M"))
        assert state() == (["106"], "100101105")
        with losing_nothing(lab, flow):
            api.call("DELETE", "/v1/flows/second")
        assert state() == on_packet_links


def test_first_packets_hosts_and_miswiring_are_noticed():
    options = *QUICK, "--first-packet", "1M"
    empty = te.plan(load(str(MESH)).network, [], te.Options("shortest"))
    with (
        running(MESH, Dataplane.MIXED, empty, controller=True, controller_options=options) as lab,
        closing(lab.api()) as api,
    ):
        sender = lab.fabric.customers["sender"]
        sender.ip(["link set eth0 address 02:00:00:00:00:99"])
        sender.execute("ping", "-c1", "-i0.2", "-w20", str(lab.fabric.addresses["receiver"][0]))
        assert {flow["id"] for flow in api.call("GET", "/v1/flows")["flows"]} == {
            "auto:sender:receiver",
            "auto:receiver:sender",
        }
        host = api.call("GET", "/v1/hosts")["hosts"][0]
        assert (host["mac"], host["addresses"]) == ("02:00:00:00:00:99", ["10.1.0.1"])

        one, other = lab.fabric.cables[:2]
        lab.fabric.middle.ip(
            [f"link set {one.taps[1]} master {other.bridge}", f"link set {other.taps[1]} master {one.bridge}"]
        )
        links = until(
            lambda: [x for x in api.call("GET", "/v1/links")["links"] if x["state"] == "miswired"][3:]
        )
        assert links[0]["detail"] == "port 2 of A leads to port 1 of B"


def test_fifty_kills_under_load_lose_no_flow_and_leak_nothing():
    chance, acknowledged, in_doubt = random.Random(0), {}, set()

    def ask(api):
        with suppress(OperationError):
            for _ in range(10_000):
                in_doubt.add(name := f"f{chance.randrange(40)}")
                if chance.random() < 0.35:
                    api.call("DELETE", f"/v1/flows/{name}")
                    acknowledged.pop(name, None)
                else:
                    fields = request(
                        name,
                        *chance.sample("AE", 2),
                        chance.uniform(1e8, 3e9),
                        transport=chance.choice(["sr", "lsp"]),
                    )
                    if api.call("PUT", f"/v1/flows/{name}", json=fields)["admitted"]:
                        acknowledged[name] = fields["rate"]
                in_doubt.remove(name)

    def stored(api):
        flows = api.call("GET", "/v1/flows")["flows"]
        rates = {flow["id"]: flow["rate"] for flow in flows if flow["id"].startswith("f")}
        assert {k: v for k, v in rates.items() if k not in in_doubt} == {
            k: v for k, v in acknowledged.items() if k not in in_doubt
        }
        acknowledged.clear()
        acknowledged.update(rates)
        in_doubt.clear()

    with mesh(Dataplane.EBPF) as lab:
        lab.kill_controller()
        files = lab.run.path / "network.json", lab.run.path / "state"
        with losing_nothing(lab, STEADY):
            for _ in range(50):
                with serving(*files) as api:
                    stored(api)
                    (load_ := threading.Thread(target=ask, args=[api])).start()
                    time.sleep(random.uniform(0.01, 0.15))
                    api.process.kill()
                    load_.join()
        assert len(acknowledged) > 10

        with serving(*files) as api:
            stored(api)
            until(lambda: len(in_sync(api)) == 5)
        with serving(*files) as api:
            until(lambda: len(in_sync(api)) == 5)
            assert set(updates(api).values()) == {0}
            planned = [
                PlannedFlowEntry.model_validate(flow).planned()
                for flow in api.call("GET", "/v1/plan")["flows"]
            ]
            reserved = [link["reserved"] for link in api.call("GET", "/v1/links")["links"]]

        assert reserved == pytest.approx(SlowRouter(lab.network).loads(planned))
        expected = switch_entries(lab.network, Plan(tuple(planned), Summary("", 0, 0, 0, 0)), Protection.NODE)
        for node, entries in expected.items():
            held = on_switch(lab, node, lambda session: session.read_entries())
            assert {entry.key: entry for entry in held} == {entry.key: entry for entry in entries}
