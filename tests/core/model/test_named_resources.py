"""Resources besides CPU and memory, and satellites that differ."""

import pytest

from dvnfp import (
    InputError,
    bound_run,
    build_request,
    build_scenario,
    evaluate,
    read_trace,
    verify_run,
    write_trace,
)
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import digest, format_scenario
from dvnfp.planners.registry import BUILT_IN
from tests.support.build import request_fields, verified

GRID = {"planes": 1, "per_plane": 3, "cpu": 8, "memory_gb": 16, "bandwidth_mbps": 100}
GRID |= {"in_plane_delays_ms": [10], "cross_plane_delay_ms": 10}
POWER = {"solar_w": 250, "idle_w": 50, "cpu_w": 10, "battery_wh": 300, "floor": 0.7}
CLOUD = [{"satellite": "s3", "bandwidth_mbps": 1000, "delay_ms": 50}]


def with_gpus(*, gpus=(0, 3, 0), **fields):
    return build_scenario(grid=GRID | {"resources": {"gpu": gpus}}, **fields)


def needing(id, *needs, **fields):
    vnfs = [{"cpu": 1, "memory_gb": 1, "compute_ms": 1, "resources": each} for each in needs]
    return build_request(**request_fields(id, "s1", "s2", vnfs=len(needs), **fields) | {"vnfs": vnfs})


@pytest.mark.parametrize("engine", ["sim", "rounds", "central", "game", "ground"])
@pytest.mark.parametrize("planner", [name for name in BUILT_IN if name not in ("cloud", "random")])
def test_a_vnf_runs_only_where_its_resource_is_and_only_while_that_lasts(planner, engine, tmp_path):
    chains = [
        needing("too much together", {"gpu": 2}, {"gpu": 2}),
        needing("fits", {}, {"gpu": 2}, arrival_s=1, duration_s=2),
        needing("none left", {"gpu": 1.5}, arrival_s=2),
        needing("unknown", {"fpga": 1}, arrival_s=3),
        needing("free again", {"gpu": 1}, {"gpu": 2}, arrival_s=4),
    ]
    run = evaluate(with_gpus(cloud_links=CLOUD).with_planner(name=planner), chains, engine=engine)
    assert [d.placement.hosts[-1:] for d in verified(run, tmp_path).decisions] == [
        (),
        ("s2",),
        (),
        (),
        ("s2",),
    ]
    assert run.summary.satellites["s2"].resources["gpu"]["peak"] == 3


def test_a_refusal_names_the_resource():
    (decision,) = evaluate(with_gpus(), [needing("r1", {"gpu": 4})]).decisions
    assert decision.detail == "gpu is short from s1 to s2: a VNF needs 4 gpu, and the most free is 3"


def test_verify_finds_a_named_resource_that_is_over_committed(tmp_path):
    verified(evaluate(with_gpus(), [needing("r1", {"gpu": 3})]), tmp_path)
    (tmp_path / "scenario.toml").write_text(format_scenario(with_gpus(gpus=(0, 2, 0))))
    assert list(map(str, verify_run(tmp_path).violations)) == [
        "request 'r1': (8) capacity: at 0.0 s, gpu 's2' is at 3 gpu of 2"
    ]


@pytest.mark.parametrize("time_limit_s", [20, 0], ids=["exact", "relaxed"])
def test_the_bound_counts_the_way_to_the_resource(time_limit_s):
    run = evaluate(with_gpus(gpus=(0, 0, 1)), [needing("r1", {"gpu": 1})])
    assert bound_run(run, time_limit_s=time_limit_s).network_delay_ms == pytest.approx(20 + 26.2)


def test_sizes_take_turns_and_one_satellite_can_be_changed_in_its_place():
    changes = [{"id": "s2", "memory_gb": 5, "resources": {"gpu": 1}, "power": {"floor": 0.5}}]
    scenario = build_scenario(grid=GRID | {"cpu": [1, 2]}, satellites=changes, power=POWER)
    assert [(s.id, s.sizes, s.power.floor_ppm) for s in scenario.topology.satellites] == [
        ("s1", {"cpu": 1000, "memory_gb": 16_000}, 700_000),
        ("s2", {"cpu": 2000, "memory_gb": 5000, "gpu": 1000}, 500_000),
        ("s3", {"cpu": 1000, "memory_gb": 16_000}, 700_000),
    ]
    assert parse_scenario(format_scenario(scenario)) == scenario
    varied = parse_scenario(format_scenario(scenario), changes={"satellites.s3.resources.gpu": 4})
    assert [dict(s.resources) for s in varied.topology.satellites] == [{}, {"gpu": 1000}, {"gpu": 4000}]


def test_daemons_and_stores_tell_scenarios_apart_by_their_resources_and_batteries():
    one_battery = build_scenario(grid=GRID, satellites=[{"id": "s1", "power": POWER}])
    scenarios = [
        build_scenario(grid=GRID),
        with_gpus(),
        with_gpus(gpus=1),
        with_gpus(power=POWER),
        one_battery,
    ]
    assert len(set(map(digest, scenarios))) == len(scenarios)
    assert parse_scenario(format_scenario(one_battery)) == one_battery


def test_a_trace_keeps_classes_and_resources(tmp_path):
    chains = [needing("r1", {"gpu": 0.5, "näme with space": 2}, {}, traffic_class="vision")]
    write_trace(tmp_path / "trace.jsonl", chains)
    assert '"class": "vision"' in (tmp_path / "trace.jsonl").read_text()
    assert read_trace(tmp_path / "trace.jsonl", with_gpus().topology) == chains


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"grid": GRID | {"resources": {"cpu": 1}}}, "grid, resources: 'cpu' is no further resource"),
        ({"grid": GRID | {"resources": {"gpu": [1, -1]}}}, "grid, resources, gpu #2: should be greater than"),
        ({"grid": GRID | {"cpu": []}}, "grid, cpu: .*at least 1 item"),
        ({"grid": GRID | {"cpu": "8"}}, "grid, cpu: should be a valid number, not '8'"),
        (
            {"satellites": [{"id": "s9", "cpu": 1}]},
            "#1, memory_gb: is missing, and there is no 's9' to change",
        ),
        ({"satellites": [{"id": "s1"}, {"id": "s1"}]}, "satellites #2: 's1' is changed a second time"),
        ({"power": POWER | {"floor": 70}}, "power, floor: should be less than or equal to 1"),
        (
            {"satellites": [{"id": "s1", "power": {"floor": 0.5}}]},
            "satellite 's1': power, solar_w: is missing",
        ),
        ({"power": POWER | {"solar_w": 40}}, "idle_w is 50, and solar_w gives 40 W$"),
    ],
)
def test_a_mistake_is_named_with_its_place(fields, complaint):
    with pytest.raises(InputError, match=complaint):
        build_scenario(**{"grid": GRID} | fields)
