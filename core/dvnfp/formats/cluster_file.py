"""A cluster file: where the daemons are."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from dvnfp.errors import InputError, located
from dvnfp.files.text import format_json, read_json
from dvnfp.formats.names import CLOUD
from dvnfp.schema import Count, Id, Number, Table, check_version

VERSION = 1


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})", address, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise InputError(f"should be HOST:PORT, like 127.0.0.1:50001, not {address!r:.60}")
    return match[1], int(match[2])


def _checked(address: str) -> str:
    split_address(address)
    return address


_Address = Annotated[str, AfterValidator(_checked)]


class Member(Table):
    address: _Address
    metrics: _Address | None = None  # where it serves Prometheus
    pid: Count | None = None  # of a local process
    service: str | None = None  # of a container, in its Compose file


class Cluster(Table):
    """The contents of a cluster file. Its paths are relative to the file's folder."""

    version: int = VERSION
    satellites: Annotated[dict[Id, Member], Field(min_length=1)]
    cloud: Member | None = None  # the process that runs the functions of every cloud site
    tls: str | None = None  # the folder of a client's certificate
    launcher: str | None = None  # the socket of whatever started the local processes
    epoch_s: Number | None = None  # where there are orbits: the Unix time of the scenario's second zero

    @property
    def daemons(self) -> dict[str, Member]:
        return self.satellites | ({CLOUD: self.cloud} if self.cloud else {})


def parse_cluster(data: object) -> Cluster:
    check_version(data, VERSION)
    return Cluster.parse(data)


def read_cluster(path: Path) -> Cluster:
    if (inside := path / "cluster.json").is_file():
        raise InputError(f"{path}: it is a folder; did you mean {inside}?")
    data = read_json(path)
    with located(path):
        return parse_cluster(data)


def format_cluster(cluster: Cluster) -> str:
    return format_json(cluster.model_dump(exclude_none=True))
