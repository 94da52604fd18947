"""No placement takes a battery below its floor."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvnfp import InputError, build_scenario, evaluate, generate_trace, load_scenario, verify_run, write_run
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.protocol.memory import Memory
from dvnfp.results.energy import Meter
from dvnfp.scenario import timeline_of
from tests.support.build import request, scenario, verified
from tests.support.network import Network
from tests.support.orbits import SIZES, eight

ENGINES = ["sim", "rounds", "central", "game", "ground"]
# The panels carry one CPU, and each further one takes 10 of the battery's 180 spare joules a second.
SMALL = {"solar_w": 11, "idle_w": 1, "cpu_w": 10, "battery_wh": 0.1, "floor": 0.5}
# The numbers that a researcher might write: 90 Wh above the floor, and a night of 35 minutes.
LOW_ORBIT = {"solar_w": 250, "idle_w": 50, "cpu_w": 10, "battery_wh": 300, "floor": 0.7}
RING = {"pattern": "delta", "planes": 1, "per_plane": 12, "altitude_km": 550, "inclination_deg": 0}


def pair(**settings):
    return scenario({"a": 8, "b": 0}, "a-b", power=SMALL, **settings)


def outcomes(run):
    return [str(decision.outcome) for decision in run.decisions]


@pytest.mark.parametrize("engine", ENGINES)
def test_an_owner_grants_what_it_can_power_until_the_end_and_no_more(engine, tmp_path):
    chains = [
        request("too long", vnfs=2, duration_s=19),
        request("just right", vnfs=2, duration_s=17, arrival_s=1),
        request("one too many", duration_s=5, arrival_s=2),
        request("too soon", vnfs=2, duration_s=17, arrival_s=19),
        request("recharged", vnfs=2, duration_s=17, arrival_s=40),
    ]
    run = verified(evaluate(pair(cloud="b"), chains, engine=engine), tmp_path)
    assert outcomes(run) == ["cloud", "edge", "cloud", "cloud", "edge"]
    assert run.summary.deepest_discharge == pytest.approx(170 / 360, abs=0.002)
    assert run.summary.battery_drawn_wh == pytest.approx(340 / 3600, rel=0.005)


@pytest.mark.parametrize("engine", ENGINES[:4])
def test_what_has_no_end_must_be_powered_for_ever_and_a_refusal_names_the_battery(engine):
    run = evaluate(pair(), [request("r1"), request("r2", arrival_s=1)], engine=engine)
    assert outcomes(run) == ["edge", "local"]
    assert run.decisions[1].detail == (
        "the battery is short on a: a VNF needs 1 CPUs powered for ever, and the most free is 0"
    )


@pytest.mark.parametrize("engine", ["rounds", "game", "sim"])
def test_plans_that_each_fit_alone_are_not_both_granted(engine):
    chains = [request(f"r{n}", source, "a", vnfs=2, duration_s=15) for n, source in enumerate("ab")]
    assert sorted(outcomes(evaluate(pair(), chains, engine=engine))) == ["edge", "local"]


def spent():
    """The battery of `a` is near its floor at 17 s, and holds nothing."""
    network = Network(pair(protocol={"hold_s": 4, "lease_s": 4}))
    network.submit("a", request("r1", vnfs=2, duration_s=17))
    network.run_until(17.01)
    return network


def is_granted_now(network, name):
    network.submit("a", request(name, vnfs=2, duration_s=12, arrival_s=network.now_us / 1e6))
    network.advance_to(network.now_us + 1_000_000)
    return network.decisions[name].placement is not None


@pytest.mark.parametrize("is_store_lost", [False, True])
def test_a_restart_does_not_forget_what_was_spent_even_without_its_store(is_store_lost):
    (network := spent()).kill("a")
    if is_store_lost:
        network.promises.lose_store("a", Memory())
    network.start("a")
    network.run_until(23)
    assert network.agents["a"].ready
    assert not is_granted_now(network, "r2")
    network.run_until(40)
    assert is_granted_now(network, "r3")


def test_a_release_gives_back_the_energy_that_was_still_to_be_drawn():
    network = Network(pair())
    network.submit("a", request("r1", vnfs=2, duration_s=17))
    network.run_until(1)
    assert not is_granted_now(network, "r2")
    network.release("a", "r1")
    network.run_until(2.1)
    assert is_granted_now(network, "r3")


def test_a_neighbour_sees_the_charge_fall_with_no_more_news():
    network = Network(pair())
    network.submit("a", request("r1", vnfs=2, duration_s=17))
    network.run_until(1)
    network.syncing = False
    network.run_until(9)
    network.step("b", [])
    assert network.agents["b"].situation.battery("a").share == pytest.approx(1 - 90 / 360)


def ring(**power):
    return build_scenario(shell=RING | SIZES | {"cpu": 96}, power=LOW_ORBIT | power)


def test_in_orbit_a_load_without_end_must_outlast_every_night():
    battery = timeline_of(ring()).battery("s1")
    night = battery.daylight.longest_eclipse_us / battery.daylight.period_us
    assert night == pytest.approx(1.02 * 35.6 / 95.65, abs=0.001)
    assert battery.grantable_millicores(None) / 100 + 50 == pytest.approx(90 / (1.02 * 35.6 / 60), abs=0.2)
    weak = timeline_of(ring(solar_w=120)).battery("s1")
    assert weak.grantable_millicores(None) / 100 + 50 == pytest.approx(120 * (1 - night), abs=0.01)


def test_more_is_granted_in_the_sun_than_in_the_dark_and_none_is_drawn_while_panels_suffice():
    timeline = timeline_of(ring())
    lit, dark = (
        timeline.battery(
            next(
                s
                for s in timeline.frame.ids
                if all(timeline.daylight(s).is_sunlit(at_s * 10**6) == wanted for at_s in (0, 900, 1500))
            )
        )
        for wanted in (True, False)
    )
    assert lit.grantable_millicores(900 * 10**6) > dark.grantable_millicores(900 * 10**6) > 0
    assert lit.drain_share(2000, 900 * 10**6) == 0
    assert dark.drain_share(2000, 900 * 10**6) == pytest.approx(20 * 0.25 / 90)


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 3000), st.none() | st.integers(1, 9000), st.floats(0.05, 1)), max_size=25
    )
)
def test_whatever_is_granted_a_meter_stays_above_the_floor_and_a_view_never_promises_more(grants):
    timeline, now_us, changes = timeline_of(ring()), 0, []
    battery = timeline.battery("s1")
    for wait_s, length_s, share in grants:
        battery.advance(now_us := now_us + wait_s * 10**6)
        end_us = length_s and now_us + length_s * 10**6
        most = battery.grantable_millicores(end_us)
        assert timeline.battery("s1", battery.charge()).grantable_millicores(end_us) <= most
        battery.draw(cpu := int(share * most), end_us)
        changes += [(now_us, cpu), *([(end_us, -cpu)] if end_us else [])]
    meter = Meter(battery.power, battery.daylight)
    for at_us, cpu in (*sorted(changes), (now_us + 86_400 * 10**6, 0)):
        meter.run_until(at_us)
        meter.cpu_millicores += cpu
    assert meter.least_pj >= battery.power.floor_pj


def test_many_loads_are_published_as_a_few_that_end_no_sooner():
    battery = timeline_of(ring()).battery("s1")
    battery.draw(7, None)
    for end_s in range(1, 101):
        battery.draw(10, end_s * 10**6)
    battery.draw(5, 9000 * 10**6)
    *short, long, endless = battery.charge().loads
    assert (len(short), sum(cpu for _, cpu in short), long, endless) == (
        14,
        1000,
        (9000 * 10**6, 5),
        (None, 7),
    )
    for at_s in range(100):
        assert 0 <= sum(cpu for end_us, cpu in short if end_us > at_s * 10**6) - 10 * (100 - at_s) < 200


def test_after_months_at_rest_the_charge_is_what_a_meter_reads():
    battery = timeline_of(ring()).battery("s1")
    battery.advance(at_us := 40 * 86_400 * 10**6)
    (meter := Meter(battery.power, battery.daylight)).run_until(at_us)
    assert battery.share == meter.stored_pj / battery.power.full_pj


@pytest.mark.parametrize(
    ("power", "complaint"),
    [
        (
            {"idle_w": 160},
            "idle_w is 160, and solar_w gives 155.1 W over an orbit with an eclipse of 36.3 minutes",
        ),
        ({"floor": 0.95}, "an eclipse of 36.3 minutes takes 30.27 Wh, and battery_wh has 15 above the floor"),
    ],
)
def test_a_base_load_that_alone_breaks_the_floor_is_refused(power, complaint):
    with pytest.raises(
        InputError, match=f"base load alone would take the battery of 's1' below.*{complaint}"
    ):
        ring(**power)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "central"])
def test_under_motion_the_floor_holds_where_the_same_traffic_without_power_breaks_it(engine, tmp_path):
    power = {"solar_w": 30, "idle_w": 1, "cpu_w": 10, "battery_wh": 20, "floor": 0.7}
    powered = eight(
        cpu=16, power=power, traffic={"rate": 1, "slots": 15, "max_delay_ms": 900, "memory_gb": [0, 0]}
    )
    trace = generate_trace(powered)
    summary = verified(evaluate(powered, trace, engine=engine), tmp_path / "with").summary
    assert 0.2 < summary.deepest_discharge <= 0.3

    unlimited = evaluate(eight(cpu=16), trace, engine=engine)
    write_run(tmp_path / "without", unlimited)
    (tmp_path / "without" / "scenario.toml").write_text(format_scenario(powered))
    assert {violation.constraint for violation in verify_run(tmp_path / "without").violations} == {
        "battery floor"
    }


def test_verify_works_out_the_energy_again(tmp_path):
    verified(evaluate(pair(), [request(vnfs=2, duration_s=9)]), tmp_path)
    summary = json.loads((path := tmp_path / "summary.json").read_text())
    summary["metrics"]["battery_drawn_wh"] /= 2
    path.write_text(json.dumps(summary))
    (violation,) = verify_run(tmp_path).violations
    assert "battery_drawn_wh is 0.0125, but the decisions give 0.025" in violation.detail


def test_the_figures_of_energy_leave_out_the_warm_up(tmp_path):
    warm = pair(traffic={"warm_up_slots": 6})
    run = verified(
        evaluate(warm, [request(vnfs=2, duration_s=9), request("r2", vnfs=0, arrival_s=7)]), tmp_path
    )
    assert (run.summary.battery_drawn_wh, run.summary.deepest_discharge) == pytest.approx((30 / 3600, 0.25))


@pytest.mark.slow
def test_priced_draws_less_than_viterbi_and_no_less_if_told_not_to_care():
    preset = load_scenario("energy").with_traffic(slots=15)
    trace = generate_trace(preset)
    paper, ours, careless = (
        evaluate(preset.with_planner(**planner), trace, engine="central").summary
        for planner in ({}, {"name": "priced"}, {"name": "priced", "options": {"battery_ms": 0}})
    )
    assert ours.battery_drawn_by_vnfs_wh < 0.5 * min(
        paper.battery_drawn_by_vnfs_wh, careless.battery_drawn_by_vnfs_wh
    )
    assert ours.share_allocated >= paper.share_allocated
