"""The accounts of time down, worked out by hand, on board and on the ground. Links take 10 ms."""

import json
from dataclasses import replace

import pytest

from dvnfp import Ending, Fault, InputError, generate_trace, load_scenario, verify_run
from dvnfp.model.outage import Outage, Part, link_part
from dvnfp.traffic.outage_log import OutageLog
from tests.support.build import request, scenario
from tests.support.processes import dvnfp, json_lines, write_json_lines

# The controller is 13.1 ms from a.
SQUARE = scenario({"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11", cloud="a")
ACROSS = request(destination="c", duration_s=30)


def struck(*faults, constellation=SQUARE):
    """Each fault as `"3 kill b"`."""
    words = [fault.split() for fault in faults]
    return replace(
        constellation,
        faults=tuple(
            Fault(at_s=float(at_s), action=action, **({"link": ends} if ends[1:] else {"satellite": ends[0]}))
            for at_s, action, *ends in words
        ),
    )


def test_without_a_fault_nothing_is_down(verified, tmp_path):
    summary = verified(SQUARE, ACROSS).summary
    assert (summary.availability, summary.hit, summary.heal_max_s) == (1, 0, None)
    assert "down_s" not in (tmp_path / "sim/decisions.jsonl").read_text()


@pytest.mark.parametrize(("fault", "most_s"), [("kill", 0.05), ("pause", 2.45)])
def test_it_is_down_from_the_fault_until_its_move(verified, fault, most_s):
    run = verified(struck(f"3 {fault} b"), ACROSS)
    (decision,), summary = run.decisions, run.summary
    assert 0 < decision.down_us == decision.moves[0].start_us - 3_000_000 <= most_s * 1e6
    assert (summary.hit, summary.ended_down, summary.heal_max_s) == (1, 0, decision.down_us / 1e6)
    assert not any(outage.is_estimate for outage in run.observed.outages)


def test_a_pause_too_short_to_be_suspected_counts_all_the_same(verified):
    (decision,) = verified(struck("3 pause b", "3.5 resume b"), ACROSS).decisions
    assert (decision.moves, decision.down_us) == ((), 500_000)


def test_one_that_completes_while_broken_is_not_shown_as_unharmed(verified):
    run = verified(struck("3 pause b"), request(destination="c", duration_s=4))
    assert (run.decisions[0].ended, run.decisions[0].down_us) == (Ending.COMPLETED, 1_000_000)
    assert (run.summary.ended_down, run.summary.heal_p50_s) == (1, None)
    assert run.summary.availability == pytest.approx(1 - 1 / 3.96, abs=0.002)


@pytest.mark.parametrize("engine", ["sim", "ground"])
@pytest.mark.parametrize("end", "ac")
def test_one_that_loses_an_end_is_down_for_the_rest_of_its_lifetime(verified, end, engine):
    run = verified(struck(f"3 kill {end}"), request(destination="c", duration_s=15), engine=engine)
    assert (run.summary.ended_down, run.decisions[0].down_us) == (1, 12_000_000)
    assert run.summary.lost == ((engine, end) != ("ground", "a"))  # the controller's only gateway is a


@pytest.mark.parametrize(
    ("faults", "down_s"), [(("3 stop c", "3.1 kill c"), 6.9), (("3 pause c", "4 stop c"), 7)]
)
def test_of_faults_that_overlap_the_first_to_take_effect_counts(verified, faults, down_s):
    run = verified(struck(*faults, "10 start c"), ACROSS, engine="ground")
    back_s = max(outage.until_us for outage in run.observed.outages) / 1e6  # once its links are up again
    assert (10 < back_s < 10.5, run.summary.down_s) == (True, pytest.approx(down_s + back_s - 10))


def test_a_pause_of_a_satellite_that_has_stopped_ends_with_its_start(verified):
    (decision,) = verified(struck("3 stop c", "8 pause c", "9 start c"), ACROSS).decisions
    assert decision.moves[-1].start_us - decision.down_us == pytest.approx(5.5e6, abs=0.1e6)


def test_a_later_fault_does_not_shorten_the_time_that_it_was_down_already(verified):
    shrunk = Fault(at_s=3, action="change", link=("a", "b"), bandwidth_mbps=0)
    pair = struck("4 pause b", constellation=scenario({"a": 0, "b": 0}, "a-b"))
    chain = request(destination="b", vnfs=0, duration_s=10)
    (decision,) = verified(replace(pair, faults=(shrunk, *pair.faults)), chain).decisions
    assert decision.down_us == 10_000_000 - decision.end_us > 6_500_000


def test_a_satellite_that_is_told_to_stop_while_paused_works_again_until_it_has_drained(verified):
    (decision,) = verified(struck("3 pause b", "3.1 stop b", "4 resume b"), ACROSS).decisions
    assert decision.down_us == 1_000_000


def test_a_handover_that_fails_for_want_of_the_controller_is_time_down(verified):
    away = struck("5 kill controller", "390 start controller", constellation=load_scenario("iridium"))
    trace = [replace(r, duration_us=400_000_000) for r in generate_trace(away.with_traffic(slots=1))]
    summary = verified(away, *trace, engine="ground").summary
    assert (summary.lost > 0, summary.availability < 0.9) == (True, True)


def test_a_move_that_is_overtaken_before_it_is_set_up_is_no_span(verified):
    shrunk = struck("3 kill b")
    shrunk = replace(
        shrunk, faults=(*shrunk.faults, Fault(at_s=3.02, action="change", link=("a", "d"), bandwidth_mbps=0))
    )
    assert verified(shrunk, ACROSS, engine="ground").decisions[0].moves == ()


@pytest.mark.parametrize("engine", ["sim", "ground"])
@pytest.mark.parametrize("action", ["drain", "stop"])
def test_a_planned_stop_costs_no_time(verified, engine, action):
    (decision,) = verified(struck(f"3 {action} b"), ACROSS, engine=engine).decisions
    assert (decision.moves[0].placement.hosts, decision.down_us) == (("d",), 0)


def test_the_controller_heals_once_it_has_heard_and_its_orders_are_confirmed(verified):
    (decision,) = verified(struck("3 kill b"), ACROSS, engine="ground").decisions
    assert decision.down_us == 13_100 + (13_100 + 11_000 + 11_000)


@pytest.mark.parametrize("away", [("kill controller", "start controller"), ("cut a cloud", "mend a cloud")])
def test_while_the_controller_is_away_only_the_satellites_place_and_heal(verified, away):
    constellation = struck(f"2 {away[0]}", "3 kill b", f"9 {away[1]}")
    brief, patient = (
        request(name, vnfs=0, arrival_s=4, duration_s=s) for name, s in (("brief", 2), ("patient", 9))
    )
    on_board, ground = (verified(constellation, ACROSS, brief, patient, engine=e) for e in ("sim", "ground"))
    assert (on_board.summary.local, on_board.summary.down_s < 0.1) == (0, True)
    assert [d.reason or d.start_us for d in ground.decisions[1:]] == ["no_agent", 9_013_100]
    assert ground.summary.down_s == pytest.approx(6.05, abs=0.02)


def test_what_the_controller_cannot_move_works_again_at_the_repair_or_is_lost_in_time(verified):
    requests = request(destination="c", vnfs=0), request("r2", destination="d", vnfs=0)
    run = verified(struck("3 kill c", "3 kill d", "20 start c"), *requests, engine="ground")
    (back, lost), ready_us = run.decisions, max(outage.until_us or 0 for outage in run.observed.outages)
    assert (back.running, back.down_us, lost.ended) == (True, ready_us - 3_000_000, Ending.LOST)
    assert lost.end_us == pytest.approx(63e6, abs=1.1e6)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "ground"])
