"""The fault search finds nothing in the protocol, and something in each deliberately broken copy."""

import pytest

from dvnfp import BrokenPromise
from dvnfp.simulator.schedules import draw_schedule
from dvnfp.simulator.trial import Trial, try_seeds
from tests.core.simulator.bugs import BUGS
from tests.support.processes import dvnfp

SCHEDULES = 300


@pytest.mark.slow
def test_no_schedule_breaks_a_promise():
    said = dvnfp("search", "--schedules", SCHEDULES).stdout
    assert said.endswith("No promise was broken in 300 schedules, from seed 0.\n")
    assert all(
        what in said for what in ("request moved", "request lost", "run verified", "fault: damage store")
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", BUGS)
def test_it_catches_a_deliberate_bug_and_the_seed_replays_it(name, monkeypatch):
    BUGS[name].plant(monkeypatch)
    caught = next((broken[0] for seed in range(SCHEDULES) if (broken := try_seeds([seed])[1])), None)

    assert caught is not None
    assert caught.promise != "the code"
    with pytest.raises(BrokenPromise) as replayed:
        Trial(draw_schedule(caught.seed)).run()
    assert str(replayed.value) == str(caught)


@pytest.mark.slow
def test_a_replay_prints_its_schedule():
    said = dvnfp("search", "--replay", 7).stdout
    assert all(str(blow) in said for blow in draw_schedule(7).blows)
    assert said.endswith("No promise was broken in 1 schedule, from seed 7.\n")
