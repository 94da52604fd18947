"""What makes a scenario move: each satellite's orbit, the cloud's sites, and how time passes for them."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from dvnfp.model.request import Point
from dvnfp.schema import Amount, Number, Positive, Table

SHORTEST_STEP_S = 0.25  # on the clock
SLOWEST_REVS_PER_DAY = 0.05  # anything slower is most of the way to the Moon


def _in_utc(value: object) -> datetime:
    try:
        text = str(value).strip()
        if by_day := re.match(r"(\d{4})-(\d{3})(?=T|$)", text):  # OMM allows the day of the year
            day = datetime.strptime(by_day[0], "%Y-%j")
            text = f"{by_day[1]}-{day:%m-%d}{text[by_day.end() :]}" if day.year == int(by_day[1]) else ""
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"should be a time like 2026-04-27T12:00:00Z, not {value!r:.60}") from None


def from_unix(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


Time = Annotated[datetime, BeforeValidator(_in_utc)]
Angle = Annotated[Number, Field(ge=-360, le=360)]
Inclination = Annotated[Amount, Field(le=180)]
Elevation = Annotated[Amount, Field(le=90)]
Partners = Literal["nearest", "equal_slots"]  # which satellite of the next plane each is linked to


class Orbit(Table):
    """SGP4's mean elements."""

    epoch: Time | None = None  # None: it is an ideal orbit, which holds at the sky's start and never ages
    revs_per_day: Annotated[Positive, Field(ge=SLOWEST_REVS_PER_DAY, le=20)]
    inclination_deg: Inclination
    node_deg: Angle  # the right ascension of the ascending node
    anomaly_deg: Angle
    eccentricity: Annotated[Amount, Field(lt=1)] = 0
    perigee_deg: Angle = 0
    bstar: Number = 0


class SkySettings(Table):
    """A scenario's `[sky]` table. Its lengths of time are on the orbits' clock, but for `epoch_s`."""

    start: Time = datetime(2026, 1, 1, tzinfo=UTC)
    epoch_s: Number = 0  # the sky stands at `start` until the scenario's clock reads this
    time_scale: Amount = 1  # the orbits' seconds in one of the scenario's; 0 stops them
    step_s: Annotated[Positive, Field(ge=0.001)] = 10
    min_elevation_deg: Elevation = 25
    cross_plane_max_lat_deg: Elevation = 90
    max_range_km: Positive | None = None  # of a link; None: as far as there is a line of sight
    stay_s: Positive = 60  # a plan is made to last this long, where one can
    patience_s: Amount = 60  # how long a placement waits for coverage to return before it is lost
    # At a handover, VNFs are placed afresh if leaving them would cost more delay than this. None: never.
    handover_margin_ms: Amount | None = None

    @model_validator(mode="after")
    def _steps_can_be_followed(self) -> Self:
        if self.step_s < SHORTEST_STEP_S * self.time_scale:
            least_s = SHORTEST_STEP_S * self.time_scale
            raise ValueError(f"at a time_scale of {self.time_scale:g}, step_s must be at least {least_s:g}")
        if self.stay_s > 100 * self.step_s:
            raise ValueError(f"stay_s must be at most 100 steps, which is {100 * self.step_s:g}")
        return self


class CloudSite(NamedTuple):
    id: str
    point: Point
    bandwidth_kbps: int  # of its link to each satellite in view


class LeftOut(NamedTuple):
    """A satellite of an orbit file that does not fly."""

    id: str
    reason: str
    detail: str


@dataclass(frozen=True)
class Sky:
    """All that makes a scenario move. `orbits`, `planes` and `shells` are in the order of its satellites."""

    settings: SkySettings
    orbits: tuple[Orbit, ...]
    planes: tuple[int, ...]
    cloud_sites: tuple[CloudSite, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    shells: tuple[int, ...] = ()  # numbered from 1; none where there is only one

    def __hash__(self) -> int:
        # Every agent of a simulation asks a cache by it.
        return hash((self.settings, len(self.orbits), self.orbits[:1]))

    def unix_s(self, at_us: int) -> float:
        """The orbits' time when the scenario's clock reads `at_us`."""
        settings = self.settings
        return settings.start.timestamp() + max(0, at_us / 1e6 - settings.epoch_s) * settings.time_scale
