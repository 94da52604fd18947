"""Small scenarios and requests, written in a line."""

from collections import Counter

from dvnfp import build_request, build_scenario, verify_run, write_run
from dvnfp.model.placement import footprint
from dvnfp.planners.interface import Context
from dvnfp.routing.paths import PathFinder

# Protocol settings for tests that wait out a lease in real time.
BRISK = {"hold_s": 4, "lease_s": 5, "decision_limit_s": 5, "startup_grace_s": 30}


def scenario(cpus, links="", *, cloud="", mbps=1000, delay_ms=10, **settings):
    """`scenario({"a": 0, "b": 4}, "a-b")`. A CPU comes with 2 GB, and `a-b:7.25` gives a delay."""
    return build_scenario(
        satellites=[{"id": s, "cpu": cpu, "memory_gb": 2 * cpu} for s, cpu in cpus.items()],
        links=[
            {"ends": ends.split("-"), "bandwidth_mbps": mbps, "delay_ms": float(delay or delay_ms)}
            for ends, _, delay in (link.partition(":") for link in links.split())
        ],
        cloud_links=[{"satellite": s, "bandwidth_mbps": 10_000, "delay_ms": 13.1} for s in cloud.split()],
        **settings,
    )


def request_fields(id="r1", source="a", destination="a", *, vnfs=1, mbps=None, **fields):
    """Each VNF takes 1 CPU, 2 GB and 25 ms."""
    return {
        "id": id,
        "source": source.split(),
        "destination": destination.split(),
        "vnfs": [{"cpu": 1, "memory_gb": 2, "compute_ms": 25}] * vnfs,
        "bandwidth_mbps": mbps or [1] * (vnfs + 1),
        **fields,
    }


def request(*args, **fields):
    return build_request(**request_fields(*args, **fields))


def chain(id, source, destination, *functions, cpu=1, memory_gb=2, mbps=1):
    """A request whose VNFs name these functions."""
    vnfs = [{"cpu": cpu, "memory_gb": memory_gb, "compute_ms": 25, "function": f} for f in functions]
    fields = request_fields(id, source, destination, mbps=[mbps] * (len(vnfs) + 1))
    return build_request(**fields | {"vnfs": vnfs})


def context(scenario, used=None):
    free = {
        resource: size - (used or {}).get(resource, 0)
        for resource, size in scenario.topology.capacity.items()
    }
    return Context(PathFinder(scenario.topology, scenario.planner.paths), free)


def implied_use(topology, requests, decisions):
    """What the running placements add up to, without the zeros."""
    by_id, total = {r.id: r for r in requests}, Counter()
    for decision in decisions:
        if decision.running:
            total.update(footprint(topology, by_id[decision.id], decision.spans[-1].placement).usage)
    return dict(+total)


def verified(run, folder):
    write_run(folder, run)
    verdict = verify_run(folder)
    assert (verdict.violations, verdict.summary_checked) == ((), True)
    return run
