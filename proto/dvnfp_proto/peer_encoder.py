"""The protocol's messages to peer.proto. Each is written in its place, for the reason in `model_codec`."""

from collections.abc import Iterable
from functools import lru_cache
from typing import assert_never

from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from dvnfp.protocol import messages as m
from dvnfp.protocol.entry import Claim, Entry
from dvnfp_proto import model_codec as model
from dvnfp_proto.record_codec import write_charge, write_published
from dvnfp_proto.v1 import peer_pb2 as pb

# Each owner's latest record in both forms, since state sync brings and sends every one several times.
# One that is passed on as it came also keeps the fields of a later release.
RecordCache = dict[str, tuple[m.Record, pb.Record]]


class Encoder:
    def __init__(self, records: RecordCache) -> None:
        self._last = records

    def envelope(self, envelope: m.Envelope) -> bytes:
        sender, onward, message, sender_incarnation, addressee_incarnation = envelope
        wire = pb.Envelope()
        wire.sender = sender
        wire.sender_incarnation, wire.addressee_incarnation = sender_incarnation, addressee_incarnation
        if onward:
            wire.onward.extend(onward)
        if isinstance(message, m.Sealed):
            return wire.SerializeToString() + message.content  # a message's bytes are its fields' in a row
        self._write(wire, message)
        return wire.SerializeToString()

    def _write(self, wire: pb.Envelope, message: m.Message) -> None:
        match message:
            case m.StateSync(records):
                wire.state_sync.SetInParent()
                add = wire.state_sync.records.add
                for record in records:
                    add().CopyFrom(self._record(record))
            case m.Hold():
                _write_hold(wire.hold, message)
            case m.Grant(claim):
                wire.grant.claim.CopyFrom(encode_claim(claim))
            case m.Accept(claim):
                wire.accept.claim.CopyFrom(encode_claim(claim))
            case m.Announce(entry, confirm):
                wire.announce.confirm = confirm
                write_entry(wire.announce.entry, entry)
            case m.Heartbeat(grants_seen, suspect_us):
                wire.heartbeat.grants_seen, wire.heartbeat.suspect_after_us = grants_seen, suspect_us
            case m.Proposal():
                _write_proposal(wire.proposal, message)
            case m.Commit(claims, asked_us, tour):
                _write_asking(wire.commit, asked_us, tour)
                _add_claims(wire.commit.claims, claims)
            case m.CommitAck(claims, asked_us, tour):
                _write_asking(wire.commit_ack, asked_us, tour)
                _add_claims(wire.commit_ack.committed, claims)
            case m.Renew(groups, asked_us):
                wire.renew.asked_us = asked_us
                _add_summaries(wire.renew.groups, groups)
            case m.RenewAck(numbers, asked_us):
                wire.renew_ack.asked_us = asked_us
                wire.renew_ack.numbers.extend(numbers)
            case m.Extend(groups):
                wire.extend.SetInParent()
                _add_summaries(wire.extend.groups, groups)
            case m.Differ(numbers):
                wire.differ.SetInParent()
                wire.differ.numbers.extend(numbers)
            case m.Refusal():
                self._write_refusal(wire.refusal, message)
                wire.refusal.holders.extend(message.holders)
            case m.Conflict():
                self._write_refusal(wire.conflict, message)
            case m.AnnounceAck(stamp):
                ack = wire.announce_ack
                ack.run, ack.id = stamp.key
                ack.ended, ack.given_up = model.encode_ending(stamp.ended), stamp.given_up
                if stamp.claim:
                    ack.claim.CopyFrom(encode_claim(stamp.claim))
            case m.Register(key):
                wire.register.run, wire.register.id = key
            case m.Assign(key):
                wire.assign.run, wire.assign.id = key
            case m.Refresh(asked_us):
                wire.refresh.asked_us = asked_us
            case m.Refreshed(asked_us, record):
                wire.refreshed.asked_us = asked_us
                wire.refreshed.record.CopyFrom(self._record(record))
            case m.Follow(claim):
                wire.follow.claim.CopyFrom(encode_claim(claim))
            case m.End(claim):
                wire.end.claim.CopyFrom(encode_claim(claim))
            case m.Release(claim):
                wire.release.claim.CopyFrom(encode_claim(claim))
            case m.ReleaseAck(claim):
                wire.release_ack.claim.CopyFrom(encode_claim(claim))
            case m.Notice(record, leave, check):
                wire.notice.record.CopyFrom(self._record(record))
                _add_claims(wire.notice.leave, leave)
                _add_claims(wire.notice.check, check)
            case m.Stay(claims, revision):
                wire.stay.revision = revision
                _add_claims(wire.stay.claims, claims)
            case m.Forwarded(number, is_reply, content):
                wire.forwarded.number, wire.forwarded.is_reply = number, is_reply
                wire.forwarded.content = content
            case _:
                assert_never(message)

    def _write_refusal(self, wire: pb.Refusal | pb.Conflict, refusal: m.Refusal | m.Conflict) -> None:
        wire.claim.CopyFrom(encode_claim(refusal.claim))
        wire.record.CopyFrom(self._record(refusal.record))
        wire.holds_replaced = refusal.holds_replaced

    def _record(self, record: m.Record) -> pb.Record:
        last = self._last.get(record.owner)
        if last and last[0] is record:
            return last[1]
        wire = _encode_record(record)
        if not (last and last[0].supersedes(record)):
            self._last[record.owner] = record, wire
        return wire


