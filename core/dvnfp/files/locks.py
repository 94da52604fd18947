"""One user at a time for a folder. The lock goes with its process, however that ends."""

from typing import IO, Any

from dvnfp.errors import InputError

try:
    import fcntl
except ImportError:
    HAS_POSIX = False
else:
    HAS_POSIX = True


def lock(file: IO[Any], if_taken: str) -> None:
    """Lock an open file without waiting, until it is closed. Without POSIX, nothing is locked.

    Raises `InputError` with the message `if_taken` if another holds the lock.
    """
    try:
        if HAS_POSIX:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(if_taken) from None


def check_can_run_daemons() -> None:
    """Raise `InputError` on a system without POSIX: daemons need locks, signals and Unix sockets."""
    if not HAS_POSIX:
        raise InputError("live daemons need Linux, WSL or Docker; on this system, use --engine sim")
