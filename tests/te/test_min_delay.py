from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from ctrl.formats import load
from ctrl.model import Flow
from ctrl.model.generators import random_flows
from ctrl.model.generators.grid import grid_network
from ctrl.te import Admission, Options, plan
from tests.support.graphs import SlowRouter, flows_in, networks, two_way
from tests.support.paths import fits, loads_of, path_of, simple_paths
from tests.support.shared import shared

IN_ORDER, MOST = Options("min-delay"), Options("min-delay", admit=Admission.MOST)


def admitted(result):
    return [planned for planned in result.flows if planned.admitted]


def queued(flows, paths):
    loads = {}
    for flow, path in zip(flows, paths, strict=True):
        for link in path:
            loads[link] = loads.get(link, 0) + flow.rate
    return sum(f / (link.capacity - f) if f < link.capacity else np.inf for link, f in loads.items())


@settings(max_examples=50)
@given(data=st.data(), network=networks())
def test_no_single_flow_has_a_path_that_would_lower_the_delay(data, network):
    flows = [flow._replace(rate=flow.rate * 0.47) for flow in data.draw(flows_in(network))]
    slow, carried = SlowRouter(network), admitted(plan(network, flows, IN_ORDER))
    flows, paths = [planned.flow for planned in carried], [path_of(slow, planned) for planned in carried]
    for index, flow in enumerate(flows):
        for other in simple_paths(network, flow.source, flow.destination):
            moved = [*paths[:index], other, *paths[index + 1 :]]
            assert queued(flows, moved) >= queued(flows, paths) * (1 - 1e-4)


def test_the_delay_is_near_the_least_of_all_assignments():
    network, ratios = grid_network(2, 3), []
    slow = SlowRouter(network)
    for seed in range(10):
        carried = admitted(plan(network, random_flows(network, "full", seed, load=1)[::6], IN_ORDER))
        flows = [planned.flow for planned in carried]
        choices = product(*(simple_paths(network, flow.source, flow.destination) for flow in flows))
        least = min(queued(flows, paths) for paths in choices)
        ratios.append(queued(flows, [path_of(slow, planned) for planned in carried]) / least)
    assert np.median(ratios) == pytest.approx(1)
    assert np.mean(ratios) < 1.05


def test_reassignment_moves_an_early_flow_out_of_a_later_ones_way():
    flows = [Flow("early", "A", "C", 1.0), Flow("late", "A", "C", 8.0, path=("AC",))]
    result = plan(two_way("AB BC AC"), flows, IN_ORDER)
    assert result.summary.figures == pytest.approx(
        {
            "mean_te_path_length": 1.5,
            "mean_natural_path_length": 1,
            "mean_segment_list_length": 1.5,
            "mean_delay_ms": (8 / 2 + 1 / 9 + 1 / 9) * 8000 / 9 * 1000,
        },
        rel=1e-4,
    )


def most_that_fit(network, flows):
    columns = [
        (flow, path) for flow in flows for path in simple_paths(network, flow.source, flow.destination)
    ]
    once = [[owner is flow for owner, _ in columns] for flow in flows]
    use = [[flow.rate / link.capacity * (link in path) for flow, path in columns] for link in network.links]
    limits = LinearConstraint(np.array(once + use), ub=1)
    return round(-milp(-np.ones(len(columns)), integrality=1, bounds=Bounds(0, 1), constraints=limits).fun)


@pytest.mark.parametrize("seed", range(5))
def test_admit_most_comes_within_one_flow_of_an_exact_solver(seed):
    network = grid_network(2, 3)
    flows = random_flows(network, "full", seed, load=2)
    most, in_order = (len(admitted(plan(network, flows, options))) for options in (MOST, IN_ORDER))
    assert max(in_order, most_that_fit(network, flows) - 1) <= most < len(flows)


def test_admit_most_puts_one_large_flow_out_for_two_small_ones():
    flows = [Flow("large", "A", "C", 9.0), Flow("left", "A", "B", 5.0), Flow("right", "B", "C", 5.0)]
    assert [planned.flow.id for planned in admitted(plan(two_way("AB BC"), flows, IN_ORDER))] == ["large"]
    assert [planned.flow.id for planned in admitted(plan(two_way("AB BC"), flows, MOST))] == ["left", "right"]


@pytest.mark.parametrize(("options", "at_least"), [(IN_ORDER, 940), (MOST, 1570)])
def test_colt_admits_at_least_what_the_paper_did(options, at_least):
    files = (shared(f"data/oshi-colt/Colt_2010_08-153N.{part}.json") for part in ("links", "flow_catalogue"))
    scenario = load(*map(str, files))
    result = plan(scenario.network, scenario.flows, options)
    assert len(admitted(result)) >= at_least
    assert fits(scenario.network.links, 0, loads_of(SlowRouter(scenario.network), result.flows))


def test_the_same_seed_gives_the_same_packing():
    network = grid_network(3, 3)
    flows = random_flows(network, "full", seed=0, load=2)
    assert plan(network, flows, MOST).flows == plan(network, flows, MOST).flows
