"""On twelve daemons: how soon new requests avoid a fault, and how soon what it strands is free."""

import time
from concurrent.futures import ThreadPoolExecutor

import dvnfp
from dvnfp import Fault, Request
from dvnfp_client import Client, launch

PAPER = dvnfp.load_scenario("paper")


def seconds_until_empty(client: Client, since_s: float) -> float:
    while True:
        status = client.status()
        links = (*status.links, *status.cloud_links)
        if not any(s.cpu_used for s in status.satellites.values()) and not any(x.used_mbps for x in links):
            return time.monotonic() - since_s
        time.sleep(0.2)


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
