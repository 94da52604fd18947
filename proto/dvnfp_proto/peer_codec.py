"""peer.proto to and from the protocol's messages.

Repeated fields are read through a slice, which is several times quicker than iterating over them.
Whatever decodes is safe to give to the agent: it names only the scenario's satellites and resources.
"""

from collections.abc import Iterable
from typing import assert_never

from dvnfp.errors import InputError, InvalidPlacement
from dvnfp.model.placement import footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts
from dvnfp.model.topology import Topology
from dvnfp.protocol import messages as m
from dvnfp_proto import model_codec as model
from dvnfp_proto.v1 import model_pb2
from dvnfp_proto.v1 import peer_pb2 as pb

# Each owner's latest record in both forms, since a flood brings and sends every one several times.
RecordCache = dict[str, tuple[m.Record, pb.Record]]


class Encoder:
    def __init__(self, records: RecordCache) -> None:
        self._last = records

    def envelope(self, envelope: m.Envelope) -> pb.Envelope:
        wire = self._message(envelope.message)
        wire.sender = envelope.sender
        wire.onward.extend(envelope.onward)
        return wire

    def _message(self, message: m.Message) -> pb.Envelope:
        match message:
            case m.StateSync(records):
                return pb.Envelope(state_sync=pb.StateSync(records=map(self._record, records)))
            case m.Hold(claim, end_us, ahead, holders):
                shares = [pb.Share(owner=owner, usage=usage.values()) for owner, usage in ahead]
                hold = pb.Hold(claim=_claim(claim), end_us=end_us, ahead=shares, holders=holders)
                return pb.Envelope(hold=hold)
            case m.Grant(claim):
                return pb.Envelope(grant=pb.Grant(claim=_claim(claim)))
            case m.Commit(claims, asked_us):
                return pb.Envelope(commit=pb.Commit(claims=map(_claim, claims), asked_us=asked_us))
            case m.CommitAck(committed, unknown, asked_us):
                ack = pb.CommitAck(
                    committed=map(_claim, committed), unknown=map(_claim, unknown), asked_us=asked_us
                )
                return pb.Envelope(commit_ack=ack)
            case m.Refusal(claim, record, holders):
                refusal = pb.Refusal(claim=_claim(claim), record=self._record(record), holders=holders)
                return pb.Envelope(refusal=refusal)
            case m.Conflict(claim, record):
                return pb.Envelope(conflict=pb.Conflict(claim=_claim(claim), record=self._record(record)))
            case m.Announce(m.Entry(submission, decision, decided_claim)):
                announce = pb.Announce(
                    run=submission.run,
                    request=model.encode_request(submission.request),
                    decision=model.encode_decision(decision),
                    claim=_claim(decided_claim) if decided_claim else None,
                )
                return pb.Envelope(announce=announce)
            case m.Register(key):
                return pb.Envelope(register=pb.Register(run=key.run, id=key.id))
            case m.Assign(key):
                return pb.Envelope(assign=pb.Assign(run=key.run, id=key.id))
            case m.Proposal(claim, request, placement):
                proposal = pb.Proposal(
                    claim=_claim(claim),
                    request=model.encode_request(request),
                    placement=model.encode_placement(placement),
                )
                return pb.Envelope(proposal=proposal)
            case m.Accept(claim):
                return pb.Envelope(accept=pb.Accept(claim=_claim(claim)))
            case m.Refresh(asked_us):
                return pb.Envelope(refresh=pb.Refresh(asked_us=asked_us))
            case m.Refreshed(asked_us, record):
                return pb.Envelope(refreshed=pb.Refreshed(asked_us=asked_us, record=self._record(record)))
            case m.End(claim):
                return pb.Envelope(end=pb.End(claim=_claim(claim)))
            case m.Release(claim):
                return pb.Envelope(release=pb.Release(claim=_claim(claim)))
            case m.ReleaseAck(claim):
                return pb.Envelope(release_ack=pb.ReleaseAck(claim=_claim(claim)))
            case _:
                assert_never(message)

    def _record(self, record: m.Record) -> pb.Record:
        last = self._last.get(record.owner)
        if last is None or last[0] is not record:
            self._last[record.owner] = last = record, self._new_record(record)
        return last[1]

    def _new_record(self, record: m.Record) -> pb.Record:
        return pb.Record(
            owner=record.owner,
            incarnation=record.version[0],
            sequence=record.version[1],
            neighbours=record.neighbours,
            used=record.used,
            expiries=[pb.Expiry(at_us=at_us, freed=freed) for at_us, freed in record.expiries],
        )


def _claim(claim: m.Claim) -> pb.Claim:
    (run, request_id), generation, agent, keeper = claim
    return pb.Claim(run=run, id=request_id, generation=generation, agent=agent, keeper=keeper)


