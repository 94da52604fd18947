"""The calls that clients make: client.proto."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from itertools import islice
from typing import Any

import grpc

from dvnfp.errors import InputError, located
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.limits import MAX_EARLY_S, MAX_ID_LENGTH, MAX_LATE_S
from dvnfp.model.request import Request
from dvnfp.model.units import check_id, s_to_us
from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.events import DrainAsked, Pulse, PulseAsked, ReleaseAsked, Submitted
from dvnfp.protocol.versions import WIRE_VERSION
from dvnfp.scenario import Scenario
from dvnfp_node.agent.backlog import Backlog
from dvnfp_node.agent.bulletin import Caller, Refused, Taken
from dvnfp_node.agent.cloud_watch import CloudWatch
from dvnfp_node.agent.driver import Driver, now
from dvnfp_node.agent.links import Links
from dvnfp_node.runtime.gate import Call, Gate
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_node.vnfs.catalog import Catalog, name_of
from dvnfp_proto import model_codec as codec
from dvnfp_proto.pulse_codec import encode_pulse
from dvnfp_proto.transport import batches, in_parts
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import client_pb2_grpc, model_pb2

Code = grpc.StatusCode

_MOST_WARNINGS = 10  # for one batch; each costs a search for a like name


class AgentService(client_pb2_grpc.AgentServiceServicer):
    def __init__(
        self,
        driver: Driver,
        links: Links,
        cloud: CloudWatch,
        catalog: Catalog,
        scenario: Scenario,
        gate: Gate,
        *,
        faults_enabled: bool,
    ) -> None:
        self._faults_enabled = faults_enabled
        self._driver = driver
        self._agent = driver.agent
        self._bulletin = driver.bulletin
        self._links = links
        self._cloud = cloud
        self._catalog = catalog
        self._scenario = scenario
        self._scenario_texts: dict[bool, asyncio.Future[str]] = {}
        self._gate = gate

    async def Submit(self, request: pb.SubmitRequest, context: Call) -> pb.SubmitResponse:
        async with self._taking_requests(context, pulsed=False) as caller:
            warnings = self._submit(caller, request.run, [request.request])
            answer = (await caller.take())[-1]
        if isinstance(answer, Taken):
            await context.abort(Code.ALREADY_EXISTS, f"the id {answer.key.id!r} belongs to another request")
        if not isinstance(answer, Entry):
            refusal = f"{self._agent.satellite} is overloaded; ask another covering satellite, or later"
            await context.abort(Code.RESOURCE_EXHAUSTED, refusal)
        return pb.SubmitResponse(decision=codec.encode_decision(answer.decision), warnings=warnings)

    async def SubmitStream(self, _: object, context: Call) -> None:  # type: ignore[override]
        closed, warnings, warned = False, set[str](), set[str]()

        async def read() -> None:
            nonlocal closed
            self._driver.push(PulseAsked())
            while (batch := await context.read()) is not grpc.aio.EOF:
                warnings.update(self._submit(caller, batch.run, batch.requests))
                await self._driver.room()
            closed = True
            caller.put()
            await forever()

        async def write() -> None:
            done = False
            while not done:
                news = await caller.take()
                done = closed and not caller.unanswered
                for response in _responses(news):
                    if len(warned) < len(warnings):
                        response.warnings.extend(sorted(warnings - warned))
                        warned.update(warnings)
                    await context.write(response)

        async with self._taking_requests(context, pulsed=True) as caller:
            # An abort that meets a half-sent first write would send these again, and never end the call.
            await context.send_initial_metadata(())
            await race(read(), write(), caller.overflowed.wait())
            await _refuse_if_behind(caller, context)

    async def Release(self, request: pb.ReleaseRequest, context: Call) -> pb.ReleaseResponse:
        key = RequestKey(request.run, request.id)
        async with self._gate.for_clients(context):
            codec.decode_run(request.run)
            check_id("id", request.id)
        with self._bulletin.release_of(key) as freed:
            self._driver.push(ReleaseAsked(key))
            await freed.wait()
        if key not in self._agent.entries:
            await context.abort(Code.NOT_FOUND, f"{self._agent.satellite} knows no request {key.id!r}")
        return pb.ReleaseResponse(decision=codec.encode_decision(self._agent.entries[key].decision))

    async def LookUp(self, request: pb.LookUpRequest, context: Call) -> AsyncIterator[pb.LookUpResponse]:
        async with self._gate.for_clients(context):
            entries, in_run = self._agent.entries, _in_run(request)
            if request.HasField("run") and request.HasField("id"):  # as the ends of a stream ask all the time
                keys = [key for key in [RequestKey(request.run, request.id)] if key in entries]
            else:
                keys = [key for key in entries if not request.HasField("id") or request.id == key.id]
            found = [entry for key in keys if in_run(entry := entries[key])]
        for batch in batches(map(_report, found)):
            yield pb.LookUpResponse(reports=batch)

    async def Watch(self, request: pb.WatchRequest, context: Call) -> None:  # type: ignore[override]
        async def write() -> None:
            await context.write(pb.WatchResponse())
            while True:
                for batch in batches(map(_report, filter(_in_run(request), await watcher.take()))):
                    await context.write(pb.WatchResponse(reports=batch))

        async with self._gate.for_clients(context):
            with self._bulletin.watcher() as watcher:
                await race(write(), watcher.overflowed.wait())
                await _refuse_if_behind(watcher, context)

    async def Drain(self, request: pb.DrainRequest, context: Call) -> pb.DrainResponse:
        async with self._gate.for_clients(context):
            await self._driver.drain(DrainAsked(undo=request.undo))
            return pb.DrainResponse()

    async def GetStatus(self, request: pb.GetStatusRequest, context: Call) -> pb.GetStatusResponse:
        async with self._gate.for_clients(context):
            return pb.GetStatusResponse(
                satellite=self._agent.satellite,
                ready=self._agent.ready,
                now_us=now().common_us,
                neighbours=self._agent.neighbours,
                used={codec.resource_name(r): used for r, used in self._agent.ledger.used.items()},
                messages_sent=self._links.messages_sent,
                terms=map(codec.encode_terms, self._agent.record.terms),
                faults_enabled=self._faults_enabled,
                bytes_sent=self._links.bytes_sent,
                draining=self._agent.record.draining,
                pulse=encode_pulse(self._agent.pulse(now())),
                link_troubles=self._links.troubles(),
                cloud_trouble=self._cloud.trouble,
                messages_dropped=self._links.messages_dropped,
                wire_version=WIRE_VERSION,
                enforcement=pb.Enforcement(
                    mechanism=self._catalog.mechanism,
                    cpu_scale=self._catalog.cpu_scale,
                    covers_functions=self._catalog.code.limit_functions,
                ),
                charge=self._agent.charge(now()),
                planner_counts=self._agent.situation.counts,
                replans=self._agent.participant.replan_every_us is not None,
            )

    async def GetScenario(self, request: pb.GetScenarioRequest, context: Call) -> pb.GetScenarioResponse:
        async with self._gate.for_clients(context):
            # Once, and beside the event loop: a large one takes longer than a heartbeat may be late.
            if (is_released := not request.wire_version) not in self._scenario_texts:
                self._scenario_texts[is_released] = asyncio.ensure_future(
                    asyncio.to_thread(format_scenario, self._scenario, for_released=is_released)
                )
            return pb.GetScenarioResponse(toml=await asyncio.shield(self._scenario_texts[is_released]))

    @asynccontextmanager
    async def _taking_requests(self, context: Call, *, pulsed: bool) -> AsyncIterator[Caller]:
        async with self._gate.for_clients(context):
            if not self._agent.ready:
                waiting = self._agent.quarantine.has_forgotten and not self._agent.quarantine.lifted
                what = "waiting out a lease, having lost its store" if waiting else "still linking up"
                await context.abort(Code.UNAVAILABLE, f"{self._agent.satellite} is {what}")
            with self._bulletin.caller(pulsed=pulsed) as caller:
                yield caller

    def _submit(self, caller: Caller, run: str, requests: Iterable[model_pb2.Request]) -> list[str]:
        """None of them if one is malformed. Those that there is no room for are refused unread.

        Returns warnings of the functions that they name, and that this satellite lacks.
        """
        run, instant, agent = codec.decode_run(run), now(), self._agent
        room = agent.room(instant) - len(self._driver.submitted)
        submissions, refused, taken = list[Submission](), list[Refused](), set[RequestKey]()
        for wire in requests:
            key = RequestKey(run, wire.id)
            if not (key in taken or key in self._driver.submitted or agent.knows(key)):
                if len(taken) >= room and len(key.id) <= MAX_ID_LENGTH:
                    refused.append(Refused(key))
                    continue
                taken.add(key)
            with located(f"request {wire.id!r:.60}"):
                submissions.append(Submission(run, codec.decode_request(wire, instant.common_us)))
                self._check(submissions[-1].request, instant.common_us)
        for submission in submissions:
            self._bulletin.follow(caller, submission)
        if refused:
            self._driver.count_refusals(len(refused))
            caller.put(*refused)
        if submissions or not refused:
            self._driver.push(*map(Submitted, submissions) if submissions else [PulseAsked()])
        vnfs = (vnf for submission in submissions for vnf in submission.request.vnfs if vnf.function)
        unknown = {name_of(vnf): vnf for vnf in vnfs if self._catalog.kind_of(vnf) is None}
        return [
            f"there is no function {name!r:.60}, so data will fail at its VNF{self._catalog.hint_for(vnf)}"
            for name, vnf in islice(unknown.items(), _MOST_WARNINGS)
        ]

    def _check(self, request: Request, now_us: int) -> None:
        """That it is this satellite's to decide, and now."""
        satellite, timeline = self._agent.satellite, self._agent.view.timeline
        request.check_coverage(timeline.frame)
        if request.total.resources and not self._agent.view.all_are_new:
            raise InputError(
                "vnfs: a daemon of an earlier release would drop their resources; upgrade all first"
            )
        if (early_s := (request.arrival_us - now_us) / 1e6) > MAX_EARLY_S:
            raise InputError(
                f"it arrives {early_s:.1f} s from now, by this satellite's clock; submit it then"
            )
        covering = timeline.covering(request, now_us - s_to_us(MAX_LATE_S), now_us + s_to_us(MAX_EARLY_S))
        if covering and satellite not in covering:
            cause = "it is out of view of" if request.source_point else "it does not list"
            raise InputError(f"source: {cause} {satellite!r}; submit to a satellite that covers it")


