import json

import pytest

from tests.support.cli import sidewinder


@pytest.fixture
def network(tmp_path):
    file = tmp_path / "net.json"
    assert (
        sidewinder("generate", "waxman:10/34", "--traffic", "distance", "--load", 0.5, "-o", file).code == 0
    )
    return file


def test_a_stored_plan_is_retuned_for_new_traffic(network, tmp_path):
    plan, later = tmp_path / "plan.json", tmp_path / "later.json"
    made = sidewinder("plan", network, "--method", "salp", "--splitting", "peft", "-o", plan)
    assert "Congestion" in made.stdout
    sidewinder("generate", network, "--traffic", "gravity", "--load", 0.5, "-o", later)
    retuned = sidewinder("plan", later, "--from", plan, "--retune", "--json").json()
    assert retuned["metrics"] == json.loads(plan.read_text())["metrics"] != {}
    assert retuned["splitting"]["function"] == "peft"
    assert retuned["splitting"]["p"]

    retuned["splitting"]["p"] = {"n11": 2}
    plan.write_text(json.dumps(retuned))
    assert "'n11'" in sidewinder("plan", later, "--from", plan, "--retune").stderr


def test_compare_puts_every_method_above_the_bound(network):
    report = sidewinder("compare", network, "--time-limit", 0.2, "--json").json()
    rows = {row["method"]: row for row in report["methods"]}
    assert len(rows) == 9
    assert all(row["max_utilization"] >= report["lower_bound"] > 0 for row in rows.values())
    assert (rows["weights"]["segments"], rows["deft"]["segments"]) == (1, None)
    assert "hop by hop" in sidewinder("compare", network, "--methods", "deft", "--time-limit", 0.1).stdout
    assert "did you mean 'invcap'" in sidewinder("compare", network, "--methods", "invcapp").stderr
