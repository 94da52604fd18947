"""Looking into running daemons."""

from contextlib import suppress

from dvnfp import InputError
from dvnfp_client.remote.status import amounts_used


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
