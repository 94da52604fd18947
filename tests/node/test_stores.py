"""What a daemon's store survives, and what it says when it has not."""

import resource
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial

import pytest

from dvnfp import Fault, InputError, Reason
from dvnfp.formats.scenarios.reader import load_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.protocol.memory import Writes
from dvnfp_client import Client, launch
from dvnfp_node.agent.store import Store
from tests.support import ROOT
from tests.support.build import BRISK, request, scenario
from tests.support.cluster import all_ready, reported_use
from tests.support.network import Network
from tests.support.processes import alive, members, refusal, wait_for

pytestmark = pytest.mark.live

PAIR = replace(scenario({"a": 0, "b": 1}, "a-b", protocol=BRISK), name="pair")
STORED = ROOT / "tests" / "stored"


@pytest.fixture(scope="module")
def memory():
    """Of a satellite that holds, covers, has moved a placement and has changed a link."""
    network = Network(PAIR)
    network.submit("a", request(source="a b", destination="b", vnfs=0), request("hosted", "a b"))
    network.submit("a", request("crossing", "a", "b", vnfs=0), request("local", "a", "a", vnfs=9))
    network.run_until(1)
    network.change("a", "b", delay_ms=11)
    network.run_until(2)
    for action, until_s in ("kill", 10), ("start", 14):
        for satellite in "ab":
            getattr(network, action)(satellite)
        network.run_until(until_s)
    return network.hosts["a"].disk


@pytest.fixture
def path(memory, tmp_path):
    with closing(Store(tmp_path / "a.sqlite", "a", PAIR)) as store:
        tables = dict(memory.reservations), dict(memory.entries), memory.standing, dict(memory.leases_us)
        store.write(Writes(*tables, urgent=True))
    return tmp_path / "a.sqlite"


def recalled(path, satellite="a", constellation=PAIR):
    with closing(Store(path, satellite, constellation)) as store:
        return store.memory


def test_what_is_written_is_read_back(path, memory):
    assert memory.reservations
    assert memory.leases_us
    assert any(entry.decision.moves for entry in memory.entries.values())
    assert recalled(path) == memory


def stored(name, satellite, tmp_path):
    copy = shutil.copytree(STORED / name, tmp_path / name)
    return recalled(copy / f"{satellite}.sqlite", satellite, load_scenario(copy / "scenario.toml"))


def test_a_store_of_the_first_release_still_opens(tmp_path):
    memory = stored("store-v1", "a", tmp_path)
    assert (memory.damaged, memory.standing.terms[0].delay_us) == (False, 11_000)
    assert sorted(key.id for key in memory.entries) == ["crossing", "hosted", "local", "r1"]
    assert {claim.key.id for claim in memory.reservations} == {"crossing", "hosted"}


def test_a_store_with_a_drain_and_orbits_still_opens(tmp_path):
    memory = stored("store-v1-1ddc854", "s1", tmp_path)
    assert (memory.damaged, memory.standing.drained) == (False, True)
    assert memory.standing.terms[0].bandwidth_kbps == 50_000
    assert {key.id: (len(e.decision.moves), e.decision.ended) for key, e in memory.entries.items()} == {
        "released": (0, "released"),
        "listed": (1, None),
        "crossing": (1, None),
    }
    assert {claim.key.id for claim in memory.reservations} == {"crossing", "listed"}


def test_no_changed_byte_is_taken_for_the_truth(path, memory, tmp_path):
    content = path.read_bytes()
    used = [offset for offset in range(0, len(content), 7) if content[offset]]
    for offset in used:
        copy = tmp_path / str(offset) / "a.sqlite"
        copy.parent.mkdir()
        copy.write_bytes(content[:offset] + bytes([content[offset] ^ 0x55]) + content[offset + 1 :])
        try:
            read = recalled(copy)
        except InputError:
            continue
        assert read == memory or (read.damaged and not read.reservations), offset
    assert len(used) > 200


@pytest.mark.parametrize("spoil", [lambda content: content[:5000], lambda content: b"not a database" * 99])
def test_a_damaged_store_is_kept_aside(path, spoil, caplog):
    path.write_bytes(damaged := spoil(path.read_bytes()))
    assert recalled(path).damaged
    assert path.with_name("a.sqlite.damaged-1").read_bytes() == damaged
    assert "is damaged" in caplog.text


def lacking(word):
    """A way to connect to an SQLite that does not know it."""

    class Older(sqlite3.Connection):
        def execute(self, statement, *values):
            return super().execute(statement.replace(word, "unknown_thing"), *values)

    return partial(sqlite3.connect, factory=Older)


