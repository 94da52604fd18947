"""Every duration in the protocol, with the inequality that it serves. No other file divides a time."""

from dvnfp.model.units import s_to_us
from dvnfp.scenario import ProtocolSettings

# What is assumed of clocks.
MAX_SKEW_US = 100_000  # between any two satellites' common clocks
MAX_DRIFT = 0.02  # between the rates of any two clocks

# acquire > a redial and a greeting. A link is dialled this long before motion brings it into use.
ACQUIRE_US = 1_000_000
# bulk < the time that a turn of it takes a daemon. So it sets no pace there, and only makes a step end.
BULK_EVERY_US = 10_000


class Timing:
    def __init__(self, settings: ProtocolSettings) -> None:
        # reply > the longest round trip. Whoever hears nothing for this long stops waiting.
        self.reply_us = s_to_us(settings.reply_timeout_s)
        # settle > the longest way there. News that was sent this long ago has arrived, if it ever will.
        self.settle_us = self.reply_us // 2
        # 3 resends < reply, so a message may be lost three times. A message is usually there sooner.
        self.resend_us = self.reply_us // 4

        # pause > a usual round trip, so the races that were open have ended before the next begins.
        self.pause_us = s_to_us(settings.conflict_pause_s)
        # An agent answers within this of admitting a request, and so within decision + reply of getting it.
        self.decision_us = s_to_us(settings.decision_limit_s)

        # hold >= 2 reply: an agent accepts holds that are a reply old, and the commits need one more.
        self.hold_us = s_to_us(settings.hold_s)
        # lease >= hold, so a commit never shortens what an owner has promised.
        self.lease_us = s_to_us(settings.lease_s)
        # A keeper renews with this much left. reply < renew, so a slow renewal still comes in time.
        self.renew_us = self.lease_us * 2 // 3
        # linger >= decision + lease: what was begun this long ago is decided, and renewed or lapsed.
        self.linger_us = self.decision_us + self.lease_us
        # retry window >= lease, so no late announcement revives a placement whose ending is forgotten.
        self.retry_window_us = s_to_us(settings.retry_window_s)
        # down > a slow restart, or a passing partition. A placement that cannot move waits this long.
        self.down_us = s_to_us(settings.down_limit_s)

        self.suspect_us = s_to_us(settings.suspect_after_s)
        self.beat_us = beat_within(self.suspect_us)
        # 4 plans <= suspect - beat, so a heartbeat that waits for a plan or two still comes in time.
        self.plan_us = s_to_us(settings.plan_limit_s) if settings.plan_limit_s else half_of(self.beat_us)
        # ride < sync. News waits at most a sync for a message to go with, and goes at most once in a ride.
        self.sync_us = s_to_us(settings.sync_interval_s)
        self.ride_us = self.sync_us // 4
        # resume > suspect + lease: by then a chain that is broken has moved or lapsed. If it still runs, and
        # a stream in it has not been taken up again, the stream's other end has gone.
        self.stream_resume_us = self.suspect_us + self.lease_us + self.reply_us
        # What an interrupted stream needs is kept for as long as its chain may take to be placed again.
        self.stream_down_us = self.stream_resume_us + self.down_us
        # grace > the time that daemons take to start, so the first plans see the whole constellation.
        self.grace_us = s_to_us(settings.startup_grace_s)


def beat_within(suspect_us: int) -> int:
    """The time between heartbeats. 2 beats < suspect, so one lost heartbeat raises no suspicion."""
    return suspect_us // 3


def half_of(time_us: int) -> int:
    """How much of its time anything may spend on waiting. The rest is kept for the work."""
    return time_us // 2


def jittered(wait_us: int, chance: float) -> int:
    """A wait made up to half as long again, by a `chance` from 0 to 1.

    Agents that lost a race together then come back apart.
    """
    return wait_us + round(wait_us * chance / 2)


def at_least(other_clock_us: int) -> int:
    """The least that a time which another satellite's clock counts can take on ours."""
    return int(other_clock_us * (1 - MAX_DRIFT))
