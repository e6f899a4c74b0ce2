"""Compare toll policies on the same days."""

from managed_lanes_bench.adapters.policy_spec import PerSignPolicy, PolicySpec
from managed_lanes_bench.benchmarking import Results, benchmark
from managed_lanes_bench.comparing import Comparison, compare
from managed_lanes_bench.simulation import Day, simulate, toll_schedule

__all__ = [
    "Comparison",
    "Day",
    "PerSignPolicy",
    "PolicySpec",
    "Results",
    "benchmark",
    "compare",
    "simulate",
    "toll_schedule",
]
