"""A run folder: enough to repeat a run, and to check it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from dvnfp.errors import InputError
from dvnfp.formats.decision_file import write_decisions
from dvnfp.formats.run_layout import DECISIONS, REQUESTS, SCENARIO, SUMMARY, VERSION
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.formats.text import write_json, write_text
from dvnfp.formats.trace_file import write_trace
from dvnfp.model import units
from dvnfp.results.run import Observed, Run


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
    """Raises `InputError` unless the folder is new or empty."""
    with claimed(Path(folder)):
        fill(Path(folder), run)


def fill(folder: Path, run: Run) -> None:
    """Write into a claimed folder. The summary comes last, so a folder that has one is whole."""
    write_text(folder / SCENARIO, format_scenario(run.scenario))
    write_trace(folder / REQUESTS, run.requests)
    write_decisions(folder / DECISIONS, run.decisions)
    head = {"version": VERSION, "engine": run.engine, "planner": run.scenario.planner.name}
    observed = observed_fields(run.observed) if run.observed else {}
    write_json(folder / SUMMARY, head | {"metrics": asdict(run.summary)} | observed)


def observed_fields(observed: Observed) -> dict[str, object]:
    return {
        "run_id": observed.run_id,
        "stopped_s": units.us_to_s(observed.stopped_us),
        "messages_sent": dict(sorted(observed.messages_sent.items())),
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
            }
            for part, from_us, until_us, is_estimate in observed.outages
        ],
        "link_changes": [
            {
                "ends": [terms.owner, terms.peer],
                "bandwidth_mbps": units.written(terms.bandwidth_kbps),
                "delay_ms": units.written(terms.delay_us),
                "from_s": units.us_to_s(terms.since_us),
                "settled_s": None if terms.settled_us is None else units.us_to_s(terms.settled_us),
            }
            for terms in observed.link_changes
        ],
        **({} if observed.probe_failures is None else {"probe_failures": observed.probe_failures}),
    }
