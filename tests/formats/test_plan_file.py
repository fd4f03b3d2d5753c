import json
import os
from dataclasses import replace

import pytest

from ctrl.formats import load
from ctrl.formats.plan_file import plan_document, read_plan, write_plan
from ctrl.model import Flow, InputError, Path, Plan, PlannedFlow, Segment, SegmentKind, Summary
from ctrl.te import Options, plan
from tests.support.graphs import two_way
from tests.support.shared import EXAMPLES

NETWORK = two_way("AB BC AC XY")
PLAN = Plan(
    flows=(
        PlannedFlow(
            Flow("split", "A", "C", 5.0),
            (
                Path(0.25, (Segment(SegmentKind.DIRECT, "C"),)),
                Path(0.75, (Segment(SegmentKind.NODE, "B"), Segment(SegmentKind.ADJACENCY, "BC"))),
            ),
        ),
        PlannedFlow(Flow("local", "A", "A", 1.0), (Path(1.0, ()),)),
        PlannedFlow(Flow("lost", "A", "X", 1.0), (), "no route from A to X"),
    ),
    summary=Summary("balance", 0.375, 0.25, 0.5, 0.01),
    metrics={"AC": 12},
)


def node(name):
    return {"kind": "node", "node": name}


def one_path(*segments, share=1):
    return {"paths": [{"share": share, "segments": segments}]}


def test_a_plan_reads_back_the_same(tmp_path):
    write_plan(PLAN, tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json", NETWORK) == PLAN


def test_matches_hosts_and_pins_read_back_the_same(tmp_path):
    scenario = load(str(EXAMPLES / "metro.yaml"))
    written = plan(scenario.network, scenario.flows, Options("shortest"))
    write_plan(written, tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json", scenario.network) == written


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": "Q"}, "unknown node 'Q'"),
        ({"admitted": False}, "has paths but is not admitted"),
        ({"paths": []}, "admitted but has no paths"),
        (one_path(node("C"), share=0.5), "shares sum to 0.5"),
        (one_path(node("C"), share=-1), "greater than 0"),
        (one_path(node("B")), "ends at B, not at its destination C"),
        (one_path(node("Q")), "unknown node 'Q'"),
        (one_path(node("X"), node("C")), "no route leads from A to X"),
        (one_path(*[node("C")] * 17), "over the limit of 16"),
        (one_path({"kind": "adjacency", "link": "BC"}), "starts at B, but the list has reached A"),
        (one_path({"kind": "adjacency", "link": "AQ"}), "unknown link 'AQ'"),
        (one_path({"kind": "adjacency", "node": "C"}), "has the key 'link'"),
    ],
)
def test_a_flow_that_does_not_fit_the_network_is_refused(write, change, message):
    document = plan_document(PLAN)
    document["flows"][0] |= change
    with pytest.raises(InputError, match=rf"plan:\d+: .*{message}"):
        read_plan(write(json.dumps(document, indent=1), "plan"), NETWORK)


def test_a_metric_for_an_unknown_link_is_refused(tmp_path):
    write_plan(replace(PLAN, metrics={"AQ": 2}), tmp_path / "plan.json")
    with pytest.raises(InputError, match="unknown link 'AQ'"):
        read_plan(tmp_path / "plan.json", NETWORK)


def test_a_failed_write_leaves_the_old_plan_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(_descriptor):
        raise OSError(28, "No space left on device")

    file = tmp_path / "plan.json"
    file.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_plan(PLAN, file)
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")
