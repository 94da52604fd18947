"""`dvnfp show`, the logs, and what `submit` says when a chain does not run."""

import json
import re

import pytest

from dvnfp import Fault
from tests.support.build import chain, request, scenario
from tests.support.processes import dvnfp, refusal, wait_for

SQUARE = scenario({"a": 0, "b": 2, "c": 0, "d": 2}, "a-b b-c c-d d-a", cloud="c")

pytestmark = [pytest.mark.live, pytest.mark.dvnfp(SQUARE)]


@pytest.fixture
def show(dvnfp_cluster):
    return lambda *arguments: dvnfp("show", "--cluster", dvnfp_cluster, *arguments).stdout


def test_it_lists_what_runs(client, show):
    assert show() == "No chain runs.\n"
    for name in "[red]r1", "r2":
        client.submit(request(name, "a", "b"))
    client.release("r2")
    assert re.search(r"\[red\]r1 +running +a - b\[1\] ", table := show())
    assert "r2" not in table
    lines = [json.loads(line) for line in show("--all", "--json").splitlines()]
    assert [(line["id"], line["state"]) for line in lines] == [("[red]r1", "running"), ("r2", "released")]


def test_it_tells_why_a_request_went_to_the_cloud(client, show):
    assert client.submit(chain("big", "a", "c", None, cpu=3)).outcome == "cloud"
    story = show("big")
    assert "a placed it in the cloud" in story
    for relay in "bd":
        why = "CPU is short from a to c: a VNF needs 3 CPUs, and the most free is 2"
        assert re.search(rf"Not on a - {relay} - c \([\d.]+ ms\): {why}", story)
    assert json.loads(show("big", "--json"))["story"] == [line.strip() for line in story.splitlines()]


def test_it_and_the_log_tell_why_a_chain_moved_and_where_to(client, show, dvnfp_cluster):
    (host,) = client.submit(request("r1", "a", "c")).placement.hosts
    client.inject(Fault(action="cut", link=("a", host)))
    wait_for(lambda: client.look_up("r1")[0].decision.moves)
    route, cause = f"a - {'b' if host == 'd' else 'd'}[1] - c", f"The link a - {host} was down."
    story = show("r1")
    assert f"a moved it, because its route was broken. Now on board: {route} (" in story
    assert cause in story
    assert story.endswith("It is running, until it is released.\n")
    log = (dvnfp_cluster.parent / "daemons" / "a.log").read_text()
    assert f"INFO a: 'r1': moved, because its route was broken, to {route}. {cause}" in log


def test_a_failed_payload_is_logged_once_for_each_cause(client, dvnfp_cluster):
    flags = "--cluster", dvnfp_cluster, "--source", "b", "--destination", "b", "--bandwidth-mbps", 1
    dvnfp("submit", *flags, "--id", "odd", "--vnf", "1,0,1,nonesuch")
    for _ in range(2):
        with pytest.raises(Exception, match="none of that name"):
            client.send("odd", b"data")
    log = (dvnfp_cluster.parent / "daemons" / "b.log").read_text()
    assert log.count("'odd': a payload failed: VNF 1, 'nonesuch' at b: none of that name") == 1


def test_an_unknown_id_is_refused(dvnfp_cluster):
    said = refusal("show", "nobody", "--cluster", dvnfp_cluster)
    assert "no satellite knows a request 'nobody'; they forget one 60 s after it ends" in said


@pytest.mark.parametrize(("name", "why"), [("gone", "it has been released"), ("late", "misses its deadline")])
def test_submit_says_when_the_chain_does_not_run_and_can_fail_on_it(client, dvnfp_cluster, show, name, why):
    flags = ["submit", "--cluster", dvnfp_cluster, "--id", name, "--source", "a", "--destination", "b"]
    flags += "--vnf", "1,0,1", "--bandwidth-mbps", 1, "--max-delay-ms", 0.5 if name == "late" else 500
    if name == "gone":
        assert dvnfp(*flags, "--fail").stderr == ""
        client.release(name)
    lenient, strict = dvnfp(*flags), dvnfp(*flags, "--fail", status=1)
    assert json.loads(lenient.stdout)["id"] == json.loads(strict.stdout)["id"] == name
    assert lenient.stderr.startswith(f"dvnfp: warning: {name!r} does not run: ")
    assert all(why in text for text in (lenient.stderr, strict.stderr, show(name)))


def test_it_blames_a_drain_only_where_that_is_the_cause(client, show):
    client.drain("a")
    (host,) = client.submit(request("r1", "a", "c")).placement.hosts
    client.drain(host)
    assert f"{host} was drained." in (story := show("r1"))
    assert "a was drained" not in story
    assert client.submit(chain("big", "a", "c", None, cpu=3)).outcome == "cloud"
    assert "drained" not in show("big")
