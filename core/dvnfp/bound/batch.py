"""The bound for the requests that a run admitted, in the units of its summary."""

from collections.abc import Iterable
from dataclasses import dataclass

from dvnfp.bound import exact
from dvnfp.bound.relaxation import lower_bound
from dvnfp.errors import InputError
from dvnfp.model.request import Request
from dvnfp.results.run import Run
from dvnfp.scenario import Scenario

_MOST_VARIABLES = 15_000  # about 50 of the paper's requests


@dataclass(frozen=True, kw_only=True)
class Bound:
    """Lower bounds on the costs of a batch: no placement of all its requests at once costs less.

    Each cost is bounded on its own, in the units of a run's summary.

    Attributes:
        requests: How many requests it is for, which are those that the run admitted.
        exact: Whether each bound is an optimum, which some placement reaches.
        network_delay_ms: The bound on a request's mean delay, not counting its computing time.
        bandwidth_cost_mbps: The bound on the bandwidth in use, as a mean over the links: equation (25).
        bandwidth_at_least_delay_mbps: The least bandwidth cost among the placements of least delay, which is
            the paper's optimum. None unless `exact`.
    """

    requests: int
    exact: bool
    network_delay_ms: float
    bandwidth_cost_mbps: float
    bandwidth_at_least_delay_mbps: float | None


def bound_run(run: Run, *, time_limit_s: float = 20) -> Bound | None:
    """How low the costs could be for the requests that a run admitted. None if it admitted nothing.

    A small batch with no batteries is solved exactly if time allows. Any other gets a lower bound.

    Args:
        run: A run of one batch, whose requests all arrive at once.
        time_limit_s: The limit for each of the exact solver's three programs. With 0, it is not tried.

    Raises:
        InputError: If the requests arrive at different times, or the scenario has orbits or faults.
    """
    check_is_batch(run.scenario, run.requests)
    topology = run.scenario.topology
    placed = [(r, d.placement) for r, d in zip(run.requests, run.decisions, strict=True) if d.placement]
    if not (requests := [request for request, _ in placed]):
        return None
    is_small = time_limit_s > 0 and exact.size(topology, requests) <= _MOST_VARIABLES
    # Neither method knows of batteries. Without them the bound still holds, but may be out of reach.
    optimum = exact.optimum(topology, requests, time_limit_s) if is_small and not topology.powered else None
    least_us = optimum.least_us if optimum else lower_bound(topology, placed, per_us=1, per_kbps=0)
    least_kbps = optimum.least_kbps if optimum else lower_bound(topology, placed, per_us=0, per_kbps=1)
    kbps_a_mbps = 1000 * max(1, len(topology.links))  # (25) is a mean over the links
    return Bound(
        requests=len(requests),
        exact=optimum is not None,
        network_delay_ms=(least_us / len(requests) + 2 * topology.access_delay_us) / 1000,
        bandwidth_cost_mbps=least_kbps / kbps_a_mbps,
        bandwidth_at_least_delay_mbps=optimum.kbps_at_least_us / kbps_a_mbps if optimum else None,
    )


def check_is_batch(scenario: Scenario, requests: Iterable[Request]) -> None:
    if len({request.arrival_us for request in requests}) > 1:
        raise InputError("a bound is for one batch; give --batch M, or a trace with one arrival_s")
    if scenario.sky:
        raise InputError("a bound is for a constellation that stands still; `dvnfp topology` prints one")
    if scenario.faults:
        raise InputError(
            "a bound is for a constellation that stays whole, and this scenario schedules faults"
        )
