"""The Gymnasium environment, and policies as planners."""

import os
import pickle
import subprocess
import sys
from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import dvnfp.learning  # noqa: F401
from dvnfp import (
    InputError,
    PolicyPlanner,
    Reason,
    action_mask,
    evaluate,
    generate_trace,
    load_scenario,
    read_policy,
)
from tests.support import ROOT
from tests.support.build import verified
from tests.support.orbits import eight

CROWDED = load_scenario("congested").with_traffic(rate=120, slots=3, bandwidth_mbps=(5, 25))
MOVING = eight(cpu=4).with_traffic(rate=3, slots=6, lifetime_slots=10)
WEIGHTS = ROOT / "examples" / "policy.npz"


def first_allowed(observation):
    return action_mask(observation).argmax()


def last_allowed(observation):
    return np.flatnonzero(action_mask(observation))[-1]


def episode(flown, policy, seed, **options):
    """Its run, and each step's reward."""
    environment = gymnasium.make("dvnfp/Placement-v0", scenario=flown, **options)
    (observation, info), rewards, is_over = environment.reset(seed=seed), [], False
    while not is_over:
        assert observation in environment.observation_space
        assert (info["action_mask"] == environment.unwrapped.action_masks()).all()
        observation, reward, is_over, _, info = environment.step(policy(observation))
        rewards.append(reward)
    return environment.unwrapped.run(), rewards


@pytest.mark.filterwarnings("error")
def test_gymnasium_accepts_it():
    check_env(gymnasium.make("dvnfp/Placement-v1").unwrapped)


@pytest.mark.parametrize("flown", [CROWDED, MOVING], ids=["still", "moving"])
def test_picking_what_viterbi_would_gives_the_decisions_of_central(flown, tmp_path):
    run, rewards = episode(flown, first_allowed, seed=7)
    seeded = flown.with_traffic(seed=7)

    assert (
        verified(run, tmp_path).decisions
        == evaluate(seeded, generate_trace(seeded), engine="central").decisions
    )
    assert [reward == 0 for reward in rewards] == [d.placement is None for d in run.decisions]
    assert run.summary.local or run.summary.handovers


def test_a_policy_decides_as_a_planner_what_it_decided_in_an_episode():
    run, _ = episode(CROWDED, last_allowed, seed=3)
    flown = evaluate(run.scenario, run.requests, engine="central", planner=PolicyPlanner(last_allowed))
    assert flown.decisions == run.decisions != episode(CROWDED, first_allowed, seed=3)[0].decisions


def test_the_reward_is_the_users_to_replace():
    run, rewards = episode(CROWDED, last_allowed, seed=1, reward=lambda request, _: len(request.vnfs))
    assert rewards == [len(request.vnfs) for request in run.requests]


def test_an_action_outside_the_mask_fails_that_request_alone(tmp_path):
    run, _ = episode(CROWDED, lambda observation: 0, seed=1)
    failed = [d for d in verified(run, tmp_path).decisions if d.reason is Reason.PLANNER_FAILED]

    assert run.summary.edge
    assert failed[0].detail.endswith("the mask does not allow the action 0")


def test_the_examples_weights_beat_viterbi_on_the_reward():
    short = load_scenario("paper").with_traffic(slots=5)
    learned, viterbis = (
        sum(episode(short, policy, seed=77)[1]) for policy in (read_policy(WEIGHTS), first_allowed)
    )
    assert learned > viterbis


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({}, "it has no weight_0"),
        (
            {"weight_0": np.ones((9, 5)), "bias_0": np.ones(9)},
            r"weight_0 has the shape \(9, 5\), and needs \(N, 59\)",
        ),
        (
            {"weight_0": np.ones((9, 59)), "bias_0": np.ones(3)},
            r"bias_0 has the shape \(3,\), and needs \(9,\)",
        ),
        (
            {"weight_0": np.ones((4, 59)), "bias_0": np.ones(4)},
            "its last layer has 4 outputs, and there are 9",
        ),
        ({"weight_0": np.full((9, 59), np.nan)}, "weight_0 should hold finite numbers"),
        ({"weight_0": np.ones((9, 59)), "bias_0": np.ones(9), "x": 1}, "it has no weight_1, but it has 'x'"),
    ],
)
def test_weights_of_the_wrong_shape(arrays, message, tmp_path):
    np.savez(tmp_path / "w.npz", **arrays)
    with pytest.raises(InputError, match=f"w.npz: {message}"):
        read_policy(tmp_path / "w.npz")


