"""The paper's own experiments: Algorithm 1 as printed, and the central baselines.

Both decide a batch in no time, on exact state, and differ only in when a plan is made. Where the satellites
move, both hand over in no time too, and write what came of that into the run log.
"""

from collections.abc import Iterable, Iterator

from dvnfp.engines.constellation import Constellation, Settled
from dvnfp.model.request import Request
from dvnfp.planners.attempt import Plan


def rounds(constellation: Constellation, requests: Iterable[Request]) -> Iterator[Settled]:
    """Algorithm 1: a batch's requests all plan on the same state, and then reserve in turn.

    Those that lose plan again in the next round.
    """
    for waiting in constellation.batches(requests):
        conflicts = 0
        # This ends, because the first plan of each round always fits.
        while waiting:
            plans = [(request, constellation.plan(request)) for request in waiting]
            waiting = []
            for request, plan in plans:
                if isinstance(plan, Plan) and not constellation.fits(request, plan):
                    waiting.append(request)
                else:
                    yield constellation.settle(request, plan, conflicts)
            conflicts += 1


def central(constellation: Constellation, requests: Iterable[Request]) -> Iterator[Settled]:
    """One controller plans and reserves for one request at a time."""
    for batch in constellation.batches(requests):
        for request in batch:
            yield constellation.settle(request, constellation.plan(request), conflicts=0)
