"""What a request that found no room was short of, and where."""

from itertools import pairwise

from dvnfp.model.request import Request
from dvnfp.model.resources import CPU, spoken_name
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
    hosts = list(dict.fromkeys(walk))
    is_by_battery = any(_is_held_back_by_battery(host, request, context) for host in hosts)
    for name, total in request.total.needs.items():
        (what, unit), free = spoken_name(name), [context.free_of(host, name) for host in hosts]
        if name == CPU and is_by_battery:
            what, unit = "the battery", "CPUs powered " + ("until it ends" if request.end_us else "for ever")
        if (need := max([vnf.needs.get(name, 0) for vnf in request.vnfs], default=0)) > max(free):
            amounts = f"a VNF needs {written(need)} {unit}, and the most free is {written(max(free))}"
            return f"{what} is short {place}: {amounts}"
        if total > sum(free):
            return (
                f"{what} is short {place}: it needs {written(total)} {unit}, with {written(sum(free))} free"
            )
    return f"the planner found no way to fit its VNFs and their bandwidths together {place}" + (
        ", where a battery limits the CPU" * is_by_battery
    )


def _is_held_back_by_battery(host: str, request: Request, context: Context) -> bool:
    free, size = context.free_cpu_millicores(host), context.topology.capacity[context.topology.cpu[host]]
    return (
        context.grantable_millicores(host, request.end_us) == free < min(size, request.total.cpu_millicores)
    )
