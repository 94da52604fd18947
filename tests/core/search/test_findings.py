"""What the fault search has found, each as a story that needs no seed. The network checks the promises."""

import pytest

from dvnfp import BrokenPromise, Decision, Ending, Fault, Placement, Reason, Span, evaluate
from dvnfp.model.outage import Part, link_part
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.events import Received, ReleaseAsked
from dvnfp.protocol.keeping.placement_life import lapsed as lapsed_at
from dvnfp.protocol.memory import Memory
from dvnfp.protocol.messages import Announce, Envelope, Hold, Register
from dvnfp.search.schedules import Schedule
from dvnfp.search.storms import Injection
from dvnfp.search.trial import Trial
from dvnfp.simulator.checks import Check
from dvnfp.simulator.engine import play
from dvnfp.traffic.history import merged
from dvnfp.traffic.outage_log import OutageLog
from tests.core.search.bugs import BUGS
from tests.support.build import request, scenario
from tests.support.network import Network, losing, placed


def drifting(constellation, rate):
    """From now on, the steady clock of `a` runs at that rate."""
    network = Network(constellation)
    network.kill("a")
    network.hosts["a"].rate = rate
    network.start("a")
    network.run_until(5)
    return network


def test_a_slow_clock_does_not_start_a_placement_whose_lifetime_has_ended():
    network = drifting(scenario({"a": 0, "b": 1}, "a-b:251"), rate=0.99)
    network.submit("a", request(arrival_s=5, duration_s=0.5))
    network.run_until(6)
    assert network.decisions["r1"].reason is Reason.TIMED_OUT


def test_a_fast_clock_does_not_start_a_placement_before_it_arrives():
    network = drifting(scenario({"a": 1, "b": 0}, "a-b"), rate=1.01)
    network.submit("a", request(arrival_s=5.9))
    network.run_until(6)
    assert network.decisions["r1"].start_us >= 5_900_000


def twins_that_meet_long_after_the_last_fault():
    """b, between them, stays out for a lease. c never confirms the twin, so a's own has to run out."""
    network = Network(scenario({"a": 1, "b": 0, "c": 0, "d": 1}, "a-b b-c b-d"))
    network.submit("a", request(source="a c d", destination="a d"))
    network.run_until(1)
    network.kill("c")
    network.kill("b")
    network.run_until(14)
    network.promises.lose_store("b", Memory(damaged=True))
    network.cut("b", "d")  # until b knows that it must stay out, and relays nothing
    network.start("b")
    network.run_until(20)
    network.mend("b", "d")
    network.run_until(27)
    assert (network.entry("a").claim.keeper, len(network.agents["a"].ledger)) == ("d", 1)
    return network


def test_a_twin_is_needed_until_its_keeper_hears_of_the_other():
    network = twins_that_meet_long_after_the_last_fault()
    network.run_until(26 + network.scenario.protocol.lease_s + 1)
    assert len(network.agents["a"].ledger) == 0


def test_a_twin_that_is_held_for_longer_than_that_is_a_leak(monkeypatch):
    network = twins_that_meet_long_after_the_last_fault()
    monkeypatch.setattr(network.agents["a"].ledger, "release", lambda *_, **__: None)
    with pytest.raises(BrokenPromise, match="no leaks is broken: a still holds"):
        network.run_until(42)


def test_a_request_that_waited_at_a_frozen_satellite_is_not_taken_for_a_retry():
    # a wakes with a view in which b is still linked, so its first proposal goes unanswered.
    injections = [Injection(100_000, "pause", ("a",)), Injection(200_000, "cut_power", ("b",))]
    chain = request(source="a b", destination="b", arrival_s=1)
    trial = Trial(Schedule(scenario({"a": 1, "b": 1}, "a-b"), [chain], injections, roomy=True, gentle=False))
    trial.run()
    assert trial.tally["request decided"] == 1


def test_a_lost_proposal_does_not_keep_the_next_request_out_until_it_is_refused():
    network = Network(scenario({"a": 0, "b": 2}, "a-b", protocol={"max_in_flight": 1}))
    network.lose = losing(Hold)
    network.submit("a", request("unlucky"), request("next", duration_s=3))
    network.lose = losing()
    network.run_until(3)
    assert (network.refused, network.decisions["next"].placement.hosts) == ([], ("b",))


