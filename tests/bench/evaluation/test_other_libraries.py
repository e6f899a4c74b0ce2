"""Stand-ins for the objects of RLlib and skrl, which are known by the modules of their classes."""

import pytest

from managed_lanes_bench import benchmark
from managed_lanes_env import InputError


@pytest.mark.parametrize(
    ("module", "words"),
    [("ray.rllib.core", "RLlib.*forward_inference"), ("skrl.agents", "skrl.*the agent's act")],
)
def test_the_form_that_is_wanted_is_named(module, words):
    def forward(self, batch):
        return batch["obs"]

    forward.__module__ = module
    theirs = type("Theirs", (), {"__module__": module, "forward": forward, "__call__": forward})

    class Mine(theirs):
        def toll(self, observation):
            return 0.0

    for policy in (theirs(), Mine(), Mine().forward):
        with pytest.raises(InputError, match=words):
            benchmark(policy, days=1)
    assert benchmark(Mine().toll, days=1, toll_interval=60).revenue["toll"] > 0
