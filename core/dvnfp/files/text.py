"""The one place where bytes on disk become text and JSON."""

import codecs
import io
import json
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from dvnfp.errors import InputError, located
from dvnfp.limits import MAX_FILE_BYTES, MAX_LINE_LENGTH, MAX_PIPED_BYTES

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_NOT_UNICODE = "this is not Unicode text; save the file as UTF-8"
_HAS_NULS = "it has NUL bytes, like UTF-16 without a byte-order mark; save it as UTF-8"
_SIGNATURE_BYTES = 8
_NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive, such as a KMZ file or a workbook; unpack it, or save it as KML or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"BZh91AY": "compressed with bzip2; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x00\x00\x27\x0a": "a shapefile; export it as GeoJSON",
    b"SQLite f": "an SQLite database, such as a GeoPackage",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a PNG image",
}
_ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False)


def read_text(path: Path, *, legacy: bool = False) -> str:
    """A file's text, decoded as UTF-8 or as its byte-order mark says, with every line end made LF.

    With `legacy`, a file that is not Unicode is read as Windows-1252 instead of being refused.
    """
    with _reading(path) as file, located(path):
        data = _read_within_limit(file)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if not legacy:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: {_NOT_UNICODE}") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: {_HAS_NULS}")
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


def parse_xml(text: str, of_what: str = "XML") -> "Element":
    """The root of an XML document, with the namespaces taken off all tags.

    The text is decoded already, whatever its first line declares. `of_what` names the format in errors.
    """
    from xml.etree import ElementTree  # a daemon never needs it

    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"not valid {of_what}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read_json(path: Path) -> Any:
    text = read_text(path)
    with located(path):
        return parse_json(text)


def read_json_lines(path: Path, *, may_be_cut_off: bool = False) -> Iterator[tuple[int, Any]]:
    """The number and the parsed value of each line that is not blank.

    With `may_be_cut_off`, a last line with no line end is left out, as cut off while it was written.
    """
    for number, line in _read_lines(path):
        is_whole = line.endswith("\n") or len(line) > MAX_LINE_LENGTH or not may_be_cut_off
        if is_whole and (len(line) > MAX_LINE_LENGTH or line.strip()):
            try:
                yield number, _parse_line(line.removesuffix("\n"))
            except InputError as error:
                if "\0" in line:
                    raise InputError(f"{path}: {_HAS_NULS}") from None
                raise InputError(f"{path}, line {number}: {error}") from None


def write_text(path: Path, text: str | Iterable[str]) -> None:
    with replacing(path) as file:
        file.writelines([text] if isinstance(text, str) else text)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a file, in UTF-8 with LF line ends, that replaces `path` when the block ends without an error.

    A reader finds the whole file or the one before it, never a part.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="\n") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write it: {error.strerror}")


def format_json(data: object) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False) + "\n"


def write_json(path: Path, data: object) -> None:
    write_text(path, format_json(data))


def json_line(row: object) -> str:
    return _ENCODER.encode(row) + "\n"


@contextmanager
def _reading(path: Path) -> Iterator[io.BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory, or it has no end") from None


def _encoding(start: bytes | bytearray) -> str:
    return next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")


def _read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines, decoded as by `read_text`. Bytes that are not text become lone surrogates."""
    with _reading(path) as file, io.TextIOWrapper(file, _encoding(file.peek(4)), "surrogateescape") as text:
        with located(path):
            _check_is_text(file.peek(_SIGNATURE_BYTES)[:_SIGNATURE_BYTES])
        try:
            yield from enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH + 1), ""), 1)
        except UnicodeError:
            raise InputError(f"{path}: {_NOT_UNICODE}") from None


def _parse_line(line: str) -> Any:
    if len(line) > MAX_LINE_LENGTH:
        raise InputError(f"it has more than {MAX_LINE_LENGTH:,} characters, which is the most")
    if not line.isascii() and _UNDECODED.search(line):
        raise InputError(_NOT_UNICODE)
    if line.lstrip().startswith("["):
        raise InputError("this is a JSON array; write one object a line, with nothing around them")
    return parse_json(line)


def _read_within_limit(file: io.BufferedReader) -> bytearray:
    status, data = os.fstat(file.fileno()), bytearray()
    most_bytes = MAX_FILE_BYTES if stat.S_ISREG(status.st_mode) else MAX_PIPED_BYTES
    while max(len(data), status.st_size) <= most_bytes:
        if not data:
            _check_is_text(file.peek(_SIGNATURE_BYTES))
        if not (chunk := file.read(1 << 24)):
            return data
        data += chunk
    raise InputError(f"it is larger than {most_bytes >> 20:,} MiB, which is the most, or it has no end")


def _check_is_text(start: bytes) -> None:
    for signature, what in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"only text is read, and it seems to be {what}")
    if b"\0" in start and _encoding(start) == "utf-8-sig":
        raise InputError(_HAS_NULS)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"the key {next(key for key in keys if keys.count(key) > 1)!r} is given twice")
    return table
