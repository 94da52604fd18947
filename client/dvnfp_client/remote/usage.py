"""What one chain really uses, beside what it has reserved."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import grpc

from dvnfp.formats.names import CLOUD
from dvnfp.model import units
from dvnfp.traffic.reports import Report
from dvnfp_client.remote.connections import Connections
from dvnfp_proto.v1 import data_pb2 as pb

_ASK_S = 1  # a daemon that is frozen must not hold up a page
_SHORTEST_S, _LONGEST_S = 0.8, 5  # over which a rate is taken


@dataclass(frozen=True, kw_only=True)
class VnfUsage:
    vnf: int  # its place in the chain, from 0
    cores: float
    reserved_cores: float  # real ones, after the scale
    memory_mb: float
    reserved_memory_mb: float


@dataclass(frozen=True, kw_only=True)
class Usage:
    entering_mbps: float
    reserved_entering_mbps: float
    leaving_mbps: float
    reserved_leaving_mbps: float
    vnfs: list[VnfUsage]  # those that have an instance


class Reading(NamedTuple):
    """The counters that one chain has at its daemons, at one moment."""

    at_s: float
    report: Report
    answers: dict[str, pb.GetUsageResponse]

    def since(self, earlier: "Reading") -> Usage:
        """The use since an earlier reading. A new counter, as after a move, counts from the next reading."""
        length_s, rates_kbps = self.at_s - earlier.at_s or 1, self.report.request.bandwidth_kbps
        pairs = [(answer, earlier.answers.get(daemon, answer)) for daemon, answer in self.answers.items()]
        vnfs = [
            VnfUsage(
                vnf=vnf.vnf,
                cores=max(0, vnf.cpu_s - next((v.cpu_s for v in then.vnfs if v.vnf == vnf.vnf), vnf.cpu_s))
                / length_s,
                reserved_cores=vnf.reserved_cores,
                memory_mb=vnf.memory_bytes / 1e6,
                reserved_memory_mb=vnf.reserved_memory_bytes / 1e6,
            )
            for now, then in pairs
            for vnf in now.vnfs
        ]
        entered = sum(max(0, now.entered_bytes - then.entered_bytes) for now, then in pairs)
        delivered = sum(max(0, now.delivered_bytes - then.delivered_bytes) for now, then in pairs)
        return Usage(
            entering_mbps=8e-6 * entered / length_s,
            reserved_entering_mbps=units.written(rates_kbps[0]),
            leaving_mbps=8e-6 * delivered / length_s,
            reserved_leaving_mbps=units.written(rates_kbps[-1]),
            vnfs=sorted(vnfs, key=lambda each: each.vnf),
        )


class Gauge:
    """Measures chains' use for callers that ask again and again. A rate is over the time since the last."""

    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self._lock = threading.Lock()
        self._last: dict[tuple[str, str], tuple[Reading, Usage]] = {}

    def read(self, report: Report) -> Usage:
        with self._lock:
            now_s, key = time.monotonic(), (report.run, report.request.id)
            self._last = {k: last for k, last in self._last.items() if now_s - last[0].at_s < _LONGEST_S}
            if key not in self._last or now_s - self._last[key][0].at_s >= _SHORTEST_S:
                reading = read_usage(self._connections, report)
                self._last[key] = reading, reading.since(self._last.get(key, [reading])[0])
            return self._last[key][1]


def read_usage(connections: Connections, report: Report) -> Reading:
    placement = report.decision.spans[-1].placement
    daemons = {placement.ingress, placement.egress, *placement.hosts, *([CLOUD] if placement.site else [])}
    wire, stubs = pb.GetUsageRequest(run=report.run, id=report.request.id), connections.usage_stubs
    calls = {daemon: stubs[daemon].GetUsage.future(wire, _ASK_S) for daemon in daemons & stubs.keys()}
    answers, at_s = {}, time.monotonic()
    for daemon, call in calls.items():
        with suppress(grpc.RpcError):
            answers[daemon] = call.result()
    return Reading(at_s, report, answers)
