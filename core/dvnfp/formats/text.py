"""The one place where bytes on disk become text and JSON."""

import codecs
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from dvnfp.errors import InputError, located
from dvnfp.limits import MAX_FILE_BYTES, MAX_LINE_LENGTH

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, *, legacy: bool = False) -> str:
    """UTF-8, or what a byte-order mark says, with any kind of line end. `legacy` allows a code page too."""
    try:
        with path.open("rb") as file:
            data = _read_within_limit(file)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not legacy:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not Unicode text; save the file as UTF-8"
            ) from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: it has NUL bytes, like UTF-16 without a byte-order mark; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        line = f"line {error.lineno}, " if error.lineno > 1 else ""
        found = repr(rest[:12]) if (rest := text[error.pos :].strip()) else "nothing more"
        raise InputError(
            f"not valid JSON at {line}column {error.colno}: {error.msg}, found {found}"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("not usable JSON: it is nested too deeply, or a number is too long") from None


def read_json(path: Path) -> Any:
    text = read_text(path)
    with located(path):
        return parse_json(text)


def read_json_lines(path: Path) -> Iterator[tuple[int, Any]]:
    """Each line that is not blank, with its number."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip():
            with located(f"{path}, line {number}"):
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(f"it has {len(line):,} characters; the most is {MAX_LINE_LENGTH:,}")
                if line.lstrip().startswith("["):
                    raise InputError(
                        "this is a JSON array; write one object a line, with nothing around them"
                    )
                data = parse_json(line)
            yield number, data


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """UTF-8 with LF line ends. A reader finds the whole file or the one before it, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines([text] if isinstance(text, str) else text)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def format_json(data: object) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False) + "\n"


def write_json(path: Path, data: object) -> None:
    write_text(path, format_json(data))


def write_json_lines(path: Path, rows: Iterable[object]) -> None:
    write_text(path, (json.dumps(row, ensure_ascii=False) + "\n" for row in rows))


def _read_within_limit(file: BinaryIO) -> bytearray:
    """A pipe or a device has no size to ask for, and may have no end."""
    data = bytearray()
    while max(len(data), os.fstat(file.fileno()).st_size) <= MAX_FILE_BYTES:
        if not (chunk := file.read(1 << 24)):
            return data
        data += chunk
    raise InputError(f"it is larger than {MAX_FILE_BYTES >> 30} GiB, which is the most")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"the key {next(key for key in keys if keys.count(key) > 1)!r} is given twice")
    return table
