"""Importing and compiling, each in a process of its own."""

import os
import subprocess
import sys

import pytest

from days import play

KERNEL = """
from managed_lanes_env._model.compiler import kernel
from callee import value

@kernel
def answer():
    return value()

print(answer())
"""
CALLEE = """
from managed_lanes_env._model.compiler import inlined

@inlined
def value():
    return {}
"""


def python(*arguments, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.run(
        [sys.executable, "-B", *arguments],
        env=inherited | variables,
        capture_output=True,
        text=True,
        check=True,
    )


@pytest.fixture
def program(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "program.py").write_text(KERNEL)
    return tmp_path / "program.py"


def test_stepping_loads_no_heavy_library():
    play(3)  # fill the cache
    script = (
        "import sys, gymnasium\n"
        "env = gymnasium.make('managed_lanes_env:ManagedLanes-EB-v0', render_mode='rgb_array')\n"
        "env.reset(); env.step(env.action_space.sample())\n"
        "import managed_lanes_bench, managed_lanes_agents, managed_lanes_baselines\n"
        "print(*{'torch', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert python("-c", script).stdout.split() == []


def test_compiling_is_announced_cached_and_redone_when_a_callee_changes(program):
    first, second = python(program), python(program)
    assert (first.stdout, second.stdout) == ("1\n", "1\n")
    assert "compiling the simulator" in first.stderr
    assert second.stderr == ""
    program.with_name("callee.py").write_text(CALLEE.format(2))
    assert python(program).stdout == "2\n"


def test_it_runs_where_no_cache_can_be_written(program):
    # A file where each cache folder belongs stops even root from writing there.
    blocked = program.with_name("__pycache__")
    blocked.touch()
    outcome = python(program, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert outcome.stdout == "1\n"
    assert "set NUMBA_CACHE_DIR" in outcome.stderr
