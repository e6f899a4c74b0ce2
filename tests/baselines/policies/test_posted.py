import numpy as np
import pytest

from managed_lanes_baselines import load
from managed_lanes_bench.adapters.policies import default_policies
from managed_lanes_env import ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario
from managed_lanes_env.seam import Settings

EASTBOUND = ["corridor-sr91-v1", "corridor-sr91", "sr91-eastbound", "sr91-eastbound-incidents"]


def by_hour(road, days, *keys):
    envs = ManagedLaneVectorEnv(days, scenario=road, toll_interval=60)
    policy, (seen, _), hours = load("posted", envs), envs.reset(seed=2_000_000), []
    for _ in range(24):
        seen, *_, info = envs.step(policy.predict(seen)[0])
        hours.append([np.mean(info[key]) for key in keys])
    return np.transpose(hours)


@pytest.mark.parametrize("road", EASTBOUND)
def test_each_eastbound_road_posts_the_real_tolls(road):
    (tolls,) = by_hour(road, 1, "toll")
    assert tolls[[5, 6, 12, 13, 15, 19, 21, 22]] == pytest.approx(
        [1.85, 2.8, 2.8, 3.85, 7.9, 4.15, 2.8, 1.85], abs=1e-4
    )
    assert ("posted" in default_policies(Settings(load_scenario(road)))) == (road == EASTBOUND[0])


def test_the_managed_lanes_carry_the_papers_share_of_the_peak():
    managed, arrivals, diverted = by_hour(
        EASTBOUND[0], 200, "vehicles_by_sign", "arrivals", "diverted"
    )[:, 14:20].sum(axis=1)
    assert managed / (arrivals - diverted) == pytest.approx(0.265, abs=0.02)


@pytest.mark.parametrize("road", ["sr91-westbound", "corridor-metro-v1", "corridor-lbj"])
def test_another_road_is_refused(road):
    with pytest.raises(
        ValueError, match=f"posted is only for corridor-sr91-v1, .* not for '{road}'"
    ):
        load("posted", ManagedLaneEnv(road))


def test_a_changed_road_may_borrow_them_unless_its_period_differs():
    road = load_scenario(EASTBOUND[0])
    narrow = ManagedLaneEnv(road.replace(road={"managed_lanes": 1}))
    assert max(load("posted", narrow, tuned_for=road).parameters["tolls"]) == 7.9
    with pytest.raises(ValueError, match="has tolls by time of day"):
        load("posted", ManagedLaneEnv(road.replace(period={"minutes": 120})), tuned_for=road)
