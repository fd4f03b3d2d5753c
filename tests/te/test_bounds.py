import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from ctrl.model import Flow
from ctrl.routing import Graph
from ctrl.te.bounds import node_cut_bound
from ctrl.te.problem import Demands
from tests.support.graphs import SlowRouter, flows_in, networks, two_way


def bound(network, flows):
    return node_cut_bound(Graph.of(network), Demands.of(network, flows))


def flow_optimum(network, flows):
    """The multi-commodity-flow program: a variable for each flow on each link, and the utilization last."""
    names, links = list(network.node_index), network.links
    incidence = np.array(
        [[(link.source == name) - (link.target == name) for link in links] for name in names]
    )
    supply = [
        flow.rate * ((flow.source == name) - (flow.destination == name)) for flow in flows for name in names
    ]
    conservation = np.c_[np.kron(np.eye(len(flows)), incidence), np.zeros(len(supply))]
    capacity = np.c_[np.tile(np.eye(len(links)), len(flows)), [-link.capacity for link in links]]
    objective = np.r_[np.zeros(len(flows) * len(links)), 1]
    return linprog(objective, capacity, np.zeros(len(links)), conservation, supply).fun


@given(st.data(), networks())
def test_no_routing_beats_the_bound(data, network):
    distance = SlowRouter(network).distance
    flows = [flow for flow in data.draw(flows_in(network)) if flow.destination in distance[flow.source]]
    assert bound(network, flows) <= (flow_optimum(network, flows) if flows else 0) + 1e-9


def test_the_bound_sees_what_a_node_receives():
    assert bound(two_way("AB BC AC"), [Flow("one", "A", "C", 8.0), Flow("two", "B", "C", 6.0)]) == 0.7
