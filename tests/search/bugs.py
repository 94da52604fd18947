"""Deliberate bugs. Each replaces one piece of the protocol's own source, for as long as a test lasts."""

import inspect
import textwrap
from typing import NamedTuple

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
        first_seed=77,
    ),
    "a placement over a dead link is renewed": Bug(
        Keeper, "_extend", "self._view.joins(a, b)", "True", first_seed=187
    ),
    "a twin is freed before all have heard": Bug(
        Keeper,
        "advance",
        "self._timers.set(claim, kept.assured_us)",
        "self.advance(claim, Cue.CONFIRMED, now)",
        first_seed=87,
    ),
    "silence is never suspected": Bug(
        Detector,
        "suspect",
        "self.trusted.discard(neighbour)",
        "self._heard_us[neighbour] = now.steady_us",
        first_seed=114,
    ),
    "a link shrinks before it is cleared": Bug(
        Alterations, "settle", "min(self._ledger.free.values()) >= 0", "True", first_seed=299
    ),
}
