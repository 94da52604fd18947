"""What the agent must remember, in SQLite. Each step's writes are one transaction, synced before it sends."""

import logging
import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path

from dvnfp.errors import InputError
from dvnfp.files.locks import lock
from dvnfp.formats.scenarios.writer import digest
from dvnfp.protocol.memory import Memory, Writes
from dvnfp.scenario import Scenario
from dvnfp_proto.peer_decoder import Decoder
from dvnfp_proto.store_codec import TABLES, decode_rows, encode_rows

log = logging.getLogger(__name__)

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"dvnf")
_MOST_UNWRITTEN = 5000
_LOG_PAGES = 200  # then the log begins again: a file that is overwritten syncs sooner than one that grows

# A value is a message of store.proto or peer.proto. SQLite does not notice a changed byte; the sum does.
_ROWS = "(key BLOB PRIMARY KEY, value BLOB NOT NULL, crc32 INTEGER NOT NULL)"
_CREATE_TABLES = (
    "CREATE TABLE owner (satellite TEXT NOT NULL, scenario TEXT NOT NULL, digest TEXT NOT NULL)",
    *(f"CREATE TABLE {table} {_ROWS}" for table in TABLES if table != "leases"),
)
_ADD_LEASES = f"CREATE TABLE IF NOT EXISTS leases {_ROWS}"  # a released daemon's store has no such table
_SCHEMA = (*_CREATE_TABLES, f"PRAGMA application_id = {_APPLICATION_ID}", f"PRAGMA user_version = {VERSION}")
_BAD_HEADER = "unsupported file format"  # SQLite has no code for it


class StoreFailed(Exception):
    """A write has failed. The daemon must stop: it has promised nothing that is not on disk."""


class _Damaged(Exception):
    pass


class Store:
    def __init__(self, path: Path, satellite: str, scenario: Scenario) -> None:
        """Open or create the store, and read it into `memory`.

        Raises `InputError` if the file is another's, or cannot be used.
        """
        self._path = path
        self._satellite = satellite
        self._scenario = scenario
        self._decoder = Decoder(scenario.topology, satellite, {})
        # A restart renews what is stored for one lease, which must be no shorter than it was.
        self._digest = digest(scenario, "lease_s")
        self._unwritten = Writes()
        self._open = ExitStack()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            (lock_path := path.with_name(f"{path.name}.lock")).touch()
            self._lock_file = self._open.enter_context(lock_path.open("r+b", buffering=0))
            lock(self._lock_file, f"{path}: another daemon is using this store")
            self.memory = self._recall()
            self._check_not_behind()
        except (OSError, sqlite3.Error) as error:
            self._open.close()
            raise InputError(
                f"{path}: cannot use it as a store: {getattr(error, 'strerror', error)}"
            ) from None
        except InputError:
            self._open.close()
            raise

    def close(self) -> None:
        self._open.close()

    def write(self, writes: Writes) -> None:
        unwritten = self._unwritten
        unwritten.absorb(writes)
        if not unwritten.urgent and len(unwritten.reservations) + len(unwritten.entries) < _MOST_UNWRITTEN:
            return
        writes = unwritten.take()
        try:
            with self._database:
                for table, rows in encode_rows(writes).items():
                    self._set(table, rows)
            if writes.standing:
                os.pwrite(self._lock_file.fileno(), b"%20d" % writes.standing.grants, 0)
        except (OSError, sqlite3.Error) as error:
            raise StoreFailed(
                f"{self._path}: cannot write: {error}; stopping, so as to promise no more"
            ) from None

    def _check_not_behind(self) -> None:
        """Mark the memory as damaged if the store has fewer grants than the lock file counts.

        SQLite drops a damaged end of its log in silence, which is why the lock file has that count. It is
        written after each commit and never synced, so it can be behind a sound store but not ahead.
        """
        memory, written = self.memory, self._lock_file.read().strip()
        if written.isdigit() and int(written[:20]) > memory.standing.grants:
            memory.damaged, memory.standing = True, replace(memory.standing, grants=0)

    def _recall(self) -> Memory:
        try:
            return self._read()
        except _Damaged as damage:
            self._database.close()
            names = (self._path.with_name(f"{self._path.name}.damaged-{number}") for number in count(1))
            aside = next(name for name in names if not name.exists())
            for suffix in "-wal", "-shm", "":
                if (part := Path(f"{self._path}{suffix}")).exists():
                    part.rename(f"{aside}{suffix}")
            log.warning("the store %s is damaged (%s); it is kept as %s", self._path, damage, aside.name)
        memory = self._read()
        memory.damaged = True
        return memory

    def _read(self) -> Memory:
        self._database = database = sqlite3.connect(self._path)
        self._open.callback(database.close)
        try:
            is_new = not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            if not is_new:
                self._check_whose()
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            database.execute("PRAGMA fullfsync = ON")  # on macOS, a plain fsync stops at the drive's cache
            database.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
            if is_new:
                self._create()
            database.execute(_ADD_LEASES)
            return self._load()
        except sqlite3.DatabaseError as error:
            # Any other error may be this SQLite's, or the disk's, and the file is then left alone.
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or str(error) == _BAD_HEADER:
                raise _Damaged(error) from None
            raise
        except UnicodeDecodeError:
            raise _Damaged("its schema is not text") from None

    def _create(self) -> None:
        with self._database as database:
            database.execute("BEGIN")
            for statement in _SCHEMA:
                database.execute(statement)
            database.execute(
                "INSERT INTO owner VALUES (?, ?, ?)", (self._satellite, self._scenario.name, self._digest)
            )

    def _check_whose(self) -> None:
        database, path, name = self._database, self._path, self._scenario.name
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError(f"{path}: it is a database of some other program; name another file")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise InputError(
                f"{path}: its version is {version}; the newest that this release reads is {VERSION}"
            )
        if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise _Damaged(" ".join(verdict.split()))
        if not {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master")} >= set(_CREATE_TABLES):
            raise _Damaged("its tables have changed")
        if not (owner := database.execute("SELECT * FROM owner").fetchone()):
            raise _Damaged("it does not say whose it is")
        satellite, stored_name, stored_digest = owner
        if stored_digest != self._digest:
            other = (
                f"another version of the scenario {name!r}"
                if stored_name == name
                else f"the scenario {stored_name!r}, not {name!r}"
            )
            raise InputError(f"{path}: this store is from {other}; remove it, or keep this one elsewhere")
        if satellite != self._satellite:
            raise InputError(f"{path}: this is the store of {satellite!r}, not of {self._satellite!r}")

    def _load(self) -> Memory:
        try:
            return decode_rows({table: self._values(table) for table in TABLES}, self._decoder)
        except InputError as error:
            raise _Damaged(error) from None

    def _values(self, table: str) -> Iterator[bytes]:
        for key, value, crc32 in self._database.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall():
            if not (isinstance(key, bytes) and isinstance(value, bytes)) or zlib.crc32(key + value) != crc32:
                raise _Damaged(f"a row of {table} has changed")
            yield value

    def _set(self, table: str, values: Mapping[bytes, bytes | None]) -> None:
        """Write rows of a table, by key. A value of None deletes its row."""
        if gone := [(key,) for key, value in values.items() if value is None]:
            self._database.executemany(f"DELETE FROM {table} WHERE key = ?", gone)
        if rows := [(k, value, zlib.crc32(k + value)) for k, value in values.items() if value is not None]:
            self._database.executemany(f"REPLACE INTO {table} VALUES (?, ?, ?)", rows)
