"""Finished work, a line a job, so that an interrupted study goes on where it stopped."""

import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import dvnfp
from dvnfp import InputError
from dvnfp.files.locks import lock

NAME = "progress.jsonl"
VERSION = 1


class Journal:
    def __init__(self, file: BinaryIO | None = None, done: dict[str, Any] | None = None) -> None:
        """Start from the results in `done`. With no file, nothing is kept for resuming."""
        self.done = done or {}
        self._file = file or io.BytesIO()

    def add(self, key: str, result: object) -> None:
        line = json.dumps([key, result])
        self._file.write(line.encode() + b"\n")
        self._file.flush()
        # Read back, so that what is used is the same whether or not the study was interrupted.
        self.done[key] = json.loads(line)[1]


def fingerprint(*inputs: object) -> str:
    """A hash of the inputs and of our own code, so that no study resumes with what could change it."""
    digest = hashlib.sha256(repr((inputs, version("numpy"), version("networkx"))).encode())
    for package in (Path(dvnfp.__file__).parent, Path(__file__).parent):
        for path in sorted([*package.rglob("*.py"), *package.rglob("*.toml")]):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@contextmanager
def open_journal(folder: Path, study: str) -> Iterator[Journal]:
    """Open and lock the journal of the work that `study` names. A folder with anything else is refused."""
    path, header = folder / NAME, json.dumps({"version": VERSION, "study": study}).encode() + b"\n"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not path.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: it holds other files; name a new folder with --out")
        file = path.open("a+b")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    with file:
        lock(file, f"{folder}: another study is running there")
        file.seek(0)
        lines = [line for line in file if line.endswith(b"\n")]
        if lines and lines[0] != header:
            raise InputError(
                f"{folder}: it holds a study with other settings or code; name a new folder with --out"
            )
        file.truncate(sum(map(len, lines)))  # a line that an interruption tore
        if not lines:
            file.write(header)
        yield Journal(file, dict(_entry(path, number, line) for number, line in enumerate(lines[1:], 2)))


def _entry(path: Path, number: int, line: bytes) -> tuple[str, Any]:
    try:
        key, result = json.loads(line)
    except (ValueError, TypeError):
        raise InputError(
            f"{path}, line {number}: it is damaged; delete the line to have it done again"
        ) from None
    return str(key), result
