"""What a request that found no room was short of, and where."""

from itertools import pairwise

from dvnfp.model.request import Request
from dvnfp.model.units import written
from dvnfp.planners.interface import Context


def shortage(request: Request, context: Context) -> str:
    """Judged on its quickest path, where a planner looks first."""
    path = next(iter(context.candidates(request)), None)
    if path is None or path.delay_us > context.slack_us(request):
        return "only the cloud is within its reach, and bandwidth is short on the way there"
    walk, least_kbps = path.satellites, min(request.bandwidth_kbps)
    for a, b in pairwise(walk):
        if (free_kbps := context.free_bandwidth_kbps(a, b)) < least_kbps:
            amounts = f"it needs {written(least_kbps)} Mbps, with {written(max(0, free_kbps))} free"
            return f"bandwidth is short on the link {a} - {b}: {amounts}"
    place = f"on {walk[0]}" if len(walk) == 1 else f"from {walk[0]} to {walk[-1]}"
    for name, unit, needs, free_on in (
        ("CPU", "CPUs", [vnf.cpu_millicores for vnf in request.vnfs], context.free_cpu_millicores),
        ("memory", "GB", [vnf.memory_mb for vnf in request.vnfs], context.free_memory_mb),
    ):
        free = list(map(free_on, dict.fromkeys(walk)))
        if (need := max(needs, default=0)) > max(free):
            amounts = f"a VNF needs {written(need)} {unit}, and the most free is {written(max(free))}"
            return f"{name} is short {place}: {amounts}"
        if sum(needs) > sum(free):
            amounts = f"it needs {written(sum(needs))} {unit}, with {written(sum(free))} free"
            return f"{name} is short {place}: {amounts}"
    return f"the planner found no way to fit its VNFs and their bandwidths together {place}"
