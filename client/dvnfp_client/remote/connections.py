"""A channel to each daemon of a cluster file."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar, cast

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from dvnfp.formats.cluster_file import read_cluster
from dvnfp.formats.names import CLOUD
from dvnfp_client.errors import Unreachable
from dvnfp_client.remote.channel import RenewingChannel
from dvnfp_proto.failures import describe
from dvnfp_proto.tls import open_channel, read_identity
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1.client_pb2_grpc import AgentServiceStub, FaultServiceStub
from dvnfp_proto.v1.data_pb2_grpc import DataServiceStub, UsageServiceStub

QUICK_CALL_S = 5  # for calls that a daemon answers from memory
_CLOSE_S = 2

T = TypeVar("T")


class Calls(Generic[T]):
    """Calls to several satellites, taken in the order in which they end."""

    def __init__(self, calls: Mapping[str, "grpc.Future[T]"]) -> None:
        self.all: dict[str, grpc.Future[T]] = {}
        self._done = queue.SimpleQueue[str]()
        self._taken = 0
        for satellite, call in calls.items():
            self.add(satellite, call)

    def add(self, satellite: str, call: "grpc.Future[T]") -> None:
        self.all[satellite] = call
        call.add_done_callback(lambda _: self._done.put(satellite))

    def next_done(self, timeout_s: float | None = None) -> "tuple[str, grpc.Future[T]] | None":
        """The next call to end, with its satellite. None if all have been taken, or none ends in time."""
        with suppress(queue.Empty):
            if self._taken < len(self.all):
                satellite, self._taken = self._done.get(timeout=timeout_s), self._taken + 1
                return satellite, self.all[satellite]
        return None


class Connections:
    def __init__(self, cluster_file: Path) -> None:
        self.cluster_file = cluster_file
        self.cluster = cluster = read_cluster(cluster_file)
        self.members = cluster.satellites
        identity = read_identity(cluster_file.parent / cluster.tls, None) if cluster.tls else None
        self._channels = {
            daemon: RenewingChannel(partial(open_channel, member.address, daemon, identity))
            for daemon, member in cluster.daemons.items()
        }
        channels = cast(dict[str, grpc.Channel], self._channels)
        self.stubs: dict[str, AgentServiceStub] = {s: AgentServiceStub(channels[s]) for s in self.members}
        self.fault_stubs: dict[str, FaultServiceStub] = {
            s: FaultServiceStub(channels[s]) for s in self.members
        }
        self.data_stubs: dict[str, DataServiceStub] = {s: DataServiceStub(channels[s]) for s in self.members}
        self.usage_stubs: dict[str, UsageServiceStub] = {
            daemon: UsageServiceStub(channel) for daemon, channel in channels.items()
        }
        self.is_closed = False

    def close(self) -> None:
        self.is_closed = True
        # gRPC waits for ever for a call whose creation Ctrl-C has interrupted, so that wait is bounded here.
        closers = [threading.Thread(target=channel.close, daemon=True) for channel in self._channels.values()]
        give_up_s = time.monotonic() + _CLOSE_S
        for closer in closers:
            closer.start()
        for closer in closers:
            closer.join(give_up_s - time.monotonic())

    def cloud_answers(self, timeout_s: float = QUICK_CALL_S) -> bool | None:
        """Whether the cloud's daemon answers, or None if the cluster file does not say where it is."""
        if self.cluster.cloud is None:
            return None
        health = HealthStub(cast(grpc.Channel, self._channels[CLOUD]))
        return not health.Check.future(HealthCheckRequest(), timeout_s).exception()  # type: ignore[attr-defined]

    def answering(self, satellites: Iterable[str]) -> Iterator[str]:
        """The satellites that answer a quick call, soonest first, so that a frozen one holds nobody up."""
        calls = Calls(
            {s: self.stubs[s].GetStatus.future(pb.GetStatusRequest(), QUICK_CALL_S) for s in satellites}
        )
        while finished := calls.next_done():
            if not (finished[1].cancelled() or finished[1].exception()):
                yield finished[0]

    def are_ready(self, satellites: Iterable[str] = ()) -> bool:
        """Whether these satellites, or all, take requests. Those that do not answer are left out."""
        return all(answer.ready for answer in self.poll(satellites)[0].values())

    def poll(
        self, satellites: Iterable[str] = (), timeout_s: float = QUICK_CALL_S
    ) -> tuple[dict[str, pb.GetStatusResponse], dict[str, str]]:
        """Ask these daemons, or all, for their status. Returns the answers, and why others gave none."""
        request = pb.GetStatusRequest()
        calls = {s: self.stubs[s].GetStatus.future(request, timeout_s) for s in satellites or self.stubs}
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
                self._channels[satellite].renew()
        if not answers:
            satellite, cause = next(iter(failures.items()))
            where = f"{satellite} at {self.members[satellite].address}"
            raise Unreachable(
                f"{self.cluster_file}: no satellite answers ({where}: {cause}); are they running?"
            )
        return answers, failures


def within(timeout_s: float, condition: Callable[[], object], every_s: float = 0.1) -> bool:
    """Poll a condition, and return whether it held in time. While no daemon answers, it counts as false."""
    give_up_s = time.monotonic() + timeout_s
    while True:
        with suppress(Unreachable):
            if condition():
                return True
        if time.monotonic() >= give_up_s:
            return False
        time.sleep(every_s)
