"""From detector files to a scenario.

`pipeline` runs the steps. `readers/` reads the files, and `freeway/` fits a whole corridor to many
stations. `paper/` and `corridor/` fit each model to one station, with the statistics in
`managed_lanes_env.calibration`. All of them fill in one `result`, which `report` puts into words.
"""

import importlib.util

from managed_lanes_env.utils.checks import needs_extra

if not importlib.util.find_spec("pandas"):
    raise ImportError(needs_extra("calibration", "data"))

from managed_lanes_bench.calibration.api import CorridorFit, RoadFit, calibrate, check

__all__ = ["CorridorFit", "RoadFit", "calibrate", "check"]
