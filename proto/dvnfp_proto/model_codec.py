"""model.proto to and from the model. Decoding trusts nothing, and raises `InputError`."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from dvnfp.errors import InputError, InvalidPlacement
from dvnfp.limits import MAX_WRITTEN
from dvnfp.model.decision import Decision, Ending, Outcome, Reason, Span
from dvnfp.model.placement import Placement
from dvnfp.model.request import Point, Request, Vnf
from dvnfp.model.resources import Resource
from dvnfp.model.topology import Terms
from dvnfp.model.units import check_id
from dvnfp_proto.v1 import model_pb2 as pb

# A daemon encodes the same few things for its store, its links and its client. A message copies its parts,
# so those that are remembered are never changed.
RECENT = 512

_MAX_AMOUNT = MAX_WRITTEN * 1000
_MAX_TIME_US = 2**61  # so that an arrival and a duration add up within 64 bits

_OUTCOMES = {outcome: pb.Outcome.Value(f"OUTCOME_{outcome.name}") for outcome in Outcome}
_REASONS = {reason: pb.Reason.Value(f"REASON_{reason.name}") for reason in Reason}
_ENDINGS = {ending: pb.Ending.Value(f"ENDING_{ending.name}") for ending in Ending}
_REASONS_BY_NUMBER = {number: reason for reason, number in _REASONS.items()}
_ENDINGS_BY_NUMBER = {number: ending for ending, number in _ENDINGS.items()}


def amount(field: str, value: int, most: int = _MAX_AMOUNT) -> int:
    if not 0 <= value <= most:
        raise InputError(f"{field} should be from 0 to {most}, not {value}")
    return value


def time_us(field: str, value: int) -> int:
    return amount(field, value, _MAX_TIME_US)


def amounts(field: str, values: Iterable[int]) -> tuple[int, ...]:
    checked = tuple(values)
    if checked:
        amount(field, min(checked))
        amount(field, max(checked))
    return checked


def decode_run(run: str) -> str:
    if run:
        check_id("run", run)
    return run


def encode_request(request: Request) -> pb.Request:
    return pb.Request(
        id=request.id,
        source=request.source,
        destination=request.destination,
        vnfs=[
            pb.Vnf(
                cpu_millicores=vnf.cpu_millicores,
                memory_mb=vnf.memory_mb,
                compute_us=vnf.compute_us,
                function=vnf.function,
            )
            for vnf in request.vnfs
        ],
        bandwidth_kbps=request.bandwidth_kbps,
        arrival_us=request.arrival_us,
        duration_us=request.duration_us,
        max_delay_us=request.max_delay_us,
        source_point=_encode_point(request.source_point),
        destination_point=_encode_point(request.destination_point),
    )


def _encode_point(point: Point | None) -> pb.Point | None:
    return pb.Point(lat_deg=point.lat_deg, lon_deg=point.lon_deg) if point else None


def decode_request(wire: pb.Request, now_us: int = 0) -> Request:
    """A request that does not say when it arrived, arrived at `now_us`."""

    def given_us(field: Literal["arrival_us", "duration_us", "max_delay_us"]) -> int | None:
        return time_us(field, getattr(wire, field)) if wire.HasField(field) else None

    def point(field: Literal["source_point", "destination_point"]) -> Point | None:
        return (
            Point(getattr(wire, field).lat_deg, getattr(wire, field).lon_deg)
            if wire.HasField(field)
            else None
        )

    arrival_us = given_us("arrival_us")
    return Request(
        id=wire.id,
        source=tuple(wire.source),
        destination=tuple(wire.destination),
        vnfs=tuple(
            Vnf(
                amount("cpu_millicores", vnf.cpu_millicores),
                amount("memory_mb", vnf.memory_mb),
                amount("compute_us", vnf.compute_us),
                vnf.function,
            )
            for vnf in wire.vnfs
        ),
        bandwidth_kbps=amounts("bandwidth_kbps", wire.bandwidth_kbps),
        arrival_us=now_us if arrival_us is None else arrival_us,
        duration_us=given_us("duration_us"),
        max_delay_us=given_us("max_delay_us"),
        source_point=point("source_point"),
        destination_point=point("destination_point"),
    )


@lru_cache(maxsize=RECENT)
def encode_placement(placement: Placement) -> pb.Placement:
    routes = [pb.Walk(satellites=route) for route in placement.routes]
    return pb.Placement(hosts=placement.hosts, routes=routes, site=placement.site)


def decode_placement(wire: pb.Placement) -> Placement:
    routes = tuple(tuple(route.satellites) for route in wire.routes)
    try:
        return Placement(tuple(wire.hosts), routes, wire.site if wire.HasField("site") else None)
    except InvalidPlacement as error:
        raise InputError(f"the placement breaks constraint {error}") from None


def encode_decision(decision: Decision) -> pb.Decision:
    return pb.Decision(
        id=decision.id,
        outcome=_OUTCOMES[decision.outcome],
        agent=decision.agent or "",
        attempts=decision.attempts,
        conflicts=decision.conflicts,
        placement=encode_placement(decision.placement) if decision.placement else None,
        delay_us=decision.delay_us,
        start_us=decision.start_us,
        end_us=decision.end_us,
        moves=map(_encode_move, decision.moves),
        ended=encode_ending(decision.ended),
        reason=_REASONS[decision.reason] if decision.reason else pb.REASON_UNSPECIFIED,
        detail=decision.detail,
        traceback=decision.traceback,
    )


def decode_decision(wire: pb.Decision) -> Decision:
    return Decision(
        id=wire.id,
        agent=wire.agent or None,
        attempts=wire.attempts,
        conflicts=wire.conflicts,
        placement=decode_placement(wire.placement) if wire.HasField("placement") else None,
        delay_us=wire.delay_us if wire.HasField("delay_us") else None,
        start_us=wire.start_us if wire.HasField("start_us") else None,
        end_us=wire.end_us if wire.HasField("end_us") else None,
        moves=tuple(map(_decode_move, wire.moves[:])),
        ended=decode_ending(wire.ended),
        reason=_REASONS_BY_NUMBER.get(wire.reason),
        detail=wire.detail,
        traceback=wire.traceback,
    )


def encode_ending(ending: Ending | None) -> pb.Ending.ValueType:
    return _ENDINGS[ending] if ending else pb.ENDING_UNSPECIFIED


def decode_ending(wire: pb.Ending.ValueType) -> Ending | None:
    return _ENDINGS_BY_NUMBER.get(wire)


def _encode_move(move: Span) -> pb.Move:
    return pb.Move(
        agent=move.agent or "",
        attempts=move.attempts,
        conflicts=move.conflicts,
        placement=encode_placement(move.placement),
        delay_us=move.delay_us,
        start_us=move.start_us,
        end_us=move.end_us,
        handover=move.handover,
    )


def _decode_move(wire: pb.Move) -> Span:
    return Span(
        agent=wire.agent or None,
        attempts=wire.attempts,
        conflicts=wire.conflicts,
        placement=decode_placement(wire.placement),
        delay_us=wire.delay_us,
        start_us=wire.start_us,
        end_us=wire.end_us if wire.HasField("end_us") else None,
        handover=wire.handover,
    )


def encode_terms(terms: Terms) -> pb.Terms:
    _, peer, bandwidth_kbps, delay_us, since_us, settled_us = terms
    return pb.Terms(
        peer=peer, bandwidth_kbps=bandwidth_kbps, delay_us=delay_us, since_us=since_us, settled_us=settled_us
    )


def decode_terms(owner: str, wire: pb.Terms) -> Terms:
    return Terms(
        owner,
        wire.peer,
        amount("bandwidth_kbps", wire.bandwidth_kbps),
        amount("delay_us", wire.delay_us),
        wire.since_us,
        wire.settled_us if wire.HasField("settled_us") else None,
    )


def resource_name(resource: Resource) -> str:
    """Such as "cpu" or "link:s2": what a status calls it, among the resources of its owner."""
    return f"{resource.kind}:{resource.peer}" if resource.peer else str(resource.kind)
