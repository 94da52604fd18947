"""What goes into an agent, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dvnfp.model.topology import Terms
from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.memory import Writes
from dvnfp.protocol.messages import Envelope, Forwarded
from dvnfp.protocol.value import value


@value
class Submitted:
    submission: Submission


@value
class ReleaseAsked:
    key: RequestKey


@value
class PulseAsked:
    pass


@value
class ChangeAsked:
    """An order to change a link that this satellite owns. A field that is None stays as it is."""

    neighbour: str
    bandwidth_kbps: int | None
    delay_us: int | None


@value
class DrainAsked:
    undo: bool = False
    to_stop: bool = False  # a drain before a stop, which does not outlast a restart


@value
class ForwardAsked:
    target: str
    message: Forwarded


@value
class ForgetAsked:
    """An order to forget every request so far, so that their ids are free again.

    It is ignored while any request is not over.
    """


@value
class Received:
    neighbour: str
    envelopes: Sequence[Envelope]


@value
class LinkUp:
    neighbour: str


@value
class LinkDown:
    neighbour: str


@value
class SiteUp:
    """The cloud answers over this gateway's link to the site. Before this event, the link counts as down."""

    site: str


@value
class SiteDown:
    site: str
    silent_us: int = 0  # since it last answered


_Asked = Submitted | ReleaseAsked | PulseAsked | ChangeAsked | DrainAsked | ForwardAsked | ForgetAsked
Event = _Asked | Received | LinkUp | LinkDown | SiteUp | SiteDown


class Pulse(NamedTuple):
    """A sign to clients that the agent is alive, and has told them all that it knew at `as_of_us`."""

    as_of_us: int
    neighbours: tuple[str, ...]
    terms: tuple[Terms, ...]
    lost_neighbours: Mapping[str, int] = {}  # each with the time of the last contact
    lost_sites: Mapping[str, int] = {}
    suspect_us: int = 0  # how long a silence of its should be borne; 0 if it does not say


@dataclass(slots=True)
class Effects:
    """What one step of an agent asks to have stored, sent and told to clients.

    Urgent `writes` must be on disk before anything else here is carried out.
    """

    writes: Writes = field(default_factory=Writes)
    sends: dict[str, list[Envelope]] = field(default_factory=dict)  # by neighbour
    answers: list[Entry] = field(default_factory=list)  # for submitters: news, and answers to retries
    reports: list[Entry] = field(default_factory=list)  # the news that is this satellite's to tell watchers
    decided: list[Entry] = field(default_factory=list)  # of those, new decisions and moves
    freed: list[RequestKey] = field(default_factory=list)  # releases that are done
    refused: list[RequestKey] = field(default_factory=list)  # for overload
    forwarded: list[tuple[str, Forwarded]] = field(default_factory=list)  # for the daemon, with the senders
    pulse: Pulse | None = None
    wait_us: int = 0  # step again after this long, even if nothing happens

    def take(self) -> "Effects":
        """Return the writes and the news that have gathered here, and clear them."""
        news = self.answers, self.reports, self.decided, self.freed, self.refused, self.forwarded
        taken = Effects(self.writes.take(), {}, *news)
        self.answers, self.reports, self.decided = [], [], []
        self.freed, self.refused, self.forwarded = [], [], []
        return taken

    @property
    def forgotten(self) -> list[RequestKey]:
        return [key for key, entry in self.writes.entries.items() if entry is None]
