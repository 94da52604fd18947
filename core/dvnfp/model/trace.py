"""A run's requests, which may be too many to hold."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from dvnfp.errors import InputError, located
from dvnfp.model.request import Request
from dvnfp.model.topology import Topology


@dataclass(frozen=True)
class Trace:
    """A run's requests in order of arrival, with no id twice. It can be gone through any number of times."""

    requests: Callable[[], Iterator[Request]]
    count: int
    last_arrival_us: int
    last_end_us: int  # of a lifetime, or the last arrival if that is later

    def __iter__(self) -> Iterator[Request]:
        return self.requests()

    def __len__(self) -> int:
        return self.count


def checked_trace(requests: Iterable[Request], topology: Topology) -> Trace:
    """The requests as a trace, sorted by arrival. Raises `InputError` for a repeated id or an invalid end."""
    by_id: dict[str, Request] = {}
    for request in requests:
        if request.id in by_id:
            raise InputError(f"two requests have the id {request.id!r}")
        by_id[request.id] = request
    # Requests share a few coverings, so one request for each is enough to check.
    ends = (
        {(r.source, r.source_point): r for r in by_id.values()},
        {(r.destination, r.destination_point): r for r in by_id.values()},
    )
    for request in (*ends[0].values(), *ends[1].values()):
        with located(f"request {request.id!r}"):
            request.check_coverage(topology)
    ordered = sorted(by_id.values(), key=lambda request: request.arrival_us)
    last_end_us = max((request.end_us or request.arrival_us for request in ordered), default=0)
    return Trace(ordered.__iter__, len(ordered), ordered[-1].arrival_us if ordered else 0, last_end_us)
