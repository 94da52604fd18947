"""What a request was short of, and where: on the ways that it did not take, or if it found no room at all."""

from itertools import islice, pairwise

from dvnfp.model.placement import Placement, Walk
from dvnfp.model.request import Request
from dvnfp.model.resources import CPU, spoken_name
from dvnfp.model.units import written
from dvnfp.planners.interface import Context
from dvnfp.planners.viterbi import Viterbi
from dvnfp.routing.paths import CandidatePath

_WAYS_TOLD = 3  # that were passed over; each costs a search, and a sentence in every announcement


def shortage(request: Request, context: Context) -> str:
    """Why a request found no room, in words. It is judged on the quickest path, where planners look first."""
    path = next(iter(context.candidates(request)), None)
    if path is None or path.delay_us > context.slack_us(request):
        return "only the cloud is within its reach, and bandwidth is short on the way there"
    return _lack(request, context, path) or f"the planner {_no_fit(request, context, path)}"


def passed_over(
    request: Request, context: Context, drained: frozenset[str], chosen: Placement, delay_us: int
) -> list[str]:
    """Sentences on why the first few candidate paths were not taken.

    They tell only of paths that are quicker than `chosen`, unless that is in the cloud.
    """
    sentences, fixed_us = list[str](), request.total.compute_us + context.access_us(request)
    for path in islice(context.candidates(request), _WAYS_TOLD):
        if chosen.site is None and fixed_us + path.delay_us >= delay_us:
            return sentences
        if is_late := path.delay_us > context.slack_us(request):
            why = f"that misses its deadline of {written(request.max_delay_us or 0)} ms"
        elif lack := _lack(request, context, path):
            why = lack
        elif Viterbi().positions_along(path, request, context) is None:
            why = f"the planner {_no_fit(request, context, path)}"
        elif shunned := drained.intersection(path.satellites):
            why = f"{' and '.join(sorted(shunned))} {'are' if len(shunned) > 1 else 'is'} drained"
        else:
            why = "the planner passed it over, with room"
        sentences.append(
            f"Not on {' - '.join(path.satellites)} ({(fixed_us + path.delay_us) / 1000:.1f} ms): {why}."
        )
        if is_late:
            break
    return sentences or ["No way on board joins its two ends."]


def _lack(request: Request, context: Context, path: CandidatePath) -> str:
    """What one sum shows to be short on this path, if anything."""
    walk, least_kbps = path.satellites, min(request.bandwidth_kbps)
    for a, b in pairwise(walk):
        if (free_kbps := context.free_bandwidth_kbps(a, b)) < least_kbps:
            amounts = f"it needs {written(least_kbps)} Mbps, with {written(max(0, free_kbps))} free"
            return f"bandwidth is short on the link {a} - {b}: {amounts}"
    place, hosts = _place(walk), list(dict.fromkeys(walk))
    for name, total in request.total.needs.items():
        (what, unit), free = spoken_name(name), [context.free_of(host, name) for host in hosts]
        if name == CPU and _is_held_back_by_battery(walk, request, context):
            what, unit = "the battery", "CPUs powered " + ("until it ends" if request.end_us else "for ever")
        if (need := max([vnf.needs.get(name, 0) for vnf in request.vnfs], default=0)) > max(free):
            amounts = f"a VNF needs {written(need)} {unit}, and the most free is {written(max(free))}"
            return f"{what} is short {place}: {amounts}"
        if total > sum(free):
            return (
                f"{what} is short {place}: it needs {written(total)} {unit}, with {written(sum(free))} free"
            )
    return ""


def _no_fit(request: Request, context: Context, path: CandidatePath) -> str:
    return f"found no way to fit its VNFs and their bandwidths together {_place(path.satellites)}" + (
        ", where a battery limits the CPU" * _is_held_back_by_battery(path.satellites, request, context)
    )


def _place(walk: Walk) -> str:
    return f"on {walk[0]}" if len(walk) == 1 else f"from {walk[0]} to {walk[-1]}"


def _is_held_back_by_battery(walk: Walk, request: Request, context: Context) -> bool:
    topology = context.topology
    return any(
        context.grantable_millicores(host, request.end_us)
        == context.free_cpu_millicores(host)
        < min(topology.capacity[topology.cpu[host]], request.total.cpu_millicores)
        for host in walk
        if host in topology.powered
    )