def test_twins_are_not_expected_to_meet_through_a_satellite_that_stays_out():
    # b starts at the repair without its store, so a and c are apart for a lease more.
    line, chain = scenario({"a": 1, "b": 0, "c": 1}, "a-b b-c"), request(source="a c", destination="a c")
    trial = Trial(
        Schedule(line, [chain], [Injection(1_000_000, "damage_store", ("b",))], roomy=True, gentle=False)
    )
    trial.run()
    assert trial.tally["request moved"] >= 1


def test_a_keeper_that_is_not_ready_does_not_renew_what_is_broken():
    network = Network(scenario({"a": 0, "b": 0}, "a-b"))
    network.submit("a", request(destination="b", vnfs=0))
    network.run_until(1)
    network.pause("b")
    network.kill("a")
    network.start("a")
    network.run_until(14)
    assert (network.agents["a"].ready, network.decisions["r1"].running) == (False, False)


@pytest.mark.parametrize(
    "injections",
    [
        pytest.param([Injection(1_500_000, "stall", ("b", "a", 9_000_000))], id="a stall against the flow"),
        pytest.param(
            [
                Injection(500_000, "pause", ("a",)),
                *(Injection(600_000, "change", ("a", "b", None, delay_ms)) for delay_ms in (30, 60)),
                Injection(1_500_000, "resume", ("a",)),
            ],
            id="two changes and a start in one instant",
        ),
    ],
)
def test_a_true_record_is_not_taken_for_a_false_one(injections):
    chains = [request(destination="b", vnfs=0, arrival_s=1), request("later", vnfs=0, arrival_s=10)]
    trial = Trial(Schedule(scenario({"a": 0, "b": 0}, "a-b"), chains, injections, roomy=False, gentle=False))
    trial.run()
    assert Check.RUN_LOG in trial.checks.judged


def test_room_that_comes_out_of_quarantine_as_a_keeper_gives_up_is_no_failure_to_heal():
    # c is back at 13 s. a makes its last try 23 ms later, and the news takes 40.
    injections = [Injection(500_000, "delete_store", ("c",)), Injection(1_000_000, "start", ("c",))]
    injections.append(Injection(8_000_000, "kill", ("b",)))
    fork = scenario({"a": 0, "b": 1, "c": 1}, "a-b a-c:40", protocol={"down_limit_s": 4})
    trial = Trial(Schedule(fork, [request(destination="b c")], injections, roomy=True, gentle=False))
    trial.run()
    assert trial.tally["request lost"] == 1


def test_a_takeover_does_not_hide_a_move_that_its_maker_never_heard_of():
    def span(agent, ingress, start_us, end_us=None):
        placement = Placement((), ((ingress,),))
        return Span(
            agent=agent,
            attempts=1,
            conflicts=0,
            placement=placement,
            delay_us=1,
            start_us=start_us,
            end_us=end_us,
        )

    def told(*spans, ended=None):
        return Decision(id="r1").with_spans(spans, ended)

    by_keeper = told(span("a", "a", 10, 20), span("a", "a", 20, 30), ended=Ending.LAPSED)
    by_other = told(span("a", "a", 10, 40), span("b", "b", 40))
    whole = merged(by_keeper, by_other, sure_until_us=30)

    assert [(each.start_us, each.end_us) for each in whole.spans] == [(10, 20), (20, 30), (40, None)]
    assert merged(whole, by_other, sure_until_us=50) == whole
    # Nor does the word of one that has slept through the move undo it.
    for asleep in told(span("a", "a", 10)), told(span("a", "a", 10, 40), ended=Ending.LAPSED):
        assert merged(by_keeper, asleep, sure_until_us=30) == by_keeper


def test_a_move_that_was_sent_to_an_owners_earlier_life_is_sent_again_at_once():
    # The link is back before the news of the restart is, so the first hold is dropped unanswered.
    network = Network(scenario({"a": 0, "b": 1}, "a-b"))
    network.submit("a", request())
    network.run_until(1)
    network.kill("b")
    network.run_until(4)
    network.start("b")
    network.run_until(5.5)  # a redial, and far less than the reply timeout after that
    assert network.decisions["r1"].running


