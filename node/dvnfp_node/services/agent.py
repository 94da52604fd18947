"""The calls that clients make: client.proto."""

import asyncio
from collections.abc import Iterable
from itertools import starmap
from typing import Any

import grpc

from dvnfp.errors import located
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.model.units import check_id
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.protocol.events import DrainAsked, Pulse, PulseAsked
from dvnfp.protocol.versions import WIRE_VERSION
from dvnfp.scenario import Scenario
from dvnfp_node.agent.backlog import Backlog
from dvnfp_node.agent.cloud_watch import CloudWatch
from dvnfp_node.agent.driver import Driver, now
from dvnfp_node.agent.forwarder import Forwarder
from dvnfp_node.agent.links import Links
from dvnfp_node.agent.subscriptions import Refused, Taken
from dvnfp_node.runtime.authorizer import Authorizer, Call, CallFailed
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_node.services.fan_out import FanOut
from dvnfp_node.services.local_calls import LocalCalls
from dvnfp_node.services.watches import FALLEN_BEHIND, is_in_run, report_of
from dvnfp_node.vnfs.catalog import Catalog
from dvnfp_proto import model_codec as codec
from dvnfp_proto.pulse_codec import encode_pulse
from dvnfp_proto.report_codec import encode_report
from dvnfp_proto.transport import batches, in_parts
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import client_pb2_grpc


class AgentService(client_pb2_grpc.AgentServiceServicer):
    def __init__(
        self,
        driver: Driver,
        links: Links,
        cloud: CloudWatch,
        catalog: Catalog,
        scenario: Scenario,
        authorizer: Authorizer,
        *,
        faults_enabled: bool,
    ) -> None:
        self._faults_enabled = faults_enabled
        self._driver = driver
        self._agent = driver.agent
        self._subscriptions = driver.subscriptions
        self._links = links
        self._cloud = cloud
        self._catalog = catalog
        self._scenario = scenario
        self._scenario_texts: dict[bool, asyncio.Future[str]] = {}
        self._authorizer = authorizer
        self._local = LocalCalls(driver, catalog, scenario)
        self._fan_out = FanOut(driver, Forwarder(driver, scenario, self._local.answer), scenario.protocol)

    async def Submit(self, request: pb.SubmitRequest, context: Call) -> pb.SubmitResponse:
        async with self._authorizer.for_clients(context):
            with located(f"request {request.request.id!r:.60}"):
                decoded = codec.decode_request(request.request, now_us := now().common_us)
                decoded.check_coverage(self._agent.view.timeline.frame)
            if self._local.covers(decoded, now_us):
                return await self._local.submit(request)
            return await self._fan_out.submit(request, decoded)

    async def SubmitStream(self, _: object, context: Call) -> None:  # type: ignore[override]
        closed, warnings, warned = False, set[str](), set[str]()

        async def read() -> None:
            nonlocal closed
            self._driver.push(PulseAsked())
            while (batch := await context.read()) is not grpc.aio.EOF:
                warnings.update(self._local.take_on(caller, batch.run, batch.requests))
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

        async with self._authorizer.for_clients(context):
            with self._local.caller(pulsed=True) as caller:
                # An abort that meets a half-sent first write would send these again, and never end the call.
                await context.send_initial_metadata(())
                await race(read(), write(), caller.overflowed.wait())
                _refuse_if_behind(caller)

    async def Release(self, request: pb.ReleaseRequest, context: Call) -> pb.ReleaseResponse:
        async with self._authorizer.for_clients(context):
            check_id("id", request.id)
            named = pb.LookUpRequest(run=codec.decode_run(request.run), id=request.id, scope=request.scope)
            if self._stays_here(named):
                return pb.ReleaseResponse(decision=await self._local.release(RequestKey(named.run, named.id)))
            return pb.ReleaseResponse(decision=await self._fan_out.release(request))

    async def LookUp(self, request: pb.LookUpRequest, context: Call) -> None:  # type: ignore[override]
        async with self._authorizer.for_clients(context):
            if self._stays_here(request):
                reports: Iterable[pb.Report]
                reports, unanswered = map(report_of, self._local.entries(request)), dict[str, str]()
            else:
                found, unanswered = await self._fan_out.look_up(request)
                reports = starmap(encode_report, ((r.run, r.request, r.decision) for r in found))
            for batch in batches(reports):
                await context.write(pb.LookUpResponse(reports=batch))
            if unanswered:
                await context.write(pb.LookUpResponse(unanswered=unanswered))

    async def Watch(self, request: pb.WatchRequest, context: Call) -> None:  # type: ignore[override]
        async def write() -> None:
            await context.write(pb.WatchResponse())
            while True:
                news = [entry for entry in await watcher.take() if is_in_run(request, entry.key)]
                for batch in batches(map(report_of, news)):
                    await context.write(pb.WatchResponse(reports=batch))

        async with self._authorizer.for_clients(context):
            if request.scope == pb.SCOPE_EVERYWHERE:
                await self._fan_out.watch(request, context.write)
            with self._subscriptions.watcher() as watcher:
                await race(write(), watcher.overflowed.wait())
                _refuse_if_behind(watcher)

    async def Drain(self, request: pb.DrainRequest, context: Call) -> pb.DrainResponse:
        async with self._authorizer.for_clients(context):
            await self._driver.drain(DrainAsked(undo=request.undo))
            return pb.DrainResponse()

    async def GetStatus(self, request: pb.GetStatusRequest, context: Call) -> pb.GetStatusResponse:
        async with self._authorizer.for_clients(context):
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
                steps=self._driver.steps,
                late_us=self._driver.late_us,
            )

    async def GetScenario(self, request: pb.GetScenarioRequest, context: Call) -> pb.GetScenarioResponse:
        async with self._authorizer.for_clients(context):
            # Format it once, and on a thread: a large scenario takes longer than a heartbeat may be late.
            if (is_released := not request.wire_version) not in self._scenario_texts:
                self._scenario_texts[is_released] = asyncio.ensure_future(
                    asyncio.to_thread(format_scenario, self._scenario, for_released=is_released)
                )
            return pb.GetScenarioResponse(toml=await asyncio.shield(self._scenario_texts[is_released]))

    def _stays_here(self, request: pb.LookUpRequest) -> bool:
        """Whether this satellite answers the call by itself, by the rules of `Scope` in client.proto.

        A satellite that knows a placed request speaks for all that it can reach.
        """
        if request.scope != pb.SCOPE_UNSPECIFIED or not request.HasField("id"):
            return request.scope != pb.SCOPE_EVERYWHERE
        return request.HasField("run") and any(not e.decision.over for e in self._local.entries(request))


def _refuse_if_behind(backlog: Backlog[Any]) -> None:
    if backlog.overflowed.is_set():
        raise CallFailed(grpc.StatusCode.RESOURCE_EXHAUSTED, FALLEN_BEHIND)


def _responses(news: Iterable[Entry | Taken | Refused | Pulse]) -> list[pb.SubmitStreamResponse]:
    """The responses that tell a caller its news.

    Only the latest pulse is sent, and last: it then claims less than the answers before it have told.
    """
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
