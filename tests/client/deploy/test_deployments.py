"""What `kubernetes` and `swarm` write, and the wait with which their traffic jobs begin."""

import json
import random
import shutil
import socket
import subprocess
from base64 import b64decode
from copy import deepcopy
from functools import cache
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from dvnfp import InputError, load_scenario, verify_run
from dvnfp.formats.cluster_file import read_cluster
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client.cli import app
from dvnfp_client.deploy import bundle
from dvnfp_client.errors import Unreachable
from dvnfp_client.remote.readiness import await_ready
from tests.support import ROOT
from tests.support.build import BRISK, scenario
from tests.support.processes import TIMEOUT_S, refusal, started, wait_for

SUPPORT = ROOT / "tests" / "support"
OLDEST, NEWEST = "1.27", "1.37"  # of Kubernetes; gRPC probes are stable from the first

ODD = scenario({"$(HOME): x": 1, "client": 1, "1e3": 1, "é \"'": 1}, "client-1e3", cloud="1e3")
# Sound names, which YAML, or a Go program's parser of it, could take for something else.
WORDS = scenario(dict.fromkeys(["n", "y", "on", "null", "runs", "a" * 40], 1), "n-y on-null")
CASES = {
    "paper": ["paper"],
    "iridium": ["iridium", "--epoch-s", "1800000000"],
    "odd": ["odd.toml"],
    "words": ["words.toml"],
    "tls": ["odd.toml", "--tls", "certs"],
    "own": [
        *("words.toml", "--enable-faults", "--planner", f"{SUPPORT}/planners.py:Picky"),
        *("--function", "unruly=bulky.py:unruly"),
    ],
}
CHOICES = ["--name", "eleven-long", "--namespace", "sky", "--storage-class", "fast", "--pull-secret", "login"]

each_case = pytest.mark.parametrize("case", CASES)


