"""One id, and more than one submission: retries while registrars fail, and different requests."""

from dataclasses import replace

import pytest

from dvnfp import Ending
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.messages import Announce, Record, Register
from dvnfp.protocol.versions import WireVersion
from tests.support.build import request, scenario
from tests.support.network import Network, placed

# d is far, so that a decision takes 400 ms.
CLUSTER = scenario({"a": 0, "b": 0, "c": 0, "d": 2}, "a-b:1 a-c:1 b-c:1 b-d:200 c-d:200")
CHAIN = request(source="a b c", destination="d")
KEY = RequestKey("", "r1")


def registrations(network):
    return [(e.sender, receiver) for _, receiver, e in network.carried if isinstance(e.message, Register)]


def claims_placed(network):
    return {entry.claim for entry in network.reports}


@pytest.mark.parametrize(("first", "second"), ["bc", "cb"])
def test_a_retry_finds_the_agent_to_which_a_dead_registrar_gave_the_id(first, second):
    network = Network(CLUSTER)
    network.submit(first, CHAIN)
    network.run_until(0.01)
    network.kill("a")
    network.run_until(0.02)
    network.submit(second, CHAIN)
    network.run_until(3)
    assert (network.entry(second).claim.agent, len(claims_placed(network))) == (first, 1)


def test_a_registrar_that_has_restarted_asks_the_others_before_it_decides_itself():
    network = Network(scenario({"a": 0, "b": 0, "d": 2}, "a-b:1 b-d:900"))
    network.run_until(2)
    network.submit("b", chain := request(source="a b", destination="d", arrival_s=2))
    network.run_until(2.01)
    network.kill("a")
    network.start("a")
    network.mend("a", "b")
    network.run_until(2.1)
    network.submit("a", chain)
    network.run_until(6)
    assert (network.entry("a").claim.agent, len(claims_placed(network))) == ("b", 1)


def test_only_the_registrar_is_asked_at_the_start_and_again_once_a_change_is_long_past():
    network = Network(CLUSTER)
    network.submit("b", CHAIN)
    network.run_until(1)
    network.kill("c")
    network.start("c")
    network.run_until(3)
    network.submit("b", replace(CHAIN, id="soon after", vnfs=(), bandwidth_kbps=(1,)))
    network.run_until(30)
    network.submit("b", replace(CHAIN, id="long after", vnfs=(), bandwidth_kbps=(1,)))
    network.run_until(31)
    assert registrations(network) == [("b", "a"), ("b", "a"), ("b", "c"), ("b", "a")]


def test_an_agent_does_not_wait_out_a_registrar_that_it_knows_to_be_gone():
    network = Network(CLUSTER)
    network.submit("b", CHAIN)
    network.kill("a")
    network.run_until(1)
    assert network.decisions["r1"].running


PAIR = scenario({"a": 2, "b": 2}, "a-b")


def test_an_agent_is_told_of_the_request_that_has_the_id_and_keeps_nothing_of_it():
    network = placed(PAIR, request(source="a"))
    network.submit("b", request(source="a b", destination="b"))
    network.run_until(2)
    assert (KEY in network.agents["b"].entries, network.agents["b"].idle) == (False, True)
    assert (network.story(), network.decisions["r1"].agent) == (["edge"], "a")


def test_a_released_agent_is_not_sent_what_would_close_its_link():
    network = placed(PAIR, request(source="a"))
    view = network.agents["a"].view
    view.records["b"] = replace(view.records["b"], wire_version=0)
    network.submit("b", request(source="a b", destination="b"))
    network.run_until(2)

    to_b = [e.message for _, to, e in network.carried if to == "b" and isinstance(e.message, Announce)]
    assert {announce.entry.submission.request.source for announce in to_b} == {("a", "b")}
    assert (network.entry("a").decision.running, network.entry("b").decision.ended) == (True, Ending.RELEASED)


def test_a_message_is_understood_only_if_every_satellite_on_its_way_is_new_enough():
    agent = Network(scenario({"a": 0, "b": 0, "c": 0}, "a-b b-c")).agents["a"]
    assert agent._router.understands("c", WireVersion.TOLERANT)
    agent.view.records["b"] = replace(agent.view.records["b"], wire_version=0)
    assert not agent._router.understands("c", WireVersion.TOLERANT)


def test_a_version_that_a_released_daemon_drops_from_a_record_is_restored_within_one_life():
    view = Network(PAIR).agents["a"].view
    known: Record = view.records["b"]
    life, sequence = known.version
    later, restarted = (
        replace(known, version=v, wire_version=0) for v in ((life, sequence + 1), (life + 1, 1))
    )

    assert (view.restored(later).wire_version, view.restored(restarted).wire_version) == (
        known.wire_version,
        0,
    )
    assert known.supersedes(replace(known, wire_version=0))
