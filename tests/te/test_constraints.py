import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctrl.formats import load
from ctrl.formats.plan_file import read_plan
from ctrl.model import Constraints, Flow
from ctrl.te import METHODS, Options, plan
from tests.support.cli import sidewinder
from tests.support.graphs import SlowRouter, networks, routable_flows, two_way
from tests.support.optima import every_list


def obeyed(network, flow, branches):
    max_delay, avoid, via = flow.constraints
    banned = {x for cable in network.cables for x in cable if x and any(y and y.name in avoid for y in cable)}
    for branch in branches:
        nodes = [flow.source, *(link.target for link in branch)]
        remaining = iter(nodes)
        if set(nodes) & set(avoid) or banned & set(branch) or not all(node in remaining for node in via):
            return False
        if max_delay is not None and sum(link.delay for link in branch) > max_delay:
            return False
    return True


@st.composite
def constrained(draw):
    network = draw(networks(max_nodes=5))
    links = tuple(replace(link, delay=draw(st.sampled_from([1.0, 2.0, 4.0]))) for link in network.links)
    network = replace(network, links=links)
    constraints = st.builds(
        Constraints,
        st.sampled_from([None, None, 3.0, 5.0, 8.0]),
        st.lists(st.sampled_from([*network.node_index, *network.link_index]), max_size=1).map(tuple),
        st.lists(st.sampled_from(list(network.node_index)), max_size=2, unique=True).map(tuple),
    )
    return network, [
        flow._replace(constraints=draw(constraints)) for flow in draw(routable_flows(network, 3))
    ]


@settings(max_examples=120)
@given(constrained(), st.booleans())
def test_every_branch_obeys_and_a_flow_is_refused_only_if_no_list_would(scenario, split):
    network, flows = scenario
    slow = SlowRouter(network)
    for flow, paths, _ in plan(network, flows, Options(max_segments=2, split=split)).flows:
        assert bool(paths) == any(
            obeyed(network, flow, branches) for _, branches in every_list(slow, flow, 2)
        )
        assert all(obeyed(network, flow, slow.routes(flow.source, path.segments)) for path in paths)


def ring():
    network = two_way("AB BC CD DE EA")
    return replace(network, links=tuple(replace(link, delay=0.001) for link in network.links))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_constraints(method):
    flow = Flow("f", "A", "B", 1.0, constraints=Constraints(avoid=("BA",)))
    (planned,) = plan(ring(), [flow], Options(method)).flows
    (branch,) = SlowRouter(ring()).routes("A", planned.paths[0].segments)
    assert "".join(link.target for link in branch) == "EDCB"


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"constraints": Constraints(0.0005, (), ("C",))}, "no route meets max_delay 0.5ms"),
        ({"constraints": Constraints(0.01, ("AB", "D"))}, "no route meets avoid AB, D"),
        ({"constraints": Constraints(0.002, ("AB",))}, "no route meets max_delay 2ms together with avoid AB"),
        (
            {"constraints": Constraints(via=tuple("CACA"))},
            "its constraints need 5 segments, and it may have 3",
        ),
        ({"constraints": Constraints(1, (), ("C",)), "path": ("AB",)}, "its pinned path breaks via C"),
    ],
)
def test_a_constraint_that_cannot_be_met_is_named(fields, reason):
    refused, other = plan(ring(), [Flow("f", "A", "B", 1.0, **fields), Flow("g", "A", "B", 1.0)]).flows
    assert (refused.reason, other.admitted) == (reason, True)


def test_a_head_ends_own_limit_holds_for_its_flows_alone():
    network = two_way("AB BC CA")
    network = replace(network, nodes=(replace(network.nodes[0], max_segments=1), *network.nodes[1:]))
    flows = [Flow(f"{a}{n}", a, b, rate) for a, b, rate in (("A", "B", 3.0), ("B", "A", 6.0)) for n in "12"]
    flows.append(Flow("pinned", "A", "B", 0.0, ("AC", "CB")))
    *free, pinned = plan(network, flows).flows
    assert sorted(len(planned.paths[0].segments) for planned in free) == [1, 1, 1, 2]
    assert pinned.reason == "its pinned path needs 2 segments; the max_segments of A is 1"
    assert plan(network, [flow._replace(rate=9.0) for flow in flows[:2]]).summary.max_utilization == 1.8


def test_constraints_go_from_the_network_file_into_the_plan_file(tmp_path):
    network, output = tmp_path / "net.json", tmp_path / "plan.json"
    links = [{"source": a, "target": b, "capacity": "1G", "delay": "1ms"} for a, b in ("AB", "BC", "CA")]
    flow = {
        "source": "A",
        "destination": "B",
        "rate": "1M",
        "max_delay": "2ms",
        "avoid": ["A-B"],
        "via": ["C"],
    }
    document = {"format": 1, "nodes": {"A": {"max_segments": 2}, "B": {}, "C": {}}, "links": links}
    network.write_text(json.dumps(document | {"flows": [flow]}))
    assert sidewinder("plan", network, "-o", output).code == 0
    (planned,) = read_plan(output, load(str(network)).network).flows
    assert planned.flow.constraints == Constraints(0.002, ("A-B",), ("C",))
    assert list(map(str, planned.paths[0].segments)) == ["C", "B"]

    network.write_text(json.dumps(document | {"flows": [flow | {"avoid": ["A-X"]}]}))
    result = sidewinder("plan", network)
    assert (result.code, "avoid" in result.stderr, "A-X" in result.stderr) == (2, True, True)
