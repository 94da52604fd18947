"""A request from the ground is decided where it enters, and few of those that cover it are told."""

from dataclasses import replace

import pytest

from dvnfp import Decision, Ending, Reason, build_scenario
from dvnfp.protocol import messages as m
from dvnfp.protocol.entry import Entry
from dvnfp.routing.ingress import likeliest_ingress
from dvnfp.scenario import timeline_of
from dvnfp.simulator.engine import play
from tests.support.build import request, scenario
from tests.support.network import Network, losing, placed
from tests.support.orbits import SIZES, between_points


def crowd(time_scale=1, stay_s=60):
    shell = {"pattern": "delta", "planes": 4, "per_plane": 6, "altitude_km": 6000, "inclination_deg": 70}
    sky = {"min_elevation_deg": 0, "time_scale": time_scale, "step_s": 10 * time_scale}
    return build_scenario(shell=shell | SIZES, sky=sky | {"stay_s": stay_s * time_scale})


CROWD, CHAIN = crowd(), between_points()
COVERING = timeline_of(CROWD).covering(CHAIN, 0)
REGISTRAR = likeliest_ingress(CHAIN, 0, timeline_of(CROWD), CROWD.planner.paths)


def knowers(network):
    return {satellite for satellite, agent in network.agents.items() if agent.entries}


def outsider(network):
    return min(set(COVERING) - knowers(network))


def arrivals(network, kind):
    return [(e.sender, to) for _, to, e in network.carried if isinstance(e.message, kind) and not e.onward]


def test_it_is_decided_at_its_ingress_with_no_word_to_a_registrar_and_few_are_told():
    network = Network(CROWD)
    (decision,) = play(network, [CHAIN]).decisions
    network.run_until(2)
    assert min(COVERING) != REGISTRAR
    assert (decision.agent, decision.placement.ingress) == (REGISTRAR, REGISTRAR)
    assert arrivals(network, m.Register) == []
    assert (len(COVERING), knowers(network)) == (7, {REGISTRAR, "s20", min(COVERING)})


def test_a_retry_through_one_that_was_not_told_finds_it_and_hears_of_it_from_then_on():
    network = placed(CROWD, CHAIN, agent=REGISTRAR)
    network.submit(other := outsider(network), replace(CHAIN, arrival_us=network.now_us))
    network.run_until(40)
    assert arrivals(network, m.Follow) == [(other, REGISTRAR)]
    assert network.entry(other).decision == network.first_decisions["r1"][1]
    assert network.story() == ["edge"]


def test_one_that_the_keeper_has_not_named_keeps_nothing():
    network = placed(CROWD, CHAIN, agent=REGISTRAR)
    network.lose = losing(m.Follow)
    network.submit(other := outsider(network), CHAIN)
    network.run_until(4)
    assert other not in knowers(network)
    network.lose = None
    network.run_until(8)
    assert network.entry(other).claim == network.entry(REGISTRAR).claim


def test_a_retry_corrects_one_that_has_heard_only_that_the_request_went_local():
    network = placed(CROWD, CHAIN, agent=REGISTRAR)
    other, running = outsider(network), network.entry(REGISTRAR)
    local = Entry(running.submission, Decision(id="r1", reason=Reason.TIMED_OUT), None, other, network.now_us)
    network.agents[other]._router.send(other, m.Announce(local))  # the others' copies are lost
    network.step(other, [])
    network.run_until(20)
    assert network.entry(other).claim is None
    network.submit(other, CHAIN)
    network.run_until(21)
    assert network.entry(other).claim == running.claim


@pytest.mark.parametrize("choose", [min, max])
def test_either_of_the_others_that_were_told_takes_over(choose):
    network = placed(CROWD, CHAIN, agent=REGISTRAR)
    standby = choose(knowers(network) - {REGISTRAR})
    for satellite in sorted(knowers(network) - {standby}):
        network.kill(satellite)
    network.run_until(3)
    assert (network.story(), network.decisions["r1"].moves[0].agent) == (["edge", "moved"], standby)


def test_long_after_its_registrar_has_died_a_retry_still_finds_it():
    network = placed(CROWD, CHAIN, agent=REGISTRAR)
    network.kill(REGISTRAR)
    network.run_until(30)
    network.submit(other := max(set(COVERING) - knowers(network) - {REGISTRAR}), CHAIN)
    network.run_until(35)
    assert (network.story(), network.entry(other).decision.running) == (["edge", "moved"], True)


