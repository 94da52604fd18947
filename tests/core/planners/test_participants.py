"""A planner's options, what it is told, and its optional methods, on every engine."""

from dataclasses import dataclass

import pytest

from dvnfp import Cause, InputError, Reason, Viterbi, evaluate, load_scenario, read_run
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.planners.participant import Overrun, PlanTimer
from dvnfp.planners.registry import load_planner
from dvnfp.planners.snapshot import Move
from dvnfp.scenario import timeline_of
from dvnfp_client import Client, launch, send_traffic
from tests.support import participants
from tests.support.build import BRISK, request, scenario, verified
from tests.support.network import Network
from tests.support.orbits import between_points, eight
from tests.support.participants import Keeping, Witness

SIMULATED = ["sim", "rounds", "central", "game", "ground"]
ENGINES = [*SIMULATED, "live"]
LINE = scenario({"a": 4, "b": 3}, "a-b", cloud="b", protocol=BRISK)


def run_with(planner, constellation, chains, engine, **options):
    constellation = constellation.with_planner(name=f"{participants.__file__}:{planner}", options=options)
    if engine != "live":
        return evaluate(constellation, chains, engine=engine)
    with launch(constellation) as cluster_file, Client(cluster_file) as client:
        return send_traffic(client, chains)


@pytest.mark.parametrize("engine", ENGINES)
def test_it_has_its_options_knows_when_and_where_it_is_hears_others_and_counts(engine, tmp_path):
    chains = [request("r1", "b", "b", vnfs=2, traffic_class="bulk"), request("r2", arrival_s=2)]
    run = verified(run_with("Witness", LINE, chains, engine, weight=0.25), tmp_path)
    counts = run.summary.planner_counts

    assert (counts["observed r1 of class bulk"], counts["observed r2 of class none"]) == (1, 1)
    assert {"r1 planned in time at b", "r2 planned in time at a", "r2 heard that b has 1"} <= counts.keys()
    assert counts["weight"] == 0.25 * (counts["r1 planned in time at b"] + counts["r2 planned in time at a"])
    assert (again := read_run(tmp_path)).summary.planner_counts == counts
    assert again.scenario.planner.options == {"weight": 0.25}


@pytest.mark.parametrize("engine", SIMULATED)
def test_the_satellite_that_it_is_told_of_is_the_agent_of_the_decision(engine):
    chains = [request(f"r{n}", "a b", "a", vnfs=0) for n in range(8)]
    run = run_with("Witness", LINE, chains, engine)
    assert all(f"{d.id} planned in time at {d.agent}" in run.summary.planner_counts for d in run.decisions)


def test_what_is_heard_is_as_stale_as_any_news():
    network = Network(LINE, Witness())
    network.syncing = False
    network.submit("b", request("r1", "b", "b"))
    network.run_until(3)
    assert [network.agents[s].situation.heard("b")["cpu"] for s in "ab"] == [3, 2]


@pytest.mark.parametrize("engine", ENGINES)
def test_at_its_interval_it_may_move_a_placement_with_no_time_down(engine, tmp_path):
    run = verified(run_with("Shuttle", LINE, [request("r1", "a", "b", duration_s=3.8)], engine), tmp_path)
    (decision,) = run.decisions
    assert [span.placement.hosts[0] for span in decision.spans] == ["a", "b", "a", "b"]
    assert {move.cause for move in decision.moves} == {Cause.REPLANNED}
    assert (decision.down_us, run.summary.planner_counts) == (0, {"replanned": 3})


@pytest.mark.parametrize("engine", SIMULATED)
def test_keeping_a_placement_moves_nothing(engine):
    run = run_with("Keeping", LINE, [request(duration_s=3.5)], engine)
    assert (run.summary.moves, run.summary.planner_counts) == (0, {"replanned": 3})


@pytest.mark.parametrize("engine", ["sim", "ground"])
def test_after_a_fault_to_keep_means_the_same_hosts_by_other_routes(engine, tmp_path):
    cut = [{"at_s": 0.5, "action": "cut", "link": ["a", "b"]}]
    triangle = scenario({"a": 0, "b": 1, "c": 1}, "a-b a-c b-c", cloud="a", faults=cut)
    chains = [request("r1", "a", "b", mbps=[5, 1], duration_s=4)]
    kept = verified(run_with("Keeping", triangle, chains, engine), tmp_path)
    assert kept.decisions[0].moves[-1].placement.routes == (("a", "c", "b"), ("b",))
    assert "broken" in kept.summary.planner_counts
    assert evaluate(triangle, chains, engine=engine).decisions[0].moves[-1].placement.hosts == ("c",)


@dataclass(frozen=True)
class ToTheCloud(Viterbi):
    def replan(self, request, current, context):
        return context.cloud_placement(request)


@pytest.mark.parametrize("engine", ["sim", "central"])
def test_at_a_handover_its_choice_comes_before_the_margin(engine):
    chains, eager = [between_points(duration_s=30)], eight(sky={"handover_margin_ms": 0})
    kept, moved, unasked = (
        evaluate(eager, chains, engine=engine, planner=planner)
        for planner in (Keeping(), ToTheCloud(), Viterbi())
    )
    assert kept.summary.handovers > 0
    assert kept.summary.planner_counts["setting"] >= kept.summary.handovers
    assert kept.summary.vnf_moves == 0 < unasked.summary.vnf_moves
    assert moved.decisions[0].moves[0].placement.site == "west"


