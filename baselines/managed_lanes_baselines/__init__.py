"""Scripted toll policies, their tuning, and the perfect-foresight bound."""

from managed_lanes_baselines._catalog import load

__all__ = ["load"]
