"""A Docker Swarm stack for a scenario."""

import ipaddress
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvnfp import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import CLIENT, CLOUD
from dvnfp_client.deploy.bundle import PART_NAMES, PARTS_MOUNT, after_unpacking, fingerprint, pack
from dvnfp_client.deploy.deployment import (
    CLIENT_ENVIRONMENT,
    DASHBOARD_PORT,
    FILES_MOUNT,
    PORT,
    RUNS_MOUNT,
    STORE_MOUNT,
    TLS_MOUNT,
    TRAFFIC_COMMAND,
    USER_ID,
    Deployment,
    literal,
    role_flag,
)
from dvnfp_client.deploy.go_yaml import format_documents
from dvnfp_client.deploy.output import Output, header_of
from dvnfp_client.deploy.scraping import SCRAPE_FILE
from dvnfp_proto.tls import AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE

STACK_FILE = "stack.yaml"
# A swarm runs a job whenever it is deployed, and one with no replicas cannot be scaled up. So it is apart.
TRAFFIC_FILE = "stack.traffic.yaml"

_HEADER = header_of("swarm")
_FOLDER = "swarm"
_TRAFFIC_JOB = "traffic_job"  # no satellite's service has an underscore
_DEFAULT_SUBNET_SIZE = 256
_LARGE_SUBNET = "10.213.0.0/16"


def stack_files(
    deployment: Deployment,
    out: Path,
    *,
    image: str,
    nodes: Sequence[str],
    subnet: str | None,
    dashboard_port: int | None,
) -> Output:
    names = deployment.names
    homes = _homes(list(names), nodes)
    members = {daemon: Member(address=f"{name}:{PORT}") for daemon, name in names.items()}
    parts = pack(deployment.mounted_files(members, _HEADER))
    secrets, granted = _secrets(deployment, out)

    def service(name: str, node: str, command: Sequence[str], *volumes: str) -> dict[str, Any]:
        scratch = [{"type": "tmpfs", "target": folder} for folder in (FILES_MOUNT, "/tmp")]
        return {
            "image": image,
            "entrypoint": after_unpacking(command),
            "user": str(USER_ID),
            "read_only": True,
            "cap_drop": ["ALL"],
            # A swarm gives a container no name until it is healthy, and daemons need names to become ready.
            # It would also kill one that is waiting out a lease.
            "healthcheck": {"disable": True},
            "configs": [{"source": part, "target": f"{PARTS_MOUNT}/{part}"} for part in parts],
            **({"secrets": granted[name]} if granted else {}),
            "volumes": [*scratch, *volumes],
            "deploy": {
                "endpoint_mode": "dnsrr",  # there is one container, and nothing to balance
                # A volume is local to its node. There, the store's lock keeps a second daemon out.
                "placement": {"constraints": [f"node.hostname == {node}"]},
                "restart_policy": {"condition": "any", "delay": "1s"},
                "update_config": {"order": "stop-first"},
            },
        }

    services, volumes = {}, ["runs"]
    for daemon, name in names.items():
        stores = [] if daemon == CLOUD else [f"{name}-store"]
        command = [*deployment.daemon_command, role_flag(daemon)]
        services[name] = service(name, homes[daemon], command, *(f"{s}:{STORE_MOUNT}" for s in stores))
        if deployment.daemon_environment:
            services[name]["environment"] = deployment.daemon_environment
        volumes += stores

    def client(command: Sequence[str]) -> dict[str, Any]:
        plain = service(CLIENT, nodes[0], command, f"runs:{RUNS_MOUNT}")
        return plain | {"init": True, "environment": CLIENT_ENVIRONMENT}

    resident, published = _resident(deployment, dashboard_port)
    services[CLIENT] = client(resident) | published
    job = client(TRAFFIC_COMMAND)
    job["deploy"] |= {"mode": "replicated-job", "restart_policy": {"condition": "none"}}
    del job["deploy"]["update_config"]  # a job may have none
    network = _network(subnet, len(services) + 1, len(nodes))

    def stack(services: Mapping[str, dict[str, Any]], volumes: Sequence[str]) -> bytes:
        used = {g["source"]: secrets[g["source"]] for s in services.values() for g in s.get("secrets", ())}
        document = {
            "version": "3.8",
            "services": services,
            "networks": {"default": network},
            "volumes": {volume: {} for volume in volumes},
            "configs": {part: {"file": f"./{_FOLDER}/{part}"} for part in parts},
            **({"secrets": used} if used else {}),
        }
        return format_documents(_HEADER, document)

    files = {STACK_FILE: stack(services, volumes), TRAFFIC_FILE: stack({_TRAFFIC_JOB: job}, ["runs"])}
    files |= {f"{_FOLDER}/{part}": content for part, content in parts.items()}
    if not deployment.has_tls:
        files[f"{_FOLDER}/{SCRAPE_FILE}"] = (_HEADER + deployment.scrape_text()).encode()
    return Output(_HEADER, STACK_FILE, files, optional=[f"{_FOLDER}/{n}" for n in (PART_NAMES, SCRAPE_FILE)])


