"""A Gymnasium environment for pricing express toll lanes. Importing it registers the ids."""

import gymnasium as _gym

from managed_lanes_env import _former  # noqa: F401
from managed_lanes_env._env import ManagedLaneEnv
from managed_lanes_env._paper.scenario.scenario import BUILT_IN_BY_ID as _BUILT_IN_BY_ID
from managed_lanes_env._paper.scenario.scenario import Scenario, load_scenario
from managed_lanes_env._vector import ManagedLaneVectorEnv

__all__ = ["ManagedLaneEnv", "ManagedLaneVectorEnv", "Scenario", "load_scenario"]

for _id, _name in _BUILT_IN_BY_ID.items():
    _gym.register(
        _id,
        entry_point="managed_lanes_env:ManagedLaneEnv",
        vector_entry_point="managed_lanes_env:ManagedLaneVectorEnv",
        # The passive checker breaks for good if the first reset is refused. Tests run the full one.
        disable_env_checker=True,
        kwargs={"scenario": _name},
    )
