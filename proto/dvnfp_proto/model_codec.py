"""model.proto to and from the model. Decoding trusts nothing, and raises `InputError`.

What a daemon sends often is written in its place in the enclosing message. A part that is given to a
constructor is serialized and parsed again at each level, which takes three times as long.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

from dvnfp.errors import InputError, InvalidPlacement
from dvnfp.limits import MAX_WRITTEN
from dvnfp.model.decision import Cause, Decision, Ending, Outcome, Reason, Span
from dvnfp.model.placement import Placement
from dvnfp.model.request import Point, Request, Vnf
from dvnfp.model.resources import Resource
from dvnfp.model.topology import Terms
from dvnfp.model.units import check_id
from dvnfp_proto.v1 import model_pb2 as pb

# The same few VNFs, placements and claims recur. A message copies its parts, so those that are remembered
# are never changed.
RECENT = 512

_MAX_AMOUNT = MAX_WRITTEN * 1000
_MAX_TIME_US = 2**61  # so that an arrival and a duration add up within 64 bits

_OUTCOMES = {outcome: pb.Outcome.Value(f"OUTCOME_{outcome.name}") for outcome in Outcome}
_REASONS = {reason: pb.Reason.Value(f"REASON_{reason.name}") for reason in Reason}
_ENDINGS = {ending: pb.Ending.Value(f"ENDING_{ending.name}") for ending in Ending}
_CAUSES = {cause: pb.Cause.Value(f"CAUSE_{cause.name}") for cause in Cause}
_CAUSES_BY_NUMBER = {number: cause for cause, number in _CAUSES.items()}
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
    write_request(wire := pb.Request(), request)
    return wire


def write_request(wire: pb.Request, request: Request) -> None:
    wire.id, wire.arrival_us = request.id, request.arrival_us
    wire.source.extend(request.source)
    wire.destination.extend(request.destination)
    wire.bandwidth_kbps.extend(request.bandwidth_kbps)
    add = wire.vnfs.add
    for vnf in request.vnfs:
        each = add()
        each.cpu_millicores, each.memory_mb = vnf.cpu_millicores, vnf.memory_mb
        each.compute_us, each.function = vnf.compute_us, vnf.function
        if vnf.resources:
            each.resources.update(vnf.resources)
    wire.traffic_class = request.traffic_class
    if request.duration_us is not None:
        wire.duration_us = request.duration_us
    if request.max_delay_us is not None:
        wire.max_delay_us = request.max_delay_us
    if request.source_point:
        wire.source_point.lat_deg, wire.source_point.lon_deg = request.source_point
    if request.destination_point:
        wire.destination_point.lat_deg, wire.destination_point.lon_deg = request.destination_point


def decode_request(wire: pb.Request, now_us: int = 0) -> Request:
    """Decode and check a request. One that does not say when it arrived is given `now_us`."""
    has = wire.HasField
    return Request(
        id=wire.id,
        source=tuple(wire.source[:]),
        destination=tuple(wire.destination[:]),
        vnfs=tuple(map(_decode_vnf, wire.vnfs[:])),
        bandwidth_kbps=amounts("bandwidth_kbps", wire.bandwidth_kbps[:]),
        arrival_us=time_us("arrival_us", wire.arrival_us) if has("arrival_us") else now_us,
        duration_us=time_us("duration_us", wire.duration_us) if has("duration_us") else None,
        max_delay_us=time_us("max_delay_us", wire.max_delay_us) if has("max_delay_us") else None,
        source_point=_decode_point(wire.source_point) if has("source_point") else None,
        destination_point=_decode_point(wire.destination_point) if has("destination_point") else None,
        traffic_class=wire.traffic_class,
    )


def _decode_vnf(wire: pb.Vnf) -> Vnf:
    vnf = _vnf(wire.cpu_millicores, wire.memory_mb, wire.compute_us, wire.function)
    if further := wire.resources:
        return replace(
            vnf, resources={name: amount(f"resources, {name:.60}", further[name]) for name in further}
        )
    return vnf


@lru_cache(maxsize=RECENT)
def _vnf(cpu_millicores: int, memory_mb: int, compute_us: int, function: str) -> Vnf:
    if function:
        check_id("function", function)  # before it is remembered, since it could be of any length
    needs = amount("cpu_millicores", cpu_millicores), amount("memory_mb", memory_mb)
    return Vnf(*needs, amount("compute_us", compute_us), function)


def _decode_point(wire: pb.Point) -> Point:
    return Point(wire.lat_deg, wire.lon_deg)


@lru_cache(maxsize=RECENT)
def encode_placement(placement: Placement) -> pb.Placement:
    wire = pb.Placement(hosts=placement.hosts, site=placement.site)
    for route in placement.routes:
        wire.routes.add(satellites=route)
    return wire


def decode_placement(wire: pb.Placement) -> Placement:
    routes = tuple([tuple(route.satellites[:]) for route in wire.routes[:]])
    try:
        return Placement(tuple(wire.hosts[:]), routes, wire.site if wire.HasField("site") else None)
    except InvalidPlacement as error:
        raise InputError(f"the placement breaks constraint {error}") from None


def encode_decision(decision: Decision) -> pb.Decision:
    write_decision(wire := pb.Decision(), decision)
    return wire


def write_decision(wire: pb.Decision, decision: Decision) -> None:
    wire.id, wire.outcome = decision.id, _OUTCOMES[decision.outcome]
    _write_span(wire, decision)
    for move in decision.moves:
        cause = _CAUSES[move.cause] if move.cause else pb.CAUSE_UNSPECIFIED
        _write_span(wire.moves.add(handover=move.handover, number=move.number, cause=cause), move)
    wire.ended = encode_ending(decision.ended)
    if decision.released_us is not None:
        wire.released_us = decision.released_us
    if decision.reason:
        wire.reason = _REASONS[decision.reason]
    wire.detail, wire.traceback = decision.detail, decision.traceback


def _write_span(wire: pb.Decision | pb.Move, span: Decision | Span) -> None:
    wire.agent, wire.attempts, wire.conflicts = span.agent or "", span.attempts, span.conflicts
    if span.placement:
        wire.placement.CopyFrom(encode_placement(span.placement))
    if span.delay_us is not None:
        wire.delay_us = span.delay_us
    if span.start_us is not None:
        wire.start_us = span.start_us
    if span.end_us is not None:
        wire.end_us = span.end_us
    if span.story:
        wire.story.extend(span.story)


def decode_decision(wire: pb.Decision) -> Decision:
    has = wire.HasField
    return Decision(
        id=wire.id,
        agent=wire.agent or None,
        attempts=wire.attempts,
        conflicts=wire.conflicts,
        placement=decode_placement(wire.placement) if has("placement") else None,
        delay_us=wire.delay_us if has("delay_us") else None,
        start_us=wire.start_us if has("start_us") else None,
        end_us=wire.end_us if has("end_us") else None,
        moves=tuple(map(_decode_move, wire.moves[:])),
        ended=decode_ending(wire.ended),
        released_us=wire.released_us if has("released_us") else None,
        reason=_REASONS_BY_NUMBER.get(wire.reason),
        detail=wire.detail,
        traceback=wire.traceback,
        story=tuple(wire.story[:]),
    )


def encode_ending(ending: Ending | None) -> pb.Ending.ValueType:
    return _ENDINGS[ending] if ending else pb.ENDING_UNSPECIFIED


def decode_ending(wire: pb.Ending.ValueType) -> Ending | None:
    return _ENDINGS_BY_NUMBER.get(wire)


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
        number=wire.number,
        cause=_CAUSES_BY_NUMBER.get(wire.cause),
        story=tuple(wire.story[:]),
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
    """What a status calls a resource among those of its owner, such as "cpu" or "link:s2"."""
    return f"{resource.kind}:{resource.peer}" if resource.peer else str(resource.kind)
