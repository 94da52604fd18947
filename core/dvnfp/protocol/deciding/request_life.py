"""A request's life at its agent: every phase, and every way from one to the next.

    WAITING -> EARLY -> REGISTERING -> PLANNING -> RACING ------------------------------> DECIDED
       |                                  ^          | | the last race is lost              ^
       v                                  |          | +-> PLANNING_SAFELY -> PROPOSED_SAFELY
    REFUSED                           REFRESHING     v            |                 |
                                          ^------ PAUSING <-------+-----------------+

A race is an attempt on all the room that the view shows, which others may be taking too. After `races` of
them, the safe attempt goes at once and counts only on the room for VNFs that nobody else can take first.
That is most often the cloud. If it fails, the request races again, for as long as it has time. It goes local
only when the planner finds nothing on refreshed state, or when that time is up.

A move lives the same life, without waiting or registering. The proposer carries out what each phase says.
"""

from enum import StrEnum, auto


class Phase(StrEnum):
    WAITING = auto()  # in line for admission
    EARLY = auto()  # for its arrival: a client whose clock is ahead sends too soon
    REGISTERING = auto()  # for each registrar in turn to assign its id to this agent
    PLANNING = auto()
    RACING = auto()  # for the owners' answer
    PLANNING_SAFELY = auto()
    PROPOSED_SAFELY = auto()  # for the owners' answer
    PAUSING = auto()  # for open races to end, and for what it has let go to be free
    REFRESHING = auto()  # for the records of the owners that its last plan depended on
    DECIDED = auto()  # for its own announcement, or another covering satellite's
    REFUSED = auto()  # as overload; it leaves no trace


class Trigger(StrEnum):
    ADMITTED = auto()
    ARRIVED = auto()
    MUST_MOVE = auto()
    ASSIGNED = auto()  # by one registrar
    REGISTERED = auto()  # with all
    PROPOSED = auto()
    NO_PLAN = auto()
    NO_PLAN_ON_OLD_STATE = auto()
    NO_PLAN_WHILE_LINKS_CHANGE = auto()
    ACCEPTED = auto()
    CONFLICT = auto()
    LAST_CONFLICT = auto()  # it has had its races, or has used half its time
    PLAN_BROKEN = auto()  # a link of it has gone down since, or an owner has restarted; no answer will come
    REFRESHED = auto()
    WAIT_OVER = auto()
    OUT_OF_TIME = auto()  # for the decision, for one plan, or for a move that nothing calls for


_NO_PLAN = Trigger.NO_PLAN, Trigger.NO_PLAN_ON_OLD_STATE, Trigger.NO_PLAN_WHILE_LINKS_CHANGE
_ANSWERED = {
    Trigger.ACCEPTED: Phase.DECIDED,
    Trigger.CONFLICT: Phase.PAUSING,
    Trigger.WAIT_OVER: Phase.PAUSING,
}

_TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    Phase.WAITING: {Trigger.ADMITTED: Phase.EARLY, Trigger.WAIT_OVER: Phase.REFUSED},
    Phase.EARLY: {
        Trigger.WAIT_OVER: Phase.EARLY,
        Trigger.ARRIVED: Phase.REGISTERING,
        Trigger.MUST_MOVE: Phase.PLANNING,
    },
    Phase.REGISTERING: {
        Trigger.WAIT_OVER: Phase.REGISTERING,
        Trigger.ASSIGNED: Phase.REGISTERING,
        Trigger.REGISTERED: Phase.PLANNING,
    },
    Phase.PLANNING: {
        Trigger.PROPOSED: Phase.RACING,
        Trigger.NO_PLAN: Phase.DECIDED,
        Trigger.NO_PLAN_ON_OLD_STATE: Phase.REFRESHING,
        Trigger.NO_PLAN_WHILE_LINKS_CHANGE: Phase.PAUSING,
    },
    Phase.RACING: _ANSWERED
    | {Trigger.LAST_CONFLICT: Phase.PLANNING_SAFELY, Trigger.PLAN_BROKEN: Phase.PLANNING},
    Phase.PLANNING_SAFELY: {Trigger.PROPOSED: Phase.PROPOSED_SAFELY} | dict.fromkeys(_NO_PLAN, Phase.PAUSING),
    Phase.PROPOSED_SAFELY: _ANSWERED
    | {Trigger.LAST_CONFLICT: Phase.PAUSING, Trigger.PLAN_BROKEN: Phase.PLANNING_SAFELY},
    Phase.PAUSING: {Trigger.WAIT_OVER: Phase.REFRESHING},
    Phase.REFRESHING: {Trigger.WAIT_OVER: Phase.PLANNING, Trigger.REFRESHED: Phase.PLANNING},
    Phase.DECIDED: {},
}


def after(phase: Phase, trigger: Trigger) -> Phase | None:
    """The phase that a trigger leads to, or None if it comes too late to matter.

    Time can run out in any phase.
    """
    return Phase.DECIDED if trigger is Trigger.OUT_OF_TIME else _TRANSITIONS[phase].get(trigger)