@pytest.mark.parametrize("preset", ["examples/outage.toml", "iridium"])
def test_whole_runs_under_faults_verify(verified, engine, preset):
    constellation = load_scenario(preset).with_traffic(slots=6)
    if constellation.sky:
        ids = constellation.topology.ids
        constellation = struck(
            "2 kill cloud", *(f"3 kill {s}" for s in ids[::8]), constellation=constellation
        )
        constellation = constellation.with_traffic(lifetime_slots=3).with_protocol(down_limit_s=3)
    assert verified(constellation, *generate_trace(constellation), engine=engine).summary.hit


def test_a_fault_that_nobody_owns_up_to_is_dated_from_the_last_contact():
    log, satellite, link = OutageLog(SQUARE.topology), Part("satellite", ("b",)), link_part("b", "a")
    for part in satellite, link:
        log.begin(part, last_contact_us=2_400_000, now_us=4_800_000)
        log.end(part, 7_100_000)
    assert set(log.outages()) == {Outage(part, 2_400_000, 7_100_000, True) for part in (satellite, link)}
    known = struck("3 pause b", "7 resume b").faults
    assert set(log.outages(known)) == {
        Outage(part, 3_000_000, 7_100_000, False) for part in (satellite, link)
    }


@pytest.mark.parametrize("spoil", [lambda d: d.pop("down_s"), lambda d: d.update(down_s=1)])
def test_verify_names_a_wrong_time_down(verified, tmp_path, spoil):
    verified(struck("3 pause b"), ACROSS)
    (decision,) = json_lines(path := tmp_path / "sim/decisions.jsonl")
    spoil(decision)
    write_json_lines(path, [decision])
    assert [violation.constraint for violation in verify_run(path.parent).violations] == ["downtime"]


def test_verify_needs_the_outages_and_the_figures_to_agree(verified, tmp_path):
    verified(struck("3 pause b"), ACROSS)
    sound = json.loads((path := tmp_path / "sim/summary.json").read_text())
    flattered = sound | {"metrics": sound["metrics"] | {"availability": 1}}
    for summary, constraint in (flattered, "summary"), (sound | {"outages": None}, "downtime"):
        path.write_text(json.dumps(summary))
        assert [violation.constraint for violation in verify_run(path.parent).violations] == [constraint]
    path.write_text(json.dumps(sound | {"outages": [{"kind": "link", "names": ["a"], "from_s": 1}]}))
    with pytest.raises(InputError, match="an outage of a link needs 2 names, not 1"):
        verify_run(path.parent)


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("1 drain cloud", "not for the cloud"),
        ("1 cut b cloud", "'b' is no gateway"),
        ("1 kill clod", "unknown"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fault, error):
    with pytest.raises(InputError, match=f"faults #1: .*{error}"):
        struck(fault)


@pytest.mark.slow
def test_compare_shows_both_sides_under_the_same_faults(tmp_path):
    flags = "--engine", "ground", "--engine", "sim", "--seeds", 2, "--rate", 5, "--out", tmp_path
    assert "Availability" in dvnfp("compare", "examples/ground-away.toml", *flags).stdout
    rows = [line.split(",") for line in (tmp_path / "differences.csv").read_text().splitlines()]
    gains = {row[2]: float(row[5]) for row in rows if row[1] == "sim"}
    assert (gains["share_allocated"] > 0, gains["availability"] > 0) == (True, True)
