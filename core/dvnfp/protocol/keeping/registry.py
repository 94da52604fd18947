"""The registry's role: what the agents that cover a source remember of it, so that a request is placed once.

Any of them that is asked assigns an id to one agent at a time; `registrars` says who is asked. The decision
is then announced to them all, and a retry through any of them finds it.

An announcement can be lost. So renewals are announced too, or summaries of them; whoever hears something
outdated answers with what it knows; and a satellite that has been out of reach is told what it has missed.
"""

from collections.abc import Callable, Set

from dvnfp.limits import MAX_UNCONFIRMED
from dvnfp.model.decision import Ending
from dvnfp.protocol.clock import NEVER_US, Instant, soonest
from dvnfp.protocol.entry import Claim, Entry, GroupId, RequestKey
from dvnfp.protocol.keeping import placement_life as life
from dvnfp.protocol.keeping.entries import Entries
from dvnfp.protocol.messages import Announce, Assign, Differ, Extend, Follow
from dvnfp.protocol.parts import Parts
from dvnfp.protocol.versions import WireVersion


class Registry:
    def __init__(
        self, parts: Parts, entries: Entries, on_forget: Callable[[RequestKey], None], now: Instant
    ) -> None:
        _, self._router, self._scheduler, self._effects, self._timing = parts
        self.entries = entries
        self.pinned: set[RequestKey] = set()  # these outlast their window, until all have confirmed them
        self._on_forget = on_forget
        self._assigned: dict[RequestKey, tuple[str, int]] = {}  # with the agent's incarnation
        self._overdue: dict[RequestKey, None] = {}  # past their window and pinned, oldest first
        self._gone_us: dict[str, int] = {}  # when each last went out of reach, on the common clock
        self._forgotten_us = -NEVER_US  # nothing that was decided before this is learnt again
        for entry in entries.values():
            self._review_later(entry, now)
        for group in entries.groups.by_id.values():
            self._scheduler.common_deadline(group.until_us, self._on_groups_lease_over, group.id)

    def on_register(self, agent: str, key: RequestKey, now: Instant) -> None:
        if (entry := self.entries.get(key)) and self._can_tell(agent, entry):
            self._router.send(agent, Announce(entry))
            return
        assignee, incarnation = self._assigned.get(key, (agent, 0))
        if (
            assignee == agent
            or not self._router.reaches(assignee)
            or self._router.incarnation_of(assignee) > incarnation
        ):
            self._assigned[key] = agent, self._router.incarnation_of(agent)
            self._scheduler.deadline(now.steady_us + self._timing.linger_us, self._unassign, key)
        # Another agent gets no answer, but the assignee is prompted to announce what it may have decided.
        self._router.send(self._assigned[key][0], Assign(key))

    def on_stray_accept(self, claim: Claim) -> None:
        """Announce a claim again to a keeper that has missed it, and is still offering it.

        If the agent has moved on from that claim, nothing is sent and the holds expire.
        """
        if (entry := self.entries.get(claim.key)) and entry.claim == claim:
            self._router.send(claim.keeper, Announce(entry))

    def learn(self, sender: str, entry: Entry, is_wanted: bool, now: Instant) -> Entry | None:
        """Keep the entry if it is later than the one known, and return it as it is kept."""
        router, me, known = self._router, self._router.satellite, self.entries.get(entry.key)
        must_ask = router.recipients.must_ask_for(entry)
        if not (is_wanted or must_ask) or not self._supersedes(entry, known, sender, now):
            return None
        if must_ask:
            if entry.claim and router.understands(entry.claim.keeper, WireVersion.SUMMARIES):
                router.send(entry.claim.keeper, Follow(entry.claim))
            return None
        entry = self.entries.put(entry)
        self._overdue.pop(entry.key, None)
        self._unassign(entry.key, now)
        self._review_later(entry, now)
        is_completed = entry.decision.ended is Ending.COMPLETED
        if not (is_completed and sender == me and known and not known.group):  # its clock would say so again
            self._effects.writes.put_entry(entry.key, entry, urgent=not is_completed)
        if known is None or known.decision != entry.decision:  # a renewal is no news to a client
            self._effects.answers.append(entry)
            retracts = known and known.author == me and known.claim == entry.claim and entry.decision.running
            if entry.author == me or retracts:
                self._effects.reports.append(entry)
            if entry.author == me and not (known and known.claim == entry.claim):
                self._effects.decided.append(entry)
        return entry

    def may_confirm(self, heard: Entry) -> bool:
        """Whether this satellite may confirm an announcement.

        It may not if it has declined to keep the entry, since it could then still believe an earlier version.
        """
        recipients = self._router.recipients
        if recipients.must_ask_for(heard):
            return False
        return heard.key in self.entries or not (heard.decision.running and recipients.concerns(heard))

    def on_extend(self, keeper: str, extend: Extend) -> None:
        differing = []
        for summary in extend.groups:
            group = self.entries.groups.by_id.get(GroupId(keeper, summary.number))
            if group is None or group.digest != summary.digest:
                differing.append(summary.number)
            elif summary.until_us > group.until_us:
                group.until_us = summary.until_us
                self._effects.writes.put_lease(group.id, group.until_us)
                self._scheduler.common_deadline(group.until_us, self._on_groups_lease_over, group.id)
        if differing:
            self._router.send(keeper, Differ(tuple(differing)))

    def follow_links(self, returned: Set[str], gone: Set[str], now: Instant) -> None:
        """Tell the satellites in `returned` of entries they may have missed, and note when others went.

        What was in a group when a satellite went is left out, since a summary will check it.
        """
        me, unseen_us = self._router.satellite, self._timing.suspect_us + self._timing.reply_us
        for entry in self.entries.values() if returned else ():
            for satellite in self._router.recipients.told(entry):
                has_it = entry.group and entry.as_of_us + unseen_us < self._gone_us.get(satellite, NEVER_US)
                if satellite in returned and satellite != me and not has_it:
                    self._scheduler.bulk(now.steady_us, self._tell, satellite, entry.key)
        self._gone_us |= dict.fromkeys(gone, now.common_us)

    def unpin(self, key: RequestKey, now: Instant) -> None:
        """Let an entry be forgotten, now that all have confirmed it.

        An overdue one is kept a little longer: what the last to confirm had announced before may still be on
        its way, by a longer route.
        """
        self.pinned.discard(key)
        if key in self._overdue:
            self._scheduler.common_deadline(now.common_us + self._timing.reply_us, self._review, key)

    def forget_all(self, now: Instant) -> None:
        """Forget every entry without waiting out its retry window.

        News of them that is on its way will be ignored.
        """
        self._forgotten_us = now.common_us
        self._effects.writes.urgent |= bool(self.entries)
        for key in list(self.entries):
            self._forget(key)

    def _unassign(self, key: RequestKey, now: Instant) -> None:
        if self._assigned.pop(key, None):
            self._scheduler.cancel(self._unassign, key)

    def _tell(self, satellite: str, key: RequestKey, now: Instant) -> None:
        if (entry := self.entries.get(key)) and self._can_tell(satellite, entry):
            self._router.send(satellite, Announce(entry))

    def _can_tell(self, agent: str, entry: Entry) -> bool:
        """Whether the entry can be announced to that agent.

        A released daemon closes its link at an entry that the addressee does not cover. Such an agent has
        another request under the id. If it cannot be told, that is placed and released.
        """
        is_foreign = self._router.recipients.leaves_out(entry.submission.request, agent)
        return not is_foreign or self._router.understands(agent, WireVersion.TOLERANT)

    def _supersedes(self, heard: Entry, known: Entry | None, sender: str, now: Instant) -> bool:
        if (heard.decision.start_us or heard.as_of_us) < self._forgotten_us:
            return False
        if known is None:
            return not self._is_history(heard, now.common_us)
        # After its window an id is free for a new request.
        if self._is_history(known, heard.submission.request.arrival_us):
            return True
        if self._is_history(heard, known.submission.request.arrival_us):
            return False
        if not heard.submission.repeats(known.submission):
            if not (known.decision.over or heard.decision.over):
                later = max(heard, known, key=lambda entry: (entry.decision.start_us, entry.claim))
                teller = sender if later is heard else self._router.satellite
                ended = life.released(later, teller, now.common_us, "its id belongs to another request")
                self._router.send(teller, Announce(ended))
            return known.decision.over and not heard.decision.over
        heard_rank, known_rank = heard.rank, known.rank
        if known_rank > heard_rank and sender != self._router.satellite:
            self._router.send(sender, Announce(known))
        return heard_rank > known_rank

    def _is_history(self, entry: Entry, at_us: int) -> bool:
        return entry.decision.over and entry.as_of_us + self._timing.retry_window_us <= at_us

    def _on_groups_lease_over(self, group_id: GroupId, now: Instant) -> None:
        group = self.entries.groups.by_id.get(group_id)
        for claim in group.claims if group else ():
            self._review_later(self.entries[claim.key], now)

    def _review(self, key: RequestKey, now: Instant) -> None:
        entry, me = self.entries[key], self._router.satellite
        end_us = entry.submission.request.end_us
        if not self._router.recipients.concerns(entry):
            self._forget(key)
        elif later := life.aged(entry, me, now.common_us):
            self._router.send(me, Announce(later))  # the others' clocks tell them the same
        elif not entry.decision.over:
            self._review_later(entry, now)
        elif key in self.pinned and (end_us is None or end_us > now.common_us):
            # A satellite that has missed the ending would place the request again.
            self._overdue[key] = None
            if len(self._overdue) > MAX_UNCONFIRMED:
                self._forget(next(iter(self._overdue)))
            if end_us is not None:
                self._scheduler.common_deadline(end_us, self._review, key)
        else:
            self._forget(key)

    def _review_later(self, entry: Entry, now: Instant) -> None:
        request, recipients = entry.submission.request, self._router.recipients
        at_us: int | None
        if entry.decision.over:
            at_us = entry.as_of_us + self._timing.retry_window_us
        elif not recipients.concerns(entry):
            at_us = now.common_us
        elif not entry.decision.running:
            at_us = soonest(request.end_us, recipients.next_change_us(request))
        elif (
            group := self.entries.group_of(entry)
        ) and now.common_us < entry.lease_until_us <= group.until_us:
            at_us = request.end_us  # the group has a deadline for its lease
        else:
            at_us = entry.lease_until_us
        if at_us is None:
            self._scheduler.cancel(self._review, entry.key)
        else:
            self._scheduler.common_deadline(at_us, self._review, entry.key)

    def _forget(self, key: RequestKey) -> None:
        self.entries.remove(key)
        self.pinned.discard(key)
        self._overdue.pop(key, None)
        self._scheduler.cancel(self._review, key)
        self._effects.writes.put_entry(key, None, urgent=False)
        self._on_forget(key)
