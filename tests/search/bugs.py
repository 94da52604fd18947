"""Deliberate bugs. Each replaces one piece of the protocol's own source, for as long as a test lasts."""

import inspect
import textwrap
from typing import NamedTuple

from dvnfp.dispatch.outage_log import OutageLog
from dvnfp.planners.outlook import Outlook
from dvnfp.protocol.agent import Agent
from dvnfp.protocol.alterations import Alterations
from dvnfp.protocol.detector import Detector
from dvnfp.protocol.keeper import Keeper
from dvnfp.protocol.ledger import Ledger
from dvnfp.protocol.owner import Owner
from dvnfp.protocol.quarantine import Quarantine
from dvnfp.protocol.registry import Registry
from dvnfp.protocol.view import View


class Bug(NamedTuple):
    owner: type
    method: str
    right: str
    wrong: str
    first_seed: int = 0  # where to begin looking, which only saves time

    def plant(self, monkeypatch):
        method = getattr(self.owner, self.method)
        source = textwrap.dedent(inspect.getsource(method))
        assert source.count(self.right) == 1, "the code has changed; plant the bug anew"
        defined = {}
        exec(source.replace(self.right, self.wrong), method.__globals__, defined)
        monkeypatch.setattr(self.owner, self.method, defined[self.method])


BUGS = {
    "a release is skipped": Bug(Owner, "on_release", "self._ledger.release(release.claim)", "pass"),
    "a record's incarnation is ignored": Bug(
        View, "accept", "known.version >= record.version", "known.version[1] >= record.version[1]"
    ),
    "a hold is granted without testing the fit": Bug(
        Ledger, "hold", "if shortfall(", "if False and shortfall("
    ),
    "a hold is acknowledged before it is stored": Bug(Ledger, "hold", "urgent=True", "urgent=False"),
    "a decision is told before it is stored": Bug(
        Registry, "learn", "urgent=entry", "urgent=False and entry"
    ),
    "a restart forgets the ledger": Bug(Agent, "__init__", "restore(memory.reservations,", "restore({},"),
    "a lost store is taken for a first start": Bug(
        Quarantine, "on_heartbeat", "grants_seen > self.grants", "False"
    ),
    "leases never run out": Bug(
        Ledger,
        "expire",
        "self._leases.pop_due(now.steady_us)",
        "list(self._leases.pop_due(now.steady_us))[:0]",
    ),
    "the keeper takes a lease for longer than it is": Bug(
        Keeper,
        "on_commit_ack",
        "ack.asked_us + at_least(self._timing.lease_us)",
        "now.steady_us + self._timing.lease_us * 11 // 10",
    ),
    "suspicion frees what it should only move": Bug(
        Keeper,
        "advance",
        "self._timers.set(claim, max(kept.assured_us, now.steady_us + self._timing.lease_us))",
        "self.advance(claim, Cue.LEASE_OVER, now)",
    ),
    "an early move is announced before it is held": Bug(
        Keeper,
        "on_proposal",
        "self._post.send(shares[0].owner,",
        "proposal.replaces and self.advance(claim, Cue.GRANTED, now); self._post.send(shares[0].owner,",
    ),
    "a drain moves nothing": Bug(Outlook, "trouble", "if self._burdens(request, placement)", "if False"),
    "an outage ends when it is noticed": Bug(OutageLog, "end", "max(at_us, outage.from_us)", "noticed_us"),
    "a twin is freed before all have heard": Bug(
        Keeper,
        "advance",
        "case Phase.RETIRING:",
        "case Phase.RETIRING if self.advance(claim, Cue.LEASE_OVER, now) is None: pass\n        case 0:",
    ),
    "silence is never suspected": Bug(
        Detector,
        "suspect",
        "self.neighbours.lost(neighbour, now, now.steady_us - heard_us)",
        "self._heard_us[neighbour] = now.steady_us",
    ),
    "a link shrinks before it is cleared": Bug(
        Alterations, "settle", "min(self._ledger.free.values()) >= 0", "True"
    ),
}
