"""From a run folder to a verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dvnfp.errors import InputError, located
from dvnfp.formats import run_layout
from dvnfp.formats.scenarios.reader import load_scenario
from dvnfp.formats.text import read_json
from dvnfp.formats.trace_file import read_trace
from dvnfp.model.request import Request
from dvnfp.scenario import Scenario
from dvnfp.schema import check_version
from dvnfp.verify.claims import Claimed, Observations, read_claims
from dvnfp.verify.constraints import Broken, Rules, Violation
from dvnfp.verify.downtime import Downtime
from dvnfp.verify.links import LinkHistory
from dvnfp.verify.recount import differences, recount


@dataclass(frozen=True, kw_only=True)
class Verdict:
    violations: tuple[Violation, ...]
    metrics: Mapping[str, Any]  # as in summary.json, but worked out from the sound decisions
    summary_checked: bool  # whether summary.json has every one of `metrics`, and they were compared
    longest_wait_s: float  # from a request's arrival to its placement's start


def verify_run(folder: str | Path) -> Verdict:
    """Check every constraint from the folder's files alone. Raises `InputError` if they cannot be read."""
    folder = Path(folder)
    if not folder.is_dir():
        cause = "it is a file; name the run's folder" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {cause}")
    observations = _observations(folder / run_layout.SUMMARY)
    scenario = load_scenario(folder / run_layout.SCENARIO)
    requests = read_trace(folder / run_layout.REQUESTS, scenario.topology)
    claims = read_claims(folder / run_layout.DECISIONS)
    with located(folder / run_layout.SUMMARY):
        return judge(scenario, requests, claims, observations)


def judge(
    scenario: Scenario, trace: Sequence[Request], decided: Sequence[Claimed], observations: Observations
) -> Verdict:
    requests, written = {request.id: request for request in trace}, observations.metrics
    if observations.stopped_s is None:
        times_s = [
            t or 0 for d in decided for span in (d, *(d.moves or ())) for t in (span.start_s, span.end_s)
        ]
        known_until_s = max([0, *times_s, *(request.arrival_us / 1e6 for request in trace)])
    else:
        known_until_s = observations.stopped_s - scenario.protocol.suspect_after_s  # news takes a while
    links = LinkHistory(scenario, observations.link_changes)
    rules, claims, spans, violations = (
        Rules(scenario, links, round(known_until_s * 1e6)),
        dict[str, Claimed](),
        [],
        [],
    )
    for claimed in decided:
        try:
            if claimed.id not in requests:
                raise Broken("one decision each", "there is no such request")
            if claims.setdefault(claimed.id, claimed) is not claimed:
                raise Broken("one decision each", "it is decided more than once")
            spans += rules.spans(requests[claimed.id], claimed)
        except Broken as broken:
            violations.append(Violation(claimed.id, *broken.args))
    violations += [
        Violation(r, "one decision each", "it has no decision") for r in requests if r not in claims
    ]
    violations += [*rules.outlived(spans), *rules.overdrafts(spans)]

    metrics = recount(scenario, trace, list(claims.values()), spans)
    if _accounts_for_downtime(decided, observations):
        last_us = max((request.arrival_us + (request.duration_us or 0) for request in trace), default=0)
        stopped_us = last_us if observations.stopped_s is None else round(observations.stopped_s * 1e6)
        downtime = Downtime(scenario, observations.outages or (), stopped_us, claims, spans)
        violations += downtime.violations()
        metrics |= downtime.metrics()
    # A broken decision makes the summary differ too, and saying so would bury the cause.
    summary_checked = isinstance(written, dict) and written.keys() >= metrics.keys() and not violations
    if written is not None and not violations:
        violations += differences(written, metrics)
    waits_us = [span.start_us - span.request.arrival_us for span in spans if not span.is_move]
    return Verdict(
        violations=tuple(violations),
        metrics=metrics,
        summary_checked=summary_checked,
        longest_wait_s=max(waits_us, default=0) / 1e6,
    )


def _accounts_for_downtime(decided: Sequence[Claimed], observations: Observations) -> bool:
    """A folder of the first release does not, and another program's need not."""
    has_figures = isinstance(observations.metrics, dict) and "availability" in observations.metrics
    return has_figures or observations.outages is not None or any(claimed.down_s for claimed in decided)


def _observations(path: Path) -> Observations:
    summary = read_json(path) if path.exists() else None
    with located(path):
        check_version(summary, run_layout.VERSION)
        return Observations.parse(summary if isinstance(summary, dict) else {})
