"""A generated stack on a real engine. scripts/compose-smoke does the same for the committed twelve."""

import json
import os
import re
import secrets
import socket
import subprocess
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import docker
import pytest

from dvnfp import Outcome, verify_run, write_run
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client import Client, launch, send_traffic
from dvnfp_client.remote.injector import crash
from tests.support import ROOT
from tests.support.build import BRISK, chain, request, scenario
from tests.support.cluster import all_ready, reported_use
from tests.support.processes import dvnfp, members, wait_for
from tests.support.streams import Flowing, numbered, own, streamed

SCRIPTS = ROOT / "scripts"
SUPPORT = ROOT / "tests" / "support"

# The first test may have to make the base image.
pytestmark = [pytest.mark.live, pytest.mark.docker, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def engine():
    try:
        engine = docker.from_env()
        engine.ping()
    except docker.errors.DockerException:
        pytest.skip("there is no Docker engine")
    yield engine
    engine.close()


def middle_of_three_free_ports():
    while True:
        with (
            socket.create_server(("127.0.0.1", 0)) as middle,
            socket.socket() as below,
            socket.socket() as above,
        ):
            port = middle.getsockname()[1]
            try:
                below.bind(("127.0.0.1", port - 1))
                above.bind(("127.0.0.1", port + 1))
            except (OSError, OverflowError):
                continue
            return port


@pytest.fixture(scope="module")
def project(engine, tmp_path_factory):
    """The folder of a healthy stack under TLS, its two satellites' containers, and a way to run Compose."""
    folder, project = tmp_path_factory.mktemp("stack"), f"dvnfp-test-{secrets.token_hex(4)}"
    (folder / "pair.toml").write_text(
        format_scenario(scenario({"$a": 0, "b": 4}, "$a-b", cloud="b", protocol=BRISK))
    )
    dvnfp("certs", "pair.toml", "--out", "certs", cwd=folder)
    flags = (
        "--first-port",
        middle_of_three_free_ports(),
        "--planner",
        f"{SUPPORT}/planners.py:Picky",
        "--tls",
        "certs",
    )
    functions = (f"--function={name}={source}" for name, source in own("unruly", "Counting").items())
    dvnfp("compose", "pair.toml", *flags, *functions, '--program=first=head -n "$DVNFP_ARGUMENT"', cwd=folder)
    base_image = subprocess.check_output([SCRIPTS / "base-image"], text=True).strip()
    names = {
        "COMPOSE_PROJECT_NAME": project,
        "DVNFP_IMAGE": f"dvnfp:{project}",
        "DVNFP_BASE_IMAGE": base_image,
    }

    def compose(*arguments):
        command = [SCRIPTS / "compose", *arguments]
        return subprocess.check_output(command, cwd=folder, env=os.environ | names, text=True)

    def containers():
        found = engine.containers.list(all=True, filters={"label": f"com.docker.compose.project={project}"})
        return {container.labels["com.docker.compose.service"]: container for container in found}

    try:
        compose("up", "--detach")
        wait_for(
            lambda: [c.health for name, c in containers().items() if name != "dashboard"] == ["healthy"] * 3
        )
        yield folder, [containers()[f"satellite-{number}"] for number in (1, 2)], compose
    except AssertionError as never_healthy:
        for name, container in containers().items():
            never_healthy.add_note(f"{name}: {container.attrs['State']}\n{container.logs(tail=20).decode()}")
        raise
    finally:
        compose("down", "--volumes")
        if engine.images.list(names["DVNFP_IMAGE"]):
            engine.images.remove(names["DVNFP_IMAGE"], noprune=True)
    assert engine.volumes.list(filters={"label": f"com.docker.compose.project={project}"}) == []


@pytest.fixture
def stack(project):
    return project[:2]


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


def test_the_users_function_runs_on_a_satellite_and_in_the_cloud(stack):
    with Client(stack[0] / "compose" / "cluster.json") as client:
        for place, cpu in ("b", 1), ("cloud", 5):
            client.submit(chain(place, "$a", "$a", "unruly", cpu=cpu))
            delivery = client.send(place, b"data")
            assert (delivery.payload, [s.place for s in delivery.trace if s.function]) == (b"DATA", [place])
            client.release(place)


def test_a_stream_goes_through_a_class_and_a_program_whose_memory_is_limited(stack):
    with Client(stack[0] / "compose" / "cluster.json") as client:
        for name, cpu in ("on board", 1), ("below", 5):
            client.submit(chain(name, "$a", "$a", "counting", "first:2", cpu=cpu))
            assert streamed(client, name, numbered(9), lines=True) == [b"1 0\n", b"2 1\n"]
            client.release(name)
        assert client.status().satellites["b"].enforcement == "rlimit"


def test_an_image_is_a_vnf_by_docker_run_and_its_container_ends_with_its_chain(engine):
    image, label = subprocess.check_output([SCRIPTS / "base-image"], text=True).strip(), secrets.token_hex(8)
    run = f'docker run -i --rm --init --network none --memory "$DVNFP_MEMORY_BYTES" --label {label} {image}'
    with (
        launch(scenario({"a": 4}), programs={"number": f"{run} cat -n"}, cpu_scale=1) as cluster_file,
        Client(cluster_file) as client,
    ):
        client.submit(chain("r1", "a", "a", "number"))
        assert streamed(client, "r1", [b"one\n", b"two\n"], lines=True) == [
            b"     1\tone\n",
            b"     2\ttwo\n",
        ]
        Flowing(client, "r1")
        (container,) = engine.containers.list(filters={"label": label, "status": "running"})
        assert container.attrs["HostConfig"]["Memory"] == 2 * 10**9
        client.release("r1")
        wait_for(lambda: not engine.containers.list(all=True, filters={"label": label}, ignore_removed=True))


def test_the_dashboards_container_sees_the_satellites(stack):
    port = int(members(stack[0] / "compose" / "cluster.json")["$a"]["address"].partition(":")[2]) - 1
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def satellites_up():
        with suppress(OSError), direct.open(f"http://127.0.0.1:{port}/state") as response:
            return [s["id"] for s in json.load(response)["satellites"] if s["up"]]

    wait_for(lambda: satellites_up() == ["$a", "b"])


def test_the_report_of_the_clients_container_is_at_the_address_that_it_prints(project):
    said = project[2]("run", "--rm", "-T", "client", "traffic", "--batch", "2")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(re.search(r"open (http://127.0.0.1:\S+)", said)[1]) as page:
        assert "2 requests on 2 satellites" in page.read().decode()
    dvnfp("release", "--all", "--cluster", project[0] / "compose" / "cluster.json")


def test_a_killed_satellite_stays_down_but_one_that_fails_is_started_again(project, engine):
    folder, (_, far), compose = project
    with killed(engine, folder / "compose" / "cluster.json", far):
        status = json.loads(compose("run", "--rm", "-T", "client", "status", "--json"))
        far.reload()
        assert (status["satellites"]["b"]["up"], far.status) == (False, "exited")
    assert far.attrs["HostConfig"]["RestartPolicy"]["Name"] == "on-failure"
    with Client(folder / "compose" / "cluster.json") as client:
        wait_for(lambda: all_ready(client))


def test_a_daemon_that_is_asked_to_crash_comes_back_with_its_store(stack):
    with Client(stack[0] / "compose" / "cluster.json") as client:
        first = client.submit(request("crashed", "b", "b"))
        crash(client._connections, "b", down_s=1)
        wait_for(lambda: not client.status().satellites["b"].up)
        wait_for(lambda: all_ready(client))
        assert client.release("crashed").start_us == first.start_us


def test_a_container_stops_cleanly_and_rejoins_when_it_starts_again(stack):
    folder, (_, far) = stack
    with Client(folder / "compose" / "cluster.json") as client:
        far.stop()
        assert far.wait()["StatusCode"] == 0
        assert b"draining" in far.logs()
        assert not client.status().satellites["b"].up

        far.start()
        wait_for(lambda: client.status().links[0].up and client.status().satellites["b"].ready)
        assert client.submit(request("again", "b", "$a", duration_s=30)).outcome is Outcome.EDGE
        client.release("again")


@contextmanager
def killed(engine, cluster_file, container):
    dvnfp("fault", "--cluster", cluster_file, "kill", "b")
    container.reload()
    assert container.attrs["State"]["ExitCode"] == 137
    yield
    dvnfp("fault", "--cluster", cluster_file, "start", "b")


@contextmanager
def disconnected(engine, cluster_file, container):
    container.reload()
    (network,) = map(engine.networks.get, container.attrs["NetworkSettings"]["Networks"])
    network.disconnect(container)
    yield
    network.connect(container, aliases=[container.labels["com.docker.compose.service"]])


@pytest.mark.parametrize("fault", [killed, disconnected])
def test_under_traffic_the_run_verifies_and_every_ledger_returns_to_zero(engine, stack, fault, tmp_path):
    folder, (_, far) = stack
    cluster_file = folder / "compose" / "cluster.json"
    trace = [request("stays", "$a", "b")]
    trace += [request(f"r{n}", "$a b", "$a b", arrival_s=n / 4, duration_s=1) for n in range(40)]

    with Client(cluster_file) as client, ThreadPoolExecutor() as pool:
        wait_for(lambda: all_ready(client))
        with client.watch() as reports:
            running = pool.submit(send_traffic, client, trace)
            stays = (report for report in reports if report.request.id == "stays")
            assert next(stays).decision.running
            with fault(engine, cluster_file, far):
                assert not next(stays).decision.running
        write_run(tmp_path, running.result())

        assert verify_run(tmp_path).violations == ()
        wait_for(lambda: all_ready(client))
        dvnfp("release", "--all", "--cluster", cluster_file)
        wait_for(lambda: reported_use(client) == {})


def test_a_containers_store_outlasts_a_kill(stack):
    cluster_file = stack[0] / "compose" / "cluster.json"
    with Client(cluster_file) as client:
        first = client.submit(request("kept", "b", "b"))
        for action in "pause", "resume", "kill", "start":
            dvnfp("fault", "--cluster", cluster_file, action, "b")
        assert client.look_up("kept")[0].decision.start_us == first.start_us
        assert client.status().satellites["b"].cpu_used == 1
