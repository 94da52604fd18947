"""The simulator's shortcuts against the long way, in which every satellite starts, floods and beats."""

import random
from dataclasses import replace
from functools import partial

import pytest

from dvnfp import Fault, evaluate, generate_trace, load_scenario
from dvnfp.planners.registry import load_planner
from dvnfp.simulator.engine import play as play_on
from dvnfp.simulator.fault_injection import VirtualNetwork
from dvnfp.simulator.promises import Promises
from dvnfp.simulator.shortcuts import LONG_WAY, shortcuts_for
from tests.support.build import request
from tests.support.orbits import eight


def played(scenario, trace, shortcuts):
    network = VirtualNetwork(scenario, partial(load_planner, scenario.planner), shortcuts)
    Promises(network)
    return play_on(network, trace), network


def with_faults(scenario, rng):
    topology, faults = scenario.topology, []
    for _ in range(rng.randint(0, 3)):
        begin, end = rng.choice(
            (("kill", "start"), ("pause", "resume"), ("cut", "mend"), ("drain", "undrain"))
        )
        target = {"satellite": rng.choice((*topology.ids, *["cloud"] * (begin != "drain")))}
        target = {"link": rng.choice(topology.links).ends} if begin == "cut" else target
        at_s = rng.uniform(0, 6)
        faults += [Fault(at_s=at_s, action=begin, **target)]
        faults += [Fault(at_s=at_s + rng.choice((1, 5, 15)), action=end, **target)]
    return replace(scenario, faults=tuple(faults))


def drawn(seed):
    """Crowded, so that a view that differed would change who wins a race."""
    rng = random.Random(seed)
    scenario = [
        lambda: load_scenario("paper").with_traffic(rate=100, slots=3),
        lambda: eight(cpu=4).with_traffic(rate=4, slots=8, lifetime_slots=8),
        lambda: load_scenario("iridium").with_sky(time_scale=20).with_traffic(rate=8, slots=5),
    ][seed % 3]()
    sim = scenario.sim.changed(loss=rng.choice((0, 0, 0.05)), skew_ms=rng.choice((0, 80)))
    scenario = replace(scenario, sim=sim).with_planner(name=rng.choice(("viterbi", "viterbi", "priced")))
    scenario = scenario.with_protocol(sync_hops=rng.choice((1, 2, 10)), down_limit_s=8)
    return with_faults(scenario.with_traffic(seed=seed, arrivals=rng.choice(("slotted", "continuous"))), rng)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, 1, 3, *(pytest.param(n, marks=pytest.mark.thorough) for n in (2, 4, 5, 6, 7, 8))]
)
def test_they_give_the_same_decisions_and_outages_to_the_microsecond(seed):
    scenario = drawn(seed)
    trace = generate_trace(scenario)
    (short, _), (long, _) = (played(scenario, trace, way) for way in (shortcuts_for(scenario), LONG_WAY))

    assert short.decisions == long.decisions
    assert short.observed.outages == long.observed.outages
    assert short.observed.messages_sent.get("Heartbeat", 0) < long.observed.messages_sent["Heartbeat"]


def test_a_satellite_that_nothing_reaches_has_no_agent_and_a_view_holds_only_news():
    scenario = load_scenario("starlink-1")
    run, network = played(scenario, [request("r1", "s1", "s3", duration_s=5)], shortcuts_for(scenario))

    assert run.decisions[0].placement.egress == "s3"
    assert len(network.agents) < 30
    assert max(len(agent.view.records) for agent in network.agents.values()) <= 4


def test_a_large_constellation_heals_round_a_satellite_that_is_killed():
    scenario = replace(load_scenario("kuiper-1"), faults=(Fault(at_s=1, action="kill", satellite="s3"),))
    (decision,) = evaluate(scenario, [request("r1", "s1", "s5", duration_s=5)], engine="sim").decisions

    crossed = [{s for route in span.placement.routes for s in route} for span in decision.spans]
    assert ["s3" in satellites for satellites in crossed] == [True, False]
    assert 0 < decision.down_us < 200_000
