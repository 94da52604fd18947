"""A Gymnasium environment for training policies. Importing this registers `dvnfp/Placement-v0`."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    error.add_note("dvnfp.learning needs the extra of that name: pip install '.[learning]'")
    raise

from dvnfp.learning.environment import PlacementEnv, default_reward

__all__ = ["PlacementEnv", "default_reward"]

gymnasium.register("dvnfp/Placement-v0", entry_point="dvnfp.learning:PlacementEnv")
