"""The perfect-foresight bound: the best hourly schedule found for each day alone."""

from collections.abc import Iterable

import numpy as np

from managed_lanes_baselines._tuned import shipped_path
from managed_lanes_env import _files
from managed_lanes_env._model.layout import Floats
from managed_lanes_env._settings import Settings

_KIND, _FORMAT_VERSION = "bound", 1


def stored_bound(settings: Settings, seeds: Iterable[int]) -> Floats | None:
    """The shipped bound for each day, if there is one for these settings and all these days."""
    path = shipped_path("bound", settings.scenario)
    if path is None or settings.vehicles != "expected":
        return None
    stored = _files.read_json(path, _KIND, _FORMAT_VERSION)
    days = np.array(list(seeds), dtype=np.int64) - stored["first_seed"]
    if ((days < 0) | (days >= len(stored["revenue"]))).any():
        return None
    return np.array(stored["revenue"], dtype=float)[days]
