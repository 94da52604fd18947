"""Which topology holds when, and who covers a request then. This one stands still; `Motion` moves.

Where a method takes two times, its answer holds throughout, from the first to the second inclusive.
"""

from collections.abc import Iterable
from typing import NamedTuple

from dvnfp.model.battery import Battery, Charge
from dvnfp.model.power import Daylight
from dvnfp.model.request import Request
from dvnfp.model.topology import Pairs, Topology


class Position(NamedTuple):
    """Of a satellite: the point beneath it, and its height above that."""

    lat_deg: float
    lon_deg: float
    altitude_km: float


class Timeline:
    stay_us = 0
    longest_gap_us = 0  # in coverage, that a placement waits out
    handover_margin_us: int | None = None  # of delay, that leaving VNFs where they are may cost; None: any

    def __init__(self, frame: Topology) -> None:
        self.frame = frame  # every link that ever exists: what ledgers and records are laid out by

    def position(self, satellite: str, at_us: int) -> Position | None:
        """At that very time, and not at the start of its step. None if it has no orbit, or has decayed."""
        return None

    def daylight(self, satellite: str) -> Daylight:
        return Daylight()

    def battery(self, satellite: str, charge: Charge | None = None) -> Battery | None:
        """A new account of its battery, if it has one."""
        powered = self.frame.powered.get(satellite)
        return Battery(powered, self.daylight(satellite), charge) if powered else None

    def next_step_us(self, at_us: int) -> int | None:
        """When the topology next changes."""
        return None

    def next_turn_us(self, at_us: int, leads_us: Iterable[int]) -> int | None:
        """When it is next one of these lengths of time until the topology changes."""
        turns_us = [
            us - lead_us for lead_us in leads_us if (us := self.next_step_us(at_us + lead_us)) is not None
        ]
        return min(turns_us, default=None)

    def periods(self, from_us: int, until_us: int) -> list[tuple[int, int]]:
        """The first and last instant of each period that these times touch. A period has one registrar."""
        return [(0, 0)]

    def topology(self, from_us: int, until_us: int | None = None) -> Topology:
        """The links that exist, each at its longest."""
        return self.frame

    def interrupted(self, from_us: int, until_us: int | None = None) -> Pairs:
        """The frame's links that do not exist throughout. This costs far less than a topology."""
        return Pairs()

    def absent(self, from_us: int, until_us: int) -> Pairs:
        """Those of them that exist at none of these times."""
        return Pairs()

    def delay_us(self, a: str, b: str, at_us: int) -> int:
        """Of one of the frame's links, whether it exists then or not."""
        return self.frame.hops[a][b].delay_us

    def cloud_delay_us(self, gateway: str, site: str, at_us: int) -> int | None:
        """None if the satellite is no gateway to that site then."""
        hop = self.frame.gateways[site].get(gateway)
        return None if hop is None else hop.delay_us

    def located(self, request: Request, from_us: int, until_us: int | None = None) -> Request:
        """With the satellites that cover them, and their longest access delays, in place of its points."""
        return request

    def covering(self, request: Request, from_us: int, until_us: int | None = None) -> tuple[str, ...]:
        """Those that cover its source at any of these times. In a gap, the nearest one stands in."""
        return request.source
