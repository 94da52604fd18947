"""A daemon's Prometheus metrics, in base units. An id is a label only while its chain carries data."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dvnfp.errors import InputError
from dvnfp.model.decision import Cause, Ending, Outcome, Reason
from dvnfp.model.itinerary import Action
from dvnfp.model.resources import Kind
from dvnfp.protocol.events import Effects
from dvnfp_node.data.path import DataPath

if TYPE_CHECKING:
    from dvnfp_node.agent.driver import Driver  # the cloud does not load these
    from dvnfp_node.agent.links import Links

_DURATION_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
# Each kind of resource: its name's middle, its unit, and how much of that the ledger's unit is.
_RESOURCES = {
    Kind.CPU: ("cpu", "cores", 1e-3),
    Kind.MEMORY: ("memory", "bytes", 1e6),
    Kind.LINK: ("link", "bytes_per_second", 125),
    Kind.CLOUD_LINK: ("cloud_link", "bytes_per_second", 125),
}


class Metrics:
    """Serves a daemon's metrics over HTTP.

    Scrapes come on another thread, so what they read is only ever copied, and never locked.
    """

    def __init__(self, host: str, port: int) -> None:
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = prometheus.CollectorRegistry()  # its own: daemons may share a process
        for collector in prometheus.PROCESS_COLLECTOR, prometheus.PLATFORM_COLLECTOR, prometheus.GC_COLLECTOR:
            registry.register(collector)
        try:
            server, _ = prometheus.start_http_server(port, host.strip("[]"), registry)
        except OSError as error:
            raise InputError(f"--metrics: cannot listen on {host}:{port}: {error.strerror}") from None
        self.address = f"{host}:{server.server_port}"

    def watch_data(self, path: DataPath) -> None:
        def read() -> Iterator[Metric]:
            for name, meaning, counts in (
                ("steps", "Steps that payloads and messages have completed here.", path.steps_done),
                ("bytes", "Bytes of payloads and messages, after each step here.", path.bytes_done),
            ):
                family = CounterMetricFamily(f"dvnfp_payload_{name}", meaning, labels=["action"])
                for action in Action:
                    family.add_metric([action], counts[action])
                yield family
            yield CounterMetricFamily(
                "dvnfp_payload_failures",
                "Payloads that failed here, and streams that failed or were interrupted.",
                path.failures,
            )
            yield from _chain_metrics(path)

        self._registry.register(_Reader(read))

    def watch_agent(self, driver: "Driver", links: "Links") -> None:
        from dvnfp_node.agent.driver import now  # the cloud does not load it

        agent = driver.agent

        def read() -> Iterator[Metric]:
            yield GaugeMetricFamily("dvnfp_ready", "Whether the satellite takes requests.", agent.ready)
            yield GaugeMetricFamily(
                "dvnfp_reservations", "Placements that the satellite holds a share of.", len(agent.ledger)
            )
            up = GaugeMetricFamily(
                "dvnfp_link_up", "Whether the satellite hears this neighbour.", labels=["peer"]
            )
            heard = agent.neighbours
            for neighbour in agent.view.timeline.frame.hops[agent.satellite]:
                up.add_metric([neighbour], neighbour in heard)
            yield up
            sent = CounterMetricFamily(
                "dvnfp_messages_sent", "Protocol messages sent or relayed.", labels=["type"]
            )
            for kind, count in dict(links.messages_sent).items():
                sent.add_metric([kind], count)
            yield sent
            yield CounterMetricFamily(
                "dvnfp_sent_bytes", "Bytes of protocol messages sent or relayed.", links.bytes_sent
            )
            dropped = CounterMetricFamily(
                "dvnfp_messages_dropped", "Protocol messages that could not be accepted.", labels=["peer"]
            )
            for neighbour in agent.view.timeline.frame.hops[agent.satellite]:
                dropped.add_metric([neighbour], links.messages_dropped[neighbour])
            yield dropped
            yield CounterMetricFamily("dvnfp_refusals", "Requests refused for overload.", driver.refusals)
            for word, amounts in ("reserved", agent.ledger.used), ("capacity", dict(agent.ledger.capacity)):
                for kind, (name, unit, scale) in _RESOURCES.items():
                    labels = ["peer"] if kind in (Kind.LINK, Kind.CLOUD_LINK) else []
                    meaning = f"The {name.replace('_', ' ')} that the satellite owns: {word}."
                    family = GaugeMetricFamily(f"dvnfp_{name}_{word}_{unit}", meaning, labels=labels)
                    for resource in (resource for resource in amounts if resource.kind is kind):
                        family.add_metric([resource.peer] * len(labels), amounts[resource] * scale)
                    yield family
                named = GaugeMetricFamily(
                    f"dvnfp_resource_{word}", f"A named resource of the satellite: {word}.", labels=["name"]
                )
                for resource in (resource for resource in amounts if resource.kind is Kind.NAMED):
                    named.add_metric([resource.name], amounts[resource] / 1000)
                yield named
            if (charge := agent.charge(now())) is not None:
                yield GaugeMetricFamily(
                    "dvnfp_battery_charge_ratio", "The battery's charge, as a share of a full one.", charge
                )

        self._registry.register(_Reader(read))
        driver.observers.append(_Decisions(self._registry).count)


def _chain_metrics(path: DataPath) -> Iterator[Metric]:
    chain, vnf = ["run", "id"], ["run", "id", "vnf"]
    entered = CounterMetricFamily(
        "dvnfp_chain_entered_bytes", "Bytes that entered the chain here.", labels=chain
    )
    delivered = CounterMetricFamily(
        "dvnfp_chain_delivered_bytes", "Bytes that left the chain here.", labels=chain
    )
    rate = GaugeMetricFamily(
        "dvnfp_chain_reserved_bytes_per_second",
        "The rate reserved for the chain's first or last edge.",
        labels=[*chain, "edge"],
    )
    cpu = CounterMetricFamily(
        "dvnfp_vnf_cpu_seconds", "CPU time that the VNF's processes have used.", labels=vnf
    )
    cores = GaugeMetricFamily(
        "dvnfp_vnf_cpu_reserved_cores", "Real cores reserved for the VNF, after the CPU scale.", labels=vnf
    )
    memory = GaugeMetricFamily(
        "dvnfp_vnf_memory_bytes", "Resident memory of the VNF's processes.", labels=vnf
    )
    room = GaugeMetricFamily("dvnfp_vnf_memory_reserved_bytes", "Memory reserved for the VNF.", labels=vnf)
    for key, each in list(path.chains.by_key.items()):
        usage = path.chains.usage(key)
        for family, count, edge, rate_kbps in (
            (entered, usage.entered_bytes, "first", each.rates_kbps[0]),
            (delivered, usage.delivered_bytes, "last", each.rates_kbps[-1]),
        ):
            if count:
                family.add_metric(key, count)
                rate.add_metric([*key, edge], rate_kbps * 125)
        for used in usage.vnfs:
            labels = [*key, str(used.vnf + 1)]
            cpu.add_metric(labels, used.cpu_s)
            cores.add_metric(labels, used.reserved_cores)
            memory.add_metric(labels, used.memory_bytes)
            room.add_metric(labels, used.reserved_memory_bytes)
    yield from (entered, delivered, rate, cpu, cores, memory, room)


class _Decisions:
    def __init__(self, registry: prometheus.CollectorRegistry) -> None:
        self._decisions = prometheus.Counter(
            "dvnfp_decisions",
            "Decisions, each counted once: at its ingress, or at its agent if it is local.",
            ["outcome", "reason"],
            registry=registry,
        )
        self._conflicts = prometheus.Counter(
            "dvnfp_conflicts", "Proposals for placements and moves that an owner refused.", registry=registry
        )
        self._durations = prometheus.Histogram(
            "dvnfp_decision_duration_seconds",
            "From a request's arrival to its decision.",
            buckets=_DURATION_BUCKETS_S,
            registry=registry,
        )
        self._moves = prometheus.Counter(
            "dvnfp_moves", "Moves of chains whose ingress is this satellite.", ["cause"], registry=registry
        )
        self._losses = prometheus.Counter(
            "dvnfp_losses", "Chains that this satellite reported lost.", registry=registry
        )
        # A series that appears with its first count hides that count from rate().
        for labels in (
            (Outcome.EDGE, ""),
            (Outcome.CLOUD, ""),
            *((Outcome.LOCAL, reason) for reason in Reason),
        ):
            self._decisions.labels(*labels)
        for cause in "fault", "handover", "replanned":
            self._moves.labels(cause)

    def count(self, effects: Effects) -> None:
        for entry in effects.decided:
            decision = entry.decision
            if decision.ended:
                continue
            self._conflicts.inc((decision.moves[-1] if decision.moves else decision).conflicts)
            if decision.moves:
                move = decision.moves[-1]
                cause = "replanned" if move.cause is Cause.REPLANNED else "fault"
                self._moves.labels("handover" if move.handover else cause).inc()
            else:
                self._decisions.labels(decision.outcome, decision.reason or "").inc()
                self._durations.observe(max(0, entry.as_of_us - entry.submission.request.arrival_us) / 1e6)
        for entry in effects.reports:
            if entry.decision.ended is Ending.LOST:
                self._losses.inc()


class _Reader(Collector):
    def __init__(self, read: Callable[[], Iterable[Metric]]) -> None:
        self._read = read

    def collect(self) -> Iterable[Metric]:
        return self._read()