async def _refuse_if_behind(backlog: Backlog[Any], context: Call) -> None:
    if backlog.overflowed.is_set():
        await context.abort(Code.RESOURCE_EXHAUSTED, "the client has fallen too far behind in reading")


def _responses(news: Iterable[Entry | Taken | Refused | Pulse]) -> list[pb.SubmitStreamResponse]:
    """Only the latest pulse is sent, and last: it then claims less than the answers before it have told."""
    whole, pulse = pb.SubmitStreamResponse(), None
    add = whole.answers.add
    for item in news:
        match item:
            case Entry():
                codec.write_decision(add(run=item.submission.run).decision, item.decision)
            case Taken(key):
                add(run=key.run, taken_id=key.id)
            case Refused(key):
                add(run=key.run, refused_id=key.id)
            case Pulse():
                pulse = item
    responses = in_parts(whole, "answers")
    if pulse:
        responses[-1].pulse.CopyFrom(encode_pulse(pulse))
    return responses if pulse or whole.answers else []


def _in_run(request: pb.LookUpRequest | pb.WatchRequest) -> Callable[[Entry], bool]:
    return lambda entry: not request.HasField("run") or request.run == entry.submission.run


def _report(entry: Entry) -> pb.Report:
    request, decision = codec.encode_request(entry.submission.request), codec.encode_decision(entry.decision)
    return pb.Report(run=entry.submission.run, request=request, decision=decision)
