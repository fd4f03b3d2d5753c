import pytest

from ctrl.formats import load
from ctrl.model import InputError


def test_geant_brings_its_demands_and_says_what_was_assumed():
    scenario = load("topohub:sndlib/geant")
    assert (len(scenario.network.nodes), len(scenario.network.links), len(scenario.flows)) == (22, 72, 462)
    assert scenario.network.link("at1.at-ch1.ch").delay == pytest.approx(0.004, rel=0.01)
    assert any("no capacity: assumed" in warning for warning in scenario.warnings)


def test_a_chosen_capacity_is_used():
    assert {link.capacity for link in load("topohub:topozoo/Abilene", capacity=4e10).network.links} == {4e10}


def test_unnamed_and_repeated_nodes_are_all_kept():
    network = load("topohub:backbone/africa").network
    assert len(network.node_index) == len(network.nodes) > 400


@pytest.mark.parametrize("key", ["sndlib/gaent", "../data/sndlib/geant"])
def test_a_name_outside_the_catalogue_gets_a_suggestion(key):
    with pytest.raises(InputError, match="did you mean 'sndlib/geant'"):
        load(f"topohub:{key}")
