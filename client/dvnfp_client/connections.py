"""A channel to each daemon of a cluster file."""

import threading
import time
from collections.abc import Iterable
from pathlib import Path

import grpc

from dvnfp.formats.cluster_file import read_cluster
from dvnfp_client.errors import Unreachable, describe
from dvnfp_proto.transport import CHANNEL_OPTIONS
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1.client_pb2_grpc import AgentServiceStub

QUICK_CALL_S = 5  # for calls that a daemon answers from memory
_CLOSE_S = 2


class Connections:
    def __init__(self, cluster_file: Path) -> None:
        self.cluster_file = cluster_file
        self.members = read_cluster(cluster_file)
        self._channels = {
            s: grpc.insecure_channel(m.address, CHANNEL_OPTIONS) for s, m in self.members.items()
        }
        self.stubs = {satellite: AgentServiceStub(channel) for satellite, channel in self._channels.items()}

    def close(self) -> None:
        # gRPC waits for ever for a call whose creation Ctrl-C has interrupted, so that wait is bounded here.
        closers = [threading.Thread(target=channel.close, daemon=True) for channel in self._channels.values()]
        give_up_s = time.monotonic() + _CLOSE_S
        for closer in closers:
            closer.start()
        for closer in closers:
            closer.join(give_up_s - time.monotonic())

    def poll(self, satellites: Iterable[str] = ()) -> tuple[dict[str, pb.GetStatusResponse], dict[str, str]]:
        """Ask these daemons, or all, for their status. Returns the answers, and why others gave none."""
        request = pb.GetStatusRequest()
        calls = {s: self.stubs[s].GetStatus.future(request, QUICK_CALL_S) for s in satellites or self.stubs}
        answers, failures = {}, {}
        for satellite, call in calls.items():
            try:
                answer = call.result()
            except grpc.RpcError as error:
                failures[satellite] = describe(error)
                continue
            if answer.satellite == satellite:
                answers[satellite] = answer
            else:
                failures[satellite] = f"the daemon there is {answer.satellite!r}"
        if not answers:
            satellite, cause = next(iter(failures.items()))
            where = f"{satellite} at {self.members[satellite].address}"
            raise Unreachable(
                f"{self.cluster_file}: no satellite answers ({where}: {cause}); are they running?"
            )
        return answers, failures
