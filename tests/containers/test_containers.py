"""A generated stack on a real engine. scripts/compose-smoke does the same for the committed twelve."""

import json
import os
import secrets
import socket
import subprocess
from pathlib import Path

import docker
import pytest

from dvnfp import Outcome
from dvnfp.formats.scenario_file import format_scenario
from dvnfp_client import Client
from tests.support.build import request, scenario
from tests.support.processes import dvnfp, wait_for

SCRIPTS = Path(__file__).parents[2] / "scripts"
PLANNERS = Path(__file__).parents[1] / "support" / "planners.py"

pytestmark = pytest.mark.timeout(900)  # the first test may have to make the base image


@pytest.fixture(scope="module")
def engine():
    try:
        engine = docker.from_env()
        engine.ping()
    except docker.errors.DockerException:
        pytest.skip("there is no Docker engine")
    yield engine
    engine.close()


def two_free_ports():
    while True:
        with socket.create_server(("127.0.0.1", 0)) as first, socket.socket() as second:
            port = first.getsockname()[1]
            try:
                second.bind(("127.0.0.1", port + 1))
            except (OSError, OverflowError):
                continue
            return port


@pytest.fixture(scope="module")
def stack(engine, tmp_path_factory):
    """The folder of a running, healthy stack of two satellites, and their containers."""
    folder, project = tmp_path_factory.mktemp("stack"), f"dvnfp-test-{secrets.token_hex(4)}"
    (folder / "pair.toml").write_text(format_scenario(scenario({"$a": 0, "b": 4}, "$a-b")))
    dvnfp(
        "compose", "pair.toml", "--first-port", two_free_ports(), "--planner", f"{PLANNERS}:Picky", cwd=folder
    )
    base_image = subprocess.check_output([SCRIPTS / "base-image"], text=True).strip()
    names = {
        "COMPOSE_PROJECT_NAME": project,
        "DVNFP_IMAGE": f"dvnfp:{project}",
        "DVNFP_BASE_IMAGE": base_image,
    }

    def compose(*arguments):
        subprocess.run([SCRIPTS / "compose", *arguments], cwd=folder, env=os.environ | names, check=True)

    def containers():
        found = engine.containers.list(all=True, filters={"label": f"com.docker.compose.project={project}"})
        return sorted(found, key=lambda container: container.name)

    try:
        compose("up", "--detach")
        wait_for(lambda: [c.health for c in containers()] == ["healthy"] * 2)
        yield folder, containers()
    finally:
        compose("down", "--volumes")
        if engine.images.list(names["DVNFP_IMAGE"]):
            engine.images.remove(names["DVNFP_IMAGE"], noprune=True)


def test_satellites_share_one_image_run_without_root_and_publish_only_on_loopback(stack):
    _, containers = stack
    assert len({container.image.id for container in containers}) == 1
    for container in containers:
        assert container.exec_run(["id", "-u"]).output == b"10001\n"
        assert [binding["HostIp"] for bindings in container.ports.values() for binding in bindings] == [
            "127.0.0.1"
        ]


def test_the_client_works_from_the_host(stack):
    folder, _ = stack
    cluster_file = folder / "compose" / "cluster.json"
    with Client(cluster_file) as client:
        assert client.submit(request(source="$a", destination="$a")).placement.hosts == ("b",)
        assert (
            json.loads(dvnfp("status", "--json", "--cluster", cluster_file).stdout)["links"][0]["used_mbps"]
            == 2
        )
        client.release("r1")


def test_the_users_planner_runs_in_the_containers(stack):
    with Client(stack[0] / "compose" / "cluster.json") as client:
        assert client.submit(request("raises", "b", "b")).detail.endswith("at planners.py:12: not this one")


def test_a_container_stops_cleanly_and_rejoins_when_it_starts_again(stack):
    folder, (_, far) = stack
    with Client(folder / "compose" / "cluster.json") as client:
        far.stop()
        assert far.wait()["StatusCode"] == 0
        assert not client.status().satellites["b"].up

        far.start()
        wait_for(lambda: client.status().links[0].up and client.status().satellites["b"].ready)
        assert client.submit(request("again", "b", "$a", duration_s=30)).outcome is Outcome.EDGE
        client.release("again")