def test_it_opens_on_an_sqlite_from_before_3_33(path, memory, monkeypatch):
    monkeypatch.setattr(sqlite3, "connect", lacking("sqlite_schema"))
    assert recalled(path) == memory


def test_an_error_that_is_no_damage_leaves_the_store_alone(path, memory, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", lacking("rowid"))
        with pytest.raises(InputError, match="cannot use it as a store: no such column"):
            recalled(path)
    assert recalled(path) == memory


def test_a_log_that_has_lost_its_end_is_noticed(path, memory, tmp_path):
    with closing(Store(path, "a", PAIR)) as store:
        store.write(Writes(standing=replace(memory.standing, grants=99), urgent=True))
        crashed = shutil.copytree(tmp_path, tmp_path / "crashed")
    log = crashed / "a.sqlite-wal"
    log.write_bytes(log.read_bytes()[:-1])

    read = recalled(crashed / "a.sqlite")
    assert (read.damaged, read.standing.grants, read.reservations) == (True, 0, memory.reservations)


def test_a_store_that_is_not_this_daemons_is_refused_and_left_alone(path, memory, paper, tmp_path):
    with closing(sqlite3.connect(tmp_path / "notes.db")) as notes:
        notes.execute("CREATE TABLE notes (text)")
    for arguments, message in [
        ((path, "s1", paper), "this store is from the scenario 'pair', not 'paper'"),
        ((path, "a", PAIR.with_protocol(lease_s=9)), "from another version of the scenario 'pair'"),
        ((path, "b"), "this is the store of 'a', not of 'b'"),
        ((tmp_path / "notes.db",), "it is a database of some other program"),
        ((tmp_path,), "cannot use it as a store"),
    ]:
        with pytest.raises(InputError, match=message):
            recalled(*arguments)
    with (
        closing(Store(path, "a", PAIR)),
        pytest.raises(InputError, match="another daemon is using this store"),
    ):
        recalled(path)
    assert recalled(path) == memory

    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="its version is 2; the newest that this release reads is 1"):
        recalled(path)


def test_a_killed_daemon_still_holds_what_it_promised_and_up_refuses_another_scenario(tmp_path):
    lasting = PAIR.with_protocol(lease_s=60, hold_s=60)
    with launch(lasting, tmp_path) as cluster_file, Client(cluster_file) as client:
        decision, before = client.submit(request()), reported_use(client)
        for action in "kill", "start":
            for satellite in "ab":
                client.inject(Fault(action=action, satellite=satellite))
        wait_for(lambda: all_ready(client))

        assert (reported_use(client), client.submit(request())) == (before, decision)
        assert client.submit(request("rival")).reason is Reason.NO_ROOM

    (tmp_path / "other.toml").write_text(format_scenario(replace(PAIR, name="other")))
    assert "this store is from the scenario 'pair', not 'other'" in refusal(
        "up", tmp_path / "other.toml", "--dir", tmp_path
    )


def test_a_daemon_whose_store_is_gone_gives_nothing_away_twice(tmp_path):
    with launch(PAIR, tmp_path) as cluster_file, Client(cluster_file) as client:
        client.submit(request())
        client.inject(Fault(action="kill", satellite="b"))
        for file in tmp_path.glob("daemons/b.sqlite*"):
            file.unlink()
        client.inject(Fault(action="start", satellite="b"))
        wait_for(lambda: client.status().satellites["b"].ready)
        rival = client.submit(request("rival", "b", "b"))

        first = client.look_up("r1")[0].decision
        assert rival.placement is None or first.spans[-1].end_us <= rival.start_us
        assert "its store is missing, damaged or out of date" in (tmp_path / "daemons" / "b.log").read_text()


def test_a_daemon_that_cannot_write_stops_without_promising(tmp_path):
    with launch(scenario({"a": 1}), tmp_path) as cluster_file, Client(cluster_file) as client:
        pid, written = (
            members(cluster_file)["a"]["pid"],
            (tmp_path / "daemons" / "a.sqlite-wal").stat().st_size,
        )
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (written, written))  # to it, the disk is full

        assert client.submit(request()).reason is Reason.NO_AGENT
        wait_for(lambda: not alive(pid))
        assert "a.sqlite: cannot write: " in (tmp_path / "daemons" / "a.log").read_text().splitlines()[-1]
        client.inject(Fault(action="start", satellite="a"))
        assert reported_use(client) == {}