@lru_cache(maxsize=model.RECENT)
def encode_claim(claim: Claim) -> pb.Claim:
    wire = pb.Claim()
    (wire.run, wire.id), wire.generation, wire.agent, wire.incarnation, wire.serial, wire.keeper = claim
    return wire


def write_entry(wire: pb.Entry, entry: Entry) -> None:
    wire.run, wire.author, wire.given_up = entry.submission.run, entry.author, entry.given_up
    wire.as_of_us, wire.lease_until_us, wire.group = entry.as_of_us, entry.lease_until_us, entry.group
    model.write_request(wire.request, entry.submission.request)
    model.write_decision(wire.decision, entry.decision)
    if entry.claim:
        wire.claim.CopyFrom(encode_claim(entry.claim))
    if entry.told:
        wire.told.extend(entry.told)


def _write_asking(wire: pb.Commit | pb.CommitAck, asked_us: int, tour: m.Tour | None) -> None:
    wire.asked_us = asked_us
    if tour:
        wire.tour.incarnation = tour.incarnation
        wire.tour.owners.extend(tour.owners)


def _add_claims(wires: RepeatedCompositeFieldContainer[pb.Claim], claims: Iterable[Claim]) -> None:
    for claim in claims:
        wires.add().CopyFrom(encode_claim(claim))


def _add_summaries(wires: RepeatedCompositeFieldContainer[pb.Summary], groups: Iterable[m.Summary]) -> None:
    for number, digest, joined, until_us in groups:
        wire = wires.add()
        wire.number, wire.digest, wire.until_us = number, digest, until_us
        _add_claims(wire.joined, joined)


def _write_hold(wire: pb.Hold, hold: m.Hold) -> None:
    wire.claim.CopyFrom(encode_claim(hold.claim))
    if hold.replaces:
        wire.replaces.CopyFrom(encode_claim(hold.replaces))
    if hold.end_us is not None:
        wire.end_us = hold.end_us
    for owner, usage, revision in hold.ahead:
        wire.ahead.add(owner=owner, usage=usage.values(), revision=revision)
    wire.holders.extend(hold.holders)


def _write_proposal(wire: pb.Proposal, proposal: m.Proposal) -> None:
    wire.claim.CopyFrom(encode_claim(proposal.claim))
    model.write_request(wire.request, proposal.request)
    wire.placement.CopyFrom(model.encode_placement(proposal.placement))
    if proposal.replaces:
        wire.replaces.CopyFrom(encode_claim(proposal.replaces))
    for owner, revision in proposal.revisions:
        wire.revisions[owner] = revision


def _encode_record(record: m.Record) -> pb.Record:
    wire = pb.Record(
        owner=record.owner,
        incarnation=record.version[0],
        sequence=record.version[1],
        neighbours=record.neighbours,
        used=record.used,
        terms=map(model.encode_terms, record.terms),
        grants=record.grants,
        ready=record.ready,
        lost_sites=record.lost_sites,
        draining=record.draining,
        wire_version=record.wire_version,
    )
    for at_us, freed in record.expiries:
        wire.expiries.add(at_us=at_us, freed=freed)
    if record.published:
        write_published(wire, record.published)
    if record.charge:
        write_charge(wire.charge, record.charge)
    return wire
