"""Finished work, a line a job, so that an interrupted study goes on where it stopped."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from dvnfp import InputError
from dvnfp.formats.locks import lock

NAME = "progress.jsonl"
VERSION = 1


class Journal:
    def __init__(self, file: BinaryIO, done: dict[str, Any]) -> None:
        self.done = done
        self._file = file

    def add(self, key: str, result: object) -> None:
        line = json.dumps([key, result])
        self._file.write(line.encode() + b"\n")
        self._file.flush()
        # Read back, so that what is used is the same whether or not the study was interrupted.
        self.done[key] = json.loads(line)[1]


@contextmanager
def open_journal(folder: Path, study: str) -> Iterator[Journal]:
    """`study` names the work. A folder that holds anything else is refused."""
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