def dvnfp(*arguments):
    """In this process, since each new one would take most of a second."""
    app(list(map(str, arguments)), standalone_mode=False)


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    """The inputs, and for each case a folder of its name with what both commands write."""
    folder = tmp_path_factory.mktemp("deployments")
    (folder / "odd.toml").write_text(format_scenario(ODD))
    (folder / "words.toml").write_text(format_scenario(WORDS))
    ballast = random.Random(1).randbytes(200_000).hex()  # more than one part holds
    (folder / "bulky.py").write_text(f"{(SUPPORT / 'functions.py').read_text()}# {ballast}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        # It would read megabytes of definitions again for each manifest.
        patch.setattr(
            kubernetes_validate.utils, "schema_contents", cache(kubernetes_validate.utils.schema_contents)
        )
        dvnfp("certs", "odd.toml", "--out", "certs")
        for case, arguments in CASES.items():
            dvnfp("kubernetes", *arguments, "--out", case, *(CHOICES if case == "own" else []))
            dvnfp("swarm", *arguments, "--out", case, "--node", "left", "--node", "right")
        yield folder


@cache
def documents(path):
    return list(yaml.load_all(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def manifests(folder):
    return [each for path in sorted((folder / "kubernetes").rglob("*.yaml")) for each in documents(path)]


def of_kind(folder, kind):
    return {each["metadata"].get("name"): each for each in manifests(folder) if each["kind"] == kind}


def pods(folder):
    """By the name of the StatefulSet, and the job's by None."""
    owners = of_kind(folder, "StatefulSet") | of_kind(folder, "Job")
    return {name: owner["spec"]["template"] for name, owner in owners.items()}


def selected(selector, labelled):
    return [name for name, labels in labelled.items() if selector.items() <= labels.items()]


def stacks(folder):
    return [documents(folder / name)[0] for name in ("stack.yaml", "stack.traffic.yaml")]


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def unpacked(command, parts, folder):
    """Run a container's first step with its mounts in `folder`. Gives its files, and what it would start."""
    for name in "parts", "files":
        (folder / name).mkdir()
    for name, content in parts.items():
        (folder / "parts" / name).write_bytes(content)
    shell, flag, script, name, *rest = (word.replace("$$", "$") for word in command)
    script = script.replace("/etc/dvnfp-parts", "parts").replace("/etc/dvnfp", "files")
    echoed = subprocess.check_output([shell, flag, script, name, "printf", r"%s\n", *rest], cwd=folder)
    return folder / "files", echoed.decode().splitlines()


def unpacked_pod(folder, name, scratch):
    pod, maps = pods(folder)[name]["spec"], of_kind(folder, "ConfigMap")
    (sources,) = (volume["projected"]["sources"] for volume in pod["volumes"] if "projected" in volume)
    data = (maps[source["configMap"]["name"]]["binaryData"] for source in sources)
    parts = {part: b64decode(text) for each in data for part, text in each.items()}
    return unpacked(pod["containers"][0]["command"], parts, scratch)


def unpacked_service(folder, name, scratch):
    stack, _ = stacks(folder)
    service = stack["services"][name]
    parts = {
        Path(config["target"]).name: (folder / stack["configs"][config["source"]]["file"]).read_bytes()
        for config in service["configs"]
    }
    return unpacked(service["entrypoint"], parts, scratch)


@each_case
@pytest.mark.parametrize("version", [OLDEST, NEWEST])
def test_manifests_meet_the_strict_schemas(workshop, case, version):
    used = {kubernetes_validate.validate(each, version, strict=True) for each in manifests(workshop / case)}
    assert used == {version}


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        ({"readynessProbe": {}}, "'readynessProbe' was unexpected"),
        ({"readinessProbe": {"grpc": {"port": "grpc"}}}, "'grpc' is not of type 'integer'"),
        ({"volumeMounts": [{"name": "tmp"}]}, "'mountPath' is a required property"),
    ],
)
def test_the_validator_rejects_a_broken_manifest(workshop, damage, complaint):
    broken = deepcopy(of_kind(workshop / "paper", "StatefulSet")["dvnfp-s1"])
    broken["spec"]["template"]["spec"]["containers"][0] |= damage
    with pytest.raises(kubernetes_validate.ValidationError) as caught:
        kubernetes_validate.validate(broken, NEWEST, strict=True)
    assert complaint in caught.value.message


@each_case
def test_each_selector_picks_what_it_should(workshop, case):
    folder = workshop / case
    labels = {name: pod["metadata"]["labels"] for name, pod in pods(folder).items()}
    services, sets = of_kind(folder, "Service"), of_kind(folder, "StatefulSet")
    assert services.keys() == sets.keys()
    for name, each in sets.items():
        selector = dict(services[name]["spec"]["selector"])
        assert selector.pop("statefulset.kubernetes.io/pod-name") == f"{name}-0"
        assert (
            selected(selector, labels) == selected(each["spec"]["selector"]["matchLabels"], labels) == [name]
        )
        assert each["spec"]["serviceName"] == name

    (policy,) = of_kind(folder, "NetworkPolicy").values()
    (callers,) = policy["spec"]["ingress"][0]["from"]
    assert selected(callers["podSelector"]["matchLabels"], labels) == list(labels)
    affinity = pods(folder)[None]["spec"]["affinity"]["podAffinity"]
    (beside,) = affinity["requiredDuringSchedulingIgnoredDuringExecution"]
    assert selected(beside["labelSelector"]["matchLabels"], labels)[0].endswith("-client")


@each_case
def test_volumes_name_what_exists_and_only_the_clients_share_one(workshop, case):
    folder, claims, secrets, maps = workshop / case, [], set(), set()
    for name, pod in pods(folder).items():
        volumes, mounts = pod["spec"]["volumes"], pod["spec"]["containers"][0]["volumeMounts"]
        assert sorted({v["name"] for v in volumes}) == sorted(mount["name"] for mount in mounts)
        secrets |= {v["secret"]["secretName"] for v in volumes if "secret" in v}
        maps |= {
            s["configMap"]["name"] for v in volumes if "projected" in v for s in v["projected"]["sources"]
        }
        own = [v["persistentVolumeClaim"]["claimName"] for v in volumes if "persistentVolumeClaim" in v]
        if name:
            claims += own
        else:
            assert own == [
                claim for claim in of_kind(folder, "PersistentVolumeClaim") if claim.endswith("runs")
            ]
    assert sorted(claims) == sorted(of_kind(folder, "PersistentVolumeClaim"))
    assert (secrets, maps) == (set(of_kind(folder, "Secret")), set(of_kind(folder, "ConfigMap")))


@each_case
def test_each_address_leads_to_its_daemons_pod(workshop, case, tmp_path):
    folder = workshop / case
    files, _ = unpacked_pod(folder, None, tmp_path)
    services, templates = of_kind(folder, "Service"), pods(folder)
    daemons = read_cluster(files / "cluster.internal.json").daemons
    assert len(daemons) == len(services) - 1
    for daemon, member in daemons.items():
        host, port = member.address.split(":")
        service, (container,) = services[host]["spec"], templates[host]["spec"]["containers"]
        assert service["ports"][0]["port"] == container["ports"][0]["containerPort"] == int(port)
        assert service["publishNotReadyAddresses"]
        assert f"--listen=0.0.0.0:{port}" in container["command"]
        assert container["command"][-1].replace("$$", "$") == (f"--id={daemon}" if daemon else "--cloud")
        assert case == "tls" or container["readinessProbe"]["grpc"] == {"port": int(port)}


def test_the_users_choices_reach_the_manifests(workshop):
    folder = workshop / "own"
    assert {each["metadata"]["namespace"] for each in manifests(folder)} == {"sky"}
    assert {c["spec"]["storageClassName"] for c in of_kind(folder, "PersistentVolumeClaim").values()} == {
        "fast"
    }
    assert {pod["spec"]["imagePullSecrets"][0]["name"] for pod in pods(folder).values()} == {"login"}


def test_each_pod_has_its_own_key_and_its_probe_shows_it(workshop):
    folder = workshop / "tls"
    for name, pod in pods(folder).items():
        (secret,) = (v["secret"]["secretName"] for v in pod["spec"]["volumes"] if "secret" in v)
        held = {
            Path(file): b64decode(text) for file, text in of_kind(folder, "Secret")[secret]["data"].items()
        }
        assert held == contents(workshop / "certs" / (name or "client").removeprefix("dvnfp-"))
    (container,) = pods(folder)["dvnfp-satellite-1"]["spec"]["containers"]
    assert container["readinessProbe"]["exec"]["command"][-2:] == ["$$(HOME): x", "/etc/dvnfp-tls"]
    assert "--allow-insecure-network" not in container["command"]
    assert (folder / "kubernetes" / "secrets.yaml").stat().st_mode & 0o777 == 0o600


def test_each_service_has_its_own_key_and_none_is_copied(workshop):
    folder = workshop / "tls"
    for stack in stacks(folder):
        for name, service in stack["services"].items():
            held = {
                Path(Path(grant["target"]).name): (
                    folder / stack["secrets"][grant["source"]]["file"]
                ).read_bytes()
                for grant in service["secrets"]
            }
            assert held == contents(workshop / "certs" / name.replace("traffic_job", "client"))
        assert "PRIVATE KEY" not in json.dumps(stack)


@each_case
def test_each_address_leads_to_its_daemons_service_which_stays_with_its_store(workshop, case, tmp_path):
    stack, traffic = stacks(workshop / case)
    files, _ = unpacked_service(workshop / case, "client", tmp_path)
    cluster, homes, stores = read_cluster(files / "cluster.internal.json"), [], []
    for daemon, member in cluster.daemons.items():
        service = stack["services"][member.address.removesuffix(":50051")]
        assert service["entrypoint"][-1].replace("$$", "$") == (f"--id={daemon}" if daemon else "--cloud")
        homes += service["deploy"]["placement"]["constraints"]
        stores += [volume.partition(":")[0] for volume in service["volumes"] if isinstance(volume, str)]
    assert sorted([*stores, "runs"]) == sorted(stack["volumes"])
    assert len(stores) == len(cluster.satellites)
    assert homes.count("node.hostname == left") - homes.count("node.hostname == right") in (0, 1)
    assert not any("ports" in service for service in stack["services"].values())

    (job,), client = traffic["services"].values(), stack["services"]["client"]
    assert (job["volumes"], job["deploy"]["placement"]) == (client["volumes"], client["deploy"]["placement"])
    assert (traffic["networks"], traffic["configs"]) == (stack["networks"], stack["configs"])
    # A job that is deployed with no replicas can never be started.
    assert (job["deploy"]["mode"], job["deploy"].get("replicas", 1)) == ("replicated-job", 1)


@pytest.fixture(scope="module")
def stack_config():
    """It needs Docker's client, and no engine."""
    command = ["docker", "stack", "config"]
    if not shutil.which("docker") or b"stack config" not in subprocess.check_output([*command, "--help"]):
        pytest.skip("there is no `docker stack config`")
    return lambda path: subprocess.run([*command, "-c", path], capture_output=True, text=True, check=False)


@each_case
@pytest.mark.docker
def test_docker_accepts_the_stack_and_reads_its_words_as_we_do(workshop, stack_config, case):
    for name in "stack.yaml", "stack.traffic.yaml":
        done = stack_config(workshop / case / name)
        assert done.returncode == 0, done.stderr
        # As text, so that a second parser has no opinion of its own.
        read = yaml.load(done.stdout, getattr(yaml, "CBaseLoader", yaml.BaseLoader))["services"]
        written = documents(workshop / case / name)[0]["services"]
        assert {s: each["entrypoint"] for s, each in read.items()} == {
            s: [word.replace("$$", "$") for word in each["entrypoint"]] for s, each in written.items()
        }


@pytest.mark.docker
def test_docker_accepts_a_subnet_and_a_dashboard_and_rejects_a_broken_stack(stack_config, tmp_path):
    dvnfp("swarm", "--subnet", "10.9.0.0/24", "--dashboard-port", 8080, "--out", tmp_path)
    path = tmp_path / "stack.yaml"
    read = yaml.safe_load(stack_config(path).stdout)
    assert read["networks"]["default"]["ipam"]["config"] == [{"subnet": "10.9.0.0/24"}]
    assert read["services"]["client"]["ports"][0]["published"] == 8080

    path.write_text(path.read_text().replace("read_only", "readonly"))
    assert "readonly is not allowed" in stack_config(path).stderr


def test_a_stack_too_large_for_the_default_subnet_gets_a_larger_one(tmp_path):
    (tmp_path / "many.toml").write_text(format_scenario(scenario({f"s{n}": 1 for n in range(125)})))
    dvnfp("swarm", tmp_path / "many.toml", "--out", tmp_path)
    for stack in stacks(tmp_path):
        assert stack["networks"]["default"]["ipam"]["config"] == [{"subnet": "10.213.0.0/16"}]


@pytest.mark.parametrize(("unpack", "name"), [(unpacked_pod, "eleven-long-n"), (unpacked_service, "n")])
def test_a_bundle_in_parts_unpacks_to_what_the_daemon_is_told_to_read(workshop, unpack, name, tmp_path):
    files, command = unpack(workshop / "own", name, tmp_path)
    assert len(list((tmp_path / "parts").iterdir())) > 1
    assert (files / "functions/unruly/bulky.py").read_bytes() == (workshop / "bulky.py").read_bytes()
    assert (files / "planner/planners.py").read_bytes() == (SUPPORT / "planners.py").read_bytes()
    assert command[-4:] == [
        "--enable-faults",
        "--planner=/etc/dvnfp/planner/planners.py:Picky",
        "--function=unruly=/etc/dvnfp/functions/unruly/bulky.py:unruly",
        "--id=n",
    ]


def test_an_odd_id_passes_through_the_shell_as_text(workshop, tmp_path):
    files, command = unpacked_pod(workshop / "odd", "dvnfp-satellite-1", tmp_path)
    assert (command[-1], load_scenario(files / "scenario.toml")) == ("--id=$(HOME): x", ODD)
    assert "--enable-faults" not in command


def test_all_containers_share_the_start_of_the_orbits(workshop, tmp_path):
    files, _ = unpacked_service(workshop / "iridium", "client", tmp_path)
    assert read_cluster(files / "cluster.internal.json").epoch_s == 1_800_000_000


def test_a_bundle_that_is_too_large_names_its_largest_file(monkeypatch):
    monkeypatch.setattr(bundle, "_MOST_PARTS", 1)
    with pytest.raises(InputError, match="the largest file is weights"):
        bundle.pack({"code": b"pass", "weights": random.Random(1).randbytes(200_000)})


@pytest.mark.parametrize("command", ["kubernetes", "swarm"])
def test_generating_again_leaves_what_a_first_time_would_and_the_users_files(workshop, command, tmp_path):
    fresh, used = tmp_path / "fresh", tmp_path / "used"
    for out in fresh, used:
        (out / command).mkdir(parents=True)
        (out / command / "mine.yaml").write_text("mine: true\n")
    for earlier, later in ("own", "tls"), ("tls", "odd"):
        dvnfp(command, *CASES[earlier], "--out", used)
        dvnfp(command, *CASES[later], "--out", used)
        new = shutil.copytree(fresh, tmp_path / later)
        dvnfp(command, *CASES[later], "--out", new)
        assert contents(used) == contents(new)
    assert (used / command / "mine.yaml").read_text() == "mine: true\n"


@pytest.mark.parametrize("generated_before", [False, True])
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("kubernetes", "kubernetes/workloads.yaml"),
        ("kubernetes", "kubernetes/jobs/traffic.yaml"),
        ("swarm", "stack.yaml"),
        ("swarm", "stack.traffic.yaml"),
        ("swarm", "swarm/prometheus.yml"),
        ("compose", "compose/scenario.toml"),
    ],
)
def test_a_file_of_the_users_is_never_replaced(workshop, command, name, generated_before, tmp_path):
    if generated_before:
        dvnfp(command, "odd.toml", "--out", tmp_path)
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine: true\n")
    before = contents(tmp_path)

    with pytest.raises(InputError, match=f"{name}: it was not generated"):
        dvnfp(command, "words.toml", "--out", tmp_path)
    assert contents(tmp_path) == before


