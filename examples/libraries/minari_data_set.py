"""LAP's days as an offline data set. It needs `pip install "minari[create,hdf5]"`.

Minari keeps the data set in ~/.minari, or where MINARI_DATASETS_PATH says.
"""

import gymnasium as gym
import minari

import managed_lanes_baselines
from managed_lanes_env import load_scenario

road = load_scenario("sr91-eastbound").replace(detectors={"relative_noise": 0.05})
env = minari.DataCollector(gym.make("ManagedLanes-EB-v0", scenario=road), record_infos=True)
policy = managed_lanes_baselines.load("lap", env, tuned_for="sr91-eastbound")

for seed in range(20):
    (observation, _), ended = env.reset(seed=seed), False
    while not ended:
        observation, _, ended, _, _ = env.step(policy.predict(observation)[0])
env.create_dataset("managed-lanes/lap-v0", algorithm_name="LAP", description="LAP on SR 91")

data_set = minari.load_dataset("managed-lanes/lap-v0")
again, day = data_set.recover_environment(), data_set[3]  # the scenario is in the data set
again.reset(seed=3)
replayed = sum(again.step(action)[4]["revenue"] for action in day.actions)
print(f"{len(data_set)} days. Day 3 earned ${day.infos['revenue'].sum():,.0f}", end=", ")
print(f"and ${replayed:,.0f} when replayed.")