class Decoder:
    """For the frames that `satellite` receives. Raises `InputError`."""

    def __init__(self, topology: Topology, satellite: str, records: RecordCache) -> None:
        self._topology = topology
        self._satellite = satellite
        self._owned = topology.owned
        self._last = records

    def envelopes(self, frame: pb.Frame) -> list[m.Envelope]:
        envelopes = []
        for wire in frame.envelopes[:]:
            sender, *onward = self._known("envelope", (wire.sender, *wire.onward[:]))
            if message := self._message(wire, addressee=onward[-1] if onward else self._satellite):
                envelopes.append(m.Envelope(sender, tuple(onward), message))
        return envelopes

    def _message(self, wire: pb.Envelope, addressee: str) -> m.Message | None:
        match wire.WhichOneof("message"):
            case "state_sync":
                return m.StateSync(tuple(map(self._record, wire.state_sync.records[:])))
            case "hold":
                return self._hold(wire.hold, addressee)
            case "grant":
                return m.Grant(self._claim(wire.grant.claim))
            case "commit":
                return m.Commit(tuple(map(self._claim, wire.commit.claims)), wire.commit.asked_us)
            case "commit_ack":
                ack = wire.commit_ack
                committed, unknown = map(self._claim, ack.committed), map(self._claim, ack.unknown)
                return m.CommitAck(tuple(committed), tuple(unknown), ack.asked_us)
            case "refusal":
                holders = self._known("holders", wire.refusal.holders[:])
                return m.Refusal(self._claim(wire.refusal.claim), self._record(wire.refusal.record), holders)
            case "conflict":
                return m.Conflict(self._claim(wire.conflict.claim), self._record(wire.conflict.record))
            case "announce":
                return m.Announce(self._entry(wire.announce))
            case "register":
                return m.Register(m.RequestKey(wire.register.run, wire.register.id))
            case "assign":
                return m.Assign(m.RequestKey(wire.assign.run, wire.assign.id))
            case "proposal":
                return self._proposal(wire.proposal, addressee)
            case "accept":
                return m.Accept(self._claim(wire.accept.claim))
            case "refresh":
                return m.Refresh(wire.refresh.asked_us)
            case "refreshed":
                return m.Refreshed(wire.refreshed.asked_us, self._record(wire.refreshed.record))
            case "end":
                return m.End(self._claim(wire.end.claim))
            case "release":
                return m.Release(self._claim(wire.release.claim))
            case "release_ack":
                return m.ReleaseAck(self._claim(wire.release_ack.claim))
        return None

    def _hold(self, wire: pb.Hold, addressee: str) -> m.Hold:
        ahead = tuple(m.Share(share.owner, self._usage(share)) for share in wire.ahead[:])
        if not ahead or ahead[0].owner != addressee:
            raise InputError(f"a hold for {addressee!r} must begin with its share")
        end_us = wire.end_us if wire.HasField("end_us") else None
        return m.Hold(self._claim(wire.claim), end_us, ahead, self._known("holders", wire.holders[:]))

    def _proposal(self, wire: pb.Proposal, addressee: str) -> m.Proposal:
        claim, request = self._claim(wire.claim), self._request(wire.request)
        placement = model.decode_placement(wire.placement)
        try:
            footprint(self._topology, request, placement)
        except InvalidPlacement as error:
            raise InputError(f"the proposal breaks constraint {error}") from None
        if not claim.keeper == placement.ingress == addressee:
            raise InputError("a proposal must go to its ingress, which is its keeper")
        return m.Proposal(claim, request, placement)

    def _entry(self, wire: pb.Announce) -> m.Entry:
        submission = m.Submission(model.decode_run(wire.run), self._request(wire.request))
        decision = model.decode_decision(wire.decision)
        claim = self._claim(wire.claim) if wire.HasField("claim") else None
        if (claim is None) != (decision.placement is None) or (claim and claim.key != submission.key):
            raise InputError("an announcement must carry its placement's claim, and no other")
        return m.Entry(submission, decision, claim)

    def _record(self, wire: pb.Record) -> m.Record:
        last = self._last.get(wire.owner)
        if last is None or last[0].version != (wire.incarnation, wire.sequence):
            self._last[wire.owner] = last = self._new_record(wire), wire
        return last[0]

    def _new_record(self, wire: pb.Record) -> m.Record:
        used = self._amounts(wire.owner, wire.used[:])
        expiries = [
            m.Expiry(expiry.at_us, self._amounts(wire.owner, expiry.freed[:])) for expiry in wire.expiries[:]
        ]
        version = wire.incarnation, wire.sequence
        return m.Record(wire.owner, version, tuple(wire.neighbours[:]), used, tuple(expiries))

    def _usage(self, wire: pb.Share) -> Amounts:
        amounts = self._amounts(wire.owner, wire.usage[:])
        return dict(zip(self._owned[wire.owner], amounts, strict=True))

    def _amounts(self, owner: str, amounts: list[int]) -> tuple[int, ...]:
        if owner not in self._owned or len(amounts) != len(self._owned[owner]):
            raise InputError(f"the scenario has no satellite {owner!r:.60} with {len(amounts)} resources")
        return tuple(amounts)

    def _request(self, wire: model_pb2.Request) -> Request:
        request = model.decode_request(wire)
        request.check_coverage(self._topology)
        return request

    def _claim(self, wire: pb.Claim) -> m.Claim:
        agent, keeper = self._known("claim", (wire.agent, wire.keeper))
        return m.Claim(m.RequestKey(wire.run, wire.id), wire.generation, agent, keeper)

    def _known(self, field: str, satellites: Iterable[str]) -> tuple[str, ...]:
        known = tuple(satellites)
        self._topology.check_known(field, known)
        return known
