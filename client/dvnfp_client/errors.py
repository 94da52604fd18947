"""What can go wrong besides the user's input."""

import grpc


class RunFailed(Exception):
    """The input was fine, but the work or the check failed. The message is one line."""


class ClusterError(RunFailed):
    """The daemons did not start, or those that a call needs do not answer. The message is one line."""


class Unreachable(ClusterError):
    """Not one daemon answers, which is usually the cluster file's fault."""


def describe(error: grpc.RpcError) -> str:
    if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
        return "no answer in time"
    details = " ".join((error.details() or error.code().name).split())
    # gRPC puts the operating system's reason, which is the useful part, at the end of a long trail.
    return details.rpartition(": ")[2] if details.startswith("failed to connect") else details[:200]
