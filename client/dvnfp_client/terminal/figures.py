"""A run's figures in words, for the terminal and for reports."""

from collections.abc import Mapping
from heapq import nlargest
from typing import TYPE_CHECKING, Any

from dvnfp import Reason
from dvnfp.model.frozen import EMPTY
from dvnfp.planners.situation import FAILED
from dvnfp.results.observed import SeenFault
from dvnfp.results.overview import Overview
from dvnfp.results.percentiles import percentile_ms

if TYPE_CHECKING:
    from dvnfp import Bound  # HiGHS is slow to load

PARTIAL = "This run is partial: it was cut off, and has only the requests that were decided by then."

GLOSSARY = (
    "A chain runs on the edge, which is on satellites, or in the cloud. A request that is not placed goes "
    "local: the user's own device must run it. Bandwidth cost is the mean use of a link. End-to-end delay is "
    "a chain's, from user to destination, and network delay is that less its computing time. A delay over "
    "time follows each chain through its moves, and weighs it by how long it carried data. A conflict is "
    "an attempt that found its room taken by another. p50 is the median, and 99% take no longer than p99."
)

Latencies = Mapping[str, Mapping[int, int]]  # by engine, how many of the same requests took each time in us

_FAULTS_SHOWN = 12
_CLASSES_SHOWN = 20


def number(value: float | None, unit: str = "", digits: int = 1) -> str:
    return "n/a" if value is None else f"{value:,.{digits}f} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def title(run: Overview) -> str:
    requests = counted(run.summary.requests, "request")
    satellites = counted(len(run.scenario.topology.ids), "satellite")
    return f"{requests} on {satellites}: {run.scenario.planner.name}, {run.engine}"


def outcomes_and_costs(metrics: Mapping[str, Any], *, orbiting: bool = False) -> list[tuple[str, str]]:
    """Labels and values, from the `metrics` of a summary."""
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in metrics["reasons"].items())
    handovers = metrics["handovers"]
    earnings = f"{number(metrics['revenue'])} for {number(metrics['embedding_cost'])}"
    by_time = metrics.get("revenue_to_cost_over_time")
    timed = "" if by_time is None else f", {by_time:.3f} by lifetime"
    later = [
        *([("Handovers", f"{handovers:,}")] if orbiting or handovers else []),
        ("Other moves" if orbiting or handovers else "Moves", f"{metrics['moves'] - handovers:,}"),
        ("VNF moves", f"{metrics['vnf_moves']:,}"),
        ("Interruptions", number(metrics["interrupted_s"], "s in all")),
        ("Placed, then lost", f"{metrics['lost']:,}"),
    ]
    return [
        ("On the edge", f"{metrics['edge']:,}"),
        ("In the cloud", f"{metrics['cloud']:,}"),
        ("Local (not placed)", f"{metrics['local']:,}" + (f" ({reasons})" if reasons else "")),
        ("Share allocated", percent(metrics["share_allocated"])),
        ("Bandwidth cost", number(metrics["bandwidth_cost_mbps"], "Mbps a link", 2)),
        ("End-to-end delay", f"{number(metrics['delay_ms'], 'ms', 2)}, as first placed"),
        ("Network delay", f"{number(metrics['network_delay_ms'], 'ms', 2)}, as first placed"),
        *_delays_over_time(metrics),
        ("Share on board", percent(metrics["share_on_board"])),
        ("Revenue to cost", f"{number(metrics['revenue_to_cost'], digits=3)} by request ({earnings}){timed}"),
        *(later if orbiting or metrics["moves"] or metrics["lost"] else []),
        *(_downtime(metrics) if metrics.get("down_s") or metrics.get("unknown_s") else []),
        *_energy(metrics),
    ]


def percent(share: float | None, digits: int = 2) -> str:
    return "n/a" if share is None else f"{share:.{digits}%}"


