"""Traces as JSON Lines, a request a line."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from dvnfp.errors import InputError, located
from dvnfp.files.text import json_line, read_json_lines, write_text
from dvnfp.model import units
from dvnfp.model.frozen import EMPTY
from dvnfp.model.request import Point, Request, Vnf, check_edge_count
from dvnfp.model.topology import Topology
from dvnfp.model.trace import Trace
from dvnfp.progress import Track, untracked
from dvnfp.schema import Amount, ByResource, Id, Number, Positive, Table, check_version
from dvnfp.spool import Spool

VERSION = 1


class _VnfTable(Table):
    cpu: Amount
    memory_gb: Amount
    compute_ms: Amount
    function: str | None = None
    resources: ByResource[Amount | None] | None = None  # a data frame writes null for what a row lacks

    def vnf(self) -> Vnf:
        further = {name: units.demand(amount or 0) for name, amount in (self.resources or {}).items()}
        sizes = units.demand(self.cpu), units.demand(self.memory_gb), units.ms_to_us(self.compute_ms)
        return Vnf(*sizes, self.function or "", further or EMPTY)


class _PointTable(Table):
    lat: Number
    lon: Number


def _end(value: object) -> tuple[str, ...] | Point:
    if isinstance(value, dict):
        table = _PointTable.parse(value)
        (point := Point(table.lat, table.lon)).check()
        return point
    if isinstance(value, list | tuple) and all(isinstance(satellite, str) for satellite in value):
        return tuple(map(units.plain_id, value))
    raise ValueError(f'should be a list of ids in quotes, or {{"lat": .., "lon": ..}}, not {value!r:.60}')


_End = Annotated[tuple[str, ...] | Point, PlainValidator(_end)]


class _RequestTable(Table):
    version: int = VERSION
    id: Id
    arrival_s: Amount = 0
    duration_s: Positive | None = None
    source: _End
    destination: _End
    vnfs: tuple[_VnfTable, ...]
    bandwidth_mbps: tuple[Amount, ...]
    max_delay_ms: Amount | None = None
    traffic_class: Id | None = Field(None, alias="class")

    @model_validator(mode="after")
    def _one_bandwidth_an_edge(self) -> Self:
        check_edge_count("bandwidth_mbps", len(self.bandwidth_mbps), len(self.vnfs))
        return self


def build_request(**fields: Any) -> Request:
    """A request from the keys of a trace's line, with the same units and checks.

    `id`, `source`, `destination`, `vnfs` and `bandwidth_mbps` are required; docs/reference/formats.md has all
    the keys. Python reserves the word `class`, so `traffic_class` may stand for that key.

    Raises `InputError` if a key is missing or unknown, or a value is invalid.
    """
    return parse_request({"class" if key == "traffic_class" else key: value for key, value in fields.items()})


def parse_request(data: object) -> Request:
    check_version(data, VERSION)
    table = _RequestTable.parse(data)
    return Request(
        id=table.id,
        arrival_us=units.s_to_us(table.arrival_s),
        duration_us=None if table.duration_s is None else units.s_to_us(table.duration_s),
        source=() if isinstance(table.source, Point) else table.source,
        destination=() if isinstance(table.destination, Point) else table.destination,
        source_point=table.source if isinstance(table.source, Point) else None,
        destination_point=table.destination if isinstance(table.destination, Point) else None,
        vnfs=tuple([each.vnf() for each in table.vnfs]),
        bandwidth_kbps=tuple(map(units.demand, table.bandwidth_mbps)),
        max_delay_us=None if table.max_delay_ms is None else units.ms_to_us(table.max_delay_ms),
        traffic_class=table.traffic_class or "",
    )


def read_trace(path: str | Path, topology: Topology) -> list[Request]:
    """Read a trace file's requests, in order of arrival; those that arrive together keep the file's order.

    Raises `InputError` if the file cannot be read, a line is invalid, an id is repeated, or a request's
    source or destination does not suit `topology`.
    """
    return list(open_trace(Path(path), topology))


def open_trace(
    path: Path, topology: Topology, track: Track = untracked, *, may_be_cut_off: bool = False
) -> Trace:
    """Read a trace file into a `Trace`. Every line is checked first, so that a run does not fail half way."""
    numbered, last_arrival_us, last_end_us = Spool[tuple[int, Request]](), 0, 0
    for number, data in track(read_json_lines(path, may_be_cut_off=may_be_cut_off), "Reading requests"):
        with located(f"{path}, line {number}"):
            request = parse_request(data)
            request.check_coverage(topology)
            if not numbered.add(request.id, (number, request), rank=request.arrival_us):
                first_number, _ = numbered.get(request.id) or (0, None)
                raise InputError(f"the id {request.id!r} is already on line {first_number}")
        last_arrival_us = max(last_arrival_us, request.arrival_us)
        last_end_us = max(last_end_us, request.end_us or request.arrival_us)
    return Trace(
        lambda: (request for _, request in numbered.values()), len(numbered), last_arrival_us, last_end_us
    )


def write_trace(path: str | Path, requests: Iterable[Request]) -> None:
    """Write requests as a trace file, a line each in the order given. A file that is there is replaced.

    Raises `InputError` if it cannot be written.
    """
    write_text(Path(path), map(request_line, requests))


def request_line(request: Request) -> str:
    return json_line(request_fields(request))


def request_fields(request: Request) -> dict[str, object]:
    fields = {
        "id": request.id,
        "class": request.traffic_class or None,
        "arrival_s": units.us_to_s(request.arrival_us),
        "duration_s": None if request.duration_us is None else units.us_to_s(request.duration_us),
        "source": _end_fields(request.source, request.source_point),
        "destination": _end_fields(request.destination, request.destination_point),
        "vnfs": [
            {
                "cpu": units.written(vnf.cpu_millicores),
                "memory_gb": units.written(vnf.memory_mb),
                "compute_ms": units.written(vnf.compute_us),
                **({"function": vnf.function} if vnf.function else {}),
                **({"resources": _amounts(vnf.resources)} if vnf.resources else {}),
            }
            for vnf in request.vnfs
        ],
        "bandwidth_mbps": [units.written(bandwidth) for bandwidth in request.bandwidth_kbps],
        "max_delay_ms": None if request.max_delay_us is None else units.written(request.max_delay_us),
    }
    return {key: value for key, value in fields.items() if value is not None}


def _amounts(resources: Mapping[str, int]) -> dict[str, float]:
    return {name: units.written(amount) for name, amount in resources.items()}


def _end_fields(covering: tuple[str, ...], point: Point | None) -> object:
    return {"lat": point.lat_deg, "lon": point.lon_deg} if point else covering
