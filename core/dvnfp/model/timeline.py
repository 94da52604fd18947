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
    """Where a satellite is: the point on the ground beneath it, and its height above that."""

    lat_deg: float
    lon_deg: float
    altitude_km: float


class Timeline:
    stay_us = 0  # for which a plan is made to last, where one can
    longest_gap_us = 0  # in coverage, that a placement waits out
    handover_margin_us: int | None = None  # of delay, that leaving VNFs where they are may cost; None: any

    def __init__(self, frame: Topology) -> None:
        self.frame = frame  # every link that ever exists: what ledgers and records are laid out by

    def position(self, satellite: str, at_us: int) -> Position | None:
        """Where the satellite is at that very time, and not at the start of its step.

        None if it has no orbit, or has decayed.
        """
        return None

    def daylight(self, satellite: str) -> Daylight:
        return Daylight()

    def battery(self, satellite: str, charge: Charge | None = None) -> Battery | None:
        """A new account of the satellite's battery, starting from `charge`. None if it has no battery."""
        powered = self.frame.powered.get(satellite)
        return Battery(powered, self.daylight(satellite), charge) if powered else None

    def next_step_us(self, at_us: int) -> int | None:
        """When the topology next changes."""
        return None

    def next_turn_us(self, at_us: int, leads_us: Iterable[int]) -> int | None:
        """The next time that is one of `leads_us` before a change of topology. None if it never changes."""
        turns_us = [
            us - lead_us for lead_us in leads_us if (us := self.next_step_us(at_us + lead_us)) is not None
        ]
        return min(turns_us, default=None)

    def periods(self, from_us: int, until_us: int) -> list[tuple[int, int]]:
        """The first and last instant of each period that these times touch. A period has one registrar."""
        return [(0, 0)]

    def topology(self, from_us: int, until_us: int | None = None) -> Topology:
        """The topology of the links that exist throughout these times, each with its longest delay."""
        return self.frame

    def interrupted(self, from_us: int, until_us: int | None = None) -> Pairs:
        """The frame's links that do not exist throughout. This costs far less than a topology."""
        return Pairs()

    def absent(self, from_us: int, until_us: int) -> Pairs:
        """The frame's links that exist at no time from `from_us` to `until_us`."""
        return Pairs()

    def delay_us(self, a: str, b: str, at_us: int) -> int:
        """The delay of one of the frame's links at that time, whether the link exists then or not."""
        return self.frame.hops[a][b].delay_us

    def cloud_delay_us(self, gateway: str, site: str, at_us: int) -> int | None:
        """The delay between a gateway and a site at that time. None if it is no gateway to the site then."""
        hop = self.frame.gateways[site].get(gateway)
        return None if hop is None else hop.delay_us

    def located(self, request: Request, from_us: int, until_us: int | None = None) -> Request:
        """The request with each point replaced by its covering satellites and their longest access delays."""
        return request

    def covering(self, request: Request, from_us: int, until_us: int | None = None) -> tuple[str, ...]:
        """The satellites that cover the source at any of these times. In a gap, the nearest one stands in."""
        return request.source
