"""The Python client. It chooses which covering satellite to ask, and decides nothing else."""

import queue
import random
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

import grpc

from dvnfp.errors import InputError, located
from dvnfp.formats.scenario_file import parse_scenario
from dvnfp.model.decision import Decision, Reason
from dvnfp.model.request import Request
from dvnfp.model.units import check_id
from dvnfp.scenario import Scenario
from dvnfp_client.connections import QUICK_CALL_S, Connections
from dvnfp_client.errors import ClusterError, describe
from dvnfp_client.status import Status, assemble
from dvnfp_client.streams import Merger
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1.client_pb2_grpc import AgentServiceStub

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Report:
    """A request, and what has become of it so far."""

    run: str
    request: Request
    decision: Decision


class Client:
    """Times are Unix time. Ids belong to their `run`, and the empty one is for requests made by hand.

    Raises `InputError` for what is the caller's fault, and `ClusterError` if daemons do not answer.
    """

    def __init__(self, cluster_file: str | Path) -> None:
        self._connections = Connections(Path(cluster_file))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connections.close()

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that the daemons fly in."""
        connections = self._connections
        answers, _ = connections.poll()
        toml = self._ask_any(
            list(answers), lambda stub: stub.GetScenario(pb.GetScenarioRequest(), QUICK_CALL_S)
        ).toml
        with located(connections.cluster_file):
            scenario = parse_scenario(toml)
            scenario.topology.check_known("satellites", connections.members)
            if missing := [
                satellite for satellite in scenario.topology.ids if satellite not in connections.members
            ]:
                raise InputError(f"satellites: {missing[0]!r} is missing")
        return scenario

    def status(self) -> Status:
        return assemble(self.scenario.topology, self._connections.poll()[0])

    def submit(self, request: Request, *, run: str = "") -> Decision:
        """Place a request that arrives now. Submitting it again is safe, and gives the same decision."""
        request.check_coverage(self.scenario.topology)
        if not request.source:
            return unheard(request, Reason.UNCOVERED)
        wire = pb.SubmitRequest(run=codec.decode_run(run), request=codec.encode_request(request))
        wire.request.ClearField("arrival_us")
        agents = random.sample(request.source, len(request.source))
        return codec.decode_decision(
            self._ask_any(agents, lambda stub: stub.Submit(wire, patience_s(self.scenario))).decision
        )

    def release(self, request_id: str, *, run: str = "") -> Decision:
        """End a placement, and return once its resources are free. Releasing twice is harmless."""
        check_id("id", request_id)
        wire, timeout_s = (
            pb.ReleaseRequest(run=codec.decode_run(run), id=request_id),
            patience_s(self.scenario),
        )
        answers, failures = self._connections.poll()
        local = None
        for satellite in answers:
            try:
                reply = self._connections.stubs[satellite].Release(wire, timeout_s)
            except grpc.RpcError as error:
                if error.code() is not grpc.StatusCode.NOT_FOUND:
                    failures[satellite] = describe(error)
                continue
            if (decision := codec.decode_decision(reply.decision)).placement:
                return decision
            local = decision  # this satellite may have missed a placement that another knows of
        if failures:
            raise ClusterError(f"cannot release {request_id!r}: {_listed(failures)}")
        if local:
            return local
        raise InputError(f"no satellite knows a request {request_id!r}" + (f" in run {run!r}" if run else ""))

    def look_up(self, request_id: str | None = None, *, run: str | None = None) -> list[Report]:
        """What the satellites that answer remember of decided requests. None matches any id, or any run."""
        if request_id is not None:
            check_id("id", request_id)
        wire, found = (
            pb.LookUpRequest(run=run and codec.decode_run(run), id=request_id),
            dict[tuple[str, str], Report](),
        )
        for satellite in self._connections.poll()[0]:
            with suppress(grpc.RpcError):
                for response in self._connections.stubs[satellite].LookUp(wire, patience_s(self.scenario)):
                    for report in map(_report, response.reports):
                        # Covering satellites hear of an ending at slightly different times.
                        key = report.run, report.request.id
                        if key not in found or not report.decision.running:
                            found[key] = report
        return sorted(found.values(), key=lambda report: (report.request.arrival_us, report.request.id))

    @contextmanager
    def watch(self, *, run: str | None = None) -> Iterator[Iterator[Report]]:
        """Every decision and ending from when the block is entered, at the satellites that are up then."""
        with closing(Merger[pb.WatchResponse]()) as merger:
            for satellite in self._connections.poll()[0]:
                call = self._connections.stubs[satellite].Watch(pb.WatchRequest(run=run))
                with suppress(grpc.RpcError):
                    next(call)
                    merger.add(satellite, call)
            yield _watched(merger)

    def _ask_any(self, satellites: list[str], call: Callable[[AgentServiceStub], T]) -> T:
        failures = {}
        for satellite in satellites:
            try:
                return call(self._connections.stubs[satellite])
            except grpc.RpcError as error:
                if error.code() in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.ALREADY_EXISTS):
                    raise InputError(describe(error)) from None
                failures[satellite] = describe(error)
        raise ClusterError(f"no covering satellite answers: {_listed(failures)}")


def patience_s(scenario: Scenario) -> float:
    """How long a working agent can take to answer."""
    return scenario.protocol.decision_limit_s + 2 * scenario.protocol.reply_timeout_s


def unheard(request: Request, reason: Reason) -> Decision:
    """The record of a request that reached no agent."""
    return Decision(id=request.id, reason=reason)


def _watched(merger: Merger[pb.WatchResponse]) -> Generator[Report, None, None]:
    while merger.open:
        try:
            satellite, response = merger.take()
        except queue.Empty:
            continue
        if not isinstance(response, grpc.RpcError):
            yield from map(_report, response.reports)
        elif response.code() is grpc.StatusCode.RESOURCE_EXHAUSTED:
            raise ClusterError(f"{satellite}: {describe(response)}")
    raise ClusterError("every satellite has stopped answering")


def _report(wire: pb.Report) -> Report:
    return Report(
        run=wire.run,
        request=codec.decode_request(wire.request),
        decision=codec.decode_decision(wire.decision),
    )


def _listed(failures: dict[str, str]) -> str:
    return "; ".join(f"{satellite}: {cause}" for satellite, cause in list(failures.items())[:3])