def test_weights_are_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (tmp_path / "sprung",)

    np.savez(tmp_path / "objects.npz", weight_0=np.array([Trap()]))
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(Trap()))
    for name in "objects.npz", "pickle.npz":
        with pytest.raises(InputError, match="it is not a file of plain arrays"):
            read_policy(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.slow
def test_a_daemon_flies_weights_without_gymnasium():
    code = f"""
import sys, dvnfp, dvnfp_node.satellite
from dvnfp.planners.registry import load_planner
load_planner(dvnfp.load_scenario("paper").with_planner(name={str(WEIGHTS)!r}).planner)
print("gymnasium" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_it_sees_charge_and_class_where_there_are_any_and_earlier_weights_still_run(tmp_path):
    study = load_scenario(ROOT / "examples" / "sunward.toml").with_traffic(slots=15)
    environment = gymnasium.make("dvnfp/Placement-v0", scenario=study)
    seen, is_over = [environment.reset(seed=1)[0]], False
    while not is_over:
        observation, _, is_over, _, _ = environment.step(action_mask(seen[-1]).argmax())
        seen.append(observation)
    seen, trace = np.array(seen[:-1]), generate_trace(study)

    assert all(map(environment.observation_space.contains, seen))
    assert seen[:, 75:77].tolist() == [[r.traffic_class == name for name in study.class_names] for r in trace]
    assert seen[0, 59] == 0 < seen[:, 59].max() <= 0.3  # what the quickest path's hosts lack of a full charge
    assert verified(evaluate(study.with_planner(name=str(WEIGHTS)), trace), tmp_path / "run").summary.edge > 0

    np.savez(tmp_path / "wide.npz", weight_0=np.ones((9, 83)), bias_0=np.zeros(9))
    assert [read_policy(tmp_path / "wide.npz")(seen[0, :size]) for size in (59, 83)] == [0, 0]


def rest_of(environment, observation):
    """Each step's reward and flags, and the last observation."""
    steps = []
    while not (steps and any(steps[-1][1:])):
        observation, *step, _ = environment.step(last_allowed(observation))
        steps.append(tuple(step))
    return steps, observation.tolist()


@pytest.mark.parametrize("flown", [CROWDED.with_traffic(slots=1), MOVING], ids=["crowded", "moving"])
@pytest.mark.parametrize("copy", [deepcopy, lambda environment: pickle.loads(pickle.dumps(environment))])
def test_a_copy_in_mid_episode_goes_on_as_the_original_does_and_apart_from_it(flown, copy):
    original = copy(gymnasium.make("dvnfp/Placement-v1", scenario=flown, render_mode=None))
    original.reset(seed=3)
    observation, _ = original.reset()
    for _ in range(7):
        observation, *_ = original.step(last_allowed(observation))
    other = copy(original)
    assert rest_of(other, observation) == rest_of(original, observation)
    assert other.run().decisions == original.run().decisions
    assert other.reset()[0].tolist() == original.reset()[0].tolist()


def test_the_end_of_a_trace_is_truncated_from_version_1_on():
    environments = [gymnasium.make(f"dvnfp/Placement-v{n}", scenario=MOVING) for n in (0, 1)]
    (old, zeros), (new, last) = (rest_of(each, each.reset(seed=1)[0]) for each in environments)
    assert (old[-1][1:], new[-1][1:], old[:-1]) == ((True, False), (False, True), new[:-1])
    assert (any(zeros), any(last)) == (False, True)
    assert environments[0].run().decisions == environments[1].run().decisions


def test_a_seed_that_it_draws_itself_always_has_requests():
    environment = gymnasium.make("dvnfp/Placement-v1", scenario=CROWDED.with_traffic(rate=0.2, slots=1))
    environment.np_random = np.random.default_rng(1)
    assert all(environment.reset()[0].any() for _ in range(30))


@pytest.mark.parametrize("count", [2, 64])
def test_a_batch_of_observations_has_a_mask_for_each(count):
    light = CROWDED.with_traffic(rate=20, slots=1)
    observations, info = gymnasium.make_vec("dvnfp/Placement-v1", count, scenario=light).reset(seed=1)
    assert np.array_equal(action_mask(observations), info["action_mask"])
    with pytest.raises(InputError, match=rf"the shape is \(59, {count}\)"):
        action_mask(observations.T)
