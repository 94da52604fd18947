"""The dashboard's availability, from statuses and reports as daemons give them."""

from dvnfp.traffic.reports import Report
from dvnfp_client.dashboard.accounts import Accounts
from dvnfp_proto.v1.client_pb2 import GetStatusResponse
from tests.support.build import request, scenario
from tests.support.network import placed

SQUARE = scenario({"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11")


def watching(network):
    accounts = Accounts(SQUARE)
    for entry in network.reports:
        accounts.hear(
            Report(run="", request=entry.submission.request, decision=entry.decision), entry.as_of_us
        )
    return accounts


def test_moves_that_a_daemon_has_forgotten_are_no_outage():
    network = placed(SQUARE, request(destination="c"))
    for number in range(24):
        network.undrain("db"[number % 2])
        network.drain("bd"[number % 2])
        network.run_until(2 + number)
    assert len(network.reports) == 25
    assert watching(network).figures(network.now_us).availability == 1


def test_a_released_daemon_that_misses_one_poll_is_down_from_its_last_answer_to_its_next():
    accounts, hops = watching(placed(SQUARE, request(destination="c"))), SQUARE.topology.hops
    for now_us in range(1_000_000, 20_000_000, 1_000_000):
        up = [satellite for satellite in hops if (satellite, now_us) != ("b", 5_000_000)]
        accounts.see(
            {s: GetStatusResponse(ready=True, now_us=now_us, neighbours=hops[s]) for s in up}, now_us
        )
    figures = accounts.figures(now_us)
    assert (figures.hit, figures.down_s, figures.heal_max_s) == (1, 2, 2)
