"""Bringing daemons back to how a test expects to find them, through the calls that any client has."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import grpc

from dvnfp import InputError
from dvnfp.formats.names import CLOUD, CLOUD_NAME
from dvnfp_client import Client, ClusterError
from dvnfp_client.remote.connections import QUICK_CALL_S, Connections, within
from dvnfp_client.remote.control import give_order
from dvnfp_client.remote.injector import act_on_satellites
from dvnfp_proto.failures import describe
from dvnfp_proto.v1 import client_pb2 as pb

_EVERY_S = 0.05
_QUIET_SYNCS = 2  # news waits at a satellite for one at most, so after two quiet ones it has all been told
_MOST_SYNCS = 10  # a planner that publishes may never fall quiet


def reset(cluster_file: Path) -> None:
    """Mend every fault, release every chain and free every id. Raises `ClusterError` if it cannot."""
    with Client(cluster_file) as client:
        connections = client._connections
        try:
            _revive(connections)
            statuses = connections.poll()[0].values()
            if any(status.terms for status in statuses):
                raise ClusterError("a link has been changed, which its owner never forgets")
            if _is_whole(client) and not client.look_up() and _have_forgotten(connections):
                return
            _mend(connections)
            _wait(client, "its links to be up", lambda: _is_whole(client))
            _wait(client, "its chains to be released", lambda: _is_emptied(client))
            let_views_agree(client)
        except grpc.RpcError as error:
            raise ClusterError(f"a daemon has stopped answering: {describe(error)}") from None


def _revive(connections: Connections) -> None:
    launcher, daemons = connections.cluster.launcher, connections.cluster.daemons
    assert launcher
    for daemon in daemons:
        with suppress(InputError):  # it is dead, or shares its process and so was never paused
            give_order(Path(launcher), "resume", [daemon])
    dead = set(connections.members).difference(connections.answering(connections.members))
    if dead := dead | ({CLOUD_NAME} if CLOUD in daemons and not connections.cloud_answers() else set()):
        act_on_satellites(connections, "start", sorted(dead))


def _mend(connections: Connections) -> None:
    for satellite, status in connections.poll()[0].items():
        for peer in (*status.link_troubles, *status.pulse.lost_sites):
            connections.fault_stubs[satellite].CutLink(pb.CutLinkRequest(neighbour=peer), QUICK_CALL_S)
        if status.draining:
            act_on_satellites(connections, "undrain", [satellite])


def _is_whole(client: Client) -> bool:
    answers, failures = client._connections.poll()
    return not failures and all(
        status.ready and not (status.draining or status.link_troubles or status.pulse.lost_sites)
        for status in answers.values()
    )


def _is_emptied(client: Client) -> bool:
    for report in client.look_up():
        if not report.decision.is_final:
            with suppress(InputError):  # it may have been forgotten just now
                client.release(report.request.id, run=report.run)
    # None is told to forget while another could still need its word.
    is_held = any(any(status.used.values()) for status in client._connections.poll()[0].values())
    return not is_held and _have_forgotten(client._connections)


def _have_forgotten(connections: Connections) -> bool:
    calls = [
        stub.Forget.future(pb.ForgetRequest(), QUICK_CALL_S) for stub in connections.fault_stubs.values()
    ]
    return not [call for call in calls if call.exception()]


def let_views_agree(client: Client) -> None:
    """Wait for state syncs to fall quiet, so that no plan is made on news of the test before."""

    def syncs() -> list[int]:
        return [status.messages_sent["StateSync"] for status in client._connections.poll()[0].values()]

    before = syncs()
    for _ in range(_MOST_SYNCS // _QUIET_SYNCS):
        time.sleep(_QUIET_SYNCS * client.scenario.protocol.sync_interval_s)
        if before == (before := syncs()):
            return


def _wait(client: Client, what: str, condition: Callable[[], object]) -> None:
    """Wait for a condition, or raise `ClusterError`.

    It waits for as long as a reservation that nobody renews can last, and a daemon can take to be ready.
    """
    settings = client.scenario.protocol
    if not within(timeout_s := settings.lease_s + settings.startup_grace_s, condition, _EVERY_S):
        raise ClusterError(f"the constellation waited {timeout_s:g} s for {what}")
