"""This satellite's reports, kept for each watch that asks for them again and again over the links."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field

import grpc

from dvnfp.limits import MAX_CALLS, MAX_QUEUED
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.scenario import ProtocolSettings
from dvnfp_node.agent.backlog import Backlog
from dvnfp_node.agent.subscriptions import Subscriptions
from dvnfp_node.runtime.authorizer import CallFailed
from dvnfp_node.runtime.tasks import Background
from dvnfp_proto.report_codec import encode_report
from dvnfp_proto.transport import batches
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1.forward_pb2 import NewsRequest

FALLEN_BEHIND = "the client has fallen too far behind in reading"


@dataclass
class _Watch:
    backlog: Backlog[Entry]
    received: int  # how many reports came before those that are `unreceived`
    unreceived: list[Entry] = field(default_factory=list)
    asked_s: float = 0


class Watches:
    def __init__(self, subscriptions: Subscriptions, settings: ProtocolSettings) -> None:
        self._subscriptions = subscriptions
        self._wait_s = (
            settings.reply_timeout_s / 2
        )  # so that the answer comes before the question is repeated
        self._kept_s = settings.retry_window_s  # a watch loses nothing to a partition up to this long
        self._by_number: dict[int, _Watch] = {}
        self._background = Background()

    async def news(self, request: NewsRequest) -> list[pb.Report]:
        """The reports that a watch has yet to receive, which may be none. Raises `CallFailed`."""
        if (watch := self._by_number.get(request.number)) is None:
            if len(self._by_number) >= MAX_CALLS:
                raise CallFailed(grpc.StatusCode.UNAVAILABLE, "it has too many watches")
            self._by_number[request.number] = watch = _Watch(Backlog(), request.received)
            self._subscriptions.watchers.add(watch.backlog)
            self._background.start(self._keep(request.number, watch))
            return []
        watch.asked_s = time.monotonic()
        if request.received > watch.received:
            del watch.unreceived[: request.received - watch.received]
            watch.received = request.received
        with suppress(TimeoutError):
            async with asyncio.timeout(0 if watch.unreceived else self._wait_s):
                news = await watch.backlog.take()
                watch.unreceived += [entry for entry in news if is_in_run(request.watch, entry.key)]
        if watch.backlog.overflowed.is_set() or len(watch.unreceived) > MAX_QUEUED:
            raise CallFailed(grpc.StatusCode.RESOURCE_EXHAUSTED, FALLEN_BEHIND)
        return next(batches(map(report_of, watch.unreceived)), [])

    async def _keep(self, number: int, watch: _Watch) -> None:
        watch.asked_s = time.monotonic()
        while (left_s := watch.asked_s + self._kept_s - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left_s)
        self._subscriptions.watchers.remove(watch.backlog)
        del self._by_number[number]


def is_in_run(request: pb.LookUpRequest | pb.WatchRequest, key: RequestKey) -> bool:
    return not request.HasField("run") or request.run == key.run


def report_of(entry: Entry) -> pb.Report:
    return encode_report(entry.submission.run, entry.submission.request, entry.decision)
