"""How time grows with a trace's length, and `sim` against `central` on 1,584 satellites."""

import resource
import time

import dvnfp
from dvnfp import Run, Scenario


def timed(scenario: Scenario, engine: str) -> tuple[Run, float]:
    trace = dvnfp.generate_trace(scenario)
    began_s = time.perf_counter()
    return dvnfp.evaluate(scenario, trace, engine=engine), time.perf_counter() - began_s


def longer_traces() -> None:
    paper = dvnfp.load_scenario("paper")
    for engine, slots in ("rounds", 200), ("sim", 20):
        timed(paper, engine)  # finds the candidate paths, which the others reuse
        short_s, long_s, again_s = (timed(paper.with_traffic(slots=slots * n), engine)[1] for n in (1, 10, 1))
        times = 2 * long_s / (short_s + again_s)
        print(f"{engine}: {slots * 10} slots take {long_s:.1f} s, {times:.1f} times as long as {slots}")


def starlink() -> None:
    scenario = dvnfp.load_scenario("starlink-1").with_traffic(rate=500, slots=20)
    for engine in "sim", "central":
        run, took_s = timed(scenario, engine)
        summary, peak_mib = run.summary, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"starlink-1, {engine}: {summary.requests:,} requests in {took_s:.0f} s; "
            f"the process has peaked at {peak_mib:,.0f} MiB; "
            f"{summary.share_allocated:.2%} allocated; delay {summary.delay_ms:.2f} ms, "
            f"of which the network's is {summary.network_delay_ms:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    longer_traces()
    starlink()
