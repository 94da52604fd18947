"""Where a command's results go."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from dvnfp import InputError
from dvnfp.formats.run_folder import claimed


@contextmanager
def results_folder(out: Path | None, label: str) -> Iterator[Path]:
    """Claim `out`, or else a new folder in `runs`, before the work begins, so that none is wasted."""
    folder = out or _new_folder(Path("runs"), f"{time.strftime('%Y%m%d-%H%M%S')}-{label}")
    try:
        with claimed(folder):
            yield folder
    finally:
        if out is None:
            with suppress(OSError):
                folder.rmdir()  # only if the work came to nothing


def _new_folder(parent: Path, name: str) -> Path:
    folder, numbers = parent / name, count(2)
    while True:
        try:
            folder.mkdir(parents=True)
            return folder
        except OSError as error:
            if not folder.exists():
                raise InputError(
                    f"{parent}: cannot write there: {error.strerror}; name a folder with --out"
                ) from None
            folder = parent / f"{name}-{next(numbers)}"