def test_it_knows_where_a_satellite_is_and_whether_it_is_in_the_sun_now_and_later():
    seen, iridium = [], load_scenario("iridium")

    class Astronomer(Viterbi):
        def plan(self, request, context):
            later_us = context.now_us + 3000 * 10**6
            seen.extend(
                (context.position(s), context.sunlit(s), context.sunlit(s, later_us))
                for s in context.topology.ids
            )
            seen.append((context.charge("s1"), context.grantable_millicores("s1", None)))

    evaluate(iridium, [between_points(arrival_s=7)], planner=Astronomer())
    assert seen[0][0] == timeline_of(iridium).position("s1", 7_000_000)
    assert {(now, later) for _, now, later in seen[:66]} == {(True, True), (True, False), (False, True)}
    assert seen[66] == (None, None)


@pytest.mark.parametrize("engine", ["sim", "central"])
@pytest.mark.parametrize(
    ("how", "method", "complaint"),
    [
        ("many", "publish", "it returned 33 numbers, and the most is 32"),
        ("nan", "publish", "'x' should be a finite number, not nan"),
        ("text", "publish", "'x' should be a finite number, not '1'"),
        ("list", "publish", "it should return a dictionary of numbers, not [1]"),
        ("raises", "replan", "raised LookupError at participants.py:"),
        ("invalid", "replan", "the ingress 'b' does not cover the source"),
    ],
)
def test_a_failure_of_an_optional_method_is_named_and_costs_no_request(how, method, complaint, engine):
    summary = run_with("Faulty", LINE, [request(duration_s=2.5)], engine, how=how).summary
    (name,) = summary.planner_counts
    assert name.startswith(f"failed: {method}: the planner ")
    assert complaint in name
    assert (summary.edge, summary.moves, summary.lost) == (1, 0, 0)


def test_options_are_saved_with_their_types():
    options = {"whole": 2, "real": 2.0, "a key": 'say "x"', "none": [], "deep": {"list": [1.0, {"x": True}]}}
    written = format_scenario(LINE.with_planner(options=options))
    assert repr(dict(parse_scenario(written).planner.options)) == repr(options)
    assert "options" not in format_scenario(LINE.with_planner(options=options), for_released=True)


@pytest.mark.parametrize(
    ("planner", "options", "complaint"),
    [
        ("viterbi", {"alpha": 1}, "it has no option 'alpha'; it has none"),
        ("priced", {"batery_ms": 1}, "did you mean 'battery_ms'"),
        ("priced", {"battery_ms": "1"}, "battery_ms should be a number from 0, not '1'"),
        ("priced", {"battery_ms": None}, "battery_ms: a scenario file cannot hold None"),
        ("tests.support.participants:Faulty", {}, "missing 1 required positional argument: 'how'"),
        ("tests.support.participants:Shuttle", {"replan_every_s": 0}, "seconds from 0.05, not 0"),
    ],
)
def test_a_wrong_option_is_refused_by_name(planner, options, complaint):
    with pytest.raises(InputError, match=complaint):
        load_planner(LINE.with_planner(name=planner, options=options).planner)


class Impatient(PlanTimer):
    """Ends a call that is interrupted, as a daemon's timer does at its limit."""

    def run(self, call):
        try:
            return call()
        except KeyboardInterrupt:
            return Overrun(Reason.PLANNER_FAILED, "it took too long")


def test_a_replan_that_runs_out_of_time_leaves_the_usual_choice():
    class Slow(Viterbi):
        def replan(self, request, current, context):
            raise KeyboardInterrupt

    network, chain = Network(LINE), request("r1", "a", "b")
    network.submit("a", chain)
    network.run_until(1)
    agent, old = network.agents["a"], network.decisions["r1"].placement
    free, move = LINE.topology.capacity, Move(Cause.BROKEN, old, 0)
    plan = agent.view.snapshot.plan(Slow(), chain, free, agent.situation, move, Impatient())
    assert plan.placement == old
    assert agent.situation.counts == {"failed: replan: it took too long": 1}


def test_a_handover_that_is_still_some_way_off_does_not_stop_the_asking():
    chains = [between_points(duration_s=30)]
    on_board, exact = (
        evaluate(eight(), chains, engine=engine, planner=Keeping()).summary.planner_counts["replanned"]
        for engine in ("sim", "central")
    )
    assert on_board >= exact - evaluate(eight(), chains, engine="sim").summary.handovers - 1


@pytest.mark.parametrize("engine", ["sim", "central"])
def test_what_is_published_during_a_move_counts_what_is_held_and_not_what_has_ended(engine):
    heard = []

    class Listener(Viterbi):
        replan_every_s, publish_every_s = 2, 60

        def publish(self, context):
            return {"cpu": context.free_cpu_millicores(context.here)}

        def replan(self, request, current, context):
            heard.append(context.heard("a")["cpu"])

    chains = [request("r1", "a", "a", duration_s=5), request("r2", "a", "a", duration_s=1)]
    evaluate(LINE, chains, engine=engine, planner=Listener())
    assert heard == [3000, 3000]
