"""Every public name, parameter and flag of each release is still offered."""

import json
from pathlib import Path

import pytest

from release.store_first import offered
from release.store_third import MODULES

KEYWORDS_ONLY = {"Scenario", "Corridor", "BaseScenario", "Section"}


@pytest.mark.parametrize("release", ["first", "second", "third"])
def test_nothing_is_gone_or_reordered(release):
    then = json.loads((Path(__file__).parent / release / "offered.json").read_text())
    now = offered(MODULES)
    for kind, entries in then.items():
        for name, words in entries.items():
            kept = [word for word in now[kind][name] if word in words]
            order = sorted if name.partition(":")[2] in KEYWORDS_ONLY else list
            assert order(kept) == order(words), name
    for name, words in then["names"].items():  # a new argument must not shift the old ones
        old = [word for word in now["positional"][name] if word in words]
        assert now["positional"][name][: len(old)] == old, name
