"""Where pickles made by earlier releases look for classes that have since moved."""

import importlib
import sys
from types import ModuleType
from typing import Any

_ENV, _BASELINES = "managed_lanes_env.", "managed_lanes_baselines."
# For each former module, the modules that now hold its classes.
_MOVED = {
    _ENV + "_batch": ["_paper.simulator"],
    _ENV + "_model": [],
    _ENV + "_model.layout": ["_paper.kernel.layout"],
    _ENV + "_scenario.choice": ["_paper.scenario.choice"],
    _ENV + "_scenario.road": ["_paper.scenario.road", "_scenario.incidents"],
    _ENV + "_scenario.scenario": ["_paper.scenario.scenario"],
    _ENV + "_threads": ["_compiled.threads"],
    _BASELINES + "_rules": ["_paper.rules"],
}


class _Former(ModuleType):
    def __getattr__(self, name: str) -> Any:
        package = self.__name__.partition(".")[0]
        for place in [] if name.startswith("_") else _MOVED[self.__name__]:
            if found := getattr(importlib.import_module(f"{package}.{place}"), name, None):
                return found
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


sys.modules.update({name: _Former(name) for name in _MOVED})
