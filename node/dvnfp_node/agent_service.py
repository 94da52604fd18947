"""The calls that clients make: client.proto."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

import grpc

from dvnfp.errors import InputError, located
from dvnfp.formats.scenario_file import format_scenario
from dvnfp.model.units import check_id
from dvnfp.protocol.events import ReleaseAsked, Submitted
from dvnfp.protocol.messages import Entry, RequestKey, Submission
from dvnfp.scenario import Scenario
from dvnfp_node.bulletin import Inbox
from dvnfp_node.driver import Driver, now
from dvnfp_node.links import Links
from dvnfp_node.tasks import forever, race
from dvnfp_proto import model_codec as codec
from dvnfp_proto.transport import batches
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import client_pb2_grpc, model_pb2

Call = grpc.aio.ServicerContext[Any, Any]
Code = grpc.StatusCode


class AgentService(client_pb2_grpc.AgentServiceServicer):
    def __init__(self, driver: Driver, links: Links, scenario: Scenario) -> None:
        self._driver = driver
        self._agent = driver.agent
        self._bulletin = driver.bulletin
        self._links = links
        self._scenario = scenario

    async def Submit(self, request: pb.SubmitRequest, context: Call) -> pb.SubmitResponse:
        async with self._taking_requests(context) as inbox:
            (submission,) = self._submit(inbox, request.run, [request.request])
            entry = (await inbox.take())[-1]
        if not submission.repeats(entry.submission):
            await context.abort(
                Code.ALREADY_EXISTS, f"the id {submission.request.id!r} belongs to another request"
            )
        return pb.SubmitResponse(decision=codec.encode_decision(entry.decision))

    async def SubmitStream(self, _: object, context: Call) -> None:  # type: ignore[override]
        questions = _Questions()

        async def read() -> None:
            while (batch := await context.read()) is not grpc.aio.EOF:
                questions.add(self._submit(inbox, batch.run, batch.requests))
            questions.closed = True
            inbox.stir()
            await forever()

        async def write() -> None:
            while questions.outstanding:
                for batch in batches(questions.answers(await inbox.take())):
                    await context.write(pb.SubmitStreamResponse(answers=batch))
                await self._driver.rest()

        async with self._taking_requests(context) as inbox:
            await race(read(), write())

    async def Release(self, request: pb.ReleaseRequest, context: Call) -> pb.ReleaseResponse:
        key, settings = RequestKey(request.run, request.id), self._scenario.protocol
        async with _refusing_bad_input(context):
            codec.decode_run(request.run)
            check_id("id", request.id)
        with self._bulletin.inbox() as inbox:
            # Asked again and again, since the word to the keeper may be lost.
            while True:
                if not self._agent.knows(key):
                    await context.abort(
                        Code.NOT_FOUND, f"{self._agent.satellite} knows no request {key.id!r}"
                    )
                self._bulletin.follow(inbox, key)
                self._driver.push(ReleaseAsked(key))
                with suppress(TimeoutError):
                    entry = (await asyncio.wait_for(inbox.take(), settings.reply_timeout_s))[-1]
                    if not entry.decision.running:
                        return pb.ReleaseResponse(decision=codec.encode_decision(entry.decision))

    async def LookUp(self, request: pb.LookUpRequest, context: Call) -> AsyncIterator[pb.LookUpResponse]:
        found = [
            entry
            for key, entry in self._agent.entries.items()
            if not (request.HasField("run") and request.run != key.run)
            and not (request.HasField("id") and request.id != key.id)
        ]
        for batch in batches(map(_report, found)):
            yield pb.LookUpResponse(reports=batch)

    async def Watch(self, request: pb.WatchRequest, context: Call) -> AsyncIterator[pb.WatchResponse]:
        def ours_to_report(entry: Entry) -> bool:
            reporter = entry.claim.keeper if entry.claim else entry.decision.agent
            in_run = not request.HasField("run") or request.run == entry.submission.run
            return in_run and reporter == self._agent.satellite

        with self._bulletin.inbox(ours_to_report) as inbox:
            yield pb.WatchResponse()
            while not inbox.overflowed:
                for batch in batches(map(_report, await inbox.take())):
                    yield pb.WatchResponse(reports=batch)
        await context.abort(Code.RESOURCE_EXHAUSTED, "the watcher has fallen too far behind")

    async def GetStatus(self, request: pb.GetStatusRequest, context: Call) -> pb.GetStatusResponse:
        return pb.GetStatusResponse(
            satellite=self._agent.satellite,
            ready=self._agent.ready,
            now_us=now().common_us,
            neighbours=sorted(self._agent.neighbours),
            used={codec.resource_name(r): used for r, used in self._agent.ledger.used.items()},
            messages_sent=self._links.messages_sent,
        )

    async def GetScenario(self, request: pb.GetScenarioRequest, context: Call) -> pb.GetScenarioResponse:
        return pb.GetScenarioResponse(toml=format_scenario(self._scenario))

    @asynccontextmanager
    async def _taking_requests(self, context: Call) -> AsyncIterator[Inbox]:
        if not self._agent.ready:
            await context.abort(Code.UNAVAILABLE, f"{self._agent.satellite} is still linking up")
        async with _refusing_bad_input(context):
            with self._bulletin.inbox() as inbox:
                yield inbox

    def _submit(self, inbox: Inbox, run: str, requests: Iterable[model_pb2.Request]) -> list[Submission]:
        """All of them or, if one is malformed, none."""
        run, instant = codec.decode_run(run), now()
        submissions = []
        for wire in requests:
            with located(f"request {wire.id!r:.60}"):
                submissions.append(Submission(run, codec.decode_request(wire, instant.common_us)))
                self._agent.check(submissions[-1], instant)
        for submission in submissions:
            self._bulletin.follow(inbox, submission.key)
        self._driver.push(*map(Submitted, submissions))
        return submissions


class _Questions:
    """What one stream has submitted, so that it hears of its own requests and not of their namesakes."""

    def __init__(self) -> None:
        self.closed = False
        self._unanswered: dict[RequestKey, list[Submission]] = {}
        self._running: set[RequestKey] = set()

    @property
    def outstanding(self) -> bool:
        return bool(self._unanswered) or not self.closed

    def add(self, submissions: Iterable[Submission]) -> None:
        for submission in submissions:
            self._unanswered.setdefault(submission.key, []).append(submission)

    def answers(self, entries: Iterable[Entry]) -> list[pb.Answer]:
        answers = []
        for entry in entries:
            key = entry.submission.key
            asked = self._unanswered.pop(key, [])
            namesakes = sum(not submission.repeats(entry.submission) for submission in asked)
            answers += [pb.Answer(run=key.run, taken_id=key.id)] * namesakes
            if len(asked) > namesakes or (key in self._running and not entry.decision.running):
                answers.append(pb.Answer(run=key.run, decision=codec.encode_decision(entry.decision)))
                (self._running.add if entry.decision.running else self._running.discard)(key)
        return answers


@asynccontextmanager
async def _refusing_bad_input(context: Call) -> AsyncIterator[None]:
    try:
        yield
    except InputError as error:
        await context.abort(Code.INVALID_ARGUMENT, str(error)[:500])


def _report(entry: Entry) -> pb.Report:
    request, decision = codec.encode_request(entry.submission.request), codec.encode_decision(entry.decision)
    return pb.Report(run=entry.submission.run, request=request, decision=decision)
