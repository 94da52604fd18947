"""The command line, without daemons."""

import json
import socket

import pytest
import yaml

from dvnfp import load_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from tests.support.build import scenario
from tests.support.processes import dvnfp, refusal


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["rounds", pytest.param("sim", marks=pytest.mark.thorough)])
def test_a_run_folder_repeats_its_run(engine, tmp_path):
    shown = dvnfp(
        "run", "--engine", engine, "--batch", 200, "--seed", 7, "--out", "first", cwd=tmp_path
    ).stdout
    dvnfp("run", "first/scenario.toml", "--engine", engine, "--out", "again", cwd=tmp_path)
    dvnfp(
        "run",
        "first/scenario.toml",
        "--trace",
        "first/requests.jsonl",
        "--engine",
        engine,
        "--out",
        "replay",
        cwd=tmp_path,
    )

    for name in ("scenario.toml", "requests.jsonl", "decisions.jsonl", "summary.json", "report.html"):
        assert len({(tmp_path / folder / name).read_bytes() for folder in ("first", "again", "replay")}) == 1
    metrics = json.loads((tmp_path / "first" / "summary.json").read_text())["metrics"]
    assert f"{metrics['bandwidth_cost_mbps']:.2f} Mbps" in shown


@pytest.mark.slow
def test_a_run_folder_is_not_overwritten(tmp_path):
    dvnfp("run", "--engine", "central", "--batch", 1, "--out", tmp_path)
    before = (tmp_path / "requests.jsonl").read_text()

    assert "it already exists" in refusal("run", "--batch", 2, "--out", tmp_path)
    assert (tmp_path / "requests.jsonl").read_text() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run papr", "papr: there is no such file or preset; did you mean 'paper'?"),
        ("run --trace gone.jsonl", "gone.jsonl: cannot read it: No such file or directory"),
        ("run --trace /dev/null", "/dev/null: there is no request in it"),
        ("run --engine round", "unknown engine 'round'; did you mean 'rounds'?"),
        ("run --planner greed", "unknown planner 'greed'; did you mean 'greedy'?"),
        ("run --rate nan", "--rate: should be a finite number, not nan"),
        ("run --batch 5 --rate 5", "each say what to send; choose one"),
        ("run --seed x", "Invalid value for '--seed'"),
        ("up", "Missing option '--dir'"),
        ("submit --cluster c.json --source a", "give a REQUEST, or all of --source"),
        ("submit --cluster c.json {}", "REQUEST: id: is missing"),
        ("release --cluster c.json", "name one request's id, or give --all"),
        ("compose --first-port 65530", "for the dashboard, are not all between 1 and 65535"),
        ("run --engine sim --probe", "--probe: the sim engine has no sockets"),
        ("up --dir d --function f=gone.py:f", "function 'f': there is no file gone.py"),
        ("send r1 --cluster c.json", "give the payload as a FILE"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(arguments, message, tmp_path):
    assert message in refusal(*arguments.split(), cwd=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("command", ["status", "traffic", "release r1", "dashboard"])
def test_an_unreachable_cluster_gets_one_line(command, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        (tmp_path / "c.json").write_text(json.dumps({"satellites": {"s1": {"address": address}}}))
        said = refusal(*command.split(), "--cluster", "c.json", cwd=tmp_path)
    assert said.startswith(f"dvnfp: c.json: no satellite answers (s1 at {address}: Connection refused")


def test_compose_files_keep_odd_ids_as_text(tmp_path):
    odd = scenario({"$HOME: x": 1, "client": 1})
    (tmp_path / "odd.toml").write_text(format_scenario(odd))
    dvnfp("compose", "odd.toml", "--out", "stack", cwd=tmp_path)

    services = yaml.safe_load((tmp_path / "stack" / "compose.yaml").read_text())["services"]
    assert [(name, service["command"]) for name, service in services.items()] == [
        ("satellite-1", ["--id=$$HOME: x"]),
        ("satellite-2", ["--id=client"]),
        ("dashboard", ["dashboard", "--port=15000", "--wait", "--allow-insecure-network"]),
        ("client", ["traffic"]),
    ]
    assert (tmp_path / "stack" / services["satellite-1"]["build"]["context"] / "Dockerfile").is_file()
    assert load_scenario(tmp_path / "stack" / "compose" / "scenario.toml") == odd


def test_compose_can_use_an_image_that_is_built_already(tmp_path):
    dvnfp("compose", "--image", "registry.example/dvnfp:1", cwd=tmp_path)
    services = yaml.safe_load((tmp_path / "compose.yaml").read_text())["services"].values()
    assert {service["image"] for service in services} == {"${DVNFP_IMAGE:-registry.example/dvnfp:1}"}
    assert not any({"build", "pull_policy", "depends_on"} & service.keys() for service in services)


def test_a_compose_file_of_the_users_own_is_not_replaced(tmp_path):
    (tmp_path / "compose.yaml").write_text("services: {}\n")
    assert "it was not generated" in refusal("compose", cwd=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["services: {}\n"]
