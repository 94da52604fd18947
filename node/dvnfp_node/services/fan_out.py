"""A client's call, passed on to the satellites that it is for, and their answers made into one."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

import grpc

from dvnfp.model.request import Request
from dvnfp.routing.ingress import likeliest_ingress
from dvnfp.scenario import ProtocolSettings
from dvnfp.traffic.reports import Repeats, Report, last_released, one_of_each
from dvnfp_node.agent.driver import Driver, now
from dvnfp_node.agent.forwarder import Forwarder
from dvnfp_node.runtime.authorizer import CallFailed
from dvnfp_node.runtime.tasks import race
from dvnfp_node.services.watches import FALLEN_BEHIND
from dvnfp_proto import model_codec as codec
from dvnfp_proto.failures import listed
from dvnfp_proto.report_codec import decode_report
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import model_pb2
from dvnfp_proto.v1.forward_pb2 import ForwardedCall, NewsRequest, PageRequest

T = TypeVar("T")
Code = grpc.StatusCode

_RETRY_S = 0.3  # at a satellite that a watch does not hear


class FanOut:
    """Passes a client's calls on to other satellites, and joins their answers. Raises `CallFailed`."""

    def __init__(self, driver: Driver, forwarder: Forwarder, settings: ProtocolSettings) -> None:
        # After this, a satellite may have dropped a watch that has not asked for its news.
        self._longest_stall_s = settings.retry_window_s - settings.reply_timeout_s
        self._view, self._ask = driver.agent.view, forwarder.ask
        self._satellites = driver.agent.view.timeline.frame.ids

    async def submit(self, wire: pb.SubmitRequest, request: Request) -> pb.SubmitResponse:
        """Submit to the satellites that cover the request, in turn, until one takes it.

        Its registrar is asked first, as any client would.
        """
        timeline, now_us, failures = self._view.timeline, now().common_us, dict[str, CallFailed]()
        registrar = likeliest_ingress(request, now_us, timeline, self._view.path_count)
        for satellite in sorted(timeline.covering(request, now_us), key=lambda each: each != registrar):
            try:
                return (await self._ask(satellite, ForwardedCall(submit=wire))).decided
            except CallFailed as failure:
                if failure.code not in (Code.UNAVAILABLE, Code.RESOURCE_EXHAUSTED):
                    raise
                failures[satellite] = failure
        causes = listed({satellite: str(failure) for satellite, failure in failures.items()})
        are_all_busy = all(failure.code is Code.RESOURCE_EXHAUSTED for failure in failures.values())
        raise CallFailed(
            Code.RESOURCE_EXHAUSTED if are_all_busy else Code.UNAVAILABLE,
            f"no satellite that covers its source took it: {causes}",
        )

    async def release(self, wire: pb.ReleaseRequest) -> model_pb2.Decision:
        async def release_at(satellite: str) -> model_pb2.Decision:
            return (await self._ask(satellite, ForwardedCall(release=wire))).decided.decision

        answers, unanswered = await self._at_each(release_at)
        if not answers:
            if unanswered:  # it may be running at one of those
                raise CallFailed(Code.UNAVAILABLE, f"cannot release {wire.id!r}: {listed(unanswered)}")
            raise CallFailed(Code.NOT_FOUND, f"no satellite knows a request {wire.id!r}")
        return codec.encode_decision(last_released(list(map(codec.decode_decision, answers))))

    async def look_up(self, wire: pb.LookUpRequest) -> tuple[list[Report], dict[str, str]]:
        """The satellites' reports, one for each request, and why some satellites gave no answer."""

        async def look_up_at(satellite: str) -> list[Report]:
            page, reports = PageRequest(look_up=wire), list[Report]()
            while True:
                reply = await self._ask(satellite, ForwardedCall(page=page))
                reports += map(decode_report, reply.reports)
                if not (reply.has_more and reply.reports):
                    return reports
                page.after_run, page.after_id = reports[-1].run, reports[-1].request.id

        answers, unanswered = await self._at_each(look_up_at)
        return one_of_each(report for answer in answers for report in answer), unanswered

    async def watch(
        self, wire: pb.WatchRequest, write: Callable[[pb.WatchResponse], Awaitable[None]]
    ) -> None:
        """Write every satellite's reports to a client, until cancelled.

        No satellite is asked for more until its last reports are written.
        """
        repeats, writing = Repeats(), asyncio.Lock()
        asking = {s: NewsRequest(watch=wire, number=secrets.randbits(64)) for s in self._satellites}

        async def follow(satellite: str) -> None:
            while True:
                was_heard, reports = satellite not in unanswered, list[pb.Report]()
                try:
                    reports += (await self._ask(satellite, ForwardedCall(news=asking[satellite]))).reports
                    unanswered.pop(satellite, None)
                except CallFailed as failure:
                    if failure.code is Code.RESOURCE_EXHAUSTED:
                        raise
                    unanswered[satellite] = str(failure)
                asking[satellite].received += len(reports)
                news = [report for report in reports if repeats.is_news(decode_report(report))]
                if news or was_heard == (satellite in unanswered):
                    began_s = time.monotonic()
                    async with writing:
                        await write(pb.WatchResponse(reports=news, unanswered=unanswered))
                    if time.monotonic() - began_s > self._longest_stall_s:
                        raise CallFailed(Code.RESOURCE_EXHAUSTED, FALLEN_BEHIND)
                await asyncio.sleep(_RETRY_S * (satellite in unanswered))

        _, unanswered = await self._at_each(lambda s: self._ask(s, ForwardedCall(news=asking[s])))
        await write(pb.WatchResponse(unanswered=unanswered))
        await race(*map(follow, self._satellites))

    async def _at_each(self, call: Callable[[str], Awaitable[T]]) -> tuple[list[T], dict[str, str]]:
        """Make a call at every satellite.

        Returns the answers, and why others failed, unless with NOT_FOUND.
        """
        answers, unanswered = list[T](), dict[str, str]()

        async def call_at(satellite: str) -> None:
            try:
                answers.append(await call(satellite))
            except CallFailed as failure:
                if failure.code is not Code.NOT_FOUND:
                    unanswered[satellite] = str(failure)

        await asyncio.gather(*map(call_at, self._satellites))
        return answers, unanswered
