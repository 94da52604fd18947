"""The figures of docs/promises.md: twelve daemons with the default leases, under real faults."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from tempfile import TemporaryDirectory

import dvnfp
from dvnfp import Fault, Request
from dvnfp_client import Client, launch, send_traffic

PAPER = dvnfp.load_scenario("paper").with_traffic(rate=60, slots=30)
# The first two planes from the third.
SEAM = [(f"s{n}", f"s{n + 4}") for n in range(5, 9)] + [(f"s{n}", f"s{n - 8}") for n in range(9, 13)]


def spell(begin: str, end: str, targets: Sequence[object], length_s: float) -> tuple[Fault, ...]:
    key = "link" if begin == "cut" else "satellite"
    times_s = {begin: 5, end: 5 + length_s}
    return tuple(
        Fault.parse({"at_s": at_s, "action": action, key: t})
        for action, at_s in times_s.items()
        for t in targets
    )


DRILLS = {
    "three killed for 2 s": spell("kill", "start", ["s2", "s6", "s11"], 2),
    "all twelve killed for 2 s": spell("kill", "start", PAPER.topology.ids, 2),
    "one frozen for 15 s": spell("pause", "resume", ["s6"], 15),
    "a partition for 15 s": spell("cut", "mend", SEAM, 15),
}


def seconds_until_empty(client: Client, since_s: float) -> float:
    while True:
        status = client.status()
        links = (*status.links, *status.cloud_links)
        if not any(s.cpu_used for s in status.satellites.values()) and not any(x.used_mbps for x in links):
            return time.monotonic() - since_s
        time.sleep(0.2)


def drill(name: str) -> None:
    """One request in twenty stays, so that there is something to heal. Those are released at the end."""
    scenario = replace(PAPER, faults=DRILLS[name])
    trace = [
        r if n % 20 else replace(r, duration_us=None) for n, r in enumerate(dvnfp.generate_trace(scenario))
    ]
    with launch(scenario) as cluster_file, Client(cluster_file) as client, TemporaryDirectory() as folder:
        run = send_traffic(client, trace)
        dvnfp.write_run(folder, run)
        violations = dvnfp.verify_run(folder).violations
        for report in client.look_up():
            if not report.decision.over:
                client.release(report.request.id, run=report.run)
        empty_s = seconds_until_empty(client, time.monotonic())
    summary = run.summary
    print(
        f"{name}: {summary.requests} requests, local {summary.reasons}, {summary.moves} moves, "
        f"{summary.lost} lost, {len(violations)} violations, "
        f"every ledger empty {empty_s:.1f} s after the last release"
    )


def across_s2(request_id: str, duration_s: float | None) -> Request:
    return dvnfp.build_request(
        id=request_id, source=["s1"], destination=["s3"], vnfs=[], bandwidth_mbps=[1], duration_s=duration_s
    )


def avoidance(action: str) -> None:
    """A request every 0.1 s whose quickest way is through s2. When is the last one sent that tries it?"""
    with launch(PAPER) as cluster_file, Client(cluster_file) as client, ThreadPoolExecutor(50) as pool:
        placement = client.submit(across_s2("before", 1)).placement
        assert placement
        assert "s2" in placement.routes[0]
        began_s = time.monotonic()
        client.inject(Fault.parse({"action": action, "satellite": "s2"}))
        sent = []
        for number in range(50):
            sent.append((time.monotonic() - began_s, pool.submit(client.submit, across_s2(str(number), 20))))
            time.sleep(0.1)
        decisions = [(at_s, future.result()) for at_s, future in sent]
    assert all(d.placement and "s2" not in d.placement.routes[0] for _, d in decisions)
    last_s = max((at_s for at_s, decision in decisions if decision.attempts > 1), default=0)
    print(f"after {action}, new requests avoid it from {min(s for s, _ in decisions if s > last_s):.2f} s")


def orphans() -> None:
    """The keeper is killed just after a renewal, which is the worst moment."""
    with launch(PAPER) as cluster_file, Client(cluster_file) as client:
        client.submit(across_s2("orphan", None))
        time.sleep(0.8)
        began_s = time.monotonic()
        client.inject(Fault(action="kill", satellite="s1"))
        assert any(link.used_mbps for link in client.status().links)
        print(f"a dead keeper's reservations are free after {seconds_until_empty(client, began_s):.1f} s")


if __name__ == "__main__":
    avoidance("kill")
    avoidance("pause")
    orphans()
    for drill_name in DRILLS:
        drill(drill_name)
