"""Importing a user's code by name."""

import importlib
import re
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from managed_lanes_env.utils.errors import InputError

# `module:name`. A Windows path, which has a slash after its colon, is not one.
IMPORT_PATH = re.compile(r"(?P<module>[^\W\d][\w.]*):[^\W\d][\w.]*")


def imported_module(module: str, what: str) -> Any:
    if module.endswith(".py") and Path(module).is_file():
        module = module.removesuffix(".py")
    # A console script does not search the working folder, where the user's module usually is. The
    # folder must stay on the path, for that module's later imports and for worker processes.
    here = str(Path.cwd())
    if here not in sys.path and PathFinder.find_spec(module.partition(".")[0], [here]):
        sys.path.insert(0, here)
    try:
        return importlib.import_module(module)
    except (ModuleNotFoundError, SyntaxError) as error:
        raise InputError(f"{what} cannot be imported: {error}") from None
