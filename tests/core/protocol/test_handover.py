"""Placements under satellites that move. The network checks the promises at every step."""

import json
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from dvnfp import Ending, Fault, Outcome, Reason, evaluate, generate_trace, verify_run
from dvnfp.protocol.events import Received
from dvnfp.protocol.messages import Announce, AnnounceAck, Envelope
from dvnfp.scenario import timeline_of
from tests.support.build import request, verified
from tests.support.network import Network, losing
from tests.support.orbits import QUITO, between_points, covering, eight
from tests.support.processes import json_lines, write_json_lines

ENGINES = ["sim", "rounds", "central"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("planner", ["viterbi", "priced"])
def test_a_placement_outlives_its_satellites_and_its_vnfs_stay(engine, planner, tmp_path):
    flown = eight(sky={"time_scale": 200}).with_planner(name=planner)
    run = verified(evaluate(flown, [between_points(vnfs=2, duration_s=100)], engine=engine), tmp_path)

    (decision,), summary = run.decisions, run.summary
    assert (decision.ended, decision.spans[-1].end_us) == (Ending.COMPLETED, 100e6)
    assert len({span.placement.ingress for span in decision.spans}) >= 4
    assert (summary.handovers, summary.vnf_moves, summary.lost) == (summary.moves, 0, 0)


@pytest.mark.parametrize("engine", ENGINES)
def test_vnfs_move_where_the_deadline_leaves_no_detour(engine, tmp_path):
    chain = between_points(destination=QUITO, source=QUITO, duration_s=50, max_delay_ms=125)
    run = verified(evaluate(eight(), [chain], engine=engine), tmp_path)
    assert (run.summary.vnf_moves >= 3, run.summary.lost) == (True, 0)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_placement_in_the_cloud_follows_its_gateways(engine, tmp_path):
    run = verified(evaluate(eight(cpu=0), [between_points(duration_s=50)], engine=engine), tmp_path)
    spans = run.decisions[0].spans

    assert ({span.outcome for span in spans}, run.summary.lost) == ({Outcome.CLOUD}, 0)
    assert len({span.placement.routes[0][-1] for span in spans}) >= 3


def test_the_new_is_held_before_the_old_is_released_and_a_full_host_is_charged_once():
    flown, chain = eight(cpu=1), between_points()
    network = Network(flown)
    network.submit(covering(flown, chain, 0)[0], chain)
    network.run_until(25)

    spans = network.decisions["r1"].spans
    assert network.story() == ["edge"] + ["moved"] * (len(spans) - 1)
    assert len(spans) > 2
    assert all(a.end_us == b.start_us and a.placement.hosts == b.placement.hosts for a, b in pairwise(spans))


def test_a_retry_and_a_release_through_a_satellite_that_has_since_risen_find_it():
    flown, chain = eight(), between_points()
    network = Network(flown)
    network.submit(covering(flown, chain, 0)[0], chain)
    network.run_until(22)
    risen = next(s for s in covering(flown, chain, 22) if s not in covering(flown, chain, 0))
    network.submit(risen, replace(chain, arrival_us=network.now_us))

    assert network.decisions["r1"].start_us == network.first_decisions["r1"][1].start_us
    network.release(risen, "r1")
    network.run_until(22 + flown.protocol.lease_s)
    assert (network.story()[-1], network.used()) == (Ending.RELEASED, {})


def test_a_satellite_that_has_set_forgets_and_one_that_wakes_late_revives_nothing():
    flown, chain = eight(sky={"time_scale": 40, "patience_s": 400}), between_points()
    network = Network(flown)
    network.submit(covering(flown, chain, 0)[0], chain)
    network.run_until(5)
    keeper = network.decisions["r1"].placement.ingress
    network.kill(keeper)
    network.run_until(250)
    knowers = [satellite for satellite, agent in network.agents.items() if agent.entries]
    assert set(covering(flown, chain, 250)) <= set(knowers)
    # Those that are named from a linger ago until a lease and a retry window ahead.
    assert set(knowers) == set(network.entry(knowers[0]).told) & set(
        timeline_of(flown).covering(chain, 228_000_000, 322_100_000)
    )
    assert len(knowers) == 5

    network.release(knowers[0], "r1")
    network.run_until(320)
    network.start(keeper)
    network.run_until(350)
    assert (network.used(), [agent.entries for agent in network.agents.values()]) == ({}, [{}] * 8)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("patience_s", "ended"), [(8000, Ending.COMPLETED), (0, Ending.LOST)])
def test_a_gap_in_coverage_is_waited_out_or_is_a_loss(engine, patience_s, ended, tmp_path):
    flown = eight(sky={"min_elevation_deg": 25, "patience_s": patience_s})
    chain = between_points(source=QUITO, destination=QUITO)
    seen = [bool(covering(flown, chain, at_s)) for at_s in range(100)]
    start_s = next(n for n in range(1, 90) if all(seen[n - 1 : n + 2]))
    end_s = next(n for n in range(seen.index(False, start_s), 97) if all(seen[n : n + 4])) + 3
    chain = replace(chain, arrival_us=start_s * 10**6, duration_us=(end_s - start_s) * 10**6)
    late = replace(chain, id="late", arrival_us=seen.index(False, start_s) * 10**6)
    run = verified(evaluate(flown, [chain, late], engine=engine), tmp_path)

    assert (run.decisions[0].ended, run.decisions[1].reason) == (ended, Reason.UNCOVERED)
    assert (run.summary.interrupted_s > 0) == (ended is Ending.COMPLETED)


