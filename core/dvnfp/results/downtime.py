"""When placements could not carry data, from their spans and the outages."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from statistics import median_low
from typing import NamedTuple

from dvnfp.model.decision import Decision, Ending
from dvnfp.model.outage import Outage, Part
from dvnfp.model.request import Request
from dvnfp.model.units import us_to_s
from dvnfp.results.observed import Observed
from dvnfp.scenario import Scenario


class Account(NamedTuple):
    """Of one placement."""

    from_us: int
    until_us: int  # a lost one was wanted for the rest of its lifetime
    spells: Sequence[tuple[int, int]] = ()  # for which it was down, in order and apart

    @property
    def down_us(self) -> int:
        return sum(until_us - from_us for from_us, until_us in self.spells)


class Availability(NamedTuple):
    """A figure over nothing is None."""

    availability: float | None  # the share of the time that placements were wanted for which they were whole
    down_s: float
    hit: int
    ended_down: int  # those of them that were down at their end
    heal_p50_s: float | None
    heal_max_s: float | None


class Accountant:
    def __init__(self, scenario: Scenario, outages: Iterable[Outage], stopped_us: int) -> None:
        """Nothing is counted after `stopped_us`, when whoever watched stopped looking."""
        self._orbiting = scenario.sky is not None
        self._stopped_us = stopped_us
        self._outages: dict[Part, list[Outage]] = {}
        for outage in outages:
            self._outages.setdefault(outage.part, []).append(outage)

    def account(self, request: Request, decision: Decision) -> Account:
        if decision.placement is None:
            return Account(0, 0)
        last, from_us = decision.moves[-1] if decision.moves else decision, decision.start_us or 0
        until_us = self._seen_us(last.end_us)
        is_cut_short = decision.ended in (Ending.LAPSED, Ending.LOST)
        if not (self._outages or decision.moves or is_cut_short):
            return Account(from_us, max(from_us, until_us))

        spans, pieces = decision.spans, list[tuple[int, int]]()
        for span, later in zip(spans, (*spans[1:], None), strict=True):
            outages = [outage for part in span.placement.parts for outage in self._outages.get(part, ())]
            end_us = self._seen_us(span.end_us)
            pieces += [
                (max(span.start_us, o.from_us), min(end_us, self._seen_us(o.until_us))) for o in outages
            ]
            next_us = self._seen_us(later.start_us if later else request.end_us)
            by_motion = later.handover if later else self._orbiting
            # A gap is put down to motion only if nothing was out of use, since any fault may foil a handover.
            if (later or is_cut_short) and not (by_motion and self._all_works(end_us)):
                pieces.append((end_us, next_us))
                until_us = until_us if later else next_us
        return Account(from_us, max(from_us, until_us), _joined(pieces))

    def _seen_us(self, at_us: int | None) -> int:
        return self._stopped_us if at_us is None else min(at_us, self._stopped_us)

    def _all_works(self, at_us: int) -> bool:
        return not any(outage.overlaps(at_us, at_us) for outage in chain(*self._outages.values()))


Accounted = tuple[Request, Decision, Account]


def accounted(
    scenario: Scenario,
    observed: Observed | None,
    last_end_us: int,
    entries: Iterable[tuple[Request, Decision]],
) -> Iterator[Accounted]:
    """Each decision with its `down_us`. Where nobody observed, the accounts close at `last_end_us`."""
    outages, stopped_us = (observed.outages, observed.stopped_us) if observed else ((), last_end_us)
    accountant = Accountant(scenario, outages, stopped_us)
    for request, decision in entries:
        account = accountant.account(request, decision)
        is_right = decision.down_us == (down_us := account.down_us)
        yield request, decision if is_right else replace(decision, down_us=down_us), account


@dataclass
class Tally:
    wanted_us: int = 0
    down_us: int = 0
    hit: int = 0
    ended_down: int = 0
    heals_us: list[int] = field(default_factory=list)

    def add(self, account: Account) -> None:
        self.wanted_us += account.until_us - account.from_us
        if account.spells:
            self.down_us += account.down_us
            self.hit += 1
            self.ended_down += account.spells[-1][1] >= account.until_us
            self.heals_us += [
                end_us - start_us for start_us, end_us in account.spells if end_us < account.until_us
            ]

    def figures(self) -> Availability:
        heals_s = list(map(us_to_s, self.heals_us))
        return Availability(
            availability=1 - self.down_us / self.wanted_us if self.wanted_us else None,
            down_s=us_to_s(self.down_us),
            hit=self.hit,
            ended_down=self.ended_down,
            heal_p50_s=median_low(heals_s) if heals_s else None,
            heal_max_s=max(heals_s, default=None),
        )


def _joined(pieces: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    spells: list[tuple[int, int]] = []
    for from_us, until_us in sorted(piece for piece in pieces if piece[0] < piece[1]):
        if spells and from_us <= spells[-1][1]:
            spells[-1] = spells[-1][0], max(spells[-1][1], until_us)
        else:
            spells.append((from_us, until_us))
    return spells
