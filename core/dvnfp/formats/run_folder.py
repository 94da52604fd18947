"""A run folder: enough to repeat a run, and to check it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TextIO

from dvnfp.errors import InputError
from dvnfp.files.text import replacing, unwritable, write_json, write_text
from dvnfp.formats.decision_file import decision_line
from dvnfp.formats.run_layout import ACCOUNTING, DECISIONS, REQUESTS, SCENARIO, SUMMARY, VERSION
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.formats.trace_file import request_line, write_trace
from dvnfp.model import units
from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms
from dvnfp.model.trace import Trace
from dvnfp.planners.situation import summed
from dvnfp.progress import Track, untracked
from dvnfp.results.lives import Lived, lived
from dvnfp.results.observed import Observed
from dvnfp.results.overview import Overview
from dvnfp.results.run import Run
from dvnfp.results.run_log import RunLog
from dvnfp.scenario import Scenario
from dvnfp.spool import Spool


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Take a new or empty folder before a run begins, and give it back if the run comes to nothing."""
    existed, marker = folder.exists(), folder / SCENARIO
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise FileExistsError
        marker.touch(exist_ok=False)  # of two runs that race for the folder, one fails here
    except FileExistsError:
        raise InputError(
            f"{folder}: it already exists, and a run never overwrites; name a new folder"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    try:
        yield
    except BaseException:
        with suppress(OSError):
            if not marker.stat().st_size:
                marker.unlink()
                if not existed:
                    folder.rmdir()
        raise


def write_run(folder: str | Path, run: Run) -> None:
    """Write a run's scenario, requests, decisions and summary to a folder, for `read_run` and `verify_run`.

    Raises `InputError` unless the folder is new or empty, or if it cannot be written.
    """
    with claimed(folder := Path(folder)):
        write_text(folder / SCENARIO, format_scenario(run.scenario))
        write_trace(folder / REQUESTS, run.requests)
        write_text(folder / DECISIONS, map(decision_line, run.decisions))
        _write_summary(folder, run.overview)


class FolderRunLog(RunLog):
    """Fills a claimed folder as the run goes, so that the folder can be read whenever the run is cut off.

    Until `conclude`, the summary says only that the run is partial, and every version of a decision has a
    line, of which the last counts.
    """

    def __init__(self, folder: Path, trace: Trace) -> None:
        super().__init__(trace, spool=Spool[Decision]())
        self._folder = folder
        self._last_end_us = trace.last_end_us
        self._files: dict[str, TextIO] = {}
        self._link_changes: Sequence[Terms] = ()

    def __len__(self) -> int:
        """How many requests are decided."""
        return len(self._decisions)

    def begin(self, scenario: Scenario, engine: str) -> Iterator[Request]:
        requests = super().begin(scenario, engine)
        write_text(self._folder / SCENARIO, format_scenario(scenario))
        self._write_partial_summary()
        for name in REQUESTS, DECISIONS:
            self._append(name, "")
        return map(self._noted, requests)

    def revise(self, decision: Decision) -> None:
        super().revise(decision)
        self._append(DECISIONS, decision_line(decision))

    def note_link_changes(self, changes: Sequence[Terms]) -> None:
        if changes != self._link_changes:
            self._link_changes = list(changes)
            self._write_partial_summary()

    def close(self) -> None:
        for file in self._files.values():
            with suppress(OSError):  # the write that failed has said so
                file.close()

    def withdraw(self) -> None:
        """Take back all that was written, and leave the folder as it was when it was claimed."""
        with suppress(OSError):
            for name in REQUESTS, DECISIONS, SUMMARY:
                (self._folder / name).unlink(missing_ok=True)
            (self._folder / SCENARIO).write_bytes(b"")

    def conclude(self, track: Track = untracked, *, is_partial: bool = False) -> Overview:
        """Rewrite the decisions, a line each in order of arrival, and then write the summary.

        With `is_partial`, the requests that have no decision are first dropped from the folder.
        """
        scenario, observed, last_end_us = self.scenario, self.observed, self._last_end_us
        if is_partial:
            last_end_us = self._drop_the_undecided(track)
        entries = lived(scenario, observed, last_end_us, track(self.entries(), "Writing", len(self)))
        with replacing(self._folder / DECISIONS) as file:
            copied, counts = _copied(entries, file), summed([self.planner_counts])
            overview = Overview(scenario, self.engine, observed, copied, counts, is_partial=is_partial)
        _write_summary(self._folder, overview)
        return overview

    def _drop_the_undecided(self, track: Track) -> int:
        """Rewrite the requests file with only the decided requests. Returns when the last of them ends."""
        last_end_us = 0
        with replacing(self._folder / REQUESTS) as file:
            for request, _ in track(self.entries(), "Sorting out", len(self)):
                file.write(request_line(request))
                last_end_us = max(last_end_us, request.end_us or request.arrival_us)
        return last_end_us

    def _noted(self, request: Request) -> Request:
        self._append(REQUESTS, request_line(request))
        return request

    def _append(self, name: str, line: str) -> None:
        """Add a line to a file of the folder. It goes to the system at once, so that a kill loses none."""
        try:
            if name not in self._files:
                self._files[name] = (self._folder / name).open("w", 1, encoding="utf-8", newline="\n")
            self._files[name].write(line)
        except OSError as error:
            raise unwritable(self._folder / name, error) from None

    def _write_partial_summary(self) -> None:
        changes = {"link_changes": list(map(_change_fields, self._link_changes))}
        write_json(self._folder / SUMMARY, _head(self.scenario, self.engine, is_partial=True) | changes)


def _copied(entries: Iterable[Lived], file: TextIO) -> Iterator[Lived]:
    for entry in entries:
        file.write(decision_line(entry[1]))
        yield entry


def _write_summary(folder: Path, overview: Overview) -> None:
    head = _head(overview.scenario, overview.engine, is_partial=overview.is_partial)
    observed = observed_fields(overview.observed) if overview.observed else {}
    head |= {"cpu_shortage": overview.cpu_shortage} if overview.cpu_shortage else {}
    write_json(folder / SUMMARY, head | {"metrics": asdict(overview.summary)} | observed)


def _head(scenario: Scenario, engine: str, *, is_partial: bool) -> dict[str, object]:
    partial = {"partial": True} if is_partial else {}
    return {
        "version": VERSION,
        "accounting": ACCOUNTING,
        "engine": engine,
        "planner": scenario.planner.name,
        **partial,
    }


def observed_fields(observed: Observed) -> dict[str, object]:
    return {
        "run_id": observed.run_id,
        "stopped_s": units.us_to_s(observed.stopped_us),
        **({"steady": True} if observed.is_steady else {}),
        "messages_sent": dict(sorted(observed.messages_sent.items())),
        **({} if observed.cpu_wait_us is None else {"cpu_wait_ms": observed.cpu_wait_us / 1000}),
        "initial_use": [
            {"kind": r.kind, "owner": r.owner, "peer": r.peer, "used": units.written(used)}
            for r, used in observed.initial_use.items()
        ],
        "faults": [
            {"at_s": units.us_to_s(at_us), "satellite": satellite, "what": what}
            for at_us, satellite, what in observed.faults
        ],
        "outages": [
            {
                "kind": part.kind,
                "names": part.names,
                "from_s": units.us_to_s(from_us),
                "until_s": None if until_us is None else units.us_to_s(until_us),
                "estimate": is_estimate,
                **({"silence": True} if is_silence else {}),
            }
            for part, from_us, until_us, is_estimate, is_silence in observed.outages
        ],
        "link_changes": list(map(_change_fields, observed.link_changes)),
        **({} if observed.probe_failures is None else {"probe_failures": observed.probe_failures}),
    }


def _change_fields(terms: Terms) -> dict[str, object]:
    return {
        "ends": [terms.owner, terms.peer],
        "bandwidth_mbps": units.written(terms.bandwidth_kbps),
        "delay_ms": units.written(terms.delay_us),
        "from_s": units.us_to_s(terms.since_us),
        "settled_s": None if terms.settled_us is None else units.us_to_s(terms.settled_us),
    }
