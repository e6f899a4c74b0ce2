"""Playing one road at a time, in the scales of a list of roads.

An action and an observation mean the same on every road of a list. So a policy that was made on a
list must keep that list's scales, on whichever road it is scored.
"""

import contextlib
import dataclasses

from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env.scenario.road_list import RoadList
from managed_lanes_env.seam import BaseScenario, Settings
from managed_lanes_env.utils.errors import InputError


def on_list(settings: Settings, roads: BaseScenario) -> Settings:
    """These settings on a list, with the observation "signs" if its roads can share no other."""
    try:
        return dataclasses.replace(settings, scenario=roads)
    except InputError:
        with contextlib.suppress(InputError):
            return dataclasses.replace(settings, scenario=roads, observation="signs")
        raise


def holding(road: BaseScenario, scales: RoadList) -> tuple[RoadList, int]:
    """A list that has this road and the scales of `scales`, and the road's index in it."""
    roads = scales.roads
    if road in roads:
        return scales, roads.index(road)
    dearest = max(roads, key=lambda each: each.tolls.max_dollars)
    widest = max(roads, key=lambda each: len(each.signs))
    joined = RoadList.of([roads[0], dearest, widest, road], road.name)
    return joined, len(joined.roads) - 1


def refuse_other_scales(setup: PolicySetup, scales: RoadList) -> None:
    settings, cap = setup.settings, scales.tolls.max_dollars
    if settings.observation != "signs" and settings.highest_toll > cap:
        raise InputError(
            f"policy {setup.name!r} was made for a list whose tolls go up to ${cap:g}, but those "
            f"of {setup.road.name!r} go up to ${settings.highest_toll:g}, so its actions would "
            "mean other tolls; lower that road's tolls.max_dollars"
        )
    if "observation" in setup.how.assumed:
        # A policy that says nothing of its observation gets the one that the list has by default.
        Settings(scales, settings.toll_interval)
