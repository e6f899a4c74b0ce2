import numpy as np
import pytest

from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLaneVectorEnv
from managed_lanes_env.envs import playing
from managed_lanes_env.seam import INFO_KEYS, ArraySimulator, BaseScenario, Settings


def test_days_in_batches_are_those_of_a_plain_loop(monkeypatch):
    settings, seeds = Settings("sr91-eastbound", 60, "dollars"), [5, 9, 5, 2, 7]
    tolls, demand = np.arange(1.0, 6), np.outer([9, 7, 8, 10, 6], np.full(24, 1000))
    monkeypatch.setattr(playing, "BATCH_BYTES", 2 * playing.bytes_per_day(settings))
    revenue, sizes = np.zeros(5), set()
    for step in playing.play_days(
        settings, seeds, lambda days: lambda *_: tolls[days], {"hourly_demand": demand}
    ):
        revenue[step.days] += step.infos["revenue"]
        sizes.add(len(step.observations))
    env, expected = ManagedLaneEnv(**settings.arguments()), []
    for seed, toll, volumes in zip(seeds, tolls, demand, strict=True):
        env.reset(seed=seed, options={"hourly_demand": volumes})
        expected.append(sum(env.step([toll])[4]["revenue"] for _ in range(24)))
    assert (revenue.tolist(), sizes) == (expected, {2, 1})


class Heavy(BaseScenario):
    model = "heavy"

    declared_bytes: int | None = None


class Engine:
    def __init__(self):
        self.cells = {"density": np.zeros(1000)}


class HeavySimulator(ArraySimulator):
    model = "heavy"

    def __init__(self, settings, size, threads=1):
        super().__init__(settings, size, threads)
        self.engines = [Engine() for _ in range(size)]

    @classmethod
    def bytes_per_day(cls, settings):
        return settings.scenario.declared_bytes

    def start(self, which, keys):
        pass

    def time_savings(self):
        return np.ones((self.size, 1))

    def run(self, minutes):
        return dict.fromkeys(INFO_KEYS, 0)


def test_state_inside_other_objects_is_measured():
    assert playing.bytes_per_day(Settings(Heavy(name="it"))) == pytest.approx(8000, abs=100)


def test_declared_memory_sizes_the_batches_and_limits_a_vector_environment():
    settings = Settings(Heavy(name="it", declared_bytes=200 * 2**20), 60)
    steps = playing.play_days(settings, range(5), playing.posting(settings, np.ones(24)))
    assert [len(step.rewards) for step in steps if step.number == 0] == [2, 2, 1]
    with pytest.raises(InputError, match="at most 40 "):
        ManagedLaneVectorEnv(41, settings.scenario)
