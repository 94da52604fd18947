"""From a run folder to a verdict."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dvnfp.errors import InputError, located
from dvnfp.files.text import read_json
from dvnfp.formats import run_layout
from dvnfp.formats.scenarios.reader import load_scenario
from dvnfp.formats.trace_file import open_trace
from dvnfp.model.trace import Trace
from dvnfp.progress import Track, untracked
from dvnfp.scenario import Scenario
from dvnfp.schema import check_version
from dvnfp.spool import Spool
from dvnfp.verify.batteries import Batteries
from dvnfp.verify.claims import Claimed, Observations, read_claims
from dvnfp.verify.constraints import Broken, Rules, Span, Violation
from dvnfp.verify.experience import Experience
from dvnfp.verify.links import LinkHistory
from dvnfp.verify.lives import Lives
from dvnfp.verify.over_time import Capacity, Motion
from dvnfp.verify.recount import Recount, differences

_ONE_EACH = "one decision each"
# A summary of an earlier release is whole without these.
_LATER_FIGURES = {
    *("share_on_board", "revenue", "embedding_cost", "revenue_to_cost", "revenue_to_cost_over_time"),
    *("network_delay_over_time_ms", "network_delay_over_time_p99_ms", "share_past_deadline"),
    *("down_by_faults_s", "down_by_motion_s", "unknown_s"),
    *("classes", "battery_drawn_wh", "battery_drawn_by_vnfs_wh", "deepest_discharge"),
}


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What `verify_run` found. The run is sound if there are no violations.

    Attributes:
        violations: Each broken constraint. If there is none, each figure that summary.json has wrong.
        metrics: The figures as in summary.json, but worked out from the sound decisions.
        summary_checked: Whether summary.json has all of `metrics`, and they were compared. It may lack those
            that an earlier release did not write.
        longest_wait_s: The longest time from a request's arrival to its placement's start.
        partial: Whether the run was cut off, so that only what it had decided is judged.
    """

    violations: tuple[Violation, ...]
    metrics: Mapping[str, Any]
    summary_checked: bool
    longest_wait_s: float
    partial: bool = False


def verify_run(folder: str | Path) -> Verdict:
    """Check a run folder's decisions against every constraint, and its summary against the decisions.

    It needs only the folder's files, which another program may have written. What is wrong with the run is
    returned in the verdict. Raises `InputError` if the files cannot be read.
    """
    return judge_folder(Path(folder), untracked)


def judge_folder(folder: Path, track: Track) -> Verdict:
    if not folder.is_dir():
        cause = "it is a file; name the run's folder" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {cause}")
    observations = _observations(folder / run_layout.SUMMARY)
    scenario, is_partial = load_scenario(folder / run_layout.SCENARIO), observations.partial
    trace = open_trace(folder / run_layout.REQUESTS, scenario.topology, track, may_be_cut_off=is_partial)
    decided = read_claims(folder / run_layout.DECISIONS, may_be_cut_off=is_partial)
    claims = Claims(track(decided, "Reading decisions"), is_partial=is_partial)
    with located(folder / run_layout.SUMMARY):
        return judge(scenario, trace, claims, observations, track)


class Claims:
    """A run's decisions by request, in whatever order they were written."""

    def __init__(self, decided: Iterable[Claimed], *, is_partial: bool = False) -> None:
        self.by_id = Spool[Claimed]()
        self.repeats: list[Violation] = []
        self.last_time_s = 0.0
        self.tell_of_downtime = False
        for claimed in decided:
            if is_partial:
                self.by_id[claimed.id] = claimed  # a later line is later news
            elif not self.by_id.add(claimed.id, claimed):
                self.repeats.append(Violation(claimed.id, _ONE_EACH, "it is decided more than once"))
            for span in (claimed, *(claimed.moves or ())):
                self.last_time_s = max(self.last_time_s, span.start_s or 0, span.end_s or 0)
            self.tell_of_downtime |= claimed.down_s > 0

    def strangers(self, trace: Trace) -> list[Violation]:
        ids = Spool[None]()
        for request in trace:
            ids.add(request.id, None)
        unknown = (claimed.id for claimed in self.by_id.values() if claimed.id not in ids)
        return [Violation(request_id, _ONE_EACH, "there is no such request") for request_id in unknown]


