"""A scenario's `[traffic]`: when requests arrive, and what those of each class are like."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dvnfp.errors import InputError, located
from dvnfp.limits import MAX_CHAIN_LENGTH, MAX_CLASSES, MAX_SITES
from dvnfp.model.frozen import EMPTY
from dvnfp.model.request import Point
from dvnfp.model.units import check_id, s_to_us
from dvnfp.schema import (
    Amount,
    ByResource,
    Count,
    Flag,
    Id,
    Number,
    Positive,
    Seconds,
    Table,
    Whole,
    one_or_list,
)


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"should be [least, most], not {list(bounds)}")
    return bounds


def _on_earth(site: tuple[float, float, float]) -> tuple[float, float, float]:
    Point(*site[:2]).check()
    return site


Site = Annotated[tuple[Number, Number, Annotated[Number, Field(ge=0)]], AfterValidator(_on_earth)]
WholeRange = Annotated[tuple[Whole, Whole], AfterValidator(_ordered)]
Range = Annotated[tuple[Amount, Amount], AfterValidator(_ordered)]
ChainLength = Annotated[Count, Field(le=MAX_CHAIN_LENGTH)]
Need = Annotated[float | tuple[int, int], one_or_list(Amount, WholeRange)]


class RequestSettings(Table):
    """The keys that describe a request."""

    lifetime_slots: Positive = 3  # the mean, before rounding up to whole slots
    overlap: Annotated[Amount, Field(le=1)] = 0.25  # chance that a second satellite covers a point
    chain_length: Annotated[tuple[ChainLength, ChainLength], AfterValidator(_ordered)] = (2, 7)
    chain_exponent: Annotated[Amount, Field(le=50)] = 2
    count_access_functions: Flag = False  # whether they are two of the chain's length
    cpu: WholeRange = (1, 2)
    memory_gb: WholeRange = (2, 4)
    bandwidth_mbps: WholeRange = (1, 5)
    compute_ms: Range = (20, 30)
    max_delay_ms: Amount = 400
    # With orbits: the latitude, longitude and weight of each place that has users. None: anywhere.
    sites: Annotated[tuple[Site, ...], Field(max_length=MAX_SITES)] = ()
    resources: ByResource[Need] = EMPTY  # for each VNF: an amount, or the least and the most
    # How near to its source a destination is drawn, with orbits and without. None: anywhere.
    destination_within_km: Amount | None = None
    destination_within_hops: Whole | None = None

    def check(self) -> None:
        """Raises `InputError` if no request can be drawn."""
        if self.count_access_functions and self.chain_length[0] < 2:
            raise InputError("chain_length must be at least 2 if it counts the two access functions")
        if self.sites and not any(weight for _, _, weight in self.sites):
            raise InputError("sites: every weight is zero")


class TrafficClass(RequestSettings):
    """One class of traffic. Only the keys that were given count; the others are those of `[traffic]`."""

    name: Id
    share: Amount  # of the requests, in proportion to the other classes'

    @property
    def given(self) -> dict[str, object]:
        return {key: value for key, value in self if key in self.model_fields_set}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TrafficClass) and self.given == other.given

    def __hash__(self) -> int:
        return hash(self.name)


class _Arrivals(Table):
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 1
    arrivals: Literal["slotted", "continuous", "batch"] = "slotted"
    rate: Positive = 90  # mean requests a slot
    slots: Count = 20
    warm_up_slots: Whole = 0  # the first so many, whose requests are placed but left out of the figures
    batch: Count = 290  # the paper's M, where arrivals is "batch"
    slot_s: Seconds = 1
    transit_only: tuple[
        Id, ...
    ] = ()  # satellites that cover no user, so that no request begins or ends there


class TrafficSettings(RequestSettings, _Arrivals):
    classes: Annotated[tuple[TrafficClass, ...], Field(max_length=MAX_CLASSES)] = ()

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        self.check()
        names = [each.name for each in self.classes]
        for number, each in enumerate(self.classes, 1):
            with located(f"classes #{number}"):
                check_id("name", each.name)
                if each.name in names[: number - 1]:
                    raise InputError(f"{each.name!r} is already classes #{names.index(each.name) + 1}")
                self.of_class(each).check()
        if self.classes and not any(each.share for each in self.classes):
            raise InputError("classes: every share is zero")
        return self

    @property
    def warm_us(self) -> int:
        """The time at which the warm-up is over."""
        return self.warm_up_slots * s_to_us(self.slot_s)

    @property
    def kinds(self) -> list[RequestSettings]:
        """What the requests of each class are like, or all requests if there are no classes."""
        return [self.of_class(each) for each in self.classes] or [self]

    def of_class(self, chosen: TrafficClass) -> RequestSettings:
        own = {key: value for key, value in chosen.given.items() if key in RequestSettings.model_fields}
        return self.model_copy(update=own)
