"""The protocol's messages to peer.proto."""

from functools import lru_cache
from typing import assert_never

from dvnfp.protocol import messages as m
from dvnfp.protocol.entry import Claim, Entry
from dvnfp_proto import model_codec as model
from dvnfp_proto.v1 import peer_pb2 as pb

# Each owner's latest record in both forms, since state sync brings and sends every one several times.
RecordCache = dict[str, tuple[m.Record, pb.Record]]

_encode_request = lru_cache(maxsize=model.RECENT)(model.encode_request)


class Encoder:
    def __init__(self, records: RecordCache) -> None:
        self._last = records

    def envelope(self, envelope: m.Envelope) -> pb.Envelope:
        wire = self._message(envelope.message)
        wire.sender = envelope.sender
        wire.onward.extend(envelope.onward)
        wire.sender_incarnation = envelope.sender_incarnation
        wire.addressee_incarnation = envelope.addressee_incarnation
        return wire

    def _message(self, message: m.Message) -> pb.Envelope:
        match message:
            case m.StateSync(records):
                return pb.Envelope(state_sync=pb.StateSync(records=map(self._record, records)))
            case m.Hold(claim, replaces, end_us, ahead, holders):
                hold = pb.Hold(
                    claim=encode_claim(claim),
                    replaces=encode_claim(replaces) if replaces else None,
                    end_us=end_us,
                    ahead=[
                        pb.Share(owner=s.owner, usage=s.usage.values(), revision=s.revision) for s in ahead
                    ],
                    holders=holders,
                )
                return pb.Envelope(hold=hold)
            case m.Grant(claim):
                return pb.Envelope(grant=pb.Grant(claim=encode_claim(claim)))
            case m.Heartbeat(grants_seen):
                return pb.Envelope(heartbeat=pb.Heartbeat(grants_seen=grants_seen))
            case m.Commit(claims, asked_us):
                return pb.Envelope(commit=pb.Commit(claims=map(encode_claim, claims), asked_us=asked_us))
            case m.CommitAck(claims, asked_us):
                ack = pb.CommitAck(committed=map(encode_claim, claims), asked_us=asked_us)
                return pb.Envelope(commit_ack=ack)
            case m.Refusal(claim, record, holds_replaced, holders):
                refusal = pb.Refusal(
                    claim=encode_claim(claim),
                    record=self._record(record),
                    holds_replaced=holds_replaced,
                    holders=holders,
                )
                return pb.Envelope(refusal=refusal)
            case m.Conflict(claim, record, holds_replaced):
                conflict = pb.Conflict(
                    claim=encode_claim(claim), record=self._record(record), holds_replaced=holds_replaced
                )
                return pb.Envelope(conflict=conflict)
            case m.Announce(entry, confirm):
                return pb.Envelope(announce=pb.Announce(entry=encode_entry(entry), confirm=confirm))
            case m.AnnounceAck(stamp):
                noted = pb.AnnounceAck(
                    run=stamp.key.run,
                    id=stamp.key.id,
                    claim=encode_claim(stamp.claim) if stamp.claim else None,
                    ended=model.encode_ending(stamp.ended),
                    given_up=stamp.given_up,
                )
                return pb.Envelope(announce_ack=noted)
            case m.Register(key):
                return pb.Envelope(register=pb.Register(run=key.run, id=key.id))
            case m.Assign(key):
                return pb.Envelope(assign=pb.Assign(run=key.run, id=key.id))
            case m.Proposal(claim, request, placement, replaces, revisions):
                proposal = pb.Proposal(
                    claim=encode_claim(claim),
                    request=_encode_request(request),
                    placement=model.encode_placement(placement),
                    replaces=encode_claim(replaces) if replaces else None,
                    revisions=dict(revisions),
                )
                return pb.Envelope(proposal=proposal)
            case m.Accept(claim):
                return pb.Envelope(accept=pb.Accept(claim=encode_claim(claim)))
            case m.Refresh(asked_us):
                return pb.Envelope(refresh=pb.Refresh(asked_us=asked_us))
            case m.Refreshed(asked_us, record):
                return pb.Envelope(refreshed=pb.Refreshed(asked_us=asked_us, record=self._record(record)))
            case m.End(claim):
                return pb.Envelope(end=pb.End(claim=encode_claim(claim)))
            case m.Release(claim):
                return pb.Envelope(release=pb.Release(claim=encode_claim(claim)))
            case m.ReleaseAck(claim):
                return pb.Envelope(release_ack=pb.ReleaseAck(claim=encode_claim(claim)))
            case m.Notice(record, leave, check):
                notice = pb.Notice(
                    record=self._record(record),
                    leave=map(encode_claim, leave),
                    check=map(encode_claim, check),
                )
                return pb.Envelope(notice=notice)
            case m.Stay(claims, revision):
                return pb.Envelope(stay=pb.Stay(claims=map(encode_claim, claims), revision=revision))
            case _:
                assert_never(message)

    def _record(self, record: m.Record) -> pb.Record:
        last = self._last.get(record.owner)
        if last is None or last[0] is not record:
            self._last[record.owner] = last = record, _encode_record(record)
        return last[1]


@lru_cache(maxsize=model.RECENT)
def encode_claim(claim: Claim) -> pb.Claim:
    (run, request_id), generation, agent, incarnation, serial, keeper = claim
    return pb.Claim(
        run=run,
        id=request_id,
        generation=generation,
        agent=agent,
        incarnation=incarnation,
        serial=serial,
        keeper=keeper,
    )


def encode_entry(entry: Entry) -> pb.Entry:
    return pb.Entry(
        run=entry.submission.run,
        request=_encode_request(entry.submission.request),
        decision=model.encode_decision(entry.decision),
        claim=encode_claim(entry.claim) if entry.claim else None,
        author=entry.author,
        as_of_us=entry.as_of_us,
        lease_until_us=entry.lease_until_us,
        given_up=entry.given_up,
    )


def _encode_record(record: m.Record) -> pb.Record:
    return pb.Record(
        owner=record.owner,
        incarnation=record.version[0],
        sequence=record.version[1],
        neighbours=record.neighbours,
        used=record.used,
        expiries=[pb.Expiry(at_us=at_us, freed=freed) for at_us, freed in record.expiries],
        terms=map(model.encode_terms, record.terms),
        grants=record.grants,
        ready=record.ready,
        prices=record.prices,
        lost_sites=record.lost_sites,
        draining=record.draining,
    )