def test_a_retry_after_its_end_finds_it_though_another_has_become_its_registrar():
    flown = crowd(time_scale=40)
    timeline, paths = timeline_of(flown), flown.planner.paths
    chain = replace(CHAIN, duration_us=2_000_000)
    first, later = (likeliest_ingress(chain, at_us, timeline, paths) for at_us in (0, 60_000_000))
    network = placed(flown, chain, agent=first)
    network.run_until(60)
    other = min(set(timeline.covering(chain, network.now_us)) - knowers(network))
    network.submit(other, replace(chain, arrival_us=network.now_us))
    network.run_until(61)
    assert first != later
    assert network.entry(other).decision.ended is Ending.COMPLETED
    assert network.story() == ["edge", "completed"]


@pytest.mark.parametrize("has_a_released_daemon", [True, False])
def test_all_are_told_beside_a_released_daemon_or_in_a_fast_sky(has_a_released_daemon):
    flown = CROWD if has_a_released_daemon else crowd(stay_s=10)
    network = Network(flown)
    if has_a_released_daemon:
        network.take_for_released(REGISTRAR, min(set(flown.topology.ids) - set(COVERING)))
    network.submit(REGISTRAR, CHAIN)
    network.run_until(2)
    assert knowers(network) >= set(COVERING)
    # A released daemon would ask the first by name.
    assert arrivals(network, m.Register) == [(REGISTRAR, min(COVERING))] * has_a_released_daemon


def test_a_released_daemon_that_has_gone_out_of_reach_is_still_asked_to_confirm():
    network = placed(CROWD, CHAIN, agent=REGISTRAR)
    agent, other = network.agents[REGISTRAR], outsider(network)
    network.take_for_released(REGISTRAR, other, neighbours=())
    assert other not in agent.view.reachable
    assert other in agent._router.recipients.told(network.entry(REGISTRAR))


def test_two_tries_on_either_side_of_a_change_of_registrar_place_it_once():
    timeline = timeline_of(CROWD)
    chains = (between_points(destination={"lat": -40, "lon": lon}) for lon in range(-180, 180, 3))
    changes = (
        (chain, at_us, pair)
        for chain in chains
        for at_us in range(10_000_000, 200_000_000, 10_000_000)
        if len(set(pair := [likeliest_ingress(chain, us, timeline, 8) for us in (at_us - 1, at_us)])) == 2
        and timeline.covering(chain, at_us - 1) == timeline.covering(chain, at_us)
    )
    (chain, at_us, registrars), network = next(changes), Network(CROWD)
    for registrar, arrival_us in zip(registrars, (at_us - 5000, at_us + 1000), strict=True):
        network.advance_to(arrival_us)
        network.submit(registrar, replace(chain, arrival_us=arrival_us))
    network.advance_to(at_us + 5_000_000)
    assert len({network.entry(registrar).claim for registrar in registrars}) == 1
    assert network.story() == ["edge"]


@pytest.mark.parametrize("lon", [-150, -30, 90])
def test_of_two_requests_under_one_id_from_one_place_only_the_first_runs_on(lon):
    network = placed(CROWD, CHAIN, agent=REGISTRAR)
    namesake = between_points(destination={"lat": 20, "lon": lon}, arrival_s=1)
    network.submit(likeliest_ingress(namesake, 0, timeline_of(CROWD), 8), namesake)
    network.run_until(20)
    entries = [entry for agent in network.agents.values() for entry in agent.entries.values()]
    assert {entry.submission.request for entry in entries if entry.decision.running} == {CHAIN}


LINE = scenario(dict.fromkeys("abcde", 1), "a-b b-c c-d d-e")
LONG = request(source="a", destination="e", vnfs=5)


def test_a_commit_goes_from_owner_to_owner_and_the_last_answers_for_all():
    network = placed(LINE, LONG)
    network.run_until(2)
    assert arrivals(network, m.Commit) == [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")]
    assert arrivals(network, m.CommitAck) == [("e", "a")]


def test_when_a_tour_is_lost_each_owner_is_asked_by_itself():
    network = Network(LINE)
    network.lose = lambda sender, receiver, message: getattr(message, "tour", None) and sender == "c"
    network.submit("a", LONG)
    network.run_until(30)
    assert arrivals(network, m.CommitAck) == [(owner, "a") for owner in "bcde"]
    assert network.story() == ["edge"]


def test_a_keeper_takes_no_answer_to_the_tour_of_its_earlier_life():
    network = placed(LINE, LONG)
    agent, entry = network.agents["a"], network.entry("a")
    renewals, now = agent._keeper.renewals, network.clock("a")
    renewals.dissolve(entry.group, now)
    for life, is_taken in (agent.record.version[0] - 1, False), (agent.record.version[0], True):
        renewals.on_commit_ack(
            "e", m.CommitAck((entry.claim,), now.steady_us + 1, m.Tour((*"abcde",), life)), now
        )
        network.step("a", [])
        assert (network.entry("a").lease_until_us > entry.lease_until_us) == is_taken
