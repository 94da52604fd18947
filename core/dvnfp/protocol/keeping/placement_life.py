"""A placement's life: what its covering satellites know of it, and what its keeper does about it.

    running --its lifetime ends--> completed
       |  \\--a client asks------> released
       |  \\--it is moved--------> running, in the next generation
       +--it is broken and cannot move, or its lease runs out--> lapsed
                                lapsed --placed again--> running, in the next generation
                                   \\--its lifetime or its time to wait ends--> lost

"Running" is a lease: every owner holds its share until `lease_until_us`, unless a client releases it or
every covering satellite has confirmed a later version. So each of them may act on what it knows alone.
The functions here make every version of an entry. Each generation is one claim, which its keeper takes
through the phases of the table at the end.
"""

from dataclasses import dataclass, replace
from enum import StrEnum, auto

from dvnfp.limits import MAX_MOVES_KEPT
from dvnfp.model.decision import Cause, Decision, Ending
from dvnfp.model.timeline import Timeline
from dvnfp.planners.attempt import NoPlan
from dvnfp.planners.handover import lasts_until_us
from dvnfp.planners.snapshot import Snapshot
from dvnfp.protocol.entry import Claim, Entry, Submission
from dvnfp.protocol.timing import half_of


def placed(submission: Submission, decision: Decision, claim: Claim, at_us: int) -> Entry:
    return Entry(submission, decision, claim, claim.keeper, as_of_us=at_us, lease_until_us=at_us)


def renewed(entry: Entry, until_us: int, timeline: Timeline) -> Entry:
    """The entry with its lease extended to `until_us`, or for as long as its lifetime and motion allow.

    So every satellite sees motion end the placement, as it would see a fault.
    """
    request = entry.submission.request
    until_us = until_us if request.end_us is None else min(until_us, request.end_us)
    lasts_us = lasts_until_us(timeline, request, entry.placement, entry.lease_until_us, until_us)
    return replace(entry, lease_until_us=lasts_us, group=0)


def aged(entry: Entry, me: str, now_us: int) -> Entry | None:
    """The entry as time alone has changed it, or None if it has not. Each satellite sees this by itself."""
    end_us = entry.submission.request.end_us
    if entry.decision.running and now_us < entry.lease_until_us:
        return None
    if entry.decision.running and entry.needs_renewal:
        return lapsed(entry, me, entry.lease_until_us)
    if entry.decision.running:
        completed = replace(entry.decision, ended=Ending.COMPLETED)
        return replace(entry, decision=completed, as_of_us=entry.lease_until_us)
    if not entry.decision.over and end_us is not None and end_us <= now_us:
        return _ended(
            entry, Ending.LOST, entry.author, now_us, "its lifetime ended before it was placed again"
        )
    return None


def lapsed(entry: Entry, author: str, at_us: int) -> Entry:
    return _ended(entry, Ending.LAPSED, author, at_us, "")


def cause_to_move(entry: Entry, snapshot: Snapshot) -> Cause | None:
    is_setting = entry.ends_by_motion(snapshot.timeline)
    if not entry.decision.running:
        return Cause.SETTING if is_setting and entry.as_of_us >= entry.lease_until_us else Cause.DOWN
    trouble = snapshot.trouble(entry.submission.request, entry.placement)
    return Cause.SETTING if is_setting and trouble is not Cause.BROKEN else trouble


def handover_due_us(entry: Entry, timeline: Timeline, hold_us: int) -> int:
    """When to move a placement that motion ends.

    Its lease shows further ahead, so the keeper knows in time.
    """
    return entry.lease_until_us - half_of(min(hold_us, timeline.stay_us))


def standing_cause(begun_for: Cause, entry: Entry, snapshot: Snapshot, hold_us: int) -> Cause | None:
    """Why a move that has begun should go on, or None if it should not.

    `begun_for` is needed because no view shows an owner's order or a planner's wish.
    """
    if begun_for is Cause.ORDERED and entry.decision.running:
        return begun_for
    cause = cause_to_move(entry, snapshot)
    if begun_for is not Cause.REPLANNED or not entry.decision.running:
        return cause
    is_early = cause is Cause.SETTING and snapshot.now_us < handover_due_us(entry, snapshot.timeline, hold_us)
    return begun_for if is_early or not cause else cause


def threatens(heard: Entry, known: Entry) -> bool:
    """Whether a twin that has failed would displace a placement that is sound."""
    return (
        heard.decision.ended in (Ending.LAPSED, Ending.LOST)
        and not heard.given_up
        and known.decision.running
        and known.claim != heard.claim
        and heard.rank > known.rank
        and heard.submission.repeats(known.submission)
    )


def still_to_move(moving: Entry, news: Entry) -> bool:
    """Whether a move goes on after this news: a renewal or a lapse settles nothing."""
    return moving.claim == news.claim and news.decision.ended in (moving.decision.ended, Ending.LAPSED)


def moved(old: Entry, move: Entry, cause: Cause) -> Entry:
    """`move`, with the spans of `old` before its own."""
    (new,), (*earlier, last) = move.decision.spans, old.decision.spans
    last = last.cut_at(min(new.start_us, old.lease_until_us))
    number, start_us = (last.number or len(earlier)) + 1, max(new.start_us, last.end_us or 0)
    new = replace(new, start_us=start_us, handover=cause is Cause.SETTING, number=number, cause=cause)
    spans = [*earlier, last, new]
    del spans[1:-MAX_MOVES_KEPT]
    return replace(move, decision=move.decision.with_spans(spans, None))


