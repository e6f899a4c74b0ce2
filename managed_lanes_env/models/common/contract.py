"""The operator's terms: the toll that an action asks for, the contract, and the reward."""

import math

import numpy as np

from managed_lanes_env.jit.compiler import inlined
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.scenario.operator import Tolls
from managed_lanes_env.utils.arrays import Record

SERVICE_MPH = 45  # a minute in which the managed lanes are slower counts towards `cost`
LIMIT_FIELDS = {"min_toll": "f8", "max_toll": "f8", "max_toll_change": "f8", "toll_step": "f8"}
INTERFACE_FIELDS = {
    "toll_interval": "i8",
    "normalized_action": "?",
    "highest_toll": "f8",  # that an action can ask for
    "log_max_toll": "f8",  # of that
    "reward_scale": "f8",
    "delay_price": "f8",
    "slow_minute_price": "f8",
}


def fill_limits(params: Record, tolls: Tolls) -> None:
    params["min_toll"], params["max_toll"] = tolls.min_dollars, tolls.max_dollars
    params["max_toll_change"] = tolls.max_change_dollars or math.inf
    params["toll_step"] = tolls.step_dollars or 0


def fill_interface(interface: Record, settings: Settings) -> None:
    interface["log_max_toll"] = math.log1p(settings.highest_toll)
    interface["normalized_action"] = settings.action == "normalized"
    names = "toll_interval", "highest_toll", "reward_scale", "delay_price", "slow_minute_price"
    for name in names:
        interface[name] = getattr(settings, name)


@inlined
def asked_toll(interface: Record, action: float) -> float:
    if not interface.normalized_action:
        return action
    if action >= 1:
        return float(interface.highest_toll)
    return math.exp((max(action, -1.0) + 1) / 2 * interface.log_max_toll) - 1


@inlined
def posted_toll(params: Record, dollars: float, before: float, is_first: bool) -> float:
    """The nearest toll that the contract allows."""
    dollars = min(max(dollars, params.min_toll), params.max_toll)
    if not is_first:
        change = params.max_toll_change
        dollars = min(max(dollars, before - change), before + change)
    if params.toll_step > 0:
        dollars = np.floor(dollars / params.toll_step + 0.5) * params.toll_step
        dollars = np.rint(dollars * 1e9) / 1e9  # 2.8, and not 28 × 0.1
    return dollars


@inlined
def reward(interface: Record, revenue: float, delay_hours: float, slow_minutes: float) -> float:
    penalty = interface.delay_price * delay_hours + interface.slow_minute_price * slow_minutes
    return float(interface.reward_scale * (revenue - penalty))
