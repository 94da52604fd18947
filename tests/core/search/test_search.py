"""The fault search finds nothing in the protocol, and something in each deliberately broken copy."""

import re

import pytest

from dvnfp.search.findings import try_seeds
from dvnfp.search.schedules import draw_schedule
from dvnfp.simulator.checks import Check
from dvnfp_proto.simulated_codec import WireCodec
from tests.core.search.bugs import BUGS
from tests.support.processes import dvnfp

SCHEDULES = 300
SCHEDULES_FOR_A_BUG = 500
# These are caught late. To begin at the seed that last caught one saves minutes; the rest are still tried.
LIKELIEST_SEEDS = {
    "a drain moves nothing": 146,
    "an entry is refused where it is not covered": 144,
    "requests under one id are taken for one": 43,
    "only the registrar is ever asked": 50,
    "twins are charged once": 74,
    "a lost store is taken for a first start": 171,
    "an owner trusts the planner about its battery": 211,
    "an owner answers for a group that it does not hold": 258,
}


@pytest.mark.slow
def test_no_schedule_breaks_a_promise_and_every_check_judges_some():
    said = dvnfp("search", "--schedules", SCHEDULES).stdout
    assert said.endswith("No promise was broken in 300 schedules, from seed 0.\n")
    for what in ("request moved", "request handed over", "request lost", "fault: damage store"):
        assert what in said
    for what, times in ("with motion", 60), ("through the codec", 150), ("with twelve satellites", 7):
        assert re.search(rf"schedule {what} +{times} *$", said, re.MULTILINE)
    for check in Check:
        assert re.search(rf"^{check} +[1-9]\d* +\d+ *$", said, re.MULTILINE), check


@pytest.mark.slow
@pytest.mark.parametrize("name", BUGS)
def test_it_catches_a_deliberate_bug_and_the_seed_replays_it(name, monkeypatch):
    BUGS[name].plant(monkeypatch)
    seeds = sorted(range(SCHEDULES_FOR_A_BUG), key=lambda seed: seed != LIKELIEST_SEEDS.get(name))
    tries = (try_seeds([seed], WireCodec).broken for seed in seeds)
    (caught,) = next(filter(None, tries), [None])

    assert caught is not None
    assert caught.promise != "the code"
    assert [str(again) for again in try_seeds([caught.seed], WireCodec).broken] == [str(caught)]


@pytest.mark.slow
def test_a_replay_prints_its_schedule():
    said = dvnfp("search", "--replay", 7).stdout
    assert all(str(injection) in said for injection in draw_schedule(7).injections)
    assert said.endswith("No promise was broken in 1 schedule, from seed 7.\n")
