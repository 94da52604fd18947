"""Looking into running daemons."""

from contextlib import contextmanager, suppress

from dvnfp import InputError
from dvnfp_client import Client
from dvnfp_client.remote.status import amounts_used
from tests.support.processes import wait_for


def all_ready(client):
    status = client.status()
    return all(s.ready for s in status.satellites.values()) and all(
        link.up for link in (*status.links, *status.cloud_links)
    )


def reported_use(client):
    """What the daemons say that they hold, without the zeros."""
    answers, failures = client._connections.poll()
    assert not failures
    return {
        resource: used for resource, used in amounts_used(client.scenario.topology, answers).items() if used
    }


def release_all(client):
    for report in client.look_up():
        if not report.decision.over:
            with suppress(InputError):  # its retry window may close just now
                client.release(report.request.id, run=report.run)


def wait_until_views_agree(client):
    """News waits at a satellite for one sync interval at most, so after two quiet ones it is all told."""
    quiet_us, counts, since_us = 2e6 * client.scenario.protocol.sync_interval_s, None, 0

    def has_been_quiet():
        nonlocal counts, since_us
        answers = client._connections.poll()[0].values()
        if counts != (counts := sorted((a.satellite, a.messages_sent["state_sync"]) for a in answers)):
            since_us = max(answer.now_us for answer in answers)
        return min(answer.now_us for answer in answers) - since_us > quiet_us

    wait_for(has_been_quiet)


@contextmanager
def turn_at(cluster_file):
    """A client of daemons that tests share. A plan made on news of the last test would differ."""
    with Client(cluster_file) as client:
        wait_for(lambda: all_ready(client))
        wait_until_views_agree(client)
        yield client
        release_all(client)
        wait_for(lambda: reported_use(client) == {})
