"""How a policy meets a road: how often it acts, what it sees, and what it is rewarded for."""

import dataclasses

import numpy as np

from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

TOLL_INTERVALS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
OBSERVATIONS = ("sensors", "paper", "signs")


class _Unstated(str):
    """A default that can be told from the same word given on purpose."""


USUAL_OBSERVATION: str = _Unstated("sensors")  # but generated roads have only "signs"


def is_stated(observation: str) -> bool:
    return not isinstance(observation, _Unstated)


@dataclasses.dataclass(frozen=True)
class Interface:
    """The arguments of an environment that hold for whichever road it plays."""

    toll_interval: int = 5
    action: str = "normalized"
    observation: str = USUAL_OBSERVATION
    vehicles: str = "expected"
    reward_scale: float = 0.001
    delay_price: float = 0.0
    slow_minute_price: float = 0.0

    def __post_init__(self) -> None:
        interval = self.toll_interval
        interval = int(interval) if isinstance(interval, np.integer) else interval
        if type(interval) is not int or interval not in TOLL_INTERVALS:
            allowed = f"whole minutes that divide 60: {', '.join(map(str, TOLL_INTERVALS))}"
            raise InputError(checks.refusal("toll_interval", interval, allowed))
        checks.one_of("action", self.action, ("normalized", "dollars"))
        checks.one_of("observation", self.observation, OBSERVATIONS)
        normal = {
            "toll_interval": interval,
            "observation": self.observation if is_stated(self.observation) else "sensors",
            "reward_scale": checks.amount("reward_scale", self.reward_scale, positive=True),
            "delay_price": checks.amount("delay_price", self.delay_price),
            "slow_minute_price": checks.amount("slow_minute_price", self.slow_minute_price),
        }
        for name, value in normal.items():
            object.__setattr__(self, name, value)
