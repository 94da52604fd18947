"""The daemons' separate answers about themselves, put side by side."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from dvnfp.model import units
from dvnfp.model.resources import CPU, MEMORY, Amounts, Resource
from dvnfp.model.topology import CloudLink, Link, Topology
from dvnfp.planners.situation import summed
from dvnfp.scenario import Scenario, timeline_of
from dvnfp_proto.model_codec import resource_name
from dvnfp_proto.v1.client_pb2 import GetStatusResponse


@dataclass(frozen=True, kw_only=True)
class SatelliteStatus:
    """What one satellite says of itself. An amount is None if it does not answer.

    Attributes:
        up: Whether it answers.
        ready: Whether it takes requests.
        cpu_used: The CPUs that are held or committed.
        memory_gb_used: The memory that is held or committed.
        drained: Whether new plans are kept away from it.
        cause: Why it does not answer, or empty.
        messages_dropped: How many it could not accept since it started. Its log says why.
        enforcement: How VNFs are held to their reservations: "cgroup v2" or "cgroup v1" for CPU and memory,
            "rlimit" for memory alone, or "none".
        cpu_scale: The real cores that a reserved CPU comes to.
        limits_functions: Whether plain functions are held to their reservations too.
        resources_used: What is held or committed of each further resource, by name.
        charge: Its battery's charge, as a share of a full one. None if it has none.
        sunlit: Whether it is in sunlight. None unless it has a battery.
    """

    up: bool
    ready: bool
    cpu_used: float | None
    memory_gb_used: float | None
    drained: bool = False
    cause: str = ""
    messages_dropped: int = 0
    enforcement: str = "none"
    cpu_scale: float | None = None
    limits_functions: bool = False
    resources_used: Mapping[str, float | None] = field(default_factory=dict)
    charge: float | None = None
    sunlit: bool | None = None

    @property
    def used(self) -> dict[str, float | None]:
        """What is held or committed, by name: `cpu`, `memory_gb` and the further resources."""
        return {CPU: self.cpu_used, MEMORY: self.memory_gb_used, **self.resources_used}


@dataclass(frozen=True, kw_only=True)
class LinkStatus:
    """The state of a link between two satellites, or from a gateway to the cloud.

    Attributes:
        ends: The two satellites, or the gateway and then the site.
        up: Whether each end hears the other, or the gateway reaches the site.
        used_mbps: What is held or committed, both ways together. None if an owner does not answer.
        bandwidth_mbps: The scenario's, unless the link's owner says that it has been changed.
        cause: Why it is down, or empty.
    """

    ends: tuple[str, str]
    up: bool
    used_mbps: float | None
    bandwidth_mbps: float
    delay_ms: float
    cause: str = ""


@dataclass(frozen=True, kw_only=True)
class Status:
    """What a constellation holds or has committed, and which of its parts work.

    An amount is None if its owner does not answer.

    Attributes:
        satellites: Every satellite by id, whether or not it answers.
        links: The links between satellites. With orbits, they are those that exist at the moment.
        cloud_links: The links from gateways to cloud sites, likewise.
        cloud_up: Whether the cloud's daemon answers. None if the cluster file has none.
    """

    satellites: Mapping[str, SatelliteStatus]
    links: tuple[LinkStatus, ...]
    cloud_links: tuple[LinkStatus, ...]
    cloud_up: bool | None


def amounts_used(topology: Topology, answers: Mapping[str, GetStatusResponse]) -> Amounts:
    return {
        r: answer.used[resource_name(r)] for owner, answer in answers.items() for r in topology.owned[owner]
    }


def messages_sent(
    answers: Mapping[str, GetStatusResponse], since: Mapping[str, GetStatusResponse]
) -> Counter[str]:
    sent: Counter[str] = Counter()
    for satellite, answer in answers.items():
        sent += Counter(answer.messages_sent) - Counter(
            since.get(satellite, GetStatusResponse()).messages_sent
        )
    return sent


def cpu_wait_us(
    answers: Mapping[str, GetStatusResponse], since: Mapping[str, GetStatusResponse]
) -> int | None:
    """By how long the daemons' steps began late, on average. One that has restarted is left out."""
    pairs = [(now, then) for s, now in answers.items() if (then := since.get(s)) and now.steps > then.steps]
    pairs = [(now, then) for now, then in pairs if now.late_us >= then.late_us]
    steps = sum(now.steps - then.steps for now, then in pairs)
    return sum(now.late_us - then.late_us for now, then in pairs) // steps if steps else None