def by_class(metrics: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A table with its headers: a row for each class, the largest first if there are too many."""
    classes = metrics["classes"]
    shown = set(nlargest(_CLASSES_SHOWN, classes, lambda name: classes[name]["requests"]))
    rows = [("Class", "Requests", "Placed", "On board", "Delay, ms", "Over time", "Mbps", "Up")]
    for name, each in ((name, each) for name, each in classes.items() if name in shown):
        shares = percent(each["share_allocated"], 1), percent(each["share_on_board"], 1)
        delays = number(each["network_delay_ms"]), number(each["network_delay_over_time_ms"])
        cost = number(each["bandwidth_cost_mbps"], digits=2)
        rows.append((name, f"{each['requests']:,}", *shares, *delays, cost, percent(each["availability"])))
    return list(rows)


def _energy(metrics: Mapping[str, Any]) -> list[tuple[str, str]]:
    if (drawn_wh := metrics.get("battery_drawn_wh")) is None:
        return []
    by_vnfs = number(metrics["battery_drawn_by_vnfs_wh"], "Wh")
    return [
        ("Drawn from batteries", f"{number(drawn_wh, 'Wh')}, of which {by_vnfs} for VNFs"),
        ("Deepest discharge", f"{percent(metrics['deepest_discharge'])} of a full charge"),
    ]


def _delays_over_time(metrics: Mapping[str, Any]) -> list[tuple[str, str]]:
    if (mean_ms := metrics.get("network_delay_over_time_ms")) is None:
        return []
    high, late = number(metrics["network_delay_over_time_p99_ms"], "ms", 2), metrics["share_past_deadline"]
    return [
        ("Network delay over time", f"{number(mean_ms, 'ms', 2)}, p99 {high}"),
        *([("Past the deadline", f"{percent(late)} of the time")] if late else []),
    ]


def _downtime(metrics: Mapping[str, Any]) -> list[tuple[str, str]]:
    median_s, worst_s = (number(metrics[key], "s", 2) for key in ("heal_p50_s", "heal_max_s"))
    down = [f"{number(s, 's')} down by {c}" for c in ("faults", "motion") if (s := metrics[f"down_by_{c}_s"])]
    availability = "n/a" if metrics["availability"] is None else f"{metrics['availability']:.3%}"
    rows = [("Availability", f"{availability}, with {' and '.join(down)}")] if down else []
    if metrics["unknown_s"]:
        rows.append(("Not observed", f"{number(metrics['unknown_s'], 's')} of the chains' lifetimes, summed"))
    if metrics["hit"]:
        rows += [
            ("Hit by faults", f"{metrics['hit']:,}, of which {metrics['ended_down']:,} ended while down"),
            (
                "Time to heal",
                f"median {median_s}, worst {worst_s}" if metrics["heal_max_s"] else "none healed",
            ),
        ]
    return rows


def headline(run: Overview, simulated_us: Latencies = EMPTY) -> list[tuple[str, str]]:
    summary, observed = run.summary, run.observed
    rows = [
        *outcomes_and_costs(vars(summary), orbiting=run.scenario.sky is not None),
        ("Conflicts", f"{summary.conflicts:,}"),
        ("Attempts", f"{number(summary.attempts_mean, digits=2)} a request, at most {summary.attempts_max}"),
    ]
    rows += [
        (f"Counted: {name}", f"{n:,.10g}")
        for name, n in summary.planner_counts.items()
        if not name.startswith(FAILED)
    ]
    if observed or summary.latency_p50_ms is not None:
        rows.append(("Decision latency", _latencies(run.latencies_us)))
    if links_us := simulated_us.get("sim"):
        rows.append(("  of which on links", f"{_latencies(links_us)} (simulated)"))
        waits_ms = (
            (percentile_ms(run.latencies_us, n) or 0) - (percentile_ms(links_us, n) or 0) for n in (50, 99)
        )
        rows.append(
            (
                "  and for this machine",
                "p50 {:,.1f} ms, p99 {:,.1f} ms".format(*(max(0, ms) for ms in waits_ms)),
            )
        )
    if ground_us := simulated_us.get("ground"):
        rows.append(("From the ground", f"{_latencies(ground_us)} (simulated, with no time for computing)"))
    if observed and run.engine != "ground":
        sent, syncs = sum(observed.messages_sent.values()), observed.messages_sent.get("StateSync", 0)
        rows.append(("Messages sent", f"{sent:,}, of which {syncs:,} state syncs"))
    if observed and observed.probe_failures is not None:
        excesses_us = run.probe_excesses_us
        rows.append(("Probes", f"{excesses_us.total():,} came out, {len(observed.probe_failures):,} did not"))
        if excesses_us:
            spread = f"from {min(excesses_us) / 1000:+,.1f} to {max(excesses_us) / 1000:+,.1f}"
            rows.append(
                ("Measured less predicted", f"median {percentile_ms(excesses_us, 50):+,.1f} ms, {spread}")
            )
    return rows


def _latencies(counts_by_us: Mapping[int, int]) -> str:
    return ", ".join(f"p{n} {number(percentile_ms(counts_by_us, n), 'ms')}" for n in (50, 99))


def gap_percent(cost: float | None, least: float) -> float | None:
    """How far a cost is above its bound, in percent. None if there is no cost, or only the bound is 0."""
    return None if cost is None or (cost and not least) else 100 * (cost / least - 1) if least else 0


def gaps(run: Overview, bound: "Bound") -> list[tuple[str, ...]]:
    """A table of the run's costs beside their bounds, with its headers."""
    rows = [("", "This run", "The optimum" if bound.exact else "A lower bound", "Gap")]
    for label, cost in (
        ("Network delay, ms", "network_delay_ms"),
        ("Bandwidth cost, Mbps", "bandwidth_cost_mbps"),
    ):
        ours, least = getattr(run.summary, cost), getattr(bound, cost)
        rows.append(
            (label, number(ours, digits=2), number(least, digits=2), number(gap_percent(ours, least), "%"))
        )
    return list(rows)


def about_bound(bound: "Bound") -> str:
    scope = (
        f"for the {bound.requests:,} requests that the run admitted, over all routes, each cost on its own"
    )
    if not bound.exact:
        return f"This is a lower bound, which no placement need reach: {scope}."
    bandwidth = number(bound.bandwidth_at_least_delay_mbps, "Mbps", 2)
    return f"This is the exact optimum: {scope}. With delay first, the least bandwidth cost is {bandwidth}."


def failures(planner_counts: Mapping[str, float]) -> list[str]:
    """A warning for each way in which a planner's optional methods have failed."""
    failed = [(name.removeprefix(FAILED), n) for name, n in planner_counts.items() if name.startswith(FAILED)]
    return [f"Warning: {what} (failed {counted(int(n), 'time')})" for what, n in failed[:_FAULTS_SHOWN]]


def warnings(run: Overview) -> list[str]:
    """What a reader should know before trusting the figures."""
    notes = [PARTIAL] if run.is_partial else []
    notes += [f"Warning: {run.cpu_shortage}"] * bool(run.cpu_shortage)
    if slots := run.scenario.traffic.warm_up_slots:
        notes.append(f"The figures leave out the requests of the warm-up, which is {counted(slots, 'slot')}.")
    if first := run.first_by_reason.get(Reason.PLANNER_FAILED, run.first_explained):
        notes.append(f"{first.id}: {first.detail}")
    notes += failures(run.summary.planner_counts)
    if observed := run.observed:
        seen = list(observed.faults)
        for t in observed.link_changes:
            terms = f"{t.bandwidth_kbps / 1000:g} Mbps and {t.delay_us / 1000:g} ms"
            seen.append(SeenFault(t.since_us, t.owner, f"its link to {t.peer} now has {terms}"))
        seen.sort(key=lambda fault: fault.at_us)
        notes += [f"At {at_us / 1e6:.1f} s, {who}: {what}" for at_us, who, what in seen[:_FAULTS_SHOWN]]
        if len(seen) > _FAULTS_SHOWN:
            notes.append(f"summary.json has {len(seen) - _FAULTS_SHOWN:,} more of these.")
        if run.summary.hit and any(outage.is_estimate for outage in observed.outages):
            notes.append(
                "The run did not inject every fault itself. The others are dated from the last contact, "
                "so the time down is an estimate."
            )
        for request_id, cause in list((observed.probe_failures or {}).items())[:1]:
            notes.append(
                f"The probe in {request_id} did not come out: {cause}. summary.json lists any others."
            )
        if observed.probe_failures is not None and not run.scenario.protocol.link_delays:
            notes.append(
                "Link delays were off, so the probes did not wait for them; the predictions still count them."
            )
        if observed.initial_use:
            notes.append(
                "Earlier placements were still running when this run began. The figures leave them out."
            )
    return notes
