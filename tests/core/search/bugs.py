"""Deliberate bugs. Each replaces one named method for as long as a test lasts, and is given the right one.

So an edit of that method cannot disarm it, and planting fails if the method is gone.
"""

from dataclasses import replace
from functools import partial, partialmethod
from typing import NamedTuple
from unittest.mock import patch

from dvnfp import InputError
from dvnfp.model.battery import Battery
from dvnfp.model.decision import Cause
from dvnfp.model.resources import Kind
from dvnfp.planners.snapshot import Snapshot
from dvnfp.protocol.deciding.registrars import Registrars
from dvnfp.protocol.keeping.keeper import Keeper
from dvnfp.protocol.keeping.placement_life import Trigger
from dvnfp.protocol.keeping.registry import Registry
from dvnfp.protocol.keeping.renewals import Renewals
from dvnfp.protocol.linking.detector import Detector
from dvnfp.protocol.linking.recipients import Recipients
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.memory import Writes
from dvnfp.protocol.messages import CommitAck
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.owning.link_changes import LinkChanges
from dvnfp.protocol.owning.owner import Owner
from dvnfp.protocol.owning.quarantine import Quarantine
from dvnfp.results.lives import Lives, State
from dvnfp.traffic import reports
from dvnfp.traffic.liveness import Liveness
from dvnfp.traffic.outage_log import OutageLog
from dvnfp_proto.peer_decoder import Decoder

BUGS = {}


class Bug(NamedTuple):
    owner: object  # a class, or a module
    method: str
    wrong: object

    def plant(self, monkeypatch):
        bind = partialmethod if isinstance(self.owner, type) else partial
        monkeypatch.setattr(self.owner, self.method, bind(self.wrong, getattr(self.owner, self.method)))


def replaces(owner, method):
    def register(wrong):
        BUGS[wrong.__name__.replace("_", " ")] = Bug(owner, method, wrong)

    return register


@replaces(Ledger, "release")
def a_release_is_skipped(ledger, right, claim, *, durably=True):
    if not durably:
        right(ledger, claim, durably=False)


@replaces(View, "accept")
def the_incarnation_of_a_record_is_ignored(view, right, record, now):
    known = view.records.get(record.owner)
    return (known is None or known.version[1] < record.version[1]) and right(view, record, now)


@replaces(Ledger, "hold")
def a_hold_is_granted_without_testing_the_fit(ledger, right, *arguments):
    with patch("dvnfp.protocol.owning.ledger.shortfall", return_value=None):
        return right(ledger, *arguments)


@replaces(Writes, "put_reservation")
def a_hold_is_acknowledged_before_it_is_stored(writes, right, claim, reservation, *, urgent):
    right(writes, claim, reservation, urgent=urgent and reservation is None)


@replaces(Writes, "put_entry")
def a_decision_is_told_before_it_is_stored(writes, right, key, entry, *, urgent):
    right(writes, key, entry, urgent=False)


@replaces(Ledger, "restore")
def a_restart_forgets_the_ledger(*_):
    pass


@replaces(Quarantine, "on_heartbeat")
def a_lost_store_is_taken_for_a_first_start(quarantine, right, neighbour, grants_seen, now):
    right(quarantine, neighbour, 0, now)


@replaces(Ledger, "commit")
def a_lease_never_runs_out(ledger, right, claim, lease_until_us):
    return right(ledger, claim, lease_until_us + 3_600_000_000)


@replaces(Renewals, "on_commit_ack")
def the_keeper_takes_a_lease_for_longer_than_it_is(keeper, right, owner, ack, now):
    right(keeper, owner, replace(ack, asked_us=now.steady_us + 1_500_000), now)


@replaces(Keeper, "advance")
def what_is_replaced_is_freed_before_all_have_heard(keeper, right, claim, trigger, now):
    right(keeper, claim, Trigger.TIME_UP if trigger is Trigger.OUTDONE else trigger, now)


@replaces(Keeper, "advance")
def suspicion_frees_what_it_should_only_move(keeper, right, claim, trigger, now):
    right(keeper, claim, Trigger.TIME_UP if trigger is Trigger.LAPSES else trigger, now)


@replaces(Keeper, "on_proposal")
def an_early_move_is_announced_before_it_is_held(keeper, right, proposal, now):
    right(keeper, proposal, now)
    if proposal.replaces:
        keeper.advance(proposal.claim, Trigger.GRANTED, now)


