"""Compare toll policies on the same days."""

from managed_lanes_bench._benchmark import benchmark
from managed_lanes_bench._results import Results
from managed_lanes_bench._simulate import Day, simulate

__all__ = ["Day", "Results", "benchmark", "simulate"]
