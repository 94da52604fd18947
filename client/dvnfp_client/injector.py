"""Carrying out faults on a running constellation, whether its daemons are processes or containers."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc

from dvnfp.errors import InputError
from dvnfp.faults import DRAIN_ACTIONS, Fault
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import CLOUD, CLOUD_NAME
from dvnfp.model.units import s_to_us
from dvnfp.scenario import Scenario
from dvnfp_client.connections import QUICK_CALL_S, Connections
from dvnfp_client.control import give_order
from dvnfp_client.errors import ClusterError, Unreachable, describe
from dvnfp_proto.v1 import client_pb2 as pb

_START_S = 60
_STOP_S = 10  # what Docker allows
_DRAIN_S = 60


def act_on_satellites(connections: Connections, action: str, satellites: Sequence[str]) -> None:
    """It needs no daemon to answer, since all of them may be dead."""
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
    if action == "stop":
        _await_silence(connections, list(members))
        _order(connections, "kill", members)  # as Docker does with one that has not gone
    if action != "start":
        return
    give_up_s, flying = time.monotonic() + _START_S, [daemon for daemon in members if daemon != CLOUD]
    while (
        flying and not _wait(connections, flying, lambda answers: len(answers) == len(flying), QUICK_CALL_S)
    ) or (CLOUD in members and not connections.cloud_answers()):
        if time.monotonic() > give_up_s:
            raise ClusterError(f"{', '.join(satellites)}: started, but there is no answer")
        time.sleep(0.1)
        _order(connections, action, members)  # one that was still exiting was taken to be running
    if flying:
        # Not for long: one whose neighbours are down is ready only after its grace time.
        _wait(connections, flying, lambda answers: all(a.ready for a in answers.values()), 2)
    if CLOUD in members:
        _wait(connections, (), lambda answers: not any(a.pulse.lost_sites for a in answers.values()), 2)


def _drain(connections: Connections, action: str, satellites: Sequence[str]) -> None:
    if CLOUD in satellites:
        raise InputError(f"{action} is for satellites, not for the cloud")
    order = pb.DrainRequest(undo=action == "undrain")
    for satellite, cause in _at_each(
        satellites, lambda s: connections.stubs[s].Drain(order, _DRAIN_S)
    ).items():
        raise ClusterError(f"cannot {action} {satellite}: {cause}")


def _await_silence(connections: Connections, daemons: Sequence[str]) -> None:
    give_up_s, flying = time.monotonic() + _STOP_S, [daemon for daemon in daemons if daemon != CLOUD]
    while time.monotonic() < give_up_s and (
        next(connections.answering(flying), None) or (CLOUD in daemons and connections.cloud_answers())
    ):
        time.sleep(0.1)


def _order(connections: Connections, action: str, members: dict[str, Member]) -> None:
    cluster_file = connections.cluster_file
    if launcher := connections.cluster.launcher:
        give_order(cluster_file.parent / launcher, action, list(members))
    elif all(member.service for member in members.values()):
        from dvnfp_client.containers import act_on_containers  # the docker package is slow to load

        act_on_containers(action, members, cluster_file)
    else:
        raise InputError(
            f"{cluster_file}: neither `dvnfp up` nor a generated Compose file started these daemons, "
            f"so {action} them yourself; "
            "on Kubernetes or a swarm, scale one to 0 to stop it and to 1 to start it"
        )


def crash(connections: Connections, satellite: str, down_s: float) -> None:
    """For a daemon whose process or container is out of reach. It starts again by itself."""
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
        _wait(
            connections, link.ends, lambda by_end: all(ends[e] in a.neighbours for e, a in by_end.items()), 5
        )


def _cut_cloud_link(connections: Connections, fault: Fault, gateway: str, site: str) -> None:
    order = pb.CutLinkRequest(neighbour=site, cut=fault.action == "cut")
    for cause in _at_each(
        [gateway], lambda s: connections.fault_stubs[s].CutLink(order, QUICK_CALL_S)
    ).values():
        raise ClusterError(f"cannot {fault}: {gateway} does not answer: {cause}")
    _wait(connections, [gateway], lambda by_end: (site in by_end[gateway].pulse.lost_sites) == order.cut, 5)


def _at_each(satellites: Sequence[str], call: Callable[[str], object]) -> dict[str, str]:
    """All at once. Returns why those that did not answer did not."""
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


def _wait(
    connections: Connections,
    satellites: Sequence[str],
    condition: Callable[[Mapping[str, pb.GetStatusResponse]], bool],
    timeout_s: float,
) -> bool:
    give_up_s = time.monotonic() + timeout_s
    while time.monotonic() < give_up_s:
        with suppress(Unreachable):
            if condition(connections.poll(satellites)[0]):
                return True
        time.sleep(0.1)
    return False
