"""The Compose files for a scenario. They suit Compose v2 and docker-compose 1.29."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dvnfp import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import ADDRESS_LABEL, CLIENT, CLOUD, DASHBOARD
from dvnfp_client.deploy.deployment import (
    FILES_MOUNT,
    PORT,
    RUNS_MOUNT,
    STORE_MOUNT,
    TLS_MOUNT,
    Deployment,
    literal,
    role_flag,
    with_reports_at,
)
from dvnfp_client.deploy.go_yaml import MERGE, format_documents
from dvnfp_client.deploy.output import Output, header_of
from dvnfp_client.deploy.scraping import SCRAPE_FILE

COMPOSE_FILE = "compose.yaml"
SOURCE_FOLDER = "compose-source"

_HEADER = header_of("compose")
_FOLDER = "compose"
_START_S = 60  # that traffic waits for the first daemon, if the stack has only just been started


@dataclass(frozen=True)
class Image:
    name: str
    context: str | None = None  # the folder that it is built from; None: it is built already
    files: Mapping[str, bytes] = field(default_factory=dict)  # to write into that folder


def compose_files(deployment: Deployment, *, image: Image, first_port: int, tls: str | None) -> Output:
    """The Compose file and what it mounts. `image.context` and `tls` are relative to that file."""
    names, satellites = deployment.names, deployment.scenario.topology.ids
    if not 1 < first_port <= 65536 - len(satellites):
        ports = f"{len(satellites)} ports from {first_port}, and the one before for the dashboard,"
        raise InputError(f"--first-port: {ports} are not all between 1 and 65535")
    published = {satellite: f"127.0.0.1:{port}" for port, satellite in enumerate(satellites, first_port)}
    outside = {s: Member(address=address, service=names[s]) for s, address in published.items()}
    inside = {daemon: Member(address=f"{name}:{PORT}", service=name) for daemon, name in names.items()}
    texts = {
        COMPOSE_FILE: format_documents(
            _HEADER, _project(deployment, published, first_port - 1, image, tls)
        ).decode(),
        f"{_FOLDER}/cluster.json": deployment.cluster_text(outside, tls and f"../{tls}/{CLIENT}"),
    }
    if not tls:
        texts[f"{_FOLDER}/{SCRAPE_FILE}"] = _HEADER + deployment.scrape_text()
    mounted = {f"{_FOLDER}/{path}": data for path, data in deployment.mounted_files(inside, _HEADER).items()}
    source = {f"{SOURCE_FOLDER}/{path}": data for path, data in image.files.items()}
    files = {path: text.encode() for path, text in texts.items()} | mounted | source
    return Output(_HEADER, COMPOSE_FILE, files, optional=[f"{SOURCE_FOLDER}/**/*.py"] if source else [])


def _project(
    deployment: Deployment, published: dict[str, str], page_port: int, image: Image, tls: str | None
) -> dict[str, Any]:
    names = deployment.names
    container = {
        "image": f"${{DVNFP_IMAGE:-{image.name}}}",
        **({"pull_policy": "never"} if image.context else {}),
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
    }
    daemon: dict[str, Any] = container | {
        "entrypoint": list(map(literal, deployment.daemon_command)),
        "read_only": True,
        "restart": "on-failure",  # which leaves alone one that the user kills
        "healthcheck": {
            "test": ["CMD", *deployment.probe_command()],
            "interval": "10s",  # each check starts an interpreter, which competes with the daemons
            "timeout": "10s",
            "retries": 3,
            "start_period": "120s",
        },
    }
    if deployment.daemon_environment:
        daemon["environment"] = deployment.daemon_environment

    def mounts(name: str, *own: str) -> list[object]:
        # z has SELinux label them for containers, and means nothing elsewhere.
        identity = [literal(f"./{tls}/{name}:{TLS_MOUNT}:ro,z")] if tls else []
        return [f"./{_FOLDER}:{FILES_MOUNT}:ro,z", *own, *identity]

    services: dict[str, dict[str, Any]] = {}
    for s, name in names.items():
        if s == CLOUD:
            services[name] = {MERGE: daemon, "command": [role_flag(s)], "volumes": mounts(name)}
        else:
            services[name] = {
                MERGE: daemon,
                "command": [literal(role_flag(s))],
                "ports": [f"{published[s]}:{PORT}"],
                "labels": {ADDRESS_LABEL: published[s]},
                "volumes": mounts(name, f"{name}-store:{STORE_MOUNT}"),
            }
        if tls:
            test = ["CMD", *map(literal, deployment.probe_command(s))]
            services[name]["healthcheck"] = daemon["healthcheck"] | {"test": test}
    # Only one service builds, because several building one tag race each other.
    if image.context:
        next(iter(services.values()))["build"] = {
            "context": literal(image.context),
            "args": {"BASE_IMAGE": "${DVNFP_BASE_IMAGE:-python:3.14-slim}"},
        }
    client = container | {"environment": with_reports_at(page_port) | {"DVNFP_PATIENCE_S": str(_START_S)}}
    # The dashboard is not given the Docker socket, because that is root on the host.
    services[DASHBOARD] = client | {
        "command": [DASHBOARD, f"--port={page_port}", "--wait", "--allow-insecure-network"],
        "ports": [f"127.0.0.1:{page_port}:{page_port}"],
        "read_only": True,
        "volumes": mounts(CLIENT, f"runs:{RUNS_MOUNT}:ro"),
    }
    # The client depends on nothing, or running it would start a satellite that the user has killed.
    services[CLIENT] = client | {
        "profiles": [CLIENT],
        "command": ["traffic"],
        "volumes": mounts(CLIENT, f"runs:{RUNS_MOUNT}"),
    }
    volumes = {volume: dict[str, str]() for volume in ("runs", *(f"{names[s]}-store" for s in published))}
    return {"x-daemon": daemon, "services": services, "volumes": volumes}
