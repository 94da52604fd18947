"""A run's time, and whether the daemons' wall clocks are still keeping it."""

import queue
import time
from contextlib import suppress
from functools import partial

import grpc

from dvnfp.model.units import s_to_us
from dvnfp.protocol.timing import MAX_SKEW_US
from dvnfp_client.errors import ClockStepped, ClusterError, Unreachable
from dvnfp_client.remote.connections import QUICK_CALL_S, Connections
from dvnfp_proto.failures import describe
from dvnfp_proto.v1 import client_pb2 as pb

_LEAD_US = 300_000  # for the streams to open before the first request is due
_LONGEST_LEAD_US = 120_000_000
_POLL_S = 1  # the run waits meanwhile, and a satellite may be frozen


class RunClock:
    """The time since a run's start, which also notices when a daemon's wall clock steps.

    It runs on the steady clock. Its zero is put on the daemons' clock, so the client's own may be wrong. A
    daemon's reading must lie between the asking and the answer, so no delay can look like a step.
    """

    def __init__(self, connections: Connections, satellite: str) -> None:
        def offsets_us() -> tuple[int, int]:
            asked_us = _steady_us()
            common_us = connections.stubs[satellite].GetStatus(pb.GetStatusRequest(), QUICK_CALL_S).now_us
            return common_us - _steady_us(), common_us - asked_us

        try:
            least_us, most_us = zip(*[offsets_us() for _ in range(3)], strict=True)
        except grpc.RpcError as error:
            raise ClusterError(f"{satellite} stopped answering: {describe(error)}") from None
        self._connections = connections
        # Each reading is stale by its way back, so the greatest is the best, and we are never early.
        self._offset_us: int = max(least_us)
        self._tolerance_us: int = MAX_SKEW_US + abs(min(most_us) - self._offset_us)
        self._own_offset_us = _own_offset_us()
        self._asked: set[str] = set()
        self._readings = queue.SimpleQueue[tuple[str, int, int, "grpc.Future[pb.GetStatusResponse]"]]()
        self.epoch_us: int = _steady_us() + self._offset_us + _LEAD_US
        # Orbits that are just about to start are waited for.
        if 0 < (wait_us := s_to_us(connections.cluster.epoch_s or 0) - self.epoch_us) < _LONGEST_LEAD_US:
            self.epoch_us += wait_us

    def now_us(self) -> int:
        return _steady_us() + self._offset_us - self.epoch_us

    def on_pulse(self, satellite: str, as_of_us: int) -> None:
        """Ask a satellite for its clock if its pulse has the wrong time: the pulse may only be late."""
        if abs(as_of_us - self.now_us()) > self._tolerance_us and satellite not in self._asked:
            self._asked.add(satellite)
            note = partial(self._note, satellite, self.now_us())
            stub = self._connections.stubs[satellite]
            stub.GetStatus.future(pb.GetStatusRequest(), QUICK_CALL_S).add_done_callback(note)

    def check(self) -> None:
        """Raise `ClockStepped` if a reading has shown that a clock stepped. This costs next to nothing."""
        if abs((offset_us := _own_offset_us()) - self._own_offset_us) > MAX_SKEW_US:
            self._own_offset_us = offset_us
            self.check_all()  # they may share this machine's clock
        while not self._readings.empty():
            satellite, asked_us, answered_us, call = self._readings.get()
            self._asked.remove(satellite)
            with suppress(grpc.RpcError, grpc.FutureCancelledError):
                self._judge(satellite, call.result().now_us, asked_us, answered_us)

    def check_all(self) -> None:
        """Read every daemon's clock now. Raises `ClockStepped`."""
        asked_us = self.now_us()
        with suppress(Unreachable):
            for satellite, answer in self._connections.poll(timeout_s=_POLL_S)[0].items():
                self._judge(satellite, answer.now_us, asked_us, self.now_us())

    def _note(self, satellite: str, asked_us: int, call: "grpc.Future[pb.GetStatusResponse]") -> None:
        self._readings.put((satellite, asked_us, self.now_us(), call))

    def _judge(self, satellite: str, common_us: int, asked_us: int, answered_us: int) -> None:
        read_us = common_us - self.epoch_us
        if abs(step_us := read_us - min(max(read_us, asked_us), answered_us)) > self._tolerance_us:
            raise ClockStepped(
                f"{max(0, answered_us) / 1e6:.1f} s into the run, the wall clock of {satellite} is "
                f"{abs(step_us) / 1e6:.1f} s {'ahead of' if step_us > 0 else 'behind'} the run's: "
                "it has stepped, or the machine has slept. The figures would be wrong from here on"
            )


def _steady_us() -> int:
    return time.monotonic_ns() // 1000


def _own_offset_us() -> int:
    return time.time_ns() // 1000 - _steady_us()
