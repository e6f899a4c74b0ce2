"""Trained PPO agents, which run on numpy alone. `managed_lanes_agents.sb3` needs torch."""

from managed_lanes_agents._agent import Agent
from managed_lanes_agents._loading import load

__all__ = ["Agent", "load"]
