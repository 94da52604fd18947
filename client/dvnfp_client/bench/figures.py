"""All of the machine's figures, and their tables."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import psutil

import dvnfp
from dvnfp_client.bench.baseline import unary_calls_per_s
from dvnfp_client.bench.load import LoadStep, measure_load
from dvnfp_client.bench.planning import requests_per_s
from dvnfp_client.bench.quiet import measure_quiet
from dvnfp_client.study.pool import core_count
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import number

FORMAT_VERSION = 1


def measure(seconds: int) -> dict[str, Any]:
    paper = dvnfp.load_scenario("paper")
    display.note("Planners.")
    planners = requests_per_s(paper, seconds / 5)
    display.note("Twelve daemons, idle and under a light load.")
    quiet = measure_quiet(paper, seconds)
    display.note("Empty calls, a rising load, and empty calls again.")
    # On both sides of the load, since a machine's speed drifts.
    before_per_s = unary_calls_per_s(seconds / 2)
    load = measure_load(paper, seconds, _note_step)
    unary_per_s = (before_per_s + unary_calls_per_s(seconds / 2)) / 2
    return {
        "version": FORMAT_VERSION,
        "machine": {
            "cores": core_count(),
            "memory_gib": psutil.virtual_memory().total / 2**30,
            "system": f"{platform.system()} {platform.machine()}",
            "python": platform.python_version(),
            **{package: version(package) for package in ("dvnfp", "grpcio")},
        },
        "seconds": seconds,
        "planner_requests_per_s": planners,
        "quiet": asdict(quiet),
        "unary_calls_per_s": unary_per_s,
        "load": asdict(load),
        "peak_over_unary": load.peak_per_s / unary_per_s,
        "overload_over_peak": load.overload.placed_per_s / load.peak_per_s if load.peak_per_s else None,
    }


def _note_step(step: LoadStep) -> None:
    display.note(f"  {step.offered_per_s:,.0f} offered a second, {step.placed_per_s:,.0f} placed")


def show(figures: dict[str, Any]) -> None:
    quiet, load = figures["quiet"], figures["load"]
    idle, light_ms = quiet["idle"], number(quiet["latency_p50_ms"], "ms")
    rows = [
        *(
            (f"{planner} on rounds, M = 290", number(rate, "requests a second", 0))
            for planner, rate in figures["planner_requests_per_s"].items()
        ),
        ("Twelve daemons ready", number(quiet["ready_s"], "s")),
        ("An idle daemon", f"{idle['cpu_percent']:.2f}% of a core, {idle['resident_mib']:.1f} MiB"),
        ("Median latency, light load", f"{light_ms}, {quiet['excess_p50_ms']:.1f} beyond the links' delays"),
        ("Empty unary calls", number(figures["unary_calls_per_s"], "a second", 0)),
        (
            "Placements at the peak",
            f"{load['peak_per_s']:,.0f} a second, {figures['peak_over_unary']:.2f} of that",
        ),
        ("Placements under overload", number(figures["overload_over_peak"], "of the peak", 2)),
    ]
    display.say("")
    display.table(("", ""), rows, text_columns=2)
    headers = "Offered/s", "Placed/s", "p50 ms", "p99 ms", "Refused", "Failed", "CPU %", "MiB", "kB/s"
    display.table(headers, map(_row, [*load["rising"], load["overload"]]), text_columns=0)
    display.say("CPU, memory and control traffic are one daemon's. Failed: local for any other reason.")


def _row(step: dict[str, Any]) -> list[str]:
    use, refused = step["use"], step["local"].get("overloaded", 0)
    values = [step[key] for key in ("offered_per_s", "placed_per_s", "latency_p50_ms", "latency_p99_ms")]
    values += [refused, sum(step["local"].values()) - refused]
    values += [use["cpu_percent"], use["resident_mib"], use["control_bytes_per_s"] / 1000]
    return [number(value, digits=0) for value in values]
