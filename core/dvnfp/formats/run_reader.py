"""From a run folder back to a `Run`. It does not judge what it reads; `verify` does."""

from pathlib import Path
from typing import Annotated

from pydantic import ConfigDict, Field, model_validator

from dvnfp.errors import InputError, InvalidPlacement, located
from dvnfp.files.text import read_json, read_json_lines
from dvnfp.formats import run_layout
from dvnfp.formats.scenarios.reader import load_scenario
from dvnfp.formats.trace_file import open_trace
from dvnfp.model.decision import Cause, Decision, Ending, Outcome, Reason, Span
from dvnfp.model.outage import Outage, Part
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms, Topology
from dvnfp.model.units import capacity, ms_to_us, s_to_us
from dvnfp.planners.situation import summed
from dvnfp.results.observed import Observed
from dvnfp.results.run import Run
from dvnfp.schema import Amount, Flag, Id, Number, Table, Whole, check_version
from dvnfp.verify.claims import Observations


class _Span(Table):
    model_config = ConfigDict(extra="ignore")

    outcome: Outcome
    agent: Id | None = None
    attempts: Whole = 1
    conflicts: Whole = 0
    hosts: tuple[Id, ...] = ()
    routes: tuple[tuple[Id, ...], ...] = ()
    site: Id | None = None
    delay_ms: Amount = 0
    start_s: Number | None = None
    end_s: Number | None = None
    handover: Flag = False
    number: Whole = 0
    cause: Cause | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, data: object) -> object:
        """Drop every null but that of `end_s`, which alone means something.

        A data frame writes null for what a row lacks.
        """
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None or key == "end_s"}


class _Decision(_Span):
    id: Id
    moves: tuple[_Span, ...] = ()
    ended: Ending | None = None
    released_s: Number | None = None
    unheard: Flag = False
    reason: Reason | None = None
    detail: str = ""
    latency_ms: Amount | None = None
    measured_delay_ms: Amount | None = None


class _Metrics(Table):
    """The metrics that are read from a summary: only those that cannot be worked out again."""

    model_config = ConfigDict(extra="ignore")

    planner_counts: dict[str, Annotated[float, Field(strict=True, allow_inf_nan=False)]] = Field(
        default_factory=dict
    )


class _Summary(Observations):
    engine: str = "unknown"
    run_id: str = ""
    cpu_wait_ms: Number | None = None


def read_run(folder: str | Path) -> Run:
    """Read a run folder into a `Run`, whose figures are worked out again by this release's rules.

    A run that was cut off gives only the requests that were decided. Use `verify_run` to judge a folder.

    Raises `InputError` if the files cannot be read or do not fit together, as when a placement is invalid.
    """
    if not (folder := Path(folder)).is_dir():
        raise InputError(f"{folder}: there is no such folder")
    written = read_json(path) if (path := folder / run_layout.SUMMARY).exists() else {}
    with located(path):
        check_version(written, run_layout.VERSION)
        summary = _Summary.parse(written)
        counts = _Metrics.parse(summary.metrics).planner_counts if isinstance(summary.metrics, dict) else {}
    scenario = load_scenario(folder / run_layout.SCENARIO)
    if scenario.faults and summary.stopped_s is None and not summary.partial:
        raise InputError(f"{path}: it is missing or has no stopped_s, without which faults cannot be counted")
    trace = open_trace(folder / run_layout.REQUESTS, scenario.topology, may_be_cut_off=summary.partial)
    requests, decisions = {request.id: request for request in trace}, dict[str, Decision]()
    for number, data in read_json_lines(
        path := folder / run_layout.DECISIONS, may_be_cut_off=summary.partial
    ):
        with located(f"{path}, line {number}"):
            if (line := _Decision.parse(data)).id not in requests:
                raise InputError(f"there is no request {line.id!r}")
            if line.id in decisions and not summary.partial:
                raise InputError(f"{line.id!r} is decided a second time")
            decisions[line.id] = _decision(line, requests[line.id], scenario.topology)
    if not summary.partial and (undecided := [each for each in requests if each not in decisions]):
        raise InputError(f"{path}: {undecided[0]!r} has no decision")
    decided = [request for request in requests.values() if request.id in decisions]
    return Run(
        scenario=scenario,
        engine=summary.engine,
        requests=decided,
        decisions=[decisions[request.id] for request in decided],
        observed=_observed(summary),
        planner_counts=summed([counts]),
    )


def _decision(line: _Decision, request: Request, topology: Topology) -> Decision:
    decision = Decision(
        id=line.id,
        agent=line.agent,
        attempts=line.attempts,
        conflicts=line.conflicts,
        reason=line.reason,
        detail=line.detail,
        released_us=None if line.released_s is None else s_to_us(line.released_s),
        is_unheard=line.unheard,
        latency_us=None if line.latency_ms is None else ms_to_us(line.latency_ms),
        measured_delay_us=None if line.measured_delay_ms is None else ms_to_us(line.measured_delay_ms),
    )
    if line.outcome is Outcome.LOCAL:
        return decision
    return decision.with_spans([_span(each, request, topology) for each in (line, *line.moves)], line.ended)


def _span(written: _Span, request: Request, topology: Topology) -> Span:
    site = written.site or (next(iter(topology.gateways), "") if written.outcome is Outcome.CLOUD else None)
    try:
        footprint(topology, request, placement := Placement(written.hosts, written.routes, site), timed=False)
    except InvalidPlacement as error:
        raise InputError(f"it breaks constraint {error}") from None
    end_us = None if written.end_s is None else s_to_us(written.end_s)
    return Span(
        agent=written.agent,
        attempts=written.attempts,
        conflicts=written.conflicts,
        placement=placement,
        delay_us=ms_to_us(written.delay_ms),
        start_us=request.arrival_us if written.start_s is None else s_to_us(written.start_s),
        end_us=end_us if "end_s" in written.model_fields_set else request.end_us,
        handover=written.handover,
        number=written.number,
        cause=written.cause,
    )


def _observed(summary: _Summary) -> Observed | None:
    """What the client saw, as far as the figures need it. None if the summary has no `stopped_s`."""

    def time_us(time_s: float | None) -> int | None:
        return None if time_s is None else s_to_us(time_s)

    if summary.stopped_s is None:
        return None
    return Observed(
        run_id=summary.run_id,
        stopped_us=s_to_us(summary.stopped_s),
        is_steady=summary.steady,
        cpu_wait_us=None if summary.cpu_wait_ms is None else ms_to_us(summary.cpu_wait_ms),
        outages=[
            Outage(Part(o.kind, o.names), s_to_us(o.from_s), time_us(o.until_s), o.estimate, o.silence)
            for o in summary.outages or ()
        ],
        link_changes=[
            Terms(
                *c.ends,
                capacity(c.bandwidth_mbps),
                ms_to_us(c.delay_ms),
                s_to_us(c.from_s),
                time_us(c.settled_s),
            )
            for c in summary.link_changes
        ],
    )
