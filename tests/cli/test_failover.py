import pytest

from tests.support.cli import sidewinder
from tests.support.shared import LABS

PAPER = LABS / "failover.yaml"


def rows(*arguments):
    result = sidewinder("failover", *arguments)
    assert result.code == 0, result.stderr
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


def test_json_lists_backups_and_bridges():
    document = sidewinder("failover", PAPER, "--json").json()
    assert {
        "node": "B",
        "link": "B-D",
        "destination": "D",
        "via": "B-C",
        "segments": [{"kind": "node", "node": "E"}, {"kind": "node", "node": "D"}],
        "protection": "link",
    } in document["backups"]
    assert {"node": "B", "link": "B-A", "destination": "A", "reason": "bridge"} in document["unprotected"]
    assert (len(document["backups"]), len(document["unprotected"]), document["link_only"]) == (35, 5, [])
    assert sum(document["depths"]["backups"].values()) == 35


def test_a_small_network_is_shown_whole():
    shown = rows(PAPER, "--protect", "node")
    assert {"A A-B bridge B, C, D, E", "D D-B cut node A", "B B-D D B-C E, D link"} <= set(shown)
    assert not any("--json" in row for row in shown)


def test_a_large_network_is_cut_short():
    shown = rows("topohub:sndlib/geant")
    assert "Backups 1,512" in shown
    assert len(shown) < 150
    assert "--json" in shown[-1]


def test_a_detour_repairs_the_same_paths_with_more_labels():
    failover, detour = (
        sidewinder("failover", PAPER, "--scheme", scheme, "--json").json()["depths"]["repairs"]
        for scheme in ("failover", "detour")
    )
    assert sum(failover.values()) == sum(detour.values())
    assert (max(failover), max(detour)) == ("2", "3")


@pytest.mark.parametrize(("links", "unprotected"), [("[]", 0), ("[{source: A, target: B, capacity: 1G}]", 2)])
def test_a_network_with_no_way_round_has_no_backups(tmp_path, links, unprotected):
    file = tmp_path / "net.yaml"
    file.write_text(f"format: 1\nnodes: [A, B]\nlinks: {links}\n")
    assert {"Backups 0", f"Unprotected {unprotected}"} <= set(rows(file))


@pytest.mark.parametrize("option", ["--protect", "--scheme"])
def test_an_unknown_choice_is_bad_input(option):
    assert sidewinder("failover", PAPER, option, "everything").code == 2
