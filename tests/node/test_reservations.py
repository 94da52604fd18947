"""What a VNF has reserved is what it gets, and nothing of it outlasts its span or its daemon."""

import queue
import urllib.request
from pathlib import Path

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from dvnfp import Fault
from dvnfp_client import Client, DeliveryError, launch
from dvnfp_client.remote.usage import read_usage
from tests.support.build import BRISK, chain, scenario
from tests.support.processes import alive, dvnfp, members, wait_for
from tests.support.streams import in_background, own, streamed

PAIR = scenario({"a": 0, "b": 8}, "a-b", cloud="b", protocol=BRISK)
FUNCTIONS = own("hoard", "leave_a_child", "Hoarding", "Counting")
PROGRAMS = {
    "spin": "echo $$; while :; do :; done",
    "hold": "tail -n 1",  # it keeps a line that has no end
    "stubborn": "trap '' TERM; echo $$; exec sleep 600",
}


pytestmark = [
    pytest.mark.live,
    pytest.mark.dvnfp(PAIR, functions=FUNCTIONS, programs=PROGRAMS, cpu_scale=0.1, metrics=True),
]


def cgroups_of(pid):
    """Those that a daemon has made, and that the process is in."""
    lines = Path(f"/proc/{pid}/cgroup").read_text().splitlines()
    names = {line.rpartition("/")[2] for line in lines if "/dvnfp-" in line and "daemons" not in line}
    return [folder for name in names for folder in Path("/sys/fs/cgroup").rglob(name)]


def pid_from(client, request_id, name=""):
    """The first line of a program that runs on, with its stream left open."""
    lines = queue.SimpleQueue()
    in_background(lambda: client.send_stream(request_id, [b""], name=name))
    in_background(lambda: [lines.put(line) for line in client.receive(request_id, name=name)])
    return int(lines.get(timeout=60))


def check_memory_is_limited(client):
    client.submit(chain("greedy", "a", "b", "hoarding", memory_gb=0.05))
    client.submit(chain("modest", "a", "b", "hoarding", memory_gb=0.05))
    client.submit(chain("program", "a", "b", "hold", memory_gb=0.01, mbps=400))
    assert [client.send(name, b"30").payload for name in ("greedy", "modest")] == [b"1", b"1"]
    with pytest.raises(DeliveryError, match="it exceeded the 50 MB of memory that it reserved"):
        client.send("greedy", b"100")
    assert client.send("modest", b"1").payload == b"2"
    with pytest.raises(DeliveryError, match=r"exceeded the 10 MB of memory|memory is limited to 10 MB"):
        streamed(client, "program", [b"x" * 100_000] * 400)


def test_a_vnf_that_exceeds_its_memory_fails_its_own_chain_and_a_plain_function_is_not_limited(client):
    check_memory_is_limited(client)
    client.submit(chain("plain", "a", "b", "hoard", memory_gb=0.01))
    assert client.send("plain", b"100").payload == b"100000000"


def test_without_cgroups_memory_is_still_limited_and_a_flag_limits_plain_functions(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import os\nallowed = os.access\n"
        "os.access = lambda path, *more: 'cgroup' not in str(path) and allowed(path, *more)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with (
        launch(PAIR, functions=FUNCTIONS, programs=PROGRAMS, limit_functions=True) as cluster_file,
        Client(cluster_file) as client,
    ):
        said = dvnfp("status", "--cluster", cluster_file).stdout
        assert "Functions, classes and programs are held to their memory, by rlimit. CPU is not" in said
        check_memory_is_limited(client)
        client.submit(chain("plain", "a", "b", "hoard", memory_gb=0.01))
        with pytest.raises(DeliveryError, match="it exceeded the 10 MB of memory that it reserved"):
            client.send("plain", b"100")


def test_a_program_gets_no_more_cpu_than_it_reserved_over_all_its_streams(client, dvnfp_cluster):
    if "cgroup" not in client.status().satellites["b"].enforcement:
        pytest.skip("no cgroup can be made here")
    client.submit(chain("spinning", "a", "b", "spin", cpu=0.5))
    pids = [pid_from(client, "spinning", name) for name in "xy"]
    assert cgroups_of(pids[0]) == cgroups_of(pids[1]) != []
    (report,) = client.look_up("spinning")
    first = read_usage(client._connections, report)

    def usage_once_it_has_used_some():
        reading = read_usage(client._connections, report)
        return reading.answers["b"].vnfs[0].cpu_s > first.answers["b"].vnfs[0].cpu_s + 0.15 and reading.since(
            first
        )

    (vnf,) = wait_for(usage_once_it_has_used_some).vnfs
    assert (vnf.reserved_cores, vnf.reserved_memory_mb, vnf.cores < 0.07) == (0.05, 2000, True)
    assert "by cgroup v" in dvnfp("status", "--cluster", dvnfp_cluster).stdout


@pytest.mark.parametrize(("cpu", "ending"), [(1, "release"), (9, "release"), (1, "kill")])
def test_no_process_or_cgroup_is_left(client, dvnfp_cluster, cpu, ending):
    names = [f"{what} {cpu} {ending}" for what in ("function", "program", "class")]
    for name, function in zip(names, ("leave_a_child", "stubborn", "counting"), strict=True):
        client.submit(chain(name, "a", "b", function, cpu=cpu))
    pids = [*map(int, client.send(names[0], b"").payload.split()), pid_from(client, names[1])]
    client.send(names[2], b"")
    daemon = client._connections.cluster.cloud.pid if cpu > 8 else members(dvnfp_cluster)["b"]["pid"]
    pids += [process.pid for process in psutil.Process(daemon).children(recursive=True)]
    pids, folders = set(pids), [folder for pid in pids if alive(pid) for folder in cgroups_of(pid)]
    assert sum(map(alive, pids)) >= 7
    assert bool(folders) == ("cgroup" in client.status().satellites["b"].enforcement)

    if ending == "kill":
        client.inject(Fault(action="kill", satellite="b"))
    for name in names if ending == "release" else ():
        client.release(name)
    wait_for(lambda: not any(map(alive, pids)) and not any(folder.exists() for folder in folders))
    client.inject(Fault(action="start", satellite="b"))


def test_prometheus_has_what_a_chain_uses_beside_what_it_reserved(client, dvnfp_cluster):
    client.submit(chain('a "name"', "a", "b", "counting", cpu=2, memory_gb=0.5, mbps=8))
    assert streamed(client, 'a "name"', [b"abc"] * 5)[-1] == b"5 abc"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    texts = [
        direct.open(f"http://{each['metrics']}/metrics").read().decode()
        for each in members(dvnfp_cluster).values()
    ]
    samples = [s for text in texts for family in text_string_to_metric_families(text) for s in family.samples]
    values = {s.name.removeprefix("dvnfp_"): s.value for s in samples if s.labels.get("id") == 'a "name"'}

    assert (values.pop("vnf_cpu_seconds_total") > 0, 1e6 < values.pop("vnf_memory_bytes") < 1e8) == (
        True,
        True,
    )
    assert values == {
        "chain_entered_bytes_total": 15,
        "chain_delivered_bytes_total": 25,
        "chain_reserved_bytes_per_second": 1e6,
        "vnf_cpu_reserved_cores": 0.2,
        "vnf_memory_reserved_bytes": 5e8,
    }
