"""One race, then the safe choice. Links take 10 ms, and no state is synced unless a test says so."""

import pytest

from dvnfp import Outcome, Placement, Reason
from dvnfp.protocol import messages as m
from dvnfp.protocol.deciding import request_life
from dvnfp.protocol.keeping import placement_life
from tests.support.build import request, scenario
from tests.support.network import Network, losing


def crowded(cpus, links, *full, own_planner=None, **settings):
    """The satellites in `full` have been filled, and `a` has not heard."""
    network = Network(scenario(cpus, links, **settings), own_planner)
    network.syncing = False
    for satellite in full:
        network.submit(satellite, request(f"in {satellite}", satellite, satellite, vnfs=cpus[satellite]))
    return network


def decided(network, chain, until_s=10):
    network.submit("a", chain)
    network.run_until(until_s)
    at_us, decision = network.first_decisions[chain.id]
    return at_us / 1e6, decision


STAR = {"a": 0, "b": 1, "c": 1, "d": 1}, "a-b a-c:11 a-d:12", "b", "c"


@pytest.mark.parametrize("name", ["viterbi", "greedy", "priced"])
def test_a_lost_race_is_followed_at_once_by_the_cloud(name):
    network = crowded(*STAR, cloud="a", planner={"name": name})
    at_s, decision = decided(network, request(destination="b"))
    assert (at_s, decision.outcome, decision.attempts) == (0.02, Outcome.CLOUD, 2)


def test_the_safe_attempt_takes_the_agents_own_room_before_the_cloud():
    network = crowded({"a": 1, "b": 1}, "a-b", "b", cloud="a")
    at_s, decision = decided(network, request(destination="b", mbps=[1, 5]))
    assert (at_s, decision.placement.hosts, decision.conflicts) == (0.02, ("a",), 1)


def test_safe_attempts_do_not_race_each_other_for_that_room():
    network = crowded({"a": 1, "b": 2}, "a-b", "b", cloud="a")
    network.submit("a", *[request(id, destination="b", mbps=[1, 5]) for id in ("x", "y")])
    network.run_until(0.02)
    assert [(network.decisions[id].outcome, network.decisions[id].conflicts) for id in "xy"] == [
        (Outcome.EDGE, 1),
        (Outcome.CLOUD, 1),
    ]


def test_safe_attempts_leave_the_other_agents_their_share_of_a_link():
    # Of the quick way from b to the gateway, four satellites have 1 Mbit/s each.
    network = crowded({"a": 0, "b": 2, "c": 0, "g": 0}, "a-b b-g b-c c-g", "b", cloud="g", mbps=4)
    network.submit("a", *[request(id, destination="b") for id in ("x", "y")])
    network.run_until(1)
    assert ["".join(network.decisions[id].placement.routes[0]) for id in "xy"] == ["abg", "abcg"]


def test_with_more_races_it_pauses_and_refreshes_and_finds_the_last_room():
    at_s, decision = decided(crowded(*STAR, cloud="a", protocol={"races": 3}), request())
    assert (decision.placement.hosts, decision.conflicts) == (("d",), 2)
    assert 0.4 < at_s < 0.8


def test_however_many_races_it_may_have_it_keeps_half_its_time_for_the_safe_attempt():
    network = crowded({"a": 0, "b": 1}, "a-b:60", "b", cloud="a", protocol={"races": 100})
    at_s, decision = decided(network, request(destination="b", duration_s=0.2))
    assert (at_s, decision.outcome) == (0.12, Outcome.CLOUD)


def test_with_no_cloud_it_goes_on_racing_and_losing_does_not_send_it_local():
    hosts = [f"h{n}" for n in range(7)]
    links = " ".join(f"a-{host}:{n + 1}" for n, host in enumerate(hosts))
    network = crowded({"a": 0} | dict.fromkeys(hosts, 1), links, *hosts[:6])
    network.lose = losing(m.Refreshed)  # so that it learns of each full satellite only by being refused
    _, decision = decided(network, request())
    assert (decision.placement.hosts, decision.conflicts) == (("h6",), 6)


def test_it_goes_local_only_on_refreshed_state():
    network = crowded({"a": 0, "b": 1}, "a-b", "b")
    _, decision = decided(network, request())
    assert network.transcript == ["a>b Hold", "b>a Refusal", "a>b Refresh", "b>a Refreshed"]
    assert decision.reason is Reason.NO_ROOM


def test_a_users_planner_that_overlooks_the_safe_view_gets_its_next_race():
    class Stubborn:
        def plan(self, request, context):
            return Placement(("b",), (tuple(dict.fromkeys((*request.source, "b"))), ("b",)))

    network = crowded({"a": 0, "b": 1}, "a-b", own_planner=Stubborn())
    network.submit("b", request("brief", "b", "b", duration_s=0.1))
    _, decision = decided(network, request(destination="b"))
    assert (decision.placement.hosts, decision.conflicts) == (("b",), 1)


def test_the_last_owner_answers_the_agent_without_a_detour_by_the_keeper():
    network = Network(scenario({"a": 0, "k": 0, "o": 1}, "a-k k-o a-o:15"))
    at_s, decision = decided(network, request(source="a k", destination="o", duration_s=1))
    assert (decision.placement.ingress, at_s) == ("k", 0.035)


def test_every_phase_can_be_reached_and_every_cue_is_used():
    steps = {
        (p, c): request_life.after(p, c) for p in list(request_life.Phase)[:-1] for c in request_life.Trigger
    }
    assert set(steps.values()) == {*request_life.Phase, None} - {request_life.Phase.WAITING}
    assert {trigger for (_, trigger), phase in steps.items() if phase} == set(request_life.Trigger)

    rows = placement_life.TRANSITIONS.values()
    assert {phase for row in rows for phase in row.values()} == set(list(placement_life.Phase)[1:])
    assert {trigger for row in rows for trigger in row} == set(placement_life.Trigger)
