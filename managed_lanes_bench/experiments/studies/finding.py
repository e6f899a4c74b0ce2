"""What the studies share: playing shipped policies, and the form of an answer."""

from collections.abc import Sequence
from typing import NamedTuple

from managed_lanes_bench import text_table
from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.adapters.policies import set_up_policy
from managed_lanes_bench.evaluation.rollouts import Rollouts
from managed_lanes_bench.evaluation.statistics import Estimate
from managed_lanes_env.seam import Settings

EASTBOUND = "sr91-eastbound"
ADAPTIVE = ("lap", "joint-lap", "ppo")


class Finding(NamedTuple):
    """A study's estimates by row and column, and the table that shows them."""

    title: str
    estimates: dict[str, dict[str, Estimate]]
    header: list[str]
    rows: list[list[str]]

    def __str__(self) -> str:
        return f"{self.title}\n\n{text_table.table(self.header, self.rows)}"


def play_shipped(name: str, settings: Settings, made_for: str, seeds: Sequence[int]) -> Rollouts:
    """Play the policy that ships for the scenario `made_for`, on the road of `settings`."""
    return play(set_up_policy(name, name, settings, made_for), seeds)