def planner_counts(
    answers: Mapping[str, GetStatusResponse], since: Mapping[str, GetStatusResponse]
) -> dict[str, float]:
    """By how much the planners' counts have grown, summed. One that fell began again with its daemon."""

    def grown(satellite: str) -> dict[str, float]:
        before = since.get(satellite, GetStatusResponse()).planner_counts
        counts = answers[satellite].planner_counts.items()
        return {name: n - old if n >= (old := before.get(name, 0)) else n for name, n in counts}

    return summed(map(grown, answers))


def assemble(
    scenario: Scenario,
    answers: Mapping[str, GetStatusResponse],
    failures: Mapping[str, str],
    cloud_up: bool | None,
) -> Status:
    used = amounts_used(scenario.topology, answers)
    timeline, now_us = timeline_of(scenario), max(answer.now_us for answer in answers.values())
    topology = timeline.topology(now_us)

    def total(*resources: Resource) -> float | None:
        return units.written(sum(used[r] for r in resources)) if all(r in used for r in resources) else None

    def said(satellite: str) -> GetStatusResponse:
        return answers.get(satellite, GetStatusResponse())

    def hears(satellite: str, neighbour: str) -> bool:
        return satellite in answers and neighbour in answers[satellite].neighbours

    def reaches(gateway: str, site: str) -> bool:
        return gateway in answers and site not in answers[gateway].pulse.lost_sites

    def cause(link: Link | CloudLink) -> str:
        """Why a link is down. The first end's account is preferred, since that end makes the call."""
        if isinstance(link, CloudLink):
            if link.satellite not in answers:
                return f"{link.satellite} does not answer"
            trouble = answers[link.satellite].cloud_trouble or "because its link has been cut"
            return f"{link.satellite} cannot reach the cloud {trouble}"
        ways = link.ends, link.ends[::-1]
        troubles = [(a, b, answers[a].link_troubles.get(b)) for a, b in ways if a in answers]
        if link.ends[0] in answers and (told := [each for each in troubles if each[2]]):
            return "{} has no link to {}: {}".format(*told[0])
        return "; ".join(f"{end} does not answer" for end in link.ends if end not in answers)

    changes = {(owner, terms.peer): terms for owner, answer in answers.items() for terms in answer.terms}

    def line(link: Link | CloudLink, ends: tuple[str, str], *resources: Resource, up: bool) -> LinkStatus:
        terms = changes.get(ends, link) if isinstance(link, Link) else link
        return LinkStatus(
            ends=ends,
            up=up,
            used_mbps=total(*resources),
            bandwidth_mbps=units.written(terms.bandwidth_kbps),
            delay_ms=units.written(link.delay_us if scenario.sky else terms.delay_us),
            cause="" if up else cause(link),
        )

    return Status(
        satellites={
            satellite: SatelliteStatus(
                up=satellite in answers,
                ready=satellite in answers and answers[satellite].ready,
                cpu_used=total(topology.cpu[satellite]),
                memory_gb_used=total(topology.memory[satellite]),
                drained=satellite in answers and answers[satellite].draining,
                cause=failures.get(satellite, ""),
                messages_dropped=sum(said(satellite).messages_dropped.values()),
                enforcement=said(satellite).enforcement.mechanism or "none",
                cpu_scale=said(satellite).enforcement.cpu_scale or None,
                limits_functions=said(satellite).enforcement.covers_functions,
                resources_used={
                    name: total(topology.hosting[satellite][name]) for name in topology.further_names
                },
                charge=said(satellite).charge if said(satellite).HasField("charge") else None,
                sunlit=timeline.daylight(satellite).is_sunlit(now_us)
                if satellite in topology.powered
                else None,
            )
            for satellite in topology.ids
        },
        links=tuple(
            line(link, link.ends, *link.resources, up=hears(*link.ends) and hears(*link.ends[::-1]))
            for link in topology.links
        ),
        cloud_links=tuple(
            line(link, (link.satellite, link.site), link.resource, up=reaches(link.satellite, link.site))
            for link in topology.cloud_links
        ),
        cloud_up=cloud_up,
    )
