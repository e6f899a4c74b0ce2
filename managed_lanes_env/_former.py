"""What earlier releases pickled: where their classes are now, and their environments' state."""

import importlib
import sys
from types import ModuleType
from typing import Any

from managed_lanes_env._paper.upgrade import repacked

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
    _BASELINES + "_policies": ["_policy", "_paper.forms"],
    _BASELINES + "_rules": ["_paper.rules"],
}
_CLASSES = {"Batch": "PaperSimulator"}
_ATTRIBUTES = {"_batch": "_simulator", "spec": "_spec"}


def upgraded(attributes: dict[str, Any]) -> dict[str, Any]:
    """An unpickled environment's attributes, as they are named and laid out now."""
    if "_simulator" in attributes:  # any former name in it is a subclass's own
        return attributes
    return {_ATTRIBUTES.get(name, name): it for name, it in repacked(attributes).items()}


class _Former(ModuleType):
    def __getattr__(self, name: str) -> Any:
        package = self.__name__.partition(".")[0]
        for place in [] if name.startswith("_") else _MOVED[self.__name__]:
            module = importlib.import_module(f"{package}.{place}")
            if found := getattr(module, _CLASSES.get(name, name), None):
                return found
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


sys.modules.update({name: _Former(name) for name in _MOVED})
