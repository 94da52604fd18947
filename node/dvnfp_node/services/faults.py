"""The calls that break a daemon, or break and change its links: client.proto."""

import asyncio
import logging
import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import grpc

from dvnfp.errors import InputError
from dvnfp.faults import DELAY_IS_GEOMETRY
from dvnfp.model.topology import Terms
from dvnfp.protocol.events import ChangeAsked, ForgetAsked
from dvnfp_node.agent.cloud_watch import CloudWatch
from dvnfp_node.agent.driver import Driver
from dvnfp_node.agent.links import Links
from dvnfp_node.runtime.authorizer import Authorizer, Call, CallFailed
from dvnfp_node.runtime.configuration import Configuration
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import client_pb2_grpc

log = logging.getLogger(__name__)

_LONGEST_DOWN_US = 3_600_000_000
_TO_ANSWER_S = 0.1


class FaultService(client_pb2_grpc.FaultServiceServicer):
    def __init__(
        self,
        driver: Driver,
        links: Links,
        cloud: CloudWatch,
        configuration: Configuration,
        authorizer: Authorizer,
    ) -> None:
        self._driver = driver
        self._satellite = driver.agent.satellite
        self._links = links
        self._cloud = cloud
        self._hops = configuration.scenario.topology.hops[self._satellite]
        self._authorizer = authorizer
        self._enabled = configuration.faults_enabled
        self._supervised = configuration.cluster is None
        self._shares_process = configuration.shares_process

    async def CutLink(self, request: pb.CutLinkRequest, context: Call) -> pb.CutLinkResponse:
        if request.neighbour in self._cloud.sites and request.neighbour not in self._hops:
            async with self._permitted(context):
                self._cloud.set_cut(request.neighbour, cut=request.cut)
                return pb.CutLinkResponse()
        async with self._on_link(request.neighbour, context):
            log.info("asked to %s the link to %s", "cut" if request.cut else "mend", request.neighbour)
            self._links.set_cut(request.neighbour, cut=request.cut)
            if request.cut:
                await self._driver.until(lambda: request.neighbour not in self._driver.agent.neighbours)
            return pb.CutLinkResponse()

    async def ChangeLink(self, request: pb.ChangeLinkRequest, context: Call) -> pb.ChangeLinkResponse:
        neighbour, agent = request.neighbour, self._driver.agent

        def settled() -> list[Terms]:
            terms = [t for t in agent.record.terms if t.peer == neighbour and t.since_us > revision]
            return [t for t in terms if t.settled_us is not None]

        async with self._on_link(neighbour, context):
            if self._hops[neighbour].resource.owner != self._satellite:
                raise InputError(f"{neighbour!r} owns that link; ask there")
            if request.HasField("delay_us") and agent.view.topology.orbiting:
                raise InputError(DELAY_IS_GEOMETRY)
            bandwidth_kbps, delay_us = (
                codec.amount(field, getattr(request, field)) if request.HasField(field) else None
                for field in ("bandwidth_kbps", "delay_us")
            )
            revision = agent.record.revision
            self._driver.push(ChangeAsked(neighbour, bandwidth_kbps, delay_us))
            await self._driver.until(settled)
            (terms,) = settled()
            written = terms.bandwidth_kbps / 1000, terms.delay_us / 1000
            log.info("the link to %s now has %g Mbps and %g ms", neighbour, *written)
            return pb.ChangeLinkResponse(terms=codec.encode_terms(terms))

    async def Crash(self, request: pb.CrashRequest, context: Call) -> pb.CrashResponse:
        async with self._permitted(context):
            down_s = codec.amount("down_us", request.down_us, _LONGEST_DOWN_US) / 1e6
        if self._supervised:
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, "a launcher runs this daemon; ask that")
        if self._shares_process:
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, "other satellites share its process")
        log.warning("asked to crash, and to start again after %g s", down_s)
        # Like a kill, this runs no clean-up, closes every socket and keeps nothing but the store.
        command = [sys.executable, "-P", "-m", "dvnfp_node", f"--after-crash-s={down_s}"]
        command += [argument for argument in sys.argv[1:] if not argument.startswith("--after-crash-s=")]
        asyncio.get_running_loop().call_later(_TO_ANSWER_S, os.execv, sys.executable, command)
        return pb.CrashResponse()

    async def Forget(self, request: pb.ForgetRequest, context: Call) -> pb.ForgetResponse:
        async with self._permitted(context):
            await self._driver.carry_out(ForgetAsked())
            if self._driver.agent.entries or not self._driver.agent.idle:
                raise CallFailed(
                    grpc.StatusCode.FAILED_PRECONDITION, f"{self._satellite} has chains that are not over"
                )
            return pb.ForgetResponse()

    @asynccontextmanager
    async def _on_link(self, neighbour: str, context: Call) -> AsyncIterator[None]:
        async with self._permitted(context):
            if neighbour not in self._hops:
                raise InputError(f"{self._satellite!r} has no link to {neighbour!r:.60}")
            yield

    @asynccontextmanager
    async def _permitted(self, context: Call) -> AsyncIterator[None]:
        async with self._authorizer.for_clients(context):
            if not self._enabled:
                refusal = f"fault calls are off on {self._satellite}; start it with --enable-faults"
                await context.abort(grpc.StatusCode.PERMISSION_DENIED, refusal)
            yield
