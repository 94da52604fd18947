"""What has not changed costs nothing: chains that stay are renewed in groups."""

from collections import Counter
from dataclasses import replace

import pytest

from dvnfp import Ending
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Claim, RequestKey
from dvnfp.protocol.groups import digest_of
from dvnfp.protocol.messages import Announce, Extend, Release, RenewAck
from dvnfp.protocol.scheduler import Scheduler
from tests.support.build import request, scenario
from tests.support.network import Network, losing

# a keeps them, b hosts them, and c only covers their source.
FORK = scenario({"a": 0, "b": 1000, "c": 0}, "a-b a-c")


def at_rest(count, **fields):
    network = Network(FORK)
    for n in range(count):
        network.submit("a", request(f"r{n}", "a c", "b", **fields))
        network.run_until(n / 100)
    network.run_until(count / 100 + 6)
    return network


def sent_within(network, length_s):
    network.transcript.clear()
    network.run_until(network.now_us / 1e6 + length_s)
    return Counter(line.split()[1] for line in network.transcript)


def all_run(network, count):
    return all(network.entry(s, f"r{n}").decision.running for s in "ac" for n in range(count))


def test_many_chains_cost_the_messages_of_one_and_none_is_stored_again():
    one, many = at_rest(1), at_rest(200)
    rows = dict(many.hosts["c"].disk.entries)
    sent = sent_within(many, 60)

    assert sent.keys() == {"Renew", "RenewAck", "Extend"}
    assert sent.total() <= 2 * sent_within(one, 60).total()
    assert (many.hosts["c"].disk.entries == rows, all_run(many, 200)) == (True, True)


def test_a_release_or_the_end_of_a_lifetime_leaves_the_rest_of_a_group_alone():
    network = at_rest(10)
    network.submit("a", request("brief", "a c", "b", arrival_s=6, duration_s=20.2))
    network.run_until(15)
    network.release("c", "r3")
    sent = sent_within(network, 30)

    assert (sent["Differ"], sent["Commit"]) == (0, 0)
    assert (network.story("brief"), len(network.agents["b"].ledger)) == (["edge", Ending.COMPLETED], 9)


def test_a_covering_satellite_that_has_missed_a_release_is_not_told_that_it_runs_on():
    network = at_rest(3)
    network.lose = losing(Announce)
    network.release("a", "r2")
    lease_us = network.entry("c", "r2").lease_until_us
    network.run_until(network.now_us / 1e6 + 4.5)
    assert (network.entry("c", "r2").lease_until_us, "c>a Differ" in network.transcript) == (lease_us, True)

    network.lose = None
    network.run_until(30)
    assert (all_run(network, 2), network.entry("c", "r2").decision.ended) == (True, Ending.RELEASED)
    assert sent_within(network, 20).keys() == {"Renew", "RenewAck", "Extend"}


def test_an_owner_that_has_missed_a_release_frees_that_claim_and_no_other():
    network = at_rest(3)
    network.lose = losing(Release)
    network.release("a", "r2")
    network.run_until(network.now_us / 1e6 + 12.1)
    assert {claim.key.id for claim in network.agents["b"].ledger.reservations} == {"r0", "r1"}
    assert network.story("r0") == ["edge"]


def test_an_owners_silence_brings_no_more_work_and_the_whole_group_lapses_in_time():
    network = at_rest(50)
    network.lose = losing(RenewAck)
    assert sent_within(network, 6).keys() == {"Renew", "RenewAck"}
    network.run_until(network.now_us / 1e6 + 7)
    stories = {tuple(dict.fromkeys(network.story(f"r{n}"))) for n in range(50)}
    assert stories == {("edge", Ending.LAPSED, "moved")}


def test_a_covering_satellite_that_restarts_has_the_groups_lease_and_is_told_no_entry():
    network = at_rest(50)
    network.run_until(60)
    network.kill("c")
    network.run_until(61)
    network.start("c")
    assert all_run(network, 50)
    network.transcript.clear()
    network.run_until(80)
    assert (all_run(network, 50), network.transcript.count("a>c Announce")) == (True, 0)


