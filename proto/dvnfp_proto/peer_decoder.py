"""peer.proto to the protocol's messages.

Repeated fields are read through a slice, which is several times quicker than iterating over them.
Whatever decodes is safe to give to the agent: it names only the scenario's satellites and resources.
"""

from collections.abc import Iterable
from typing import TypeVar

from google.protobuf.message import DecodeError, Message
from google.protobuf.unknown_fields import UnknownFieldSet

from dvnfp.errors import InputError, InvalidPlacement
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Kind, Resource
from dvnfp.model.topology import Terms, Topology
from dvnfp.protocol import messages as m
from dvnfp.protocol.entry import Claim, Entry, RequestKey, Stamp, Submission
from dvnfp_proto import model_codec as model
from dvnfp_proto.peer_encoder import RecordCache
from dvnfp_proto.record_codec import decode_charge, decode_published
from dvnfp_proto.v1 import model_pb2
from dvnfp_proto.v1 import peer_pb2 as pb

M = TypeVar("M", bound=Message)

_KINDS = {f.number: f.message_type.name for f in pb.Envelope.DESCRIPTOR.fields if f.message_type}
_ADDRESS_FIELDS = tuple(pb.Address.DESCRIPTOR.fields_by_name)


def parse(kind: type[M], raw: bytes) -> M:
    try:
        return kind.FromString(raw)
    except DecodeError:
        raise InputError(f"its bytes are no {kind.DESCRIPTOR.name}") from None


