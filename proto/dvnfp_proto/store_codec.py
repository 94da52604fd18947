"""What an agent must remember, to and from the rows of its store: store.proto."""

from collections.abc import Iterable, Mapping

from dvnfp.protocol.entry import Claim, Entry, GroupId, RequestKey
from dvnfp.protocol.groups import claim_bytes
from dvnfp.protocol.memory import Memory, Reservation, Standing, Writes
from dvnfp_proto.model_codec import encode_terms
from dvnfp_proto.peer_decoder import Decoder, parse
from dvnfp_proto.peer_encoder import encode_claim, write_entry
from dvnfp_proto.record_codec import decode_charge, write_charge
from dvnfp_proto.v1 import peer_pb2, store_pb2

TABLES = "standing", "reservations", "entries", "leases"


def encode_rows(writes: Writes) -> dict[str, dict[bytes, bytes | None]]:
    """The rows to write, by table and then by key. A value of None deletes its row."""
    reservations, entries = writes.reservations.items(), writes.entries.items()
    return {
        "standing": {b"": _encode_standing(writes.standing)} if writes.standing else {},
        "reservations": {claim_bytes(c): _encode_reservation(c, r) if r else None for c, r in reservations},
        "entries": {_key(key): _encode_entry(entry) if entry else None for key, entry in entries},
        "leases": {
            f"{group.keeper}\0{group.number}".encode(): None if us is None else _encode_lease(group, us)
            for group, us in writes.leases_us.items()
        },
    }


def decode_rows(values: Mapping[str, Iterable[bytes]], decoder: Decoder) -> Memory:
    """An agent's memory, from the values in each table of its store. Raises `InputError`."""
    me, memory = decoder.satellite, Memory()
    for standing in (parse(store_pb2.Standing, value) for value in values["standing"]):
        seen, terms = tuple(sorted(standing.neighbours_grants.items())), decoder.terms(me, standing.terms)
        charge = decode_charge(standing.charge) if standing.HasField("charge") else None
        memory.standing = Standing(
            standing.incarnation, standing.grants, seen, terms, standing.drained, charge
        )
    for row in (parse(store_pb2.Reservation, value) for value in values["reservations"]):
        end_us = row.end_us if row.HasField("end_us") else None
        reservation = Reservation(decoder.usage(me, row.usage[:]), end_us, decoder.claim(row.family))
        memory.reservations[decoder.claim(row.claim)] = reservation
    for entry in (decoder.entry(parse(peer_pb2.Entry, value)) for value in values["entries"]):
        memory.entries[entry.key] = entry
    for lease in (parse(store_pb2.Lease, value) for value in values["leases"]):
        memory.leases_us[GroupId(lease.keeper, lease.number)] = lease.until_us
    return memory


def _encode_lease(group: GroupId, until_us: int) -> bytes:
    return store_pb2.Lease(keeper=group.keeper, number=group.number, until_us=until_us).SerializeToString()


def _encode_standing(standing: Standing) -> bytes:
    row = store_pb2.Standing(
        incarnation=standing.incarnation,
        grants=standing.grants,
        terms=map(encode_terms, standing.terms),
        drained=standing.drained,
    )
    for neighbour, grants in standing.neighbours_grants:
        row.neighbours_grants[neighbour] = grants
    if standing.charge:
        write_charge(row.charge, standing.charge)
    return row.SerializeToString()


def _encode_reservation(claim: Claim, reservation: Reservation) -> bytes:
    row = store_pb2.Reservation(usage=reservation.usage.values(), end_us=reservation.end_us)
    row.claim.CopyFrom(encode_claim(claim))
    row.family.CopyFrom(encode_claim(reservation.family))
    return row.SerializeToString()


def _encode_entry(entry: Entry) -> bytes:
    write_entry(row := peer_pb2.Entry(), entry)
    return row.SerializeToString()


def _key(request: RequestKey) -> bytes:
    """The key of a request's row. A NUL parts run from id, since ids are printable and cannot have one."""
    return f"{request.run}\0{request.id}".encode()
