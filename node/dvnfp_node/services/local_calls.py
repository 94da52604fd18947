"""What this satellite does about a client's call by itself, whether or not another has passed it on."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

import grpc

from dvnfp.errors import InputError, located
from dvnfp.limits import MAX_EARLY_S, MAX_ID_LENGTH, MAX_LATE_S
from dvnfp.model.request import Request
from dvnfp.model.units import s_to_us
from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.events import PulseAsked, ReleaseAsked, Submitted
from dvnfp.scenario import Scenario
from dvnfp_node.agent.driver import Driver, now
from dvnfp_node.agent.subscriptions import Caller, Refused, Taken
from dvnfp_node.runtime.authorizer import CallFailed
from dvnfp_node.services.watches import Watches, is_in_run, report_of
from dvnfp_node.vnfs.catalog import Catalog, name_of
from dvnfp_proto import model_codec as codec
from dvnfp_proto.transport import batches
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import model_pb2
from dvnfp_proto.v1.forward_pb2 import ForwardedCall, ForwardedReply, PageRequest

Code = grpc.StatusCode

_MOST_WARNINGS = 10  # for one batch; each costs a search for a like name
_PAGE = 1000  # reports; encoding more at once would hold up the agent


class LocalCalls:
    """Carries out clients' calls at this satellite. Its methods raise `CallFailed` or `InputError`."""

    def __init__(self, driver: Driver, catalog: Catalog, scenario: Scenario) -> None:
        self._driver, self._agent, self._subscriptions = driver, driver.agent, driver.subscriptions
        self._catalog = catalog
        self._watches = Watches(driver.subscriptions, scenario.protocol)

    async def answer(self, call: ForwardedCall) -> ForwardedReply:
        match call.WhichOneof("call"):
            case "submit":
                return ForwardedReply(decided=await self.submit(call.submit))
            case "release":
                decision = await self.release(RequestKey(call.release.run, call.release.id))
                return ForwardedReply(decided=pb.SubmitResponse(decision=decision))
            case "page":
                return self._page(call.page)
            case "news":
                return ForwardedReply(reports=await self._watches.news(call.news))
        raise CallFailed(Code.UNIMPLEMENTED, "that call is unknown to its release")

    async def submit(self, request: pb.SubmitRequest) -> pb.SubmitResponse:
        with self.caller(pulsed=False) as caller:
            warnings = self.take_on(caller, request.run, [request.request])
            answer = (await caller.take())[-1]
        if isinstance(answer, Taken):
            raise CallFailed(Code.ALREADY_EXISTS, f"the id {answer.key.id!r} belongs to another request")
        if not isinstance(answer, Entry):
            refusal = f"{self._agent.satellite} is overloaded; ask another covering satellite, or later"
            raise CallFailed(Code.RESOURCE_EXHAUSTED, refusal)
        return pb.SubmitResponse(decision=codec.encode_decision(answer.decision), warnings=warnings)

    def entries(self, request: pb.LookUpRequest) -> list[Entry]:
        entries = self._agent.entries
        if request.HasField("run") and request.HasField("id"):  # as the ends of a stream ask all the time
            keys = [key for key in [RequestKey(request.run, request.id)] if key in entries]
        else:
            keys = [key for key in entries if not request.HasField("id") or request.id == key.id]
        return [entries[key] for key in keys if is_in_run(request, key)]

    def covers(self, request: Request, now_us: int) -> bool:
        """Whether this satellite covers the request's source; or none does, so that any may say so."""
        from_us, until_us = now_us - s_to_us(MAX_LATE_S), now_us + s_to_us(MAX_EARLY_S)
        covering = self._agent.view.timeline.covering(request, from_us, until_us)
        return not covering or self._agent.satellite in covering

    @contextmanager
    def caller(self, *, pulsed: bool) -> Iterator[Caller]:
        if not self._agent.ready:
            waiting = self._agent.quarantine.has_forgotten and not self._agent.quarantine.lifted
            what = "waiting out a lease, having lost its store" if waiting else "still linking up"
            raise CallFailed(Code.UNAVAILABLE, f"{self._agent.satellite} is {what}")
        with self._subscriptions.caller(pulsed=pulsed) as caller:
            yield caller

    def take_on(self, caller: Caller, run: str, requests: Iterable[model_pb2.Request]) -> list[str]:
        """Give the agent these requests, and have `caller` hear their answers.

        None is taken if one is malformed. Those that there is no room for are refused unread. Returns
        warnings of the functions that they name, and that this satellite lacks.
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
            self._subscriptions.follow(caller, submission)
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
        """Raise `InputError` unless the request is this satellite's to decide, and now."""
        request.check_coverage(self._agent.view.timeline.frame)
        if request.total.resources and not self._agent.view.all_are_new:
            raise InputError(
                "vnfs: a daemon of an earlier release would drop their resources; upgrade all first"
            )
        if (early_s := (request.arrival_us - now_us) / 1e6) > MAX_EARLY_S:
            raise InputError(
                f"it arrives {early_s:.1f} s from now, by this satellite's clock; submit it then"
            )
        if not self.covers(request, now_us):
            cause = "it is out of view of" if request.source_point else "it does not list"
            raise InputError(
                f"source: {cause} {self._agent.satellite!r}; submit to a satellite that covers it"
            )

    async def release(self, key: RequestKey) -> model_pb2.Decision:
        with self._subscriptions.release_of(key) as freed:
            self._driver.push(ReleaseAsked(key))
            await freed.wait()
        if key not in self._agent.entries:
            raise CallFailed(Code.NOT_FOUND, f"{self._agent.satellite} knows no request {key.id!r}")
        return codec.encode_decision(self._agent.entries[key].decision)

    def _page(self, request: PageRequest) -> ForwardedReply:
        after = request.after_run, request.after_id
        left = sorted([e for e in self.entries(request.look_up) if e.key > after], key=lambda e: e.key)
        reports = next(batches(map(report_of, left[:_PAGE])), [])
        return ForwardedReply(reports=reports, has_more=len(reports) < len(left))
