"""What can go wrong besides the user's input."""


class RunFailed(Exception):
    """The input was fine, but the work or the check failed. The message is one line."""


class ClusterError(RunFailed):
    """The daemons did not start, or those that a call needs do not answer. The message is one line."""


class Unreachable(ClusterError):
    """Not one daemon answers, which is usually the cluster file's fault."""


class ClockStepped(ClusterError):
    """A daemon's wall clock has left the run's, so the run cannot go on."""


class ClientClosed(ClusterError, ValueError):
    """A call was made after its client was closed, or was under way at that moment."""

    def __init__(self, message: str = "the client has been closed") -> None:
        super().__init__(message)
