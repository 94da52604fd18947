"""What a step of the orbits costs, and what survives a whole orbit."""

import time
from dataclasses import replace
from statistics import median
from tempfile import TemporaryDirectory

import dvnfp
from dvnfp import garbage
from dvnfp.routing.paths import PathFinder
from dvnfp.scenario import timeline_of

ORBIT_S = 6030
LIFETIME_S = 1200
PLACEMENTS = 300


def show_step_cost() -> None:
    """All that an agent does before it can plan in a new step: positions, links, gateways and the graph."""
    scenario = dvnfp.load_scenario("starlink-1")
    timeline, request = timeline_of(scenario), dvnfp.generate_trace(scenario)[0]
    times_ms = []
    garbage.pause_for_start()
    garbage.resume_after_start()  # as a daemon does once it is ready
    for step in range(1, 51):
        began_s = time.perf_counter()
        finder = PathFinder(timeline.topology(step * 10_000_000), scenario.planner.paths)
        assert finder.topology.hops
        timeline.located(request, step * 10_000_000)
        times_ms.append(1000 * (time.perf_counter() - began_s))
    print(
        f"a step of starlink-1: median {median(times_ms[1:]):.0f} ms, at most {max(times_ms[1:]):.0f}",
        flush=True,
    )


def show_survival() -> None:
    """Between points anywhere on the globe, arriving so that the last ends with the orbit."""
    scenario = dvnfp.load_scenario("iridium").with_traffic(
        arrivals="continuous", slots=1, slot_s=ORBIT_S - LIFETIME_S, rate=PLACEMENTS
    )
    trace = [replace(r, duration_us=LIFETIME_S * 1_000_000) for r in dvnfp.generate_trace(scenario)]
    began_s = time.perf_counter()
    run = dvnfp.evaluate(scenario, trace, engine="sim")
    took_s, summary = time.perf_counter() - began_s, run.summary
    with TemporaryDirectory() as folder:
        dvnfp.write_run(folder, run)
        violations = dvnfp.verify_run(folder).violations
    pairs = [pair for d in run.decisions for pair in zip(d.spans, d.moves, strict=False)]
    gaps_s = [(b.start_us - (a.end_us or 0)) / 1e6 for a, b in pairs if b.start_us != a.end_us]
    print(
        f"{summary.edge + summary.cloud} placed, local {summary.reasons}, {summary.lost} lost, "
        f"{summary.handovers} handovers of {summary.moves} moves, {summary.vnf_moves} VNF moves; "
        f"{len(gaps_s)} interruptions, {sum(gap_s > 1 for gap_s in gaps_s)} over a second, "
        f"the longest {max(gaps_s, default=0):.1f} s, {summary.interrupted_s:.0f} s in all; "
        f"{len(violations)} violations; it took {took_s:.0f} s"
    )


if __name__ == "__main__":
    show_step_cost()
    show_survival()
