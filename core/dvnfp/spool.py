"""A table in a temporary file, for what a long run has too much of to keep in memory."""

import pickle
import sqlite3
import weakref
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from dvnfp.errors import InputError

T = TypeVar("T")

_CACHE_KIB = 4096  # a table that fits in this never touches the disk


class Spool(Generic[T]):
    """A mapping kept in a temporary file. Its values come back in order of rank, and then of insertion."""

    def __init__(self) -> None:
        # With no name, SQLite makes a file that nobody else can open, and that no kill leaves behind.
        self._table = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._table.close)
        self._run(f"PRAGMA cache_size = -{_CACHE_KIB}")
        self._run("PRAGMA journal_mode = OFF")
        self._run("CREATE TABLE items (key TEXT UNIQUE, rank INTEGER, value BLOB)")
        self._run("CREATE INDEX ranks ON items (rank)")

    def __len__(self) -> int:
        count: int = self._run("SELECT count(*) FROM items").fetchone()[0]
        return count

    def __contains__(self, key: str) -> bool:
        return self._run("SELECT 1 FROM items WHERE key = ?", key).fetchone() is not None

    def __setitem__(self, key: str, value: T) -> None:
        if not self.add(key, value):
            self._run("UPDATE items SET value = ? WHERE key = ?", pickle.dumps(value), key)

    def add(self, key: str, value: T, rank: int = 0) -> bool:
        """Store the value under a new key. Returns False, and changes nothing, if the key is taken."""
        insertion = "INSERT OR IGNORE INTO items VALUES (?, ?, ?)"
        return self._run(insertion, key, rank, pickle.dumps(value)).rowcount == 1

    def get(self, key: str) -> T | None:
        row = self._run("SELECT value FROM items WHERE key = ?", key).fetchone()
        return pickle.loads(row[0]) if row else None

    def values(self) -> Iterator[T]:
        return (pickle.loads(row[0]) for row in self._run("SELECT value FROM items ORDER BY rank, rowid"))

    def _run(self, statement: str, *values: Any) -> sqlite3.Cursor:
        try:
            return self._table.execute(statement, values)
        except sqlite3.OperationalError as error:
            raise InputError(
                f"cannot write a temporary file: {error}; set TMPDIR to a folder that has room"
            ) from None