@pytest.mark.parametrize("released", "bcd")
def test_beside_a_released_daemon_there_are_only_full_messages_since_it_might_relay_an_answer(released):
    network = Network(scenario({"a": 0, "b": 1000, "c": 0, "d": 0}, "a-b a-c b-d"))
    network.take_for_released("a", released)
    network.submit("a", request("r0", "a c", "b"))
    network.run_until(1)
    assert (sent_within(network, 30).keys(), all_run(network, 1)) == (
        {"Commit", "CommitAck", "Announce"},
        True,
    )


def test_an_old_word_of_a_claim_does_not_put_it_back_in_a_group_that_has_gone_on():
    network = at_rest(2)
    old = network.hosts["c"].disk.entries[RequestKey("", "r1")]
    network.run_until(40)
    entries = network.agents["c"].entries
    assert any(isinstance(envelope.message, Extend) for *_, envelope in network.carried)
    assert (old.group > 0, entries.put(old)) == (True, replace(old, group=0))


def test_the_digest_of_a_claim_is_what_the_wire_says():
    # printf 'run\0id\0001\0a\0002\0003\0b' | b2sum --length 64
    assert digest_of(Claim(RequestKey("run", "id"), 1, "a", 2, 3, "b")) == 0x3CA8851845956D5F


def test_bulk_work_waits_for_all_else_and_is_done_in_turns():
    scheduler, done, now = Scheduler(), [], Instant(5, 5)

    def note(what, _):
        done.append(what)

    for n in range(200):
        scheduler.bulk(0, note, n)
    scheduler.task(4, note, "task")
    scheduler.deadline(5, note, "deadline")
    while scheduler.run(now):
        pass
    assert (done, scheduler.wait_us(now)) == (["deadline", "task", *range(128)], 10_000)


def test_a_chain_that_can_move_does_not_wait_behind_those_that_cannot():
    def healed_us(stranded):
        network = Network(scenario({"a": 1000, "b": 0, "c": 0, "d": 0}, "a-b b-c c-d d-a"))
        for n in range(stranded):
            network.submit("a", request(f"r{n}", "a", "b"))
        network.run_until(5)
        network.submit("a", request("last", "a", "c"))
        network.run_until(12)
        assert "b" in network.entry("a", "last").placement.routes[-1]
        network.kill("b")
        network.run_until(14)
        return network.entry("a", "last").decision.moves[-1].start_us

    assert healed_us(stranded=900) <= healed_us(stranded=0) + 30_000


def test_an_owner_that_is_slow_to_answer_is_given_only_so_many_moves():
    network = Network(scenario({"a": 1000, "b": 0, "c": 0, "d": 0}, "a-b b-c c-d:11 d-a"))
    for n in range(600):
        network.submit("a", request(f"r{n}", "a", "c"))
    network.run_until(12)
    network.pause("d")
    network.kill("b")
    network.run_until(13)
    assert len(network.agents["a"].ledger) == 600 + 256

    network.resume("d")
    network.run_until(14)
    assert [len(network.entry("a", f"r{n}").decision.moves) for n in range(600)] == [1] * 600


def test_a_chain_whose_destination_is_out_of_reach_is_not_planned_for_until_links_change():
    network = at_rest(1)
    network.kill("b")
    network.run_until(10)
    planning, plans = network.agents["a"]._proposer._planning, []
    planning.timer.run = lambda plan: plans.append(network.now_us) or plan()
    network.run_until(40)
    assert plans == []
    network.start("b")
    network.run_until(42)
    assert all_run(network, 1)


@pytest.mark.parametrize("killed_s", [20.2, 21.2, 22.2, 23.2])
def test_a_covering_satellite_that_was_away_for_half_a_lease_sees_no_lapse(killed_s):
    network = at_rest(1)
    network.run_until(killed_s)
    network.kill("c")
    network.run_until(killed_s + 6)
    network.start("c")
    network.run_until(50)
    assert network.story("r0") == ["edge"]


def test_one_that_never_heard_of_a_chain_is_told_at_the_next_renewal_though_its_keeper_has_restarted():
    network = Network(FORK)
    network.kill("c")
    network.submit("a", request("r0", "a c", "b"))
    network.run_until(10)
    network.kill("a")
    network.start("a")
    network.run_until(20.2)
    network.start("c")
    network.run_until(25)
    assert all_run(network, 1)
