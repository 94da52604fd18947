"""The calls that break and change links: client.proto."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import grpc

from dvnfp.errors import InputError
from dvnfp.faults import DELAY_IS_GEOMETRY
from dvnfp.model.topology import Terms, Topology
from dvnfp.protocol.events import ChangeAsked
from dvnfp_node.driver import Driver
from dvnfp_node.gate import Call, Gate
from dvnfp_node.links import Links
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import client_pb2_grpc

log = logging.getLogger(__name__)


class FaultService(client_pb2_grpc.FaultServiceServicer):
    def __init__(
        self, driver: Driver, links: Links, topology: Topology, gate: Gate, *, enabled: bool
    ) -> None:
        self._driver = driver
        self._satellite = driver.agent.satellite
        self._links = links
        self._hops = topology.hops[self._satellite]
        self._gate = gate
        self._enabled = enabled

    async def CutLink(self, request: pb.CutLinkRequest, context: Call) -> pb.CutLinkResponse:
        async with self._on_link(request.neighbour, context):
            log.info("asked to %s the link to %s", "cut" if request.cut else "mend", request.neighbour)
            self._links.set_cut(request.neighbour, cut=request.cut)
            if request.cut:
                await self._driver.until(
                    lambda: request.neighbour not in self._driver.agent.record.neighbours
                )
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

    @asynccontextmanager
    async def _on_link(self, neighbour: str, context: Call) -> AsyncIterator[None]:
        async with self._gate.for_clients(context):
            if not self._enabled:
                refusal = f"fault calls are off on {self._satellite}; start it with --enable-faults"
                await context.abort(grpc.StatusCode.PERMISSION_DENIED, refusal)
            if neighbour not in self._hops:
                raise InputError(f"{self._satellite!r} has no link to {neighbour!r:.60}")
            yield
