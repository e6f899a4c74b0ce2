"""A Gymnasium environment for pricing express toll lanes. Importing it registers the ids."""

from managed_lanes_env.envs.single import ManagedLaneEnv
from managed_lanes_env.envs.vector import ManagedLaneVectorEnv
from managed_lanes_env.models.corridor import simulator as _corridor_simulator  # noqa: F401
from managed_lanes_env.models.corridor.scenario import generated_sets as _generated
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.paper import simulator as _paper_simulator  # noqa: F401
from managed_lanes_env.models.paper.scenario.scenario import Scenario
from managed_lanes_env.multi_agent import agent_observations
from managed_lanes_env.scenario.loading import load_scenario
from managed_lanes_env.scenario.loading import register_built_in as _register
from managed_lanes_env.scenario.loading import register_family as _register_family
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import ManagedLanesWarning

__all__ = [
    "Corridor",
    "InputError",
    "ManagedLaneEnv",
    "ManagedLaneVectorEnv",
    "ManagedLanesWarning",
    "Scenario",
    "agent_observations",
    "load_scenario",
]

for _id, _name in {
    "ManagedLanes-EB-v0": "sr91-eastbound",
    "ManagedLanes-WB-v0": "sr91-westbound",
    "ManagedLanes-Stylized-v0": "stylized",
    "ManagedLanes-EB-Incidents-v0": "sr91-eastbound-incidents",
    "ManagedLanes-Corridor-SR91-v0": "corridor-sr91",
    "ManagedLanes-Corridor-Metro-v0": "corridor-metro",
    "ManagedLanes-Corridor-LBJ-v0": "corridor-lbj",
    "ManagedLanes-Corridor-SR91-v1": "corridor-sr91-v1",
    "ManagedLanes-Corridor-Metro-v1": "corridor-metro-v1",
    "ManagedLanes-Corridor-I210-v0": "corridor-i210",
}.items():
    _register(_id, _name)
_register_family(_generated.RANDOM_ID, _generated.find, scenario=f"{_generated.PREFIX}-train")