@pytest.mark.parametrize("engine", ENGINES)
def test_ends_that_list_satellites_keep_them_while_links_come_and_go(engine, tmp_path):
    run = verified(evaluate(eight(), [request("r1", "s1", "s5", duration_s=50)], engine=engine), tmp_path)
    assert (run.summary.handovers >= 2, run.summary.lost) == (True, 0)
    assert not (run.observed and run.observed.faults)


def test_links_that_come_and_go_with_the_orbits_are_never_told():
    network = Network(flown := eight())
    before = [agent.record for agent in network.agents.values()]
    network.run_until(30)

    assert len({len(flown.topology_at(at_s).links) for at_s in range(30)}) > 1
    assert [agent.record for agent in network.agents.values()] == before


def test_a_link_that_is_not_back_when_it_is_due_is_missed():
    network = Network(flown := eight())
    ends = next(x.ends for at_s in range(30) for x in flown.topology.links if not exists(flown, x.ends, at_s))
    away_s = next(at_s for at_s in range(30) if not exists(flown, ends, at_s))
    due_s = next(at_s for at_s in range(away_s, 60) if exists(flown, ends, at_s))
    network.run_until(away_s + 0.01)
    network.cut(*ends)
    assert ends[1] in network.agents[ends[0]].record.neighbours

    network.run_until(due_s + 0.9)
    assert not any(agent.view.joins(*ends) for agent in network.agents.values())


def exists(scenario, ends, at_s):
    return ends[1] in scenario.topology_at(at_s).hops[ends[0]]


def test_verify_holds_each_span_against_the_topology_of_its_time(tmp_path):
    verified(evaluate(eight(), [between_points(duration_s=50)], engine="central"), tmp_path)
    (decision,) = json_lines(tmp_path / "decisions.jsonl")
    assert json.loads((tmp_path / "summary.json").read_text())["metrics"]["handovers"] == len(
        decision["moves"]
    )

    write_json_lines(tmp_path / "decisions.jsonl", [decision | {"moves": [], "end_s": 50}])
    (violation,) = verify_run(tmp_path).violations
    assert violation.detail.startswith(f"from {decision['end_s']} s, ")

    decision["moves"][0]["delay_ms"] = decision["delay_ms"]
    write_json_lines(tmp_path / "decisions.jsonl", [decision])
    assert [v.constraint for v in verify_run(tmp_path).violations] == ["(24) delay"]


def test_a_satellite_that_rises_after_a_lease_believes_only_the_keeper_that_the_placement_runs():
    # Another's word may be stale, and a keeper that frees a placement has not asked one that rises so late.
    network = Network(eight())
    network.submit("s2", between_points())
    network.run_until(1)
    entry, network.lose = network.entry("s2"), losing(Announce)
    keeper, (other,) = entry.placement.ingress, {"s2", "s5"} - {entry.placement.ingress}
    network.run_until(6.45)  # s4 rises at 18.5 s, which is now within a lease
    assert network.now_us < entry.lease_until_us < 18_500_000

    def believes(teller):
        network.step("s4", [Received("s3", [Envelope(teller, (), Announce(entry, confirm=True), 1, 1)])])
        has_confirmed = any(isinstance(each.message, AnnounceAck) for _, _, each in network.carried)
        return entry.key in network.agents["s4"].entries, has_confirmed

    network.carried.clear()
    assert [believes(other), believes(keeper)] == [(False, False), (True, True)]


def stormy(seed):
    rng = random.Random(seed)
    flown = eight(
        cpu=rng.choice((3, 8)), sim={"loss": rng.choice((0, 0.05)), "jitter_ms": 20, "drift": 0.019}
    )
    faults = []
    for _ in range(rng.randint(1, 4)):
        begin, end = rng.choice((("kill", "start"), ("pause", "resume"), ("cut", "mend")))
        target = (
            {"link": rng.choice(flown.topology.links).ends}
            if begin == "cut"
            else {"satellite": f"s{rng.randint(1, 8)}"}
        )
        at_s = rng.uniform(0, 25)
        faults += [
            Fault(at_s=at_s, action=begin, **target),
            Fault(at_s=at_s + rng.choice((1, 6, 20)), action=end, **target),
        ]
    flown = flown.with_traffic(
        seed=seed, rate=1, slots=12, arrivals="continuous", max_delay_ms=rng.choice((400, 900))
    )
    flown = replace(flown, faults=tuple(faults)).with_planner(name=rng.choice(("viterbi", "priced")))
    lifetimes_us = (3 * 10**6, 20 * 10**6, 35 * 10**6, None)
    return flown, [replace(r, duration_us=rng.choice(lifetimes_us)) for r in generate_trace(flown)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.thorough) for n in range(3, 8))]
)
def test_faults_and_motion_together_break_no_promise_and_the_record_verifies(seed, tmp_path):
    assert verified(evaluate(*stormy(seed), engine="sim"), tmp_path).summary.handovers
