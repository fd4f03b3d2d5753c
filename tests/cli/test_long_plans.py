"""What a user sees of a search that takes a while."""

import json
import os
import pty
import signal
import subprocess
import sys

from tests.support.cli import sidewinder
from tests.support.shared import EXAMPLES, ROOT, repetita


def test_a_terminal_shows_progress_and_ctrl_c_gives_the_best_plan_so_far(tmp_path):
    graph, demands, reference = repetita("synth100")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "ctrl.main", "plan", graph, demands, "--time-limit", "200"]
    options = {"stderr": theirs, "stdout": subprocess.DEVNULL, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([*command, "-o", tmp_path / "plan.json"], cwd=ROOT, **options) as search:
        os.close(theirs)
        shown = b""
        while b", bound " not in shown:
            shown += os.read(ours, 4096)
        search.send_signal(signal.SIGINT)
        while b"best plan so far" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert search.returncode == 0
    summary = json.loads((tmp_path / "plan.json").read_text())["summary"]
    assert reference["flow_bound"] - 1e-5 < summary["max_utilization"] < reference["shortest_path"]


def test_a_saved_plan_is_replanned_in_place_with_bounded_changes(tmp_path):
    network, saved = EXAMPLES / "square.yaml", tmp_path / "plan.json"
    sidewinder("plan", network, "--method", "shortest", "-o", saved)
    kept, changed = (
        sidewinder("plan", network, "--from", saved, "--max-changes", most, "-o", saved, "--json").json()[
            "summary"
        ]
        for most in (0, 1)
    )
    assert (kept["max_utilization"], changed["max_utilization"]) == (1.3, 0.7)
    assert changed["gap"] == 1 - changed["lower_bound"] / changed["max_utilization"]


def test_an_unknown_kind_of_sid_is_refused():
    result = sidewinder("plan", EXAMPLES / "square.yaml", "--sids", "node,adjacent")
    assert (result.code, "adjacency" in result.stderr) == (2, True)
