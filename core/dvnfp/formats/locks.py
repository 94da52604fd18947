"""One user at a time for a folder. The lock goes with its process, however that ends."""

import fcntl
from typing import IO, Any

from dvnfp.errors import InputError


def lock(file: IO[Any], if_taken: str) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(if_taken) from None
