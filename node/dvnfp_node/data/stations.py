"""Where a courier works: what may pass there, and how long each crossing takes."""

import time
from typing import TYPE_CHECKING

from dvnfp.formats.names import CLOUD
from dvnfp.model.itinerary import Action, Step
from dvnfp.model.request import Request
from dvnfp.model.timeline import Timeline
from dvnfp.protocol.entry import Claim

if TYPE_CHECKING:
    from dvnfp.protocol.agent import Agent  # the cloud does not load it


class Undeliverable(Exception):
    """Why one payload goes no further, in a line for its sender."""


def common_us() -> int:
    return time.time_ns() // 1000


class Station:
    """The cloud's. It holds nothing, and so takes whatever a gateway passes it."""

    daemon = CLOUD

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline

    def check_held(self, claim: Claim, step: Step) -> None:
        pass

    def check_link(self, step: Step) -> None:
        pass

    def delay_us(self, request: Request, step: Step) -> int:
        """Of a crossing that ends here."""
        now_us = common_us()
        topology = self.timeline.topology(now_us)
        if step.changes_hands:
            gateway, site = (step.start, step.end) if step.in_cloud else (step.end, step.start)
            if hop := topology.gateways.get(site, {}).get(gateway):
                return hop.delay_us
            raise Undeliverable(f"{gateway} is out of view of {site}")
        here = self.timeline.located(request, now_us)
        end, covering, delays_us = (
            ("source", here.source, here.uplinks_us)
            if step.action is Action.UPLINK
            else ("destination", here.destination, here.downlinks_us)
        )
        if step.end not in covering:
            raise Undeliverable(f"{step.end} is out of view of the {end}")
        return delays_us[covering.index(step.end)] if delays_us else topology.access_delay_us


class SatelliteStation(Station):
    def __init__(self, agent: "Agent") -> None:
        super().__init__(agent.view.timeline)
        self.daemon = agent.satellite
        self._agent = agent

    def check_held(self, claim: Claim, step: Step) -> None:
        """Data uses nothing that its owner has not set aside for it."""
        owner = self.daemon
        if step.action is Action.LINK:
            owner = self.timeline.frame.hops[step.start][step.end].resource.owner
        elif step.action is Action.DOWNLINK:
            return
        if owner == self.daemon and claim not in self._agent.ledger.reservations:
            raise Undeliverable(f"the placement ended or moved before the payload had passed {self.daemon}")

    def check_link(self, step: Step) -> None:
        peer, agent = step.end if step.start == self.daemon else step.start, self._agent
        is_link = step.action is Action.LINK
        is_down = peer not in agent.neighbours if is_link else peer in agent.record.lost_sites
        if step.changes_hands and is_down:
            raise Undeliverable(f"the link from {step.start} to {step.end} is down")

    def delay_us(self, request: Request, step: Step) -> int:
        if step.action is Action.LINK:
            return self._agent.view.delay_us(step.start)
        return super().delay_us(request, step)
