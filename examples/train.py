"""Train a policy with MaskablePPO, and export weights that any engine flies with numpy alone.

pip install '.[learning]' sb3-contrib
python examples/train.py policy.npz
dvnfp compare --planner viterbi --planner policy.npz
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

import dvnfp.learning

ENVIRONMENTS = 32  # stepped together, since a call of the network costs more than a step
FIRST_SEED = 1_000_000  # theirs follow it, far from those that we evaluate on


def export(model: MaskablePPO, path: Path) -> None:
    modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    arrays = {}
    for number, layer in enumerate(layers):
        arrays[f"weight_{number}"] = layer.weight.detach().numpy()
        arrays[f"bias_{number}"] = layer.bias.detach().numpy()
    np.savez(path, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a placement policy.")
    parser.add_argument("weights", type=Path, help="the .npz file to write")
    parser.add_argument("--scenario", default="paper")
    parser.add_argument("--steps", type=int, default=300_000, help="0 exports the untrained network")
    arguments = parser.parse_args()

    torch.set_num_threads(1)  # the network is too small to gain from more
    environments = make_vec_env(lambda: dvnfp.learning.PlacementEnv(arguments.scenario), ENVIRONMENTS)
    model = MaskablePPO(
        "MlpPolicy",
        environments,
        learning_rate=lambda left: 0.002 * left,
        n_steps=64,
        batch_size=512,
        n_epochs=4,
        gamma=0.5,  # what a choice costs later requests is small beside the noise in their rewards
        policy_kwargs={"net_arch": [64, 64]},
        seed=FIRST_SEED,
        device="cpu",
    )
    model.learn(arguments.steps)
    export(model, arguments.weights)


if __name__ == "__main__":
    main()