@replaces(Snapshot, "trouble")
def a_drain_moves_nothing(snapshot, right, *arguments):
    return None if (cause := right(snapshot, *arguments)) is Cause.DRAINING else cause


@replaces(OutageLog, "end")
def an_outage_ends_as_it_begins(log, right, part, at_us):
    right(log, part, 0)


@replaces(Detector, "suspect")
def silence_is_never_suspected(detector, right, now):
    for neighbour in detector.neighbours.trusted:
        detector.heard(neighbour, now)
    right(detector, now)


@replaces(LinkChanges, "settle")
def a_link_shrinks_before_it_is_cleared(link_changes, right, now):
    free = link_changes._ledger.free
    with patch.dict(free, dict.fromkeys(free, 0)):
        right(link_changes, now)


@replaces(Decoder, "entry")
def an_entry_is_refused_where_it_is_not_covered(decoder, right, wire):
    if wire.request.source and wire.HasField("claim") and decoder.satellite not in wire.request.source:
        raise InputError("an entry must be of a request that its addressee covers")
    return right(decoder, wire)


@replaces(reports, "believed")
def requests_under_one_id_are_taken_for_one(right, told):
    return right([replace(report, request=told[0].request) for report in told])


@replaces(Registrars, "next_after")
def only_the_registrar_is_ever_asked(registrars, right, last, request, now):
    router = registrars._router
    return (
        None
        if last
        else min(filter(router.reaches, router.recipients.covering(request)), default=router.satellite)
    )


@replaces(Registry, "on_register")
def an_id_is_assigned_to_whoever_asks(registry, right, agent, key, now):
    registry._assigned.pop(key, None)
    right(registry, agent, key, now)


@replaces(Ledger, "hold")
def twins_are_charged_once(ledger, right, claim, usage, end_us, lease_until_us, replaces):
    twin = next((held for held in ledger.reservations if held.key == claim.key), None)
    return right(ledger, claim, usage, end_us, lease_until_us, replaces or twin)


@replaces(Registry, "learn")
def a_shared_entry_is_changed(registry, right, sender, entry, *arguments):
    entry.as_of_us += 0
    return right(registry, sender, entry, *arguments)


@replaces(Registry, "on_extend")
def a_summary_extends_whatever_is_in_the_group(registry, right, keeper, extend):
    groups = registry.entries.groups.by_id
    own = [
        s._replace(digest=groups[keeper, s.number].digest)
        for s in extend.groups
        if (keeper, s.number) in groups
    ]
    right(registry, keeper, replace(extend, groups=tuple(own)))


@replaces(Ledger, "renew")
def an_owner_answers_for_a_group_that_it_does_not_hold(ledger, right, *arguments):
    return right(ledger, *arguments) or True


@replaces(Recipients, "must_ask_for")
def a_satellite_that_is_not_named_never_asks_to_be(*_):
    return False


@replaces(Recipients, "_with_those_needed")
def only_the_keeper_is_told(recipients, right, entry, earlier):
    return tuple({recipients._satellite, entry.placement.ingress})


@replaces(Owner, "on_commit")
def the_second_owner_answers_for_a_whole_tour(owner, right, sender, commit, now):
    if commit.tour and sender != owner._router.satellite:
        owner._router.send(sender, CommitAck(commit.claims, commit.asked_us, commit.tour))
        commit = replace(commit, tour=None)
    right(owner, sender, commit, now)


@replaces(Lives, "_why_it_ended")
def a_gap_in_coverage_is_no_time_down(lives, right, request, span):
    return State.UP if (state := right(lives, request, span)) is State.DOWN_BY_MOTION else state


@replaces(Liveness, "_note_links")
def the_client_overlooks_a_link_that_is_down(*_):
    pass


@replaces(Battery, "can_power")
def an_owner_looks_only_at_the_present_charge(battery, right, millicores, end_us):
    return battery._stored_pj > battery._floor_pj


@replaces(Owner, "store_standing")
def the_charge_is_not_stored(owner, right):
    right(owner)
    if standing := owner._writes.standing:
        owner._writes.standing = replace(standing, charge=None)


@replaces(Ledger, "hold")
def a_named_resource_is_not_counted(ledger, right, claim, usage, *arguments):
    ledger.free.update({r: 10**9 for r in ledger.free if r.kind is Kind.NAMED})
    return right(ledger, claim, usage, *arguments)


@replaces(Ledger, "hold")
def an_owner_trusts_the_planner_about_its_battery(ledger, right, *arguments):
    with patch.object(Battery, "can_power", lambda *_: True):
        return right(ledger, *arguments)
