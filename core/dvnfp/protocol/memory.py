"""What an agent must not forget in a crash. The daemon keeps it in SQLite, and the simulator in memory."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dvnfp.model.battery import Charge
from dvnfp.model.resources import Amounts
from dvnfp.model.topology import Terms
from dvnfp.protocol.entry import Claim, Entry, GroupId, RequestKey


class Reservation(NamedTuple):
    """What an owner has set aside for one claim.

    The lease is not stored: a restart gives each reservation a whole new one, which is never too short.
    """

    usage: Amounts
    end_us: int | None  # of the request's lifetime
    family: Claim  # the earliest claim, at this owner, of the placement that it moves; or else its own


@dataclass(frozen=True, slots=True)
class Standing:
    """What an agent stores about itself, as opposed to its requests and reservations."""

    incarnation: int = 0
    grants: int = 0  # rises with every hold granted; 0 while the agent cannot vouch for its ledger
    neighbours_grants: tuple[tuple[str, int], ...] = ()  # the most that each has been seen to publish
    terms: tuple[Terms, ...] = ()
    drained: bool = False
    charge: Charge | None = None  # of its battery, without the loads: those are its reservations


@dataclass(slots=True)
class Writes:
    """One step's changes, to be stored all or none. None deletes."""

    reservations: dict[Claim, Reservation | None] = field(default_factory=dict)
    entries: dict[RequestKey, Entry | None] = field(default_factory=dict)
    standing: Standing | None = None
    leases_us: dict[GroupId, int | None] = field(default_factory=dict)
    # Writes that are not urgent may wait for a later step's: after a crash the agent would make them again.
    urgent: bool = False

    def __bool__(self) -> bool:
        return bool(self.reservations or self.entries or self.standing or self.leases_us)

    def put_reservation(self, claim: Claim, reservation: Reservation | None, *, urgent: bool) -> None:
        self.reservations[claim] = reservation
        self.urgent |= urgent

    def put_entry(self, key: RequestKey, entry: Entry | None, *, urgent: bool) -> None:
        self.entries[key] = entry
        self.urgent |= urgent

    def put_lease(self, group: GroupId, until_us: int | None) -> None:
        self.leases_us[group] = until_us
        self.urgent |= until_us is not None

    def put_standing(self, standing: Standing, *, urgent: bool) -> None:
        self.standing = standing
        self.urgent |= urgent

    def absorb(self, later: "Writes") -> None:
        self.reservations |= later.reservations
        self.entries |= later.entries
        self.leases_us |= later.leases_us
        self.standing = later.standing or self.standing
        self.urgent |= later.urgent

    def take(self) -> "Writes":
        taken = Writes(self.reservations, self.entries, self.standing, self.leases_us, self.urgent)
        self.reservations, self.entries, self.standing, self.leases_us, self.urgent = {}, {}, None, {}, False
        return taken


@dataclass(slots=True)
class Memory:
    reservations: dict[Claim, Reservation] = field(default_factory=dict)
    entries: dict[RequestKey, Entry] = field(default_factory=dict)
    standing: Standing = field(default_factory=Standing)
    damaged: bool = False  # there was a store, and it could not be read
    leases_us: dict[GroupId, int] = field(default_factory=dict)  # of the groups that entries are in
