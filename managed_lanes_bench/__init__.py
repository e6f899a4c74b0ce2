"""Compare toll policies on the same days."""

from managed_lanes_bench.adapters.policy_spec import PerSignPolicy, PolicySpec
from managed_lanes_bench.benchmarking import Results, benchmark
from managed_lanes_bench.comparing import Comparison, compare
from managed_lanes_bench.simulation import Day, simulate, toll_schedule
from managed_lanes_bench.standard_suite.budget import BudgetSpentError
from managed_lanes_bench.standard_suite.env_maker import EnvMaker
from managed_lanes_bench.standard_suite.result import SuiteResult
from managed_lanes_bench.standard_suite.running import suite

__all__ = [
    "BudgetSpentError",
    "Comparison",
    "Day",
    "EnvMaker",
    "PerSignPolicy",
    "PolicySpec",
    "Results",
    "SuiteResult",
    "benchmark",
    "compare",
    "simulate",
    "suite",
    "toll_schedule",
]
