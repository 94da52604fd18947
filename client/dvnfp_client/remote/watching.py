"""Many satellites' reports of their requests, as one stream."""

import queue
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

import grpc

from dvnfp.limits import MAX_REMEMBERED
from dvnfp.model.decision import Ending
from dvnfp.model.request import Request
from dvnfp.traffic.reports import Report
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.merger import Call, Merger
from dvnfp_proto import model_codec as codec
from dvnfp_proto.failures import describe
from dvnfp_proto.v1 import client_pb2 as pb


def decode_report(wire: pb.Report) -> Report:
    return Report(
        run=wire.run,
        request=codec.decode_request(wire.request),
        decision=codec.decode_decision(wire.decision),
    )


def watched(
    merger: Merger[pb.WatchResponse],
    satellites: Iterable[str],
    open_watch: Callable[[str], Call[pb.WatchResponse]],
) -> Generator[Report, None, None]:
    while True:
        for satellite in merger.to_reopen(satellites):
            merger.add(satellite, open_watch(satellite))
        try:
            satellite, response = merger.take()
        except queue.Empty:
            continue
        if not isinstance(response, grpc.RpcError):
            yield from map(decode_report, response.reports)
        elif response.code() is not grpc.StatusCode.UNAVAILABLE:
            raise ClusterError(f"{satellite}: {describe(response)}")


def without_repeats(reports: Iterable[Report]) -> Iterator[Report]:
    """Each covering satellite reports a lapse that it sees, and a release that it is asked for.

    Their streams race, so a lapse can also come after the move or the loss that followed it.
    """
    latest = OrderedDict[tuple[str, Request], tuple[tuple[int, ...], Ending | None]]()
    for report in reports:
        key, ended = (report.run, replace(report.request, arrival_us=0)), report.decision.ended
        began = report.request.arrival_us, report.decision.latest_start_us
        told_began, told_ended = told = latest.get(key, ((), None))
        is_overtaken = told_began > began or (told_began == began and told_ended is not None)
        if told == (began, ended) or (ended is Ending.LAPSED and is_overtaken):
            continue
        yield report
        latest[key] = began, ended
        latest.move_to_end(key)
        if len(latest) > MAX_REMEMBERED:
            latest.popitem(last=False)
