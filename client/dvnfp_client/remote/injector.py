"""Carrying out faults on a running constellation, whether its daemons are processes or containers."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import grpc

from dvnfp.errors import InputError
from dvnfp.faults import DRAIN_ACTIONS, Fault
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import CLOUD, CLOUD_NAME
from dvnfp.model.units import s_to_us
from dvnfp.scenario import Scenario
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.connections import QUICK_CALL_S, Connections, within
from dvnfp_client.remote.control import give_order
from dvnfp_proto.failures import describe
from dvnfp_proto.v1 import client_pb2 as pb

_START_S = 60
_STOP_S = 10  # what Docker allows
_DRAIN_S = 60
_READY_S = 2


def act_on_satellites(connections: Connections, action: str, satellites: Sequence[str]) -> None:
    """Carry out an action on these satellites, or on the cloud, and wait for it to take effect.

    Only draining needs a daemon to answer beforehand, since all of them may be dead.
    """
    cluster, cluster_file = connections.cluster, connections.cluster_file
    members = {}
    for name in satellites:
        daemon = CLOUD if name == CLOUD_NAME and name not in cluster.satellites else name
        if not name or daemon not in cluster.daemons:
            raise InputError(f"{cluster_file}: there is no satellite {name!r} in it")
        members[daemon] = cluster.daemons[daemon]
    if action in DRAIN_ACTIONS:
        _drain(connections, action, list(members))
        return
    _order(connections, action, members)
    flying = [daemon for daemon in members if daemon != CLOUD]

    def answering() -> int:
        return len([*connections.answering(flying)]) + bool(CLOUD in members and connections.cloud_answers())

    def have_started() -> bool:
        _order(connections, action, members)  # one that was still exiting was taken to be running
        return within(QUICK_CALL_S, lambda: answering() == len(members))

    if action == "stop":
        within(_STOP_S, lambda: not answering())
        _order(connections, "kill", members)  # as Docker does with one that has not gone
    elif action == "start":
        if not within(_START_S, have_started):
            raise ClusterError(f"{', '.join(satellites)}: started, but there is no answer")
        # Not for long: one whose neighbours are down is ready only after its grace time.
        within(_READY_S, lambda: not flying or connections.are_ready(flying))
        if CLOUD in members:
            within(_READY_S, lambda: not any(a.pulse.lost_sites for a in connections.poll()[0].values()))


def _drain(connections: Connections, action: str, satellites: Sequence[str]) -> None:
    if CLOUD in satellites:
        raise InputError(f"{action} is for satellites, not for the cloud")
    order = pb.DrainRequest(undo=action == "undrain")
    for satellite, cause in _at_each(
        satellites, lambda s: connections.stubs[s].Drain(order, _DRAIN_S)
    ).items():
        raise ClusterError(f"cannot {action} {satellite}: {cause}")


def _order(connections: Connections, action: str, members: dict[str, Member]) -> None:
    cluster_file = connections.cluster_file
    if launcher := connections.cluster.launcher:
        # The launcher does it, because a process id in the cluster file may by now be another program's.
        give_order(cluster_file.parent / launcher, action, list(members))
    elif all(member.service for member in members.values()):
        from dvnfp_client.remote.containers import act_on_containers  # the docker package is slow to load

        act_on_containers(action, members, cluster_file)
    else:
        raise InputError(
            f"{cluster_file}: neither `dvnfp up` nor a generated Compose file started these daemons, "
            f"so {action} them yourself; "
            "on Kubernetes or a swarm, scale one to 0 to stop it and to 1 to start it"
        )


def crash(connections: Connections, satellite: str, down_s: float) -> None:
    """Ask a daemon to crash, and to start again by itself after `down_s`.

    This is for one whose process or container is out of reach.
    """
    order, stubs = pb.CrashRequest(down_us=s_to_us(down_s)), connections.fault_stubs
    for cause in _at_each([satellite], lambda s: stubs[s].Crash(order, QUICK_CALL_S)).values():
        raise ClusterError(f"cannot kill {satellite}: {cause}")


def act_on_link(connections: Connections, scenario: Scenario, fault: Fault) -> None:
    if (part := fault.part(scenario.topology)).kind == "cloud_link":
        _cut_cloud_link(connections, fault, *part.names)
        return
    link = fault.link_in(scenario.topology)
    if fault.action == "change":
        settings = scenario.protocol
        timeout_s = 2 * settings.lease_s + QUICK_CALL_S
        ends = {resource.owner: resource.peer for resource in link.resources}

        def change(end: str) -> None:
            terms = pb.ChangeLinkRequest(
                neighbour=ends[end], bandwidth_kbps=fault.bandwidth_kbps, delay_us=fault.delay_us
            )
            connections.fault_stubs[end].ChangeLink(terms, timeout_s)

        for owner, cause in _at_each(list(ends), change).items():
            raise ClusterError(f"cannot {fault}: {owner}, which owns the link, does not answer: {cause}")
        return

    ends = dict((link.ends, link.ends[::-1]))

    def cut(end: str) -> None:
        order = pb.CutLinkRequest(neighbour=ends[end], cut=fault.action == "cut")
        connections.fault_stubs[end].CutLink(order, QUICK_CALL_S)

    failures = _at_each(list(ends), cut)
    if len(failures) == len(ends):
        raise ClusterError(f"cannot {fault}: neither end answers: {failures[link.ends[0]]}")
    if fault.action == "mend" and not failures:
        within(
            QUICK_CALL_S, lambda: all(ends[e] in a.neighbours for e, a in connections.poll(ends)[0].items())
        )


def _cut_cloud_link(connections: Connections, fault: Fault, gateway: str, site: str) -> None:
    order = pb.CutLinkRequest(neighbour=site, cut=fault.action == "cut")
    for cause in _at_each(
        [gateway], lambda s: connections.fault_stubs[s].CutLink(order, QUICK_CALL_S)
    ).values():
        raise ClusterError(f"cannot {fault}: {gateway} does not answer: {cause}")
    within(
        QUICK_CALL_S, lambda: (site in connections.poll([gateway])[0][gateway].pulse.lost_sites) == order.cut
    )


def _at_each(satellites: Sequence[str], call: Callable[[str], object]) -> dict[str, str]:
    """Make the call for all the satellites at once. Returns the cause for each that did not answer."""
    failures = {}
    with ThreadPoolExecutor() as pool:
        for satellite, future in [(satellite, pool.submit(call, satellite)) for satellite in satellites]:
            try:
                future.result()
            except grpc.RpcError as error:
                if error.code() in (grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.INVALID_ARGUMENT):
                    raise InputError(describe(error)) from None
                is_old = error.code() is grpc.StatusCode.UNIMPLEMENTED
                failures[satellite] = "its daemon is of an earlier release" if is_old else describe(error)
    return failures
