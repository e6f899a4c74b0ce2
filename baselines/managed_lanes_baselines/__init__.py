"""Scripted toll policies, their tuning, and the perfect-foresight bound."""

from managed_lanes_baselines._bound import foresight_bound
from managed_lanes_baselines._catalog import load
from managed_lanes_baselines._policy import Policy
from managed_lanes_baselines._tune import tune
from managed_lanes_baselines._tuned import Tuned

__all__ = ["Policy", "Tuned", "foresight_bound", "load", "tune"]
