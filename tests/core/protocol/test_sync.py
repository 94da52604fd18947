"""State sync: who hears what, and what that costs."""

from dataclasses import replace

import pytest

from dvnfp import build_scenario, evaluate, generate_trace, load_scenario
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.linking.sync import Sync
from dvnfp.protocol.messages import Record, Refreshed, StateSync
from dvnfp.protocol.timing import Timing
from tests.support.build import request, scenario
from tests.support.network import Network, losing

NEARSIGHTED = {"sync_hops": 1}


def records_a_link(planes, sync_hops):
    """On a torus, with two requests a slot for each satellite, none of which need cross a link."""
    grid = {"planes": planes, "per_plane": planes, "cpu": 96, "memory_gb": 112, "bandwidth_mbps": 1000}
    grid |= {"in_plane_delays_ms": [7.25], "cross_plane_delay_ms": 13.4}
    network = Network(build_scenario(grid=grid, protocol={"sync_hops": sync_hops}))
    network.carried.clear()
    ids = network.scenario.topology.ids
    network.play([request(f"{s}/{n}", s, s, arrival_s=n / 2) for s in ids for n in range(4)])
    network.run_until(7)
    syncs = [e.message for _, _, e in network.carried if isinstance(e.message, StateSync)]
    return sum(len(sync.records) for sync in syncs) / len(network.scenario.topology.links)


@pytest.mark.slow
def test_what_a_link_carries_does_not_grow_with_the_constellation():
    assert records_a_link(9, sync_hops=2) == pytest.approx(records_a_link(6, sync_hops=2), rel=0.1)
    assert records_a_link(9, sync_hops=10) > 2 * records_a_link(6, sync_hops=10)


def test_use_is_heard_of_nearby_and_a_broken_link_everywhere():
    network = Network(scenario(dict.fromkeys("abcd", 1), "a-b b-c c-d", protocol=NEARSIGHTED))
    network.submit("a", request())
    network.run_until(2)
    assert [s for s, agent in network.agents.items() if any(agent.view.records["a"].used)] == ["a", "b"]

    network.cut("a", "b")
    network.run_until(2.1)
    assert network.agents["d"].view.reachable == set("bcd")


def test_a_distant_owner_that_has_refused_is_believed_and_later_tried_again():
    network = Network(scenario({"a": 0, "b": 0, "c": 1}, "a-b b-c", protocol=NEARSIGHTED))
    network.submit("c", request("first", "c", "c", duration_s=30))
    network.run_until(1)
    network.submit("a", request("unaware", "a", "c"))
    network.run_until(2)
    network.submit("a", request("aware", "a", "c"))
    network.run_until(3)
    network.release("c", "first")
    network.run_until(20)
    network.transcript.clear()
    network.submit("a", request("later", "a", "c"))
    network.run_until(21)

    told = {id: (d.reason, d.conflicts) for id, d in network.decisions.items() if id != "first"}
    assert told == {"unaware": ("no_room", 1), "aware": ("no_room", 0), "later": (None, 0)}
    assert "a>b Refresh" not in network.transcript


def test_a_link_that_breaks_and_mends_at_once_leaves_every_view_right():
    ring = "a-b:1 b-c:1 c-d:1 d-e:1 e-f:1 f-g:90 g-a:90"
    network = Network(scenario(dict.fromkeys("abcdefg", 1), ring, protocol=NEARSIGHTED))
    network.cut("a", "b")
    network.advance_to(500)
    network.mend("a", "b")
    network.run_until(2)
    assert all(agent.view.joins("a", "b") for agent in network.agents.values())


def test_a_crowded_batch_is_placed_with_a_short_horizon():
    paper = load_scenario("paper").with_traffic(arrivals="batch", batch=290).with_protocol(**NEARSIGHTED)
    assert evaluate(paper, generate_trace(paper), engine="sim").summary.share_allocated == 1


def test_an_owner_that_a_failure_has_put_beyond_the_horizon_is_not_believed_for_ever():
    cpus, ring = {s: int(s == "c") for s in "abcdefgh"}, "a-b b-c c-d d-e e-f f-g g-h h-a"
    network = Network(scenario(cpus, ring, cloud="a", protocol={"sync_hops": 2}))
    network.submit("c", request("first", "c", "c"))
    network.run_until(1)
    network.kill("b")
    network.run_until(5)
    network.release("c", "first")
    network.run_until(15)
    network.submit("a", request("later", "a", "a"))
    network.run_until(16)
    assert network.decisions["later"].placement.hosts == ("c",)


@pytest.mark.parametrize(("lost", "resend_us"), [((), 0), ((Refreshed,), 500_000)])
def test_after_a_conflict_afar_it_pauses_as_ever_and_a_lost_answer_costs_one_resend(lost, resend_us):
    network = Network(scenario({"a": 0, "b": 0, "c": 1, "d": 1}, "a-b:1 b-c:1 c-d:1", protocol=NEARSIGHTED))
    network.lose = losing(*lost)
    network.submit("c", request("first", "c", "c"))
    network.submit("a", request("second", "a", "d", duration_s=3))
    network.run_until(3)
    decided_us, decision = network.first_decisions["second"]
    assert (decision.placement.hosts, decision.conflicts) == (("d",), 1)
    assert 200_000 < decided_us - resend_us < 320_000


def test_a_first_link_whose_neighbour_knows_everything_already_carries_later_news():
    # A daemon that is short of CPU takes the link's opening and the neighbour's records in one step.
    sync, now = Sync(Timing(scenario({"a": 1}).protocol), {"b": {"a"}}), Instant(1, 1)
    record = Record("a", (1, 1), ("b",), (0, 0), (), (), grants=0, ready=True)
    sync.link_up("b", [record])
    sync.heard("b", record, record)
    assert sync.due(now, busy={"b"}) == {}

    sync.changed(later := replace(record, version=(1, 2), used=(1, 1)), links_changed=False)
    assert sync.due(now, busy={"b"}) == {"b": (later,)}
