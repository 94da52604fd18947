"""Claims that are renewed as one, like the keys on a lease in etcd, or a summary refresh in RSVP.

A keeper groups the claims that have the same owners, links and covering satellites. Each of those keeps its
own copy of a group. A summary renews a copy only if the two have the same digest, and so the same claims.
"""

from dataclasses import dataclass, field
from hashlib import blake2b

from dvnfp.protocol.entry import Claim, GroupId


@dataclass(slots=True, eq=False)
class Group:
    id: GroupId
    claims: dict[Claim, int] = field(default_factory=dict)  # each with its digest
    digest: int = 0
    until_us: int = 0  # on the common clock: the lease that covering satellites have been told of


class Groups:
    """Which claims are in which group.

    A claim is in at most one, and a group lasts as long as it has a claim.
    """

    def __init__(self) -> None:
        self.by_id: dict[GroupId, Group] = {}
        self.of: dict[Claim, Group] = {}

    def join(self, claim: Claim, group_id: GroupId) -> Group:
        """Add a claim, which must be in no group yet, to a group.

        The group is made if need be, and returned.
        """
        if (group := self.by_id.get(group_id)) is None:
            group = self.by_id[group_id] = Group(group_id)
        group.claims[claim], self.of[claim] = digest_of(claim), group
        group.digest ^= group.claims[claim]
        return group

    def leave(self, claim: Claim) -> Group | None:
        """Take a claim out of its group. Returns that group, or None if it was in none."""
        if group := self.of.pop(claim, None):
            group.digest ^= group.claims.pop(claim)
            if not group.claims:
                del self.by_id[group.id]
        return group


def digest_of(claim: Claim) -> int:
    """A claim's 64-bit digest.

    It goes on the wire, so it must never change. A group's is the exclusive or of its claims'.
    """
    return int.from_bytes(blake2b(claim_bytes(claim), digest_size=8).digest())


def claim_bytes(claim: Claim) -> bytes:
    """A claim's fields as bytes, joined by NULs. Ids are printable, so a NUL cannot be in one."""
    (run, request_id), generation, agent, incarnation, serial, keeper = claim
    return f"{run}\0{request_id}\0{generation}\0{agent}\0{incarnation}\0{serial}\0{keeper}".encode()
