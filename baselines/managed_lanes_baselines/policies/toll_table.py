"""Tolls from an operator's table, by the density or the volume in the managed lanes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_baselines.policies.base import Policy
from managed_lanes_env import Corridor, Scenario
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.tables.toll_table import read_toll_table
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import warn


class TollTablePolicy(Policy):
    """Each row of `tolls` holds from its entry in `densities`, for the highest density ahead."""

    def __init__(self, name: str, settings: Settings, parameters: Mapping[str, Any]) -> None:
        if settings.observation != "sensors":
            raise InputError(f'{name} reads densities, so it needs observation="sensors"')
        super().__init__(name, settings, parameters)
        self._densities, self._table = (np.array(parameters[it]) for it in ("densities", "tolls"))

    def _tolls(self, observation: ArrayLike) -> Floats:
        read, signs = self._settings.read_observation(observation), self._table.shape[1]
        density = read.get("worst_density_ahead", read["managed_density"].max(axis=-1))
        rows = np.searchsorted(self._densities[1:], density, side="right")
        return np.asarray(self._table[rows, np.arange(signs) if signs > 1 else 0])


def from_file(path: Path, settings: Settings, day: str | None) -> TollTablePolicy | None:
    """None if the file is not such a table, or the road's model has no densities that we know."""
    road = settings.scenario
    if not isinstance(road, Corridor | Scenario):
        return None
    lanes = max(road.road.managed_lanes, 1)
    table = read_toll_table(path, road.tolls.max_dollars, road.signs, lanes, day)
    if table is None:
        return None
    densities = table.thresholds
    if table.is_volume:
        density, flow = _up_to_capacity(road)
        densities = np.interp(table.thresholds, flow, density, right=np.inf)
        if table.thresholds[-1] > flow[-1]:
            warn(
                f"{path} has tolls for more than the {flow[-1]:,.0f} vehicles an hour that a "
                "managed lane can carry, and they will never be charged"
            )
    rows = {"densities": tuple(densities.tolist()), "tolls": tuple(table.tolls.tolist())}
    return TollTablePolicy(path.stem, settings, rows)


def _up_to_capacity(road: Corridor | Scenario) -> tuple[Floats, Floats]:
    """Densities, and a lane's steady flows at them. So a jammed lane counts as a full one."""
    if isinstance(road, Corridor):
        traffic = road.traffic
        flow = np.array(
            [0, traffic.managed_lane_capacity_per_hour or traffic.lane_capacity_per_hour]
        )
        return flow / traffic.free_flow_mph, flow
    density = np.linspace(0, road.speed.jam_density, 2001)
    flow = np.maximum.accumulate(density * road.speed.mph(density))
    return density[: flow.argmax() + 1], flow[: flow.argmax() + 1]