def test_a_pause_of_a_satellite_that_has_no_power_is_no_outage_once_it_is_back():
    actions = (1_000_000, "cut_power"), (1_100_000, "pause"), (2_000_000, "start"), (9_000_000, "drain")
    injections = [Injection(at_us, action, ("a",)) for at_us, action in actions]
    pair = scenario({"a": 1, "b": 0}, "a-b")
    chains = [request(source="a b"), request("later", "b", "b", vnfs=0, arrival_s=8)]
    trial = Trial(Schedule(pair, chains, injections, roomy=False, gentle=False, told=True))
    trial.run()
    assert trial.tally["downtime checked"] == 1


def test_a_link_is_dated_by_a_pause_at_one_end_and_not_by_a_stop_that_is_still_draining_at_the_other():
    log, link = OutageLog(scenario({"a": 1, "b": 1}, "a-b").topology), link_part("a", "b")
    log.begin(link, last_contact_us=1_600_000, now_us=4_000_000)
    faults = [Fault(at_s=1, action="stop", satellite="a"), Fault(at_s=2.3, action="pause", satellite="b")]
    assert [outage.from_us for outage in log.outages(faults) if outage.part == link] == [2_300_000]


def test_what_only_seems_lapsed_to_the_clients_agent_is_not_recorded_as_lost():
    # b keeps it, and a, which the client asks, hears no renewal. The client watches until well after that.
    pair = scenario(
        {"a": 0, "b": 1, "c": 0}, "a-b b-c", faults=[{"at_s": 9, "action": "drain", "satellite": "c"}]
    )
    network = Network(pair)
    network.at(100_000, lambda: setattr(network, "lose", losing(Announce)))
    (decision,) = play(network, [request(source="a b", destination="b")]).decisions
    assert (decision.agent, decision.placement.ingress, decision.running) == ("a", "b", True)


def test_the_record_has_a_move_that_the_clients_agent_was_cut_off_from():
    cuts = [
        {"at_s": 1, "action": "cut", "link": ["a", "b"]},
        {"at_s": 1.1, "action": "drain", "satellite": "c"},
    ]
    flown = scenario({"a": 0, "b": 0, "c": 1, "d": 1, "e": 0}, "a-b b-c c-e b-d:11 d-e:11", faults=cuts)
    (decision,) = evaluate(flown, [request(source="a b", destination="e")], engine="sim").decisions
    assert (decision.agent, [span.placement.hosts for span in decision.spans]) == ("a", [("c",), ("d",)])


def test_the_record_has_a_short_pause_of_the_cloud_that_the_client_was_told_of():
    injections = [Injection(1_000_000, "pause", ("cloud",)), Injection(2_000_000, "resume", ("cloud",))]
    chains = [request(), request("later", vnfs=0, arrival_s=8)]
    trial = Trial(
        Schedule(scenario({"a": 0}, "", cloud="a"), chains, injections, roomy=False, gentle=False, told=True)
    )
    trial.run()
    assert trial.tally["downtime checked"] == 1


def test_a_lapse_that_the_keeper_told_of_is_not_undone_by_one_that_never_heard_of_it():
    # b keeps it and reports it down. Its link returns too briefly for a move, since b waits to hear from e.
    # Then b freezes, and the client asks a, which was cut off and takes it to have run for its whole lease.
    spells = (1.2, "cut", "b", "c"), (1.2, "cut", "a", "b"), (3, "mend", "b", "c"), (3.9, "cut", "b", "c")
    injections = [Injection(round(at_s * 1e6), action, tuple(names)) for at_s, action, *names in spells]
    injections += [Injection(4_000_000, "pause", ("b",))]
    cpus = {"a": 0, "b": 1, "c": 0, "d": 0, "e": 0}
    fork = scenario(cpus, "a-b b-c a-d c-e", protocol={"max_in_flight": 1})
    busy = request("busy", "a", "d", vnfs=0, arrival_s=0.2)
    chain = request(source="a b e", destination="c", arrival_s=0.2, duration_s=9)
    chains = [busy, chain, request("later", "d", "d", vnfs=0, arrival_s=12)]
    trial = Trial(Schedule(fork, chains, injections, roomy=False, gentle=False, told=True))
    trial.run()
    assert trial.tally["downtime checked"] == 1


