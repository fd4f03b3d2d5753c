import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctrl.formats import load
from ctrl.model import Flow, InputError, Path
from ctrl.te import METHODS, Control, Options, plan
from tests.support.graphs import SlowRouter, flows_in, networks, two_way
from tests.support.shared import repetita

each_method = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize(
    "name", ["synth50", "synth100", "synth200", "rf1221", "rf1239", "rf1755", "rf3257", "rf3967", "rf6461"]
)
def test_shortest_reproduces_the_reference(name):
    graph, demands, reference = repetita(name)
    scenario = load(graph, demands)
    summary = plan(scenario.network, scenario.flows, Options("shortest")).summary
    assert summary.max_utilization == pytest.approx(reference["shortest_path"], abs=1e-6)
    assert 0.98 * reference["flow_bound"] <= summary.lower_bound <= reference["flow_bound"] + 1e-5


@each_method
@settings(max_examples=50)
@given(data=st.data(), network=networks(), max_segments=st.integers(1, 16))
def test_a_plan_delivers_every_flow_that_has_a_route_and_reports_truly(method, data, network, max_segments):
    flows = data.draw(flows_in(network))
    result = plan(network, flows, Options(method, max_segments))
    slow = SlowRouter(network.with_metrics(result.metrics))

    assert tuple(planned.flow for planned in result.flows) == flows
    for flow, paths, reason in result.flows:
        has_route = flow.destination in slow.distance[flow.source]
        assert bool(paths) == has_route or (method in ("min-delay", "least-congested") and has_route)
        assert bool(paths) != bool(reason)
        for path in paths:
            routes = slow.routes(flow.source, path.segments)
            assert {route[-1].target if route else flow.source for route in routes} == {flow.destination}
            assert len(path.segments) <= max_segments
    summary = result.summary
    assert summary.max_utilization == pytest.approx(slow.max_utilization(result.flows))
    if method == "balance":
        assert summary.max_utilization <= summary.shortest_path_utilization * (1 + 1e-9)


@each_method
def test_a_flow_with_no_route_is_reported_and_the_rest_are_planned(method):
    flows = [Flow("lost", "A", "X", 99.0), Flow("local", "A", "A", 99.0), Flow("fine", "A", "B", 5.0)]
    result = plan(two_way("AB XY"), flows, Options(method))
    lost, local, fine = result.flows
    assert (lost.admitted, lost.reason) == (False, "no route from A to X")
    assert local.paths == (Path(1.0, ()),)
    assert fine.admitted
    assert result.summary.lower_bound == result.summary.max_utilization == 0.5


@each_method
def test_a_pinned_flow_keeps_its_path_or_is_refused(method):
    network, flows = two_way("AB BC AC"), [Flow("pinned", "A", "C", 5.0, path=("AB", "BC"))]
    (kept,) = plan(network, flows, Options(method)).flows
    assert [str(segment) for segment in kept.paths[0].segments] == ["B", "C"]
    (refused,) = plan(network, flows, Options(method, max_segments=1)).flows
    assert not refused.admitted
    assert "needs 2 segments" in refused.reason


@pytest.mark.parametrize(
    "wrong",
    [
        {"max_segments": 0},
        {"max_segments": 17},
        {"time_limit": 0},
        {"time_limit": float("nan")},
        {"seed": -1},
        {"iterations": -1},
        {"max_changes": 1},
        {"sids": frozenset()},
    ],
)
def test_options_out_of_range_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong)).replace("_", "-")):
        Options(**wrong)


def test_an_option_of_another_method_is_refused():
    with pytest.raises(InputError, match="--split is for --method balance, not shortest"):
        plan(two_way("AB"), [], Options("shortest", split=True))


def test_a_stopped_search_returns_its_best_so_far():
    scenario, control, seen = load("topohub:sndlib/geant"), Control(), []

    def watch(utilization, bound):
        seen.append(utilization)
        control.stopped = utilization < seen[0]

    control.on_progress = watch
    summary = plan(scenario.network, scenario.flows, control=control).summary
    assert summary.max_utilization <= seen[-1] * (1 + 1e-9)
    assert plan(scenario.network, scenario.flows).summary.max_utilization < summary.max_utilization < seen[0]
