from collections import Counter
from dataclasses import replace
from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctrl import te
from ctrl.formats import load
from ctrl.model import Flow, Host, InputError, Match
from ctrl.model.labels import pack_labels, unpack_labels
from ctrl.pipeline.buckets import BUCKETS, bucket_prefixes
from ctrl.pipeline.codec import decode, encode
from ctrl.pipeline.rules import flow_rules
from ctrl.pipeline.tables import switch_entries
from ctrl.pipeline.wiring import Wiring
from ctrl.routing.backups import Protection
from tests.support.shared import EXAMPLES


def entries_of(name, flows=None):
    scenario = load(str(EXAMPLES / name))
    plan = te.plan(scenario.network, scenario.flows if flows is None else flows, te.Options("shortest"))
    return switch_entries(scenario.network, plan, Protection.NODE)


def test_the_slides_path_becomes_its_labels():
    scenic = next(entry for entry in entries_of("slides.yaml")["A"] if entry.table == "flow")
    assert unpack_labels(scenic.params["labels"]) == [0x80003, 0x88006, 0x80007, 0x40000 + 301]


def test_only_head_ends_hold_state_for_a_flow():
    with_flows, without = entries_of("slides.yaml"), entries_of("slides.yaml", [])
    assert {name for name in with_flows if with_flows[name] != without[name]} == {"A", "B", "G"}


def test_entries_are_distinct_and_survive_the_wire():
    for entries in entries_of("metro.yaml").values():
        assert len({entry.key for entry in entries}) == len(entries)
        assert [decode(encode(entry)) for entry in entries] == entries


@given(st.lists(st.integers(16, (1 << 20) - 1), max_size=17))
def test_a_packed_stack_unpacks(labels):
    assert unpack_labels(pack_labels(labels)) == labels


@given(st.lists(st.floats(0.001, 1), min_size=1, max_size=20))
def test_buckets_are_each_given_once_and_in_proportion(shares):
    owners = [
        (bucket, index)
        for index, (start, length) in bucket_prefixes(shares)
        for bucket in range(start, start + (BUCKETS >> length))
        if length and start % (BUCKETS >> length) == 0
    ]
    assert [bucket for bucket, _ in owners] == list(range(BUCKETS))
    held = Counter(index for _, index in owners)
    assert all(abs(held[i] - share / sum(shares) * BUCKETS) <= 1 for i, share in enumerate(shares))


def square(**hosts):
    network = load(str(EXAMPLES / "square.yaml")).network
    nodes = [
        replace(node, hosts=(Host("h" + node.name, (ip_network(hosts[node.name]),)),))
        if node.name in hosts
        else node
        for node in network.nodes
    ]
    return Wiring(replace(network, nodes=tuple(nodes)))


def test_allocated_prefixes_avoid_given_ones():
    assert str(square(D="10.0.0.0/14").customer["A"][0].host.prefixes[0]) == "10.4.0.0/16"


def test_later_flows_of_a_pair_take_one_address_each():
    rules = flow_rules(square(B="192.0.2.0/24"), [Flow(name, "A", "B", 1) for name in "xyz"])
    assert [str(rule.match.destination) for rule in rules] == [
        "192.0.2.0/24",
        "192.0.2.254/32",
        "192.0.2.253/32",
    ]
    assert rules[0].priority < rules[1].priority


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ([Flow("x", "A", "B", 1), Flow("y", "A", "B", 1)], "flow y needs an address of its own"),
        ([Flow("x", "A", "B", 1, match=Match(ip_network("fd00::/8")))], "no such IP version"),
        (
            [Flow("x", "A", "B", 1), Flow("y", "A", "C", 1, match=Match(None, ip_network("192.0.2.1/32")))],
            "flows x and y match the same packets",
        ),
    ],
)
def test_flows_that_cannot_be_told_apart_are_refused(flows, message):
    with pytest.raises(InputError, match=message):
        flow_rules(square(B="192.0.2.1/32"), flows)
