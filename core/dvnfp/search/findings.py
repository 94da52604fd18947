"""Running many seeds, and adding up what came of them."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from dvnfp.errors import BrokenPromise
from dvnfp.model.topology import Topology
from dvnfp.search.schedules import Schedule, draw_schedule
from dvnfp.search.trial import Trial
from dvnfp.simulator.checks import Check
from dvnfp.simulator.codec import Codec


@dataclass
class Findings:
    broken: list[BrokenPromise] = field(default_factory=list)  # the first of each schedule that has one
    happened: Counter[str] = field(default_factory=Counter)
    # These count schedules.
    judged: Counter[Check] = field(default_factory=Counter)
    excused: Counter[Check] = field(default_factory=Counter)
    excuses: Counter[tuple[Check, str]] = field(default_factory=Counter)

    def add(self, other: "Findings") -> None:
        self.broken += other.broken
        self.happened += other.happened
        self.judged += other.judged
        self.excused += other.excused
        self.excuses += other.excuses


def try_seeds(seeds: Iterable[int], new_codec: Callable[[Topology], Codec]) -> Findings:
    findings = Findings()
    for seed in seeds:
        schedule, trial = draw_schedule(seed), None
        try:
            trial = Trial(schedule, new_codec(schedule.scenario.topology) if schedule.encoded else None)
            trial.run()
        except BrokenPromise as failure:
            findings.broken.append(failure)
        except Exception as error:
            at_us = trial.now_us if trial else 0
            findings.broken.append(BrokenPromise("the code", f"it raised {error!r}", at_us, seed))
        findings.happened.update(_traits(schedule))
        if trial:
            findings.happened += trial.tally
            findings.judged.update(trial.checks.judged)
            findings.excused.update({check for check, _ in trial.checks.excused})
            findings.excuses.update(trial.checks.excused)
    return findings


def _traits(schedule: Schedule) -> list[str]:
    traits = {
        "schedule with motion": schedule.scenario.sky,
        "schedule with twelve satellites": len(schedule.scenario.topology.ids) == 12,
        "schedule with batteries and a named resource": schedule.scenario.topology.powered,
        "schedule whose planner replans": schedule.replans,
        "schedule through the codec": schedule.encoded,
        "schedule with settings that differ": schedule.tuning,
    }
    return [trait for trait, is_so in traits.items() if is_so]