def _homes(daemons: Sequence[str], nodes: Sequence[str]) -> dict[str, str]:
    """The node of each daemon. Nodes take even shares in order, which keeps most of a plane on one."""
    for node in nodes:
        if not re.fullmatch(r"\w[\w.-]*", node, re.ASCII):
            raise InputError(f"--node: {node!r} is not a host name; `docker node ls` lists them")
        if nodes.count(node) > 1:
            raise InputError(f"--node: {node!r} is given twice")
    return {daemon: nodes[index * len(nodes) // len(daemons)] for index, daemon in enumerate(daemons)}


def _secrets(deployment: Deployment, out: Path) -> tuple[dict[str, Any], Mapping[str, list[dict[str, Any]]]]:
    """The stack's secrets, and those of each identity. They are read where they are, so no key is copied."""
    secrets, granted = {}, dict[str, list[dict[str, Any]]]()
    for name, identity in deployment.identities.items():
        folder = Path(os.path.relpath(identity.folder.resolve(), out.resolve()))
        for file in AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE:
            # A secret cannot change, so a new certificate needs a new name.
            secret = f"{fingerprint(identity.authority + identity.certificate)}-{file}"
            secrets[secret] = {"file": literal(f"./{folder / file}")}
            grant = {"source": secret, "target": f"{TLS_MOUNT}/{file}", "uid": str(USER_ID), "mode": 0o400}
            granted.setdefault(name, []).append(grant)
    return secrets, granted


def _resident(deployment: Deployment, dashboard_port: int | None) -> tuple[list[str], dict[str, Any]]:
    """What keeps the client's container up for `docker exec` and `docker cp`, and what that publishes."""
    if dashboard_port is None:
        return ["sleep", "infinity"], {}
    if deployment.has_tls:
        raise InputError(
            "--dashboard-port: a swarm publishes on every interface, so anyone could act with the client's "
            "certificate; leave out this or --tls"
        )
    command = ["dvnfp", "dashboard", f"--port={DASHBOARD_PORT}", "--wait", "--allow-insecure-network"]
    return command, {"ports": [{"target": DASHBOARD_PORT, "published": dashboard_port, "mode": "host"}]}


def _network(subnet: str | None, containers: int, nodes: int) -> dict[str, Any]:
    # A container's successor takes an address before it gives up its own. Each node takes one too.
    needed = 2 * containers + nodes + 3
    if subnet is None and needed <= _DEFAULT_SUBNET_SIZE:
        return {"driver": "overlay"}
    try:
        block = ipaddress.IPv4Network(_LARGE_SUBNET if subnet is None else subnet)
    except ValueError:
        raise InputError(f"--subnet should be like {_LARGE_SUBNET}, not {subnet!r}") from None
    if block.num_addresses < needed:
        raise InputError(f"--subnet: {block} has {block.num_addresses:,} addresses; this needs {needed:,}")
    return {"driver": "overlay", "ipam": {"config": [{"subnet": str(block)}]}}