def unmoved(entry: Entry, cause: Cause, why: NoPlan, author: str, at_us: int, *, last: bool) -> Entry | None:
    """The entry, lapsed or lost, after a move that has found no plan; or None if it stays as it is.

    A placement that may still be carrying data runs on.
    """
    if entry.decision.running and cause in (Cause.BROKEN, Cause.ORDERED):
        return _ended(entry, Ending.LAPSED, author, at_us, f"it cannot move yet: {why}")
    if not entry.decision.running and last:
        detail = f"it could not be placed again: {why}"
        return _ended(entry, Ending.LOST, author, at_us, detail)
    return None


def released(entry: Entry, author: str, at_us: int, detail: str = "") -> Entry:
    """The entry after its release.

    One that is lost or local stays so, but is given up too: it may run somewhere out of reach.
    """
    entry = entry if entry.decision.over else _ended(entry, Ending.RELEASED, author, at_us, detail)
    return replace(entry, given_up=True, as_of_us=at_us)


def _ended(entry: Entry, ending: Ending, author: str, at_us: int, detail: str) -> Entry:
    decision = entry.decision.ended_at(min(at_us, entry.lease_until_us), ending)
    has_waited = ending is Ending.RELEASED and (decision.spans[-1].end_us or 0) < at_us
    decision = replace(decision, detail=detail, released_us=at_us if has_waited else None)
    return replace(entry, decision=decision, author=author, as_of_us=at_us)


class Phase(StrEnum):
    """The phase of a claim at its keeper."""

    HOLDING = auto()  # the owners are being asked
    OFFERED = auto()  # all have granted, and the proposer is being told
    RUNNING = auto()  # it is renewed
    LAPSED = auto()  # it stays held where it can, for the move to take over
    RETIRING = auto()  # it stays held until no covering satellite can believe that it runs
    EMPTYING = auto()  # it stays held until the payloads that had entered it are out
    RELEASING = auto()  # the owners are told to let go, and whoever asked waits until they have
    GONE = auto()


class Trigger(StrEnum):
    GRANTED = auto()
    CONFLICT = auto()
    ABANDONED = auto()  # by its proposer
    RUNS = auto()
    LAPSES = auto()
    COMPLETES = auto()
    GIVEN_UP = auto()  # by a client
    OUTDONE = auto()  # it is lost, or a move or a twin has taken its place
    MUST_LEAVE = auto()  # a link on which there is no longer room for it
    CONFIRMED = auto()  # by every covering satellite
    FREED = auto()  # by every owner in reach
    TIME_UP = auto()  # its lease is over, or the wait of its phase


_ALWAYS = {
    Trigger.RUNS: Phase.RUNNING,
    Trigger.LAPSES: Phase.LAPSED,
    Trigger.COMPLETES: Phase.GONE,
    Trigger.GIVEN_UP: Phase.RELEASING,
    Trigger.OUTDONE: Phase.RETIRING,
    Trigger.TIME_UP: Phase.RELEASING,
}
TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    Phase.HOLDING: _ALWAYS
    | {Trigger.GRANTED: Phase.OFFERED, Trigger.CONFLICT: Phase.GONE, Trigger.ABANDONED: Phase.RELEASING},
    Phase.OFFERED: _ALWAYS | {Trigger.ABANDONED: Phase.RELEASING},
    Phase.RUNNING: _ALWAYS,  # when its lease is over, the keeper announces that it has lapsed
    Phase.LAPSED: _ALWAYS | {Trigger.MUST_LEAVE: Phase.RETIRING},
    Phase.RETIRING: _ALWAYS | {Trigger.CONFIRMED: Phase.EMPTYING},
    Phase.EMPTYING: _ALWAYS | {Trigger.OUTDONE: Phase.EMPTYING},
    Phase.RELEASING: {Trigger.FREED: Phase.GONE, Trigger.TIME_UP: Phase.GONE},
}


@dataclass(slots=True)
class Kept:
    """What a keeper knows of one claim. Times are on the keeper's steady clock."""

    leases_until_us: dict[str, int]  # by owner; while it is being released, of those that have yet to answer
    assured_us: int  # the lease that others have been told of ends by then
    phase: Phase = Phase.HOLDING
    entry: Entry | None = None  # once the proposer has announced it
    told: tuple[str, ...] = ()  # whom the keeper has last named in it, which may be news to its own registry
    toured_us: int = 0  # what `assured_us` was when a commit last went from owner to owner
    empty_us: int = 0  # after a move, when the last payload will have come out


def trigger_for(claim: Claim, news: Entry) -> Trigger:
    """What a later version of its entry means for a claim that is, or has been, announced."""
    is_current = claim == news.claim
    if is_current and not news.decision.over:
        return Trigger.RUNS if news.decision.running else Trigger.LAPSES
    if is_current and news.decision.ended is Ending.COMPLETED:
        return Trigger.COMPLETES
    return Trigger.GIVEN_UP if news.given_up else Trigger.OUTDONE
