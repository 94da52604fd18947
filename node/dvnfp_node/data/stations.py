"""What a daemon knows of the data that passes it: what may pass, and how long each crossing takes."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from dvnfp.formats.names import CLOUD, spoken
from dvnfp.model.itinerary import Action, Step
from dvnfp.model.request import Request
from dvnfp.model.resources import Kind
from dvnfp.model.timeline import Timeline
from dvnfp.protocol.entry import Claim
from dvnfp_node.data.errors import Interrupted, Undeliverable
from dvnfp_node.data.neighbours import Neighbours
from dvnfp_node.data.parcel import common_us
from dvnfp_proto.peer_encoder import encode_claim
from dvnfp_proto.v1 import data_pb2 as pb

if TYPE_CHECKING:
    from dvnfp.protocol.agent import Agent  # the cloud does not load it

_ASK_S = 1  # for a gateway's answer from memory

Holdings = dict[Claim, "pb.Holding.ValueType"]


class Station:
    """The cloud's station, and the base of a satellite's.

    The cloud holds nothing, and so takes whatever a gateway passes it.
    """

    daemon = CLOUD

    def __init__(self, timeline: Timeline, neighbours: Neighbours) -> None:
        self.timeline = timeline
        self.neighbours = neighbours

    async def holdings(self, gateways: Mapping[Claim, str]) -> Holdings:
        """Whether each of these claims, which have VNFs here, is still held.

        `gateways` has the daemon that each came from. A claim that gets no answer is left out.
        """

        async def ask(gateway: str, claims: list[Claim]) -> None:
            with suppress(Undeliverable), self.neighbours.calling(gateway) as stub:
                answer = await stub.Holds(pb.HoldsRequest(claims=map(encode_claim, claims)), timeout=_ASK_S)
                holdings.update(zip(claims, answer.holdings, strict=False))

        holdings, asked = Holdings(), defaultdict[str, list[Claim]](list)
        for claim, gateway in gateways.items():
            asked[gateway].append(claim)
        await asyncio.gather(*(ask(*question) for question in asked.items()))
        return holdings

    def check_held(self, claim: Claim, step: Step) -> None:
        pass

    def check_link(self, step: Step) -> None:
        pass

    def check_neighbour(self, daemon: str) -> None:
        """Raise `Interrupted` unless this daemon has a working link to that one, as far as it knows."""
        if not any(daemon in gateways for gateways in self.timeline.frame.gateways.values()):
            raise Interrupted(f"{daemon} is no gateway")

    def delay_us(self, request: Request, step: Step) -> int:
        """The delay of a crossing that ends here. Raises `Interrupted` if its ends are out of view."""
        now_us = common_us()
        topology = self.timeline.topology(now_us)
        if step.changes_hands:
            gateway, site = (step.start, step.end) if step.in_cloud else (step.end, step.start)
            if hop := topology.gateways.get(site, {}).get(gateway):
                return hop.delay_us
            raise Interrupted(f"{gateway} is out of view of {site}")
        here = self.timeline.located(request, now_us)
        end, covering, delays_us = (
            ("source", here.source, here.uplinks_us)
            if step.action is Action.UPLINK
            else ("destination", here.destination, here.downlinks_us)
        )
        if step.end not in covering:
            raise Interrupted(f"{step.end} is out of view of the {end}")
        return delays_us[covering.index(step.end)] if delays_us else topology.access_delay_us


class SatelliteStation(Station):
    def __init__(self, agent: "Agent", neighbours: Neighbours) -> None:
        super().__init__(agent.view.timeline, neighbours)
        self.daemon = agent.satellite
        self._agent = agent

    async def holdings(self, gateways: Mapping[Claim, str]) -> Holdings:
        reservations = self._agent.ledger.reservations
        holdings = {c: pb.HOLDING_HELD if c in reservations else pb.HOLDING_GONE for c in gateways}
        gone = {claim.key: claim for claim in gateways if claim not in reservations}
        for other, reservation in reservations.items() if gone else ():
            if other.key in gone and any(n for r, n in reservation.usage.items() if r.kind is not Kind.LINK):
                holdings[gone[other.key]] = pb.HOLDING_REPLACED
        return holdings

    def check_held(self, claim: Claim, step: Step) -> None:
        """Raise `Interrupted` if this satellite owns what the step uses, and does not hold the claim.

        Data uses nothing that its owner has not set aside for it.
        """
        owner = self.daemon
        if step.action is Action.LINK:
            owner = self.timeline.frame.hops[step.start][step.end].resource.owner
        elif step.action is Action.DOWNLINK:
            return
        if owner == self.daemon and claim not in self._agent.ledger.reservations:
            raise Interrupted(f"the placement ended or moved before the payload had passed {self.daemon}")

    def check_link(self, step: Step) -> None:
        peer, agent = step.end if step.start == self.daemon else step.start, self._agent
        is_link = step.action is Action.LINK
        is_down = peer not in agent.neighbours if is_link else peer in agent.record.lost_sites
        if step.changes_hands and is_down:
            raise Interrupted(f"the link from {step.start} to {step.end} is down")

    def check_neighbour(self, daemon: str) -> None:
        sites = {site for site, gateways in self.timeline.frame.gateways.items() if self.daemon in gateways}
        if not (
            sites - {*self._agent.record.lost_sites} if daemon == CLOUD else daemon in self._agent.neighbours
        ):
            raise Interrupted(f"the link from {self.daemon} to {spoken(daemon)} is down")

    def delay_us(self, request: Request, step: Step) -> int:
        if step.action is Action.LINK:
            return self._agent.view.delay_us(step.start)
        return super().delay_us(request, step)
