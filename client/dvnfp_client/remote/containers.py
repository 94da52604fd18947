"""Killing, starting and pausing the containers of a generated Compose file."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import docker
from docker.errors import DockerException
from docker.models.containers import Container

from dvnfp.errors import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import ADDRESS_LABEL
from dvnfp_client.errors import ClusterError


def act_on_containers(action: str, members: Mapping[str, Member], cluster_file: Path) -> None:
    try:
        with closing(docker.from_env()) as engine, ThreadPoolExecutor() as pool:
            found = {s: _find(engine, member, cluster_file) for s, member in members.items()}
            list(pool.map(lambda satellite: _act(action, satellite, found[satellite]), found))
    except (DockerException, OSError) as error:
        cause = (
            getattr(error, "explanation", None) or "there is no Docker engine in reach; run this on the host"
        )
        raise ClusterError(f"cannot {action} a container: {cause}") from None


def _find(engine: docker.DockerClient, member: Member, cluster_file: Path) -> Container:
    """Find a member's container by its Compose labels, since the project's name is the user's to choose."""
    labels = [f"com.docker.compose.service={member.service}", f"{ADDRESS_LABEL}={member.address}"]
    found: list[Container] = engine.containers.list(all=True, filters={"label": labels}, ignore_removed=True)
    if len(found) > 1:
        home = cluster_file.resolve().parents[1]
        found = [
            c
            for c in found
            if Path(c.labels.get("com.docker.compose.project.working_dir", "/")).resolve() == home
        ] or found
    if not found:
        raise InputError(f"no container of the service {member.service!r} is published at {member.address}")
    if len(found) > 1:
        names = ", ".join(sorted(str(container.name) for container in found))
        raise InputError(f"several containers could be {member.service!r} ({names}); remove those not in use")
    return found[0]


def _act(action: str, satellite: str, container: Container) -> None:
    is_up = container.status in ("running", "paused")
    if action in ("pause", "resume") and not is_up:
        raise InputError(f"{satellite} is not running")
    if action == "kill" and is_up:
        container.kill()
        container.wait()
    elif action == "stop" and is_up:
        container.stop()
    elif action == "start" and not is_up:
        container.start()
    elif action == "pause" and container.status == "running":
        container.pause()
    elif action == "resume" and container.status == "paused":
        container.unpause()
