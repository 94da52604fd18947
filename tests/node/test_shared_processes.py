"""Several satellites in one process: each is still a daemon of its own to everyone else."""

import resource
from dataclasses import replace
from urllib.request import urlopen

import pytest

from dvnfp import Fault, InputError
from dvnfp_client import Client, launch
from tests.support.build import request, scenario
from tests.support.cluster import reported_use
from tests.support.processes import members, refusal, started

pytestmark = pytest.mark.live

RING = scenario(dict.fromkeys("abcd", 1), "a-b b-c c-d d-a")


@pytest.fixture(scope="module")
def cluster_file():
    fated = replace(RING, faults=(Fault(at_s=1, action="kill", satellite="b"),))
    with launch(fated, per_process=3, metrics=True) as cluster_file:
        yield cluster_file


def test_each_has_its_own_address_ledger_store_metrics_and_name_in_the_log(cluster_file):
    daemons, folder = members(cluster_file), cluster_file.parent / "daemons"
    assert daemons["a"]["pid"] == daemons["c"]["pid"] == daemons["d"]["pid"] != daemons["b"]["pid"]
    assert len({daemon["address"] for daemon in daemons.values()}) == 4

    with Client(cluster_file) as client:
        assert client.submit(request(source="c", destination="d", vnfs=2)).placement.hosts == ("c", "d")
        assert {used.owner for used in reported_use(client)} == {"c", "d"}
    assert sorted(store.stem for store in folder.glob("*.sqlite")) == list("abcd")
    for satellite, cores in ("a", 0), ("c", 1):
        with urlopen(f"http://{daemons[satellite]['metrics']}/metrics") as page:
            assert f"dvnfp_cpu_reserved_cores {cores}.0" in page.read().decode()
    log = (folder / "a+2.log").read_text()
    assert "INFO c: link to d is up" in log
    assert "INFO d: link to c is up" in log


def test_only_a_satellite_with_a_process_to_itself_is_killed(cluster_file):
    with Client(cluster_file) as client:
        with pytest.raises(InputError, match="a shares its process with 2 more"):
            client.inject(Fault(action="kill", satellite="a"))
        client.inject(Fault(action="kill", satellite="b"))
        assert [s for s, status in client.status().satellites.items() if status.up] == list("acd")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--id s1 --id s1", "--id: 's1' is given 2 times"),
        ("--id s1 --id s2 --store one.sqlite", "--store: give one for each daemon, which is 2, not 1"),
    ],
)
def test_flags_that_do_not_pair_up_are_refused(flags, complaint, tmp_path):
    assert complaint in refusal("--cluster", "-", *flags.split(), program="dvnfp-node", cwd=tmp_path)


def test_too_few_open_files_are_named_as_the_cause(tmp_path):
    def lower_the_limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))

    flags = "--cluster", "-", "--id", "s1", "--id", "s2"
    with started("dvnfp-node", *flags, cwd=tmp_path, preexec_fn=lower_the_limit) as daemon:
        assert "it needs 48 open files, and `ulimit -Hn` allows 40" in daemon.communicate()[1]
