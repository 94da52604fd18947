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
    """Raises `InputError` with that message if another holds it. Without POSIX, nothing is locked."""
    try:
        if HAS_POSIX:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(if_taken) from None


def check_can_run_daemons() -> None:
    """They need locks, signals and Unix sockets."""
    if not HAS_POSIX:
        raise InputError("live daemons need Linux, WSL or Docker; on this system, use --engine sim")
