"""Many satellites' reports of their requests, as one stream."""

import queue
from collections.abc import Callable, Generator, Iterable

import grpc

from dvnfp.traffic.reports import Repeats, Report
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.merger import Call, Merger
from dvnfp_proto.failures import describe
from dvnfp_proto.report_codec import decode_report
from dvnfp_proto.v1 import client_pb2 as pb


def watched(
    merger: Merger[pb.WatchResponse],
    satellites: Iterable[str],
    open_watch: Callable[[str], Call[pb.WatchResponse]],
) -> Generator[Report, None, None]:
    repeats = Repeats()
    while not merger.is_closed:
        for satellite in merger.to_reopen(satellites):
            merger.add(satellite, open_watch(satellite))
        try:
            satellite, response = merger.take()
        except queue.Empty:
            continue
        if not isinstance(response, grpc.RpcError):
            yield from filter(repeats.is_news, map(decode_report, response.reports))
        elif response.code() is not grpc.StatusCode.UNAVAILABLE and not merger.is_closed:
            raise ClusterError(f"{satellite}: {describe(response)}")
