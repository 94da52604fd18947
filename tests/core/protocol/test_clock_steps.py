"""What a step of the wall clocks does to satellites. It is outside what the promises assume."""

import pytest

from dvnfp import Ending
from tests.support.build import request, scenario
from tests.support.network import placed


def stepped_by(step_s):
    lasting, brief = request("lasting", "a b", "b"), request("brief", "a", "b", duration_s=20)
    network = placed(scenario({"a": 0, "b": 2}, "a-b"), lasting, brief)
    network.observers.remove(network.promises)
    for host in network.hosts.values():
        host.skew_us += round(step_s * 1e6)
    return network


def assert_whole(network):
    assert network.decisions["lasting"].running
    assert {claim.key.id for claim in network.agents["b"].ledger.reservations} == {"lasting"}


def test_after_a_long_step_forward_lifetimes_end_early_and_what_stays_is_placed_again():
    network = stepped_by(600)
    network.run_until(4)
    assert (network.decisions["brief"].over, network.story("lasting")[-1]) == (True, "moved")
    assert_whole(network)


@pytest.mark.parametrize("step_s", [1.5, -1.5])
def test_a_short_step_only_shifts_the_ends_of_lifetimes(step_s):
    network = stepped_by(step_s)
    network.run_until(19.9 - step_s)
    assert network.decisions["brief"].running
    network.run_until(21 - step_s)
    assert (network.decisions["brief"].ended, network.story("lasting")) == (Ending.COMPLETED, ["edge"])
    assert_whole(network)
