import pytest

from ctrl.formats import load
from ctrl.model.generators import random_flows
from tests.support.cli import sidewinder
from tests.support.shared import EXAMPLES


@pytest.mark.parametrize("traffic", ["oshi", "full"])
@pytest.mark.parametrize("network", ["waxman:12", "grid:3x4", EXAMPLES / "metro.yaml"])
def test_the_file_reads_back_as_the_flows_that_were_drawn(tmp_path, network, traffic):
    file = tmp_path / "net.json"
    assert sidewinder("generate", network, "--traffic", traffic, "--seed", 3, "-o", file).code == 0
    scenario = load(str(file))
    assert scenario.flows
    assert list(scenario.flows) == random_flows(scenario.network, traffic, seed=3)


def test_the_seed_decides_the_file():
    first, again, other = (sidewinder("generate", "waxman:20", "--seed", seed).json() for seed in (1, 1, 2))
    assert first == again
    assert first["links"] != other["links"]
    assert first["flows"] != other["flows"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("grid:3xthree", "not a number of nodes"),
        ("grid:100x100", "from 2 to 5,000 nodes"),
        ("grid:40x40 --traffic full", "limit of 2,000,000"),
        ("grid:3 --traffic ful", "did you mean 'full'"),
        ("grid:3 --load nan", "--load must be above zero"),
    ],
)
def test_bad_input_is_refused_and_leaves_the_old_file(tmp_path, arguments, message):
    (file := tmp_path / "net.json").write_text("old")
    result = sidewinder("generate", *arguments.split(), "-o", file)
    assert (result.code, file.read_text()) == (2, "old")
    assert message in result.stderr


def test_the_network_is_not_overwritten(tmp_path):
    sidewinder("generate", "grid:3", "-o", file := tmp_path / "net.json")
    assert "would overwrite" in sidewinder("generate", file, "-o", file).stderr
