"""The dashboard's availability, from statuses and reports as daemons give them."""

import pytest

from dvnfp.traffic.reports import Report
from dvnfp_client.dashboard.accounts import Accounts
from dvnfp_proto.v1.client_pb2 import GetStatusResponse
from tests.support.build import request, scenario
from tests.support.network import placed

SQUARE = scenario({"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11")


def report_of(entry):
    return Report(run="", request=entry.submission.request, decision=entry.decision)


def watching(entries):
    accounts = Accounts(SQUARE)
    for entry in entries:
        accounts.hear(report_of(entry), entry.as_of_us)
    return accounts


def see(accounts, now_us, without=""):
    up = {
        s: [n for n in near if n not in without]
        for s, near in SQUARE.topology.hops.items()
        if s not in without
    }
    news = accounts.see(
        {s: GetStatusResponse(ready=True, now_us=now_us, neighbours=up[s]) for s in up}, now_us
    )
    return [each.what for each in news]


def test_moves_that_a_daemon_has_forgotten_are_no_outage_and_are_unknown_to_one_who_comes_late():
    network = placed(SQUARE, request(destination="c"))
    for number in range(24):
        network.undrain("db"[number % 2])
        network.drain("bd"[number % 2])
        network.run_until(2 + number)
    assert len(network.reports) == 25
    throughout, late = watching(network.reports), watching(network.reports[-1:])
    for accounts in throughout, late:
        see(accounts, network.now_us)
    assert (throughout.availability.availability, throughout.availability.unknown_s) == (1, 0)
    assert (late.availability.availability, late.availability.unknown_s) == (1, pytest.approx(8, abs=0.1))


def test_a_released_daemon_that_misses_one_poll_is_down_from_its_last_answer_to_its_next():
    accounts, hops = watching(placed(SQUARE, request(destination="c")).reports), SQUARE.topology.hops
    for now_us in range(1_000_000, 20_000_000, 1_000_000):
        up = [satellite for satellite in hops if (satellite, now_us) != ("b", 5_000_000)]
        accounts.see(
            {s: GetStatusResponse(ready=True, now_us=now_us, neighbours=hops[s]) for s in up}, now_us
        )
    figures = accounts.availability
    assert (figures.hit, figures.down_s, figures.heal_max_s) == (1, 2, 2)


def test_a_chain_whose_ingress_is_dead_is_down_at_once_and_lost_once():
    accounts = watching(placed(SQUARE, request(destination="c")).reports)
    assert (see(accounts, 2_000_000), see(accounts, 3_000_000, "a")) == ([], ["down"])
    assert [is_down for _, is_down in accounts.living()] == [True]
    later = [what for second in range(4, 100) for what in see(accounts, second * 1_000_000, "a")]
    assert (later, list(accounts.living())) == (["lost"], [])


def test_a_loss_that_two_satellites_tell_of_is_news_once():
    network = placed(SQUARE, request(destination="c"))
    network.kill("c")
    network.run_until(70)
    accounts, lost = watching(network.reports[:-1]), report_of(network.reports[-1])
    assert [[news.what for news in accounts.hear(lost, network.now_us)] for _ in range(2)] == [["lost"], []]


def test_the_time_for_which_no_daemon_answers_is_unknown():
    accounts = watching(placed(SQUARE, request(destination="c")).reports)
    assert [see(accounts, s * 1_000_000, "abcd" * (2 < s < 7)) for s in range(2, 9)] == [[]] * 7
    assert (accounts.availability.availability, accounts.availability.unknown_s) == (1, 5)
