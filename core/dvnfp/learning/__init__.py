"""A Gymnasium environment for training policies. Importing this registers `dvnfp/Placement-v1` and `-v0`."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    error.add_note("dvnfp.learning needs the extra of that name: pip install '.[learning]'")
    raise

from dvnfp.learning.environment import PlacementEnv, default_reward

__all__ = ["PlacementEnv", "default_reward"]

for _version in 0, 1:
    # With no wrappers, which would hide `action_masks`. The environment checks the order of calls itself.
    gymnasium.register(
        f"dvnfp/Placement-v{_version}",
        entry_point="dvnfp.learning:PlacementEnv",
        kwargs={"truncates": _version >= 1},
        order_enforce=False,
        disable_env_checker=True,
    )
