"""A planner that loops or sleeps costs its request, and nothing else."""

import re
from contextlib import contextmanager

import pytest

from dvnfp import Reason
from dvnfp_client import Client, launch, send_traffic
from tests.support import ROOT
from tests.support.build import request, scenario

pytestmark = pytest.mark.live

SLOW = {"name": f"{ROOT / 'tests' / 'support' / 'slow_planner.py'}:Slow"}


@contextmanager
def ring(folder, **protocol):
    flown = scenario(dict.fromkeys("abcd", 4), "a-b b-c c-d d-a", planner=SLOW, protocol=protocol)
    with launch(flown, folder) as cluster_file, Client(cluster_file) as client:
        yield client


def test_it_is_stopped_and_not_carried_on_and_no_neighbour_suspects_its_daemon(tmp_path):
    with ring(tmp_path) as client:
        bystander = client.submit(request("bystander", "d", "b"))
        for request_id in "loops", "sleeps", "searches", "catches":
            decision = client.submit(request(request_id, "a b c", "d"))
            assert (decision.reason, decision.agent, decision.attempts) == (Reason.PLANNER_FAILED, "a", 1)
            said = r"the planner was stopped at slow_planner.py:\d+: it took longer than plan_limit_s, 0.4 s"
            assert re.fullmatch(said, decision.detail)

        # Together these take longer than a neighbour would bear, so the daemon must breathe between them.
        run = send_traffic(client, [request(f"sleeps {n}", "a", "d") for n in range(10)])
        assert ({d.reason for d in run.decisions}, run.observed.faults) == ({Reason.PLANNER_FAILED}, [])
        assert client.look_up("bystander")[0].decision == bystander
        assert client.submit(request("fine", "a", "d")).running


def test_the_user_can_give_it_longer(tmp_path):
    with ring(
        tmp_path, plan_limit_s=20, suspect_after_s=30, reply_timeout_s=20, hold_s=40, lease_s=40
    ) as client:
        assert client.submit(request("sleeps", "a", "a")).running