def judge(
    scenario: Scenario,
    trace: Trace,
    claims: Claims,
    observations: Observations,
    track: Track = untracked,
    sure_part: Callable[[Span], Span | None] = lambda span: span,
) -> Verdict:
    """Check a run's claimed decisions against every constraint, and its written figures against them.

    A caller who knows that the run log's times are not exact can cut spans short with `sure_part`.
    """
    if observations.stopped_s is None:
        stopped_us, known_until_s = trace.last_end_us, max(claims.last_time_s, trace.last_arrival_us / 1e6)
    else:
        stopped_us = round(observations.stopped_s * 1e6)
        known_until_s = observations.stopped_s - scenario.protocol.suspect_after_s  # news takes a while
    links = LinkHistory(scenario, observations.link_changes)
    rules = Rules(scenario, links, is_partial=observations.partial)
    # One follows what was sure to be held, and the other what the summary was made from.
    batteries, as_written = (Batteries(scenario, trace.last_end_us) for _ in range(2))
    watches = Motion(scenario, rules, round(known_until_s * 1e6)), Capacity(scenario, links), batteries
    recount = Recount(scenario, trace.last_arrival_us)
    by_class = defaultdict[str, Recount](lambda: Recount(scenario, trace.last_arrival_us))
    is_whole = observations.accounting > 1 and not scenario.sky  # whether lifetimes count past the stop
    lives = Lives(scenario, rules, observations, stopped_us, max(stopped_us, trace.last_end_us * is_whole))
    experience = Experience(scenario, rules, links)
    violations, matched, longest_wait_us = list[Violation](), 0, 0

    for request in track(trace, "Checking", len(trace)):
        claimed, spans = claims.by_id.get(request.id), list[Span]()
        if claimed is None and observations.partial:
            continue
        try:
            if claimed is None:
                raise Broken(_ONE_EACH, "it has no decision")
            matched += 1
            if spans := rules.spans(request, claimed):
                pieces = lives.pieces(claimed, spans)
                if request.arrival_us >= recount.warm_us:
                    lives.count(pieces)
                    experience.add(pieces)
                longest_wait_us = max(longest_wait_us, spans[0].start_us - request.arrival_us)
        except Broken as broken:
            violations.append(Violation(request.id, *broken.args))
        recount.add(request, claimed, spans)
        if request.traffic_class and request.arrival_us >= recount.warm_us:
            by_class[request.traffic_class].add(request, claimed, spans)
        if scenario.topology.powered:
            as_written.advance(request.arrival_us)
            for span in spans:
                as_written.add(span._replace(sure_until_us=span.end_us))
        experience.advance(request.arrival_us)
        for watch in watches:
            watch.advance(request.arrival_us)
            for span in filter(None, map(sure_part, spans)):
                watch.add(span)
    violations[:0] = claims.repeats + (claims.strangers(trace) if matched < len(claims.by_id) else [])
    for watch in watches:
        watch.advance()
        violations += watch.violations

    as_written.advance()
    metrics, written = recount.metrics() | as_written.metrics(), observations.metrics
    if by_class:
        metrics["classes"] = {name: each.metrics_of_a_class() for name, each in by_class.items()}
    if _accounts_for_downtime(claims, observations):
        violations += lives.violations
        metrics |= lives.metrics() | experience.metrics()
    # A broken decision makes the summary differ too, and saying so would bury the cause.
    summary_checked = (
        isinstance(written, dict) and written.keys() >= metrics.keys() - _LATER_FIGURES and not violations
    )
    if written is not None and not violations:
        violations += differences(written, metrics)
    return Verdict(
        violations=tuple(violations),
        metrics=metrics,
        summary_checked=summary_checked,
        longest_wait_s=longest_wait_us / 1e6,
        partial=observations.partial,
    )


def _accounts_for_downtime(claims: Claims, observations: Observations) -> bool:
    """Whether a run folder gives its times down, so that they can be checked.

    A folder of the first release does not, nor one whose writer was killed. Another program's need not.
    """
    has_figures = isinstance(observations.metrics, dict) and "availability" in observations.metrics
    has_signs = observations.outages is not None or claims.tell_of_downtime
    return has_figures or (has_signs and not observations.partial)


def _observations(path: Path) -> Observations:
    summary = read_json(path) if path.exists() else None
    with located(path):
        check_version(summary, run_layout.VERSION)
        return Observations.parse(summary if isinstance(summary, dict) else {})