class Decoder:
    """Decodes and checks what `satellite` receives or has stored. Its methods raise `InputError`."""

    def __init__(self, topology: Topology, satellite: str, records: RecordCache) -> None:
        self._topology = topology
        self.satellite = satellite
        self._owned = topology.owned
        self._last = records

    def envelope(self, raw: bytes, neighbour: str) -> m.Envelope:
        """Decode an envelope. One that is only passing through is read no further than its address."""
        address = parse(pb.Address, raw)
        sender, *onward = self._known("envelope", (address.sender, *address.onward[:]))
        incarnations = address.sender_incarnation, address.addressee_incarnation
        message = _sealed(address) if onward else self._message(parse(pb.Envelope, raw))
        is_the_links_own = isinstance(message, (m.Heartbeat, m.StateSync))
        if sender == self.satellite or (is_the_links_own and sender != neighbour):
            raise InputError(f"{neighbour!r} cannot send that in the name of {sender!r}")
        return m.Envelope(sender, tuple(onward), message, *incarnations)

    def entry(self, wire: pb.Entry) -> Entry:
        submission = Submission(model.decode_run(wire.run), self._request(wire.request))
        decision = model.decode_decision(wire.decision)
        claim = self.claim(wire.claim) if wire.HasField("claim") else None
        if (claim is None) != (decision.placement is None) or (claim and claim.key != submission.key):
            raise InputError("an entry must carry its placement's claim, and no other")
        entry = Entry(
            submission,
            decision,
            claim,
            wire.author,
            wire.as_of_us,
            wire.lease_until_us,
            wire.given_up,
            wire.group,
            self._known("told", told) if (told := wire.told[:]) else (),
        )
        if claim:
            self._check_placement(claim, submission.request, entry.placement)
        return entry

    def claim(self, wire: pb.Claim) -> Claim:
        return decode_claim(wire, self._topology)

    def usage(self, owner: str, amounts: list[int]) -> Amounts:
        checked = self._amounts(owner, amounts)
        return dict(zip(self._owned[owner], checked, strict=True))

    def terms(self, owner: str, wires: Iterable[model_pb2.Terms]) -> tuple[Terms, ...]:
        terms = tuple([model.decode_terms(owner, wire) for wire in wires])
        for peer in (term.peer for term in terms):
            if peer not in self._owned or Resource(Kind.LINK, owner, peer) not in self._owned[owner]:
                raise InputError(f"{owner!r} owns no link to {peer!r:.60}")
        return terms

    def _message(self, wire: pb.Envelope) -> m.Message:
        match wire.WhichOneof("message"):
            case "state_sync":
                return m.StateSync(tuple(map(self._record, wire.state_sync.records[:])))
            case "hold":
                return self._hold(wire.hold)
            case "grant":
                return m.Grant(self.claim(wire.grant.claim))
            case "heartbeat":
                return m.Heartbeat(
                    wire.heartbeat.grants_seen,
                    model.time_us("suspect_after_us", wire.heartbeat.suspect_after_us),
                )
            case "commit":
                return m.Commit(
                    self._claims(wire.commit.claims), wire.commit.asked_us, self._tour(wire.commit)
                )
            case "commit_ack":
                answer = wire.commit_ack
                return m.CommitAck(self._claims(answer.committed), answer.asked_us, self._tour(answer))
            case "renew":
                return m.Renew(self._summaries(wire.renew.groups[:]), wire.renew.asked_us)
            case "renew_ack":
                return m.RenewAck(tuple(wire.renew_ack.numbers[:]), wire.renew_ack.asked_us)
            case "extend":
                return m.Extend(self._summaries(wire.extend.groups[:]))
            case "differ":
                return m.Differ(tuple(wire.differ.numbers[:]))
            case "refusal":
                refusal, holders = wire.refusal, self._known("holders", wire.refusal.holders[:])
                claim, record = self.claim(refusal.claim), self._record(refusal.record)
                return m.Refusal(claim, record, refusal.holds_replaced, holders)
            case "conflict":
                conflict = wire.conflict
                return m.Conflict(
                    self.claim(conflict.claim), self._record(conflict.record), conflict.holds_replaced
                )
            case "announce":
                return m.Announce(self.entry(wire.announce.entry), wire.announce.confirm)
            case "announce_ack":
                ack = wire.announce_ack
                key, noted = (
                    RequestKey(ack.run, ack.id),
                    self.claim(ack.claim) if ack.HasField("claim") else None,
                )
                return m.AnnounceAck(Stamp(key, noted, model.decode_ending(ack.ended), ack.given_up))
            case "register":
                return m.Register(RequestKey(wire.register.run, wire.register.id))
            case "assign":
                return m.Assign(RequestKey(wire.assign.run, wire.assign.id))
            case "proposal":
                return self._proposal(wire.proposal)
            case "accept":
                return m.Accept(self.claim(wire.accept.claim))
            case "refresh":
                return m.Refresh(wire.refresh.asked_us)
            case "refreshed":
                return m.Refreshed(wire.refreshed.asked_us, self._record(wire.refreshed.record))
            case "follow":
                return m.Follow(self.claim(wire.follow.claim))
            case "end":
                return m.End(self.claim(wire.end.claim))
            case "release":
                return m.Release(self.claim(wire.release.claim))
            case "release_ack":
                return m.ReleaseAck(self.claim(wire.release_ack.claim))
            case "notice":
                notice = wire.notice
                return m.Notice(
                    self._record(notice.record), self._claims(notice.leave), self._claims(notice.check)
                )
            case "stay":
                return m.Stay(self._claims(wire.stay.claims), wire.stay.revision)
            case "forwarded":
                return m.Forwarded(wire.forwarded.number, wire.forwarded.is_reply, wire.forwarded.content)
        raise InputError("its kind is unknown to this release")

    def _hold(self, wire: pb.Hold) -> m.Hold:
        ahead = tuple([m.Share(s.owner, self.usage(s.owner, s.usage[:]), s.revision) for s in wire.ahead[:]])
        if not ahead or ahead[0].owner != self.satellite:
            raise InputError(f"a hold for {self.satellite!r} must begin with its share")
        claim, end_us = self.claim(wire.claim), wire.end_us if wire.HasField("end_us") else None
        holders = self._known("holders", wire.holders[:])
        return m.Hold(claim, self._replaced(wire, claim), end_us, ahead, holders)

    def _tour(self, wire: pb.Commit | pb.CommitAck) -> m.Tour | None:
        if not wire.HasField("tour"):
            return None
        owners = self._known("tour", wire.tour.owners[:])
        if self.satellite not in owners or len(set(owners)) < len(owners):
            raise InputError(f"a tour must visit each owner once, and {self.satellite!r} among them")
        return m.Tour(owners, wire.tour.incarnation)

    def _proposal(self, wire: pb.Proposal) -> m.Proposal:
        claim, request = self.claim(wire.claim), self._request(wire.request)
        placement = model.decode_placement(wire.placement)
        self._check_placement(claim, request, placement)
        if claim.keeper != self.satellite:
            raise InputError("a proposal must go to its keeper")
        return m.Proposal(
            claim, request, placement, self._replaced(wire, claim), tuple(wire.revisions.items())
        )

    def _replaced(self, wire: pb.Hold | pb.Proposal, by: Claim) -> Claim | None:
        replaced = self.claim(wire.replaces) if wire.HasField("replaces") else None
        if replaced and replaced.key != by.key:
            raise InputError("a claim can only replace another of the same request")
        return replaced

    def _check_placement(self, claim: Claim, request: Request, placement: Placement) -> None:
        try:
            footprint(self._topology, request, placement, timed=False)
        except InvalidPlacement as error:
            raise InputError(f"the placement breaks constraint {error}") from None
        if claim.keeper != placement.ingress:
            raise InputError("a placement's keeper must be its ingress")

    def _record(self, wire: pb.Record) -> m.Record:
        owner, version = wire.owner, (wire.incarnation, wire.sequence)
        last = self._last.get(owner)
        if last and last[0].version == version and last[0].wire_version == wire.wire_version:
            return last[0]
        record = self._new_record(wire, owner, version)
        if not last or record.supersedes(last[0]):
            self._last[owner] = record, wire
        return record

    def _new_record(self, wire: pb.Record, owner: str, version: tuple[int, int]) -> m.Record:
        terms, used = wire.terms[:], self._amounts(owner, wire.used[:])
        return m.Record(
            owner=owner,
            version=version,
            neighbours=tuple(wire.neighbours[:]),
            used=used,
            expiries=tuple([m.Expiry(e.at_us, self._amounts(owner, e.freed[:])) for e in wire.expiries[:]]),
            terms=self.terms(owner, terms) if terms else (),
            grants=wire.grants,
            ready=wire.ready,
            published=decode_published(wire),
            charge=decode_charge(wire.charge) if wire.HasField("charge") else None,
            lost_sites=tuple(wire.lost_sites[:]),
            draining=wire.draining,
            wire_version=wire.wire_version,
        )

    def _amounts(self, owner: str, amounts: list[int]) -> tuple[int, ...]:
        if owner not in self._owned or len(amounts) != len(self._owned[owner]):
            raise InputError(f"the scenario has no satellite {owner!r:.60} with {len(amounts)} resources")
        return tuple(amounts)

    def _request(self, wire: model_pb2.Request) -> Request:
        request = model.decode_request(wire)
        request.check_coverage(self._topology)
        return request

    def _claims(self, wires: Iterable[pb.Claim]) -> tuple[Claim, ...]:
        return tuple(map(self.claim, wires))

    def _summaries(self, wires: Iterable[pb.Summary]) -> tuple[m.Summary, ...]:
        return tuple([m.Summary(w.number, w.digest, self._claims(w.joined[:]), w.until_us) for w in wires])

    def _known(self, field: str, satellites: Iterable[str]) -> tuple[str, ...]:
        known = tuple(satellites)
        self._topology.check_known(field, known)
        return known


def _sealed(address: Message) -> m.Sealed:
    fields = UnknownFieldSet(address)
    kind = _KINDS.get(fields[0].field_number, "Unknown") if len(fields) else "Unknown"
    for name in _ADDRESS_FIELDS:
        address.ClearField(name)
    return m.Sealed(kind, address.SerializeToString())


def decode_claim(wire: pb.Claim, topology: Topology) -> Claim:
    topology.check_known("claim", (agent := wire.agent, keeper := wire.keeper))
    return Claim(RequestKey(wire.run, wire.id), wire.generation, agent, wire.incarnation, wire.serial, keeper)
