import gc
from typing import NamedTuple

import pytest
from hypothesis import settings

from managed_lanes_bench.cli import main
from managed_lanes_env.envs import playing

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """Workers take whole files, the slow ones first, so that none is left to finish alone."""
    if hasattr(config, "workerinput"):
        slow = {item.path for item in items if item.get_closest_marker("slow")}
        items.sort(key=lambda item: item.path not in slow)


def pytest_collection_finish():
    """What was imported lives to the end, so the garbage collector need not look at it again."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _one_thread_for_scoring():
    """`./run test` has a worker on each core, so a second thread would mostly wait."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(playing, "core_count", lambda: 1)
        yield


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run `managed-lanes` in this process."""
    monkeypatch.setenv("MANAGED_LANES_TRACEBACK", "1")

    def run(*arguments):
        capsys.readouterr()
        status = main([str(each) for each in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