def test_two_live_twins_are_both_charged_to_a_link(monkeypatch):
    BUGS["twins are charged once"].plant(monkeypatch)
    network = Network(scenario({"a": 0, "b": 0, "c": 0, "d": 0}, "a-c b-c c-d", mbps=1))
    network.lose = losing(Register, Announce)
    network.agents["b"]._proposer.registrars.next_after = lambda *_: None  # as if it were cut off from a
    network.submit("a", chain := request(source="a b", destination="d", vnfs=0))
    network.submit("b", chain)
    with pytest.raises(BrokenPromise, match="no over-commitment is broken: the link a-c is at 2000 of 1000"):
        network.run_until(1)


def test_a_registrar_that_has_waited_out_a_lost_store_asks_the_others_before_it_decides():
    network = Network(scenario({"a": 1, "b": 1}, "a-b"))
    network.run_until(1)
    network.kill("a")
    network.promises.lose_store("a", Memory(damaged=True))
    network.start("a")
    network.run_until(2)
    network.submit("b", chain := request(source="a b", destination="b"))
    network.lose = losing(Announce)  # as if what it has missed were still on its way
    network.run_until(13.1)
    network.submit("a", chain)
    network.run_until(13.5)
    network.lose = None
    network.run_until(16)
    assert network.entry("a").claim.agent == "b"


def test_a_chain_that_is_released_while_it_is_down_was_down_until_then():
    network = Network(
        scenario({"a": 1, "b": 0}, "a-b", faults=[{"at_s": 1, "action": "kill", "satellite": "b"}])
    )
    network.at(5_000_000, lambda: network.step("a", [ReleaseAsked(RequestKey("sim", "r1"))]))
    (decision,) = play(network, [request(destination="b")]).decisions
    assert (decision.ended, decision.released_us, decision.down_us) == (Ending.RELEASED, 5_000_000, 4_000_000)


def test_an_ending_outlasts_its_last_confirmation_for_as_long_as_an_older_announcement_can_take():
    network = placed(scenario({"a": 1, "b": 0}, "a-b"), request(source="a b"))
    stale = network.entry("b")
    network.kill("b")
    network.release("a", "r1")
    network.run_until(62)  # past the retry window
    network.start("b")
    while network.agents["a"]._registry.pinned:
        network.advance_to(network.now_us + 1000)
    network.advance_to(network.now_us + 500_000)
    lapsed = Announce(lapsed_at(stale, "b", stale.lease_until_us))
    network.step("a", [Received("b", [Envelope("b", (), lapsed, 0, 0)])])
    network.run_until(80)
    assert (network.used(), dict(network.agents["a"].entries)) == ({}, {})


def test_the_record_has_a_lapse_that_the_clients_agent_never_heard_of_before_the_chain_completed():
    links = (0.5, "cut", "ab"), (1, "cut", "bc"), (3, "mend", "bc")
    faults = [{"at_s": at_s, "action": action, "link": list(ends)} for at_s, action, ends in links]
    flown = scenario({"a": 0, "b": 0, "c": 1}, "a-b b-c", faults=faults)
    (decision,) = evaluate(
        flown, [request(source="a b", destination="c", duration_s=6)], engine="sim"
    ).decisions
    assert (decision.agent, decision.ended, len(decision.moves)) == ("a", Ending.COMPLETED, 1)


def test_a_silence_is_dated_by_the_pause_that_it_was_noticed_in():
    log, part = OutageLog(scenario({"a": 1}).topology), Part("satellite", ("a",))
    log.begin(part, last_contact_us=0, now_us=2_400_000, is_silence=True)
    times = (0.2, "pause"), (0.3, "resume"), (0.8, "pause")
    faults = [Fault(at_s=at_s, action=action, satellite="a") for at_s, action in times]
    assert [outage[1:3] for outage in log.outages(faults)] == [(200_000, 300_000), (800_000, None)]
