from typing import NamedTuple

import pytest
from hypothesis import settings

from managed_lanes_bench.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
