"""A scenario: a topology, the settings for traffic, planning and the protocol, and scheduled faults.

The defaults are the paper's (Table II), or our reading where it is silent; see docs/model.md.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from dvnfp.errors import InputError, located, suggestion
from dvnfp.faults import Fault
from dvnfp.files.sites_file import read_sites
from dvnfp.model.frozen import EMPTY, FrozenDict
from dvnfp.model.timeline import Timeline
from dvnfp.model.topology import Topology
from dvnfp.model.units import s_to_us
from dvnfp.orbits.settings import Sky
from dvnfp.schema import Amount, Count, Flag, Id, Seconds, Table
from dvnfp.traffic_settings import TrafficSettings


def _as_toml_has_them(options: Mapping[str, Any]) -> FrozenDict[Any]:
    """A planner's options as they would be read back from a TOML file.

    They can then be saved with a run, and a planner is given the same on every engine.
    """
    import tomli_w

    for key, value in options.items():
        try:
            tomli_w.dumps({key: value}).encode()
        except (TypeError, ValueError, RecursionError):
            raise ValueError(f"{key}: a scenario file cannot hold {value!r:.60}") from None
    return FrozenDict(tomllib.loads(tomli_w.dumps(options)))


class PlannerSettings(Table):
    name: str = "viterbi"
    paths: Count = 8  # the paper's d: how many candidate paths a request has
    beam_width: Count = 4  # the paper's B: how many states each stage of the search keeps
    options: Annotated[dict[str, Any], AfterValidator(_as_toml_has_them)] = (
        EMPTY  # the keywords for the planner's constructor
    )


class ProtocolSettings(Table):
    link_delays: Flag = True  # whether daemons emulate them
    sync_interval_s: Seconds = 0.25  # the longest that news waits at a satellite for a message to travel with
    sync_hops: Count = 10  # how far from a satellite the others hear of what it has in use
    races: Count = 1  # attempts on room that others may be taking too, before the safe one
    conflict_pause_s: Seconds = 0.2  # the least wait before another race, while open ones end
    max_in_flight: Count = 64  # new requests that one agent decides at a time; others wait, or are refused
    reply_timeout_s: Seconds = 2  # how long anyone waits for an answer from another satellite
    suspect_after_s: Seconds = 2.4  # of a neighbour's silence; then placements leave the link
    down_limit_s: Seconds = 60  # how long a placement that cannot move waits, before it is lost
    hold_s: Seconds = 8
    lease_s: Seconds = 12
    decision_limit_s: Seconds = 10
    plan_limit_s: Seconds | None = None  # on daemons, for one plan; None: a sixth of suspect_after_s
    retry_window_s: Seconds = 60  # how long an id is remembered after its request has ended
    startup_grace_s: Seconds = 20  # how long a new daemon waits for the others before it places without them

    @model_validator(mode="after")
    def _leases_outlast_waits(self) -> Self:
        # An agent accepts holds up to a reply timeout old, and their commits must still arrive in time.
        if self.hold_s < 2 * self.reply_timeout_s:
            raise ValueError(
                f"hold_s must be at least twice reply_timeout_s, which is {self.reply_timeout_s}"
            )
        if self.hold_s < 0.5:
            raise ValueError("hold_s must be at least 0.5, since clocks may differ by a fifth of that")
        if self.lease_s < self.hold_s:
            raise ValueError(f"lease_s must be at least hold_s, which is {self.hold_s}")
        # Or a late announcement could revive a placement whose ending has been forgotten.
        if self.retry_window_s < self.lease_s:
            raise ValueError(f"retry_window_s must be at least lease_s, which is {self.lease_s}")
        return self


class SimSettings(Table):
    """What the `sim` engine's network and clocks do wrong all the time. The other engines ignore it."""

    loss: Annotated[Amount, Field(le=1)] = 0  # the chance that a link drops a message
    jitter_ms: Amount = 0  # the most that a link adds to its delay
    drift: Annotated[Amount, Field(le=0.5)] = 0  # the most by which the rates of two steady clocks differ
    skew_ms: Amount = 0  # the most by which two wall clocks differ


class GroundSettings(Table):
    """Where the `ground` engine's controller sits. The other engines ignore it."""

    site: Id | None = None  # a cloud site, or NEAREST_SITE; None: the first site


NEAREST_SITE = "nearest"  # there is a controller at every site, and they share exact state


