"""What a model offers, and all that the environments, policies and benchmark know of one.

A model is a `BaseScenario`, which describes a road, and a `Simulator`, which runs days on it.
"""

from managed_lanes_env._array_simulator import ArraySimulator
from managed_lanes_env._common.arrays import Floats
from managed_lanes_env._scenario.base import BaseScenario, Sketch
from managed_lanes_env._scenario.fields import Section
from managed_lanes_env._scenario.loading import ScenarioLike, register
from managed_lanes_env._settings import Settings, settings_of
from managed_lanes_env._simulator import INFO_KEYS, Simulator, Snapshot

__all__ = [
    "INFO_KEYS",
    "ArraySimulator",
    "BaseScenario",
    "Floats",
    "ScenarioLike",
    "Section",
    "Settings",
    "Simulator",
    "Sketch",
    "Snapshot",
    "register",
    "settings_of",
]