def test_the_users_secrets_are_not_taken_for_stale_ones(workshop, tmp_path):
    dvnfp("kubernetes", "odd.toml", "--out", tmp_path)
    (secrets := tmp_path / "kubernetes" / "secrets.yaml").write_text("mine: true\n")
    dvnfp("kubernetes", "odd.toml", "--out", tmp_path)
    assert secrets.read_text() == "mine: true\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("kubernetes --name Sky", "--name should be a Kubernetes name"),
        ("kubernetes --namespace a.b", "--namespace should be a Kubernetes name"),
        ("kubernetes words.toml --name twelve-chars", "is over 52 characters"),
        ("kubernetes --image $IMAGE", "--image should be like"),
        ("kubernetes --epoch-s 1", "the scenario has no orbits"),
        ("kubernetes paper --tls certs", "cannot read it"),
        ("swarm --node a --node a", "'a' is given twice"),
        ("swarm --node a==b", "is not a host name"),
        ("swarm --subnet 10.0.0.1", "this needs 34"),
        ("swarm --subnet ten", "--subnet should be like"),
        ("swarm odd.toml --tls certs --dashboard-port 80", "anyone could act with the client's certificate"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(workshop, arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        dvnfp(*arguments.split(), "--out", tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def silent_address():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{closed.getsockname()[1]}"


def write_cluster(path, cloud=None, **addresses):
    satellites = {satellite: {"address": address} for satellite, address in addresses.items()}
    path.write_text(json.dumps({"satellites": satellites} | ({"cloud": {"address": cloud}} if cloud else {})))
    return path


@pytest.mark.live
def test_traffic_gives_up_waiting_in_one_line(silent_address, tmp_path):
    write_cluster(tmp_path / "c.json", a=silent_address, b=silent_address)
    said = refusal("traffic", "--cluster", "c.json", "--wait-s", 0, cwd=tmp_path)
    assert said.startswith(f"dvnfp: after 0 s, c.json: no satellite answers (a at {silent_address}: ")
    assert not (tmp_path / "runs").exists()


@pytest.mark.live
def test_traffic_waits_for_a_daemon_that_starts_later(tmp_path):
    lone = scenario({"a": 50}, protocol=BRISK).with_traffic(arrivals="batch", batch=2)
    (tmp_path / "lone.toml").write_text(format_scenario(lone))
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        cluster = write_cluster(tmp_path / "c.json", a=f"127.0.0.1:{placeholder.getsockname()[1]}")
        flags = "--cluster", cluster, "--wait-s", TIMEOUT_S, "--out", tmp_path / "run"
        with started("dvnfp", "traffic", *flags) as traffic:
            placeholder.settimeout(TIMEOUT_S)
            placeholder.accept()[0].close()  # so its first try has failed
            placeholder.close()
            with started("dvnfp-node", tmp_path / "lone.toml", "--id", "a", "--cluster", cluster):
                _, said = traffic.communicate(timeout=TIMEOUT_S)
    assert traffic.returncode == 0, said
    assert verify_run(tmp_path / "run").violations == ()


@pytest.mark.live
def test_the_wait_counts_the_cloud_and_a_daemon_that_answers_but_is_not_ready(silent_address, tmp_path):
    (tmp_path / "pair.toml").write_text(
        format_scenario(scenario({"a": 1, "b": 1}, "a-b", cloud="a", protocol=BRISK))
    )
    peers = write_cluster(tmp_path / "peers.json", silent_address, a=silent_address, b=silent_address)
    flags = "--id", "a", "--cluster", "-", "--store", tmp_path / "a.sqlite"
    with started("dvnfp-node", tmp_path / "pair.toml", *flags, stdin=subprocess.PIPE) as daemon:
        cluster = write_cluster(tmp_path / "c.json", silent_address, a=daemon.stdout.readline().strip())
        print(peers.read_text(), file=daemon.stdin, flush=True)

        def complaint():
            with pytest.raises(Unreachable) as caught:
                await_ready(cluster, 0)
            return "no satellite answers" not in str(caught.value) and str(caught.value)

        assert wait_for(complaint).endswith("(it is linking up, or waiting out a lease), nor 1 more")