@dataclass(frozen=True)
class Scenario:
    """A constellation, with the settings and the faults of a run on it.

    Get one from `load_scenario` or `build_scenario`. It is frozen: the `with_` methods return changed copies.
    Making one whose settings or faults do not suit its topology raises `InputError`.

    Attributes:
        topology: The satellites and links. With a `sky`, it has every link that ever exists, and
            `topology_at` gives those of a moment.
        traffic: The file's `[traffic]`: when requests arrive, and what they are like.
        planner: The file's `[planner]`: which planner decides, and its options.
        protocol: The file's `[protocol]`: the agents' timeouts and limits.
        sim: The file's `[sim]`: the loss, jitter and clock errors of the `sim` engine.
        faults: The scheduled faults. Whoever sends the traffic carries them out.
        name: What messages call the scenario. It does not count in comparisons.
        sky: The orbits and the cloud's sites. None if the satellites stand still.
        notes: Sentences about what was assumed when it was read.
        ground: The file's `[ground]`: where the `ground` engine's controller sits.
    """

    topology: Topology
    traffic: TrafficSettings = field(default_factory=TrafficSettings)
    planner: PlannerSettings = field(default_factory=PlannerSettings)
    protocol: ProtocolSettings = field(default_factory=ProtocolSettings)
    sim: SimSettings = field(default_factory=SimSettings)
    faults: tuple[Fault, ...] = ()
    name: str = field(default="unnamed", compare=False)
    sky: Sky | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)
    ground: GroundSettings = field(default_factory=GroundSettings)

    def __post_init__(self) -> None:
        for kind in self.traffic.kinds:
            if kind.sites and not self.sky:
                raise InputError("sites: they need a scenario with orbits, such as the iridium preset")
            if kind.destination_within_km is not None and not self.sky:
                raise InputError("destination_within_km: it needs orbits; give destination_within_hops")
            if kind.destination_within_hops is not None and self.sky:
                raise InputError("destination_within_hops: with orbits, give destination_within_km")
        if transit := self.traffic.transit_only:
            self.topology.check_known("traffic, transit_only", transit)
            if self.sky or set(transit).issuperset(self.topology.ids):
                cause = "with orbits, requests run between places" if self.sky else "it leaves no satellite"
                raise InputError(f"traffic, transit_only: {cause}")
        if self.ground.site not in (None, *(sites := [*self.topology.gateways, NEAREST_SITE])):
            hint = suggestion(self.ground.site or "", sites) or f"; it may be {', '.join(map(repr, sites))}"
            raise InputError(f"ground, site: there is no cloud site {self.ground.site!r}{hint}")
        for number, fault in enumerate(self.faults, 1):
            with located(f"faults #{number}"):
                fault.check(self.topology)

    @property
    def schedule(self) -> list[Fault]:
        """The faults, in order of time."""
        return sorted(self.faults, key=lambda fault: fault.at_s)

    @property
    def class_names(self) -> tuple[str, ...]:
        """The names of the classes of traffic, in the scenario's order."""
        return tuple(each.name for each in self.traffic.classes)

    def topology_at(self, at_s: float) -> Topology:
        """The topology at that time of the scenario's clock. Without orbits, it is always `topology`."""
        return timeline_of(self).topology(s_to_us(at_s))

    def with_sky(self, **settings: object) -> "Scenario":
        """A copy with some settings of the sky changed, such as `time_scale` or `step_s`.

        One that is None stays as it is. Raises `InputError` for an unknown key or a bad value, and for any
        change if the scenario has no orbits.
        """
        if self.sky:
            return replace(self, sky=replace(self.sky, settings=self.sky.settings.changed(**settings)))
        for key in (key for key, value in settings.items() if value is not None):
            raise InputError(f"{key}: it needs a scenario with orbits, such as the iridium preset")
        return self

    def with_traffic(self, **settings: object) -> "Scenario":
        """A copy with some of the file's `[traffic]` keys changed. One that is None stays as it is.

        `sites` may be the path of a file. Raises `InputError` for an unknown key or a bad value.
        """
        keys, notes = with_sites_read(settings)
        return replace(self, traffic=self.traffic.changed(**keys), notes=(*self.notes, *notes))

    def with_planner(self, **settings: object) -> "Scenario":
        """A copy with some of the file's `[planner]` keys changed. One that is None stays as it is.

        `options` replaces all the earlier options. Raises `InputError` for an unknown key or a bad value.
        """
        return replace(self, planner=self.planner.changed(**settings))

    def with_protocol(self, **settings: object) -> "Scenario":
        """A copy with some of the file's `[protocol]` keys changed. One that is None stays as it is.

        Raises `InputError` for an unknown key or a bad value.
        """
        return replace(self, protocol=self.protocol.changed(**settings))

    def with_ground(self, **settings: object) -> "Scenario":
        """A copy with some of the file's `[ground]` keys changed. One that is None stays as it is.

        Raises `InputError` for an unknown key or a bad value.
        """
        return replace(self, ground=self.ground.changed(**settings))


def with_sites_read(traffic: Mapping[str, object]) -> tuple[dict[str, object], list[str]]:
    """The keys of `[traffic]`, with the sites in place of their file's name; and a note on each file."""
    keys, notes = dict(traffic), []
    if isinstance(path := keys.get("sites"), str | Path):
        keys["sites"], note = read_sites(Path(path))
        notes.append(note)
    if isinstance(classes := keys.get("classes"), list | tuple):
        read = [with_sites_read(each) if isinstance(each, dict) else (each, []) for each in classes]
        keys["classes"] = [each for each, _ in read]
        notes += [note for _, its_notes in read for note in its_notes]
    return keys, notes


def delayed(scenario: Scenario, by_s: float) -> Scenario:
    """The scenario with its sky on a clock that reads `by_s` more.

    This converts between the Unix time that daemons keep and a run's own time.
    """
    return scenario.with_sky(epoch_s=scenario.sky and round(scenario.sky.settings.epoch_s + by_s, 6))


def timeline_of(scenario: Scenario) -> Timeline:
    return _motion(scenario.topology, scenario.sky) if scenario.sky else Timeline(scenario.topology)


@lru_cache(maxsize=4)
def _motion(frame: Topology, sky: Sky) -> Timeline:
    from dvnfp.orbits.motion import Motion  # a daemon that stands still never loads numpy

    return Motion(frame, sky)
