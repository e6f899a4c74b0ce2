"""Importing and compiling, each in a process of its own."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from days import play
from managed_lanes_env.jit import memory, random_draws, simd
from managed_lanes_env.jit.cache_key import digest_of
from managed_lanes_env.jit.compiler import inner, kernel
from managed_lanes_env.models.common import incidents
from managed_lanes_env.models.paper import choice, cohorts, demand, episode, sensors, traffic

pytestmark = pytest.mark.slow

KERNEL = """
from managed_lanes_env.jit.compiler import kernel
from elsewhere import callee

@kernel
def answer():
    return callee.value()

print(answer())
"""
CALLEE = """
from managed_lanes_env.jit.compiler import inlined
from limits import FACTOR

@inlined
def value():
    return FACTOR * {}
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


def write_program(folder):
    (folder / "elsewhere").mkdir()
    (folder / "elsewhere/callee.py").write_text(CALLEE.format(1))
    (folder / "limits.py").write_text("FACTOR = 1")
    (folder / "program.py").write_text(KERNEL)
    return folder / "program.py"


@pytest.fixture
def program(tmp_path):
    return write_program(tmp_path)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    return folder, python(write_program(folder))


@pytest.fixture
def compiled(first_run, tmp_path):
    """A copy of the program, with the cache that its first run left."""
    return shutil.copytree(first_run[0], tmp_path / "copy") / "program.py"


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


def test_compiling_is_announced_cached_and_redone_when_a_callee_changes(first_run, compiled):
    first, second = first_run[1], python(compiled)
    assert (first.stdout, second.stdout) == ("1\n", "1\n")
    assert "compiling the simulator" in first.stderr
    assert second.stderr == ""
    (compiled.parent / "elsewhere/callee.py").write_text(CALLEE.format(2))
    assert python(compiled).stdout == "2\n"
    compiled.with_name("limits.py").write_text("FACTOR = 5")
    assert python(compiled).stdout == "10\n"


def test_the_simulators_key_follows_each_file_and_constant_of_the_physics(monkeypatch):
    kernels = episode.begin_days, episode.step_days, episode.end_days
    before, read_bytes = digest_of(*kernels), Path.read_bytes
    for module in (
        choice,
        cohorts,
        demand,
        random_draws,
        incidents,
        memory,
        sensors,
        simd,
        traffic,
    ):
        with monkeypatch.context() as edit:
            edited = Path(module.__file__)
            edit.setattr(Path, "read_bytes", lambda p, e=edited: read_bytes(p) + b"#" * (p == e))
            assert digest_of(*kernels) != before, module
    assert digest_of(*kernels) == before
    monkeypatch.setattr(demand, "MAX_HOURLY_VEHICLES", 1)  # defined beside the scenario's checks
    assert digest_of(*kernels) != before


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_truncated_cache_file_is_compiled_again(compiled, suffix):
    (damaged,) = compiled.parent.glob(f"__pycache__/*{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:40])
    again, later = python(compiled), python(compiled)
    assert (again.stdout, later.stdout, later.stderr) == ("1\n", "1\n", "")


def test_it_runs_when_the_cache_fills_the_disk(program):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    program.write_text(limit + KERNEL)
    outcome = python(program)
    assert outcome.stdout == "1\n"
    assert "cannot keep the compiled code in" in outcome.stderr


def test_without_the_compiler_it_imports_and_says_why_it_cannot_run():
    script = (
        "import managed_lanes_bench, managed_lanes_env\n"
        "try: managed_lanes_env.ManagedLaneEnv().reset()\n"
        "except ValueError as error: print(error)"
    )
    assert "unset NUMBA_DISABLE_JIT" in python("-c", script, NUMBA_DISABLE_JIT="1").stdout


def test_it_runs_where_no_cache_can_be_written(program):
    # A file where each cache folder belongs stops even root from writing there.
    blocked = program.with_name("__pycache__")
    blocked.touch()
    outcome = python(program, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert outcome.stdout == "1\n"
    assert "set NUMBA_CACHE_DIR" in outcome.stderr


FOR_ONE_CPU = """
import os, subprocess, sys
from numba.core.caching import IndexDataCacheFile
from numba.extending import overload
from managed_lanes_env.jit.compiler import kernel

def compiled_for(): ...

@overload(compiled_for)
def _compiled_for():
    is_generic = os.environ.get("NUMBA_CPU_NAME") == "generic"
    return lambda: is_generic

@kernel
def is_for_a_generic_cpu():
    return compiled_for()

def machine(**variables):
    subprocess.run([sys.executable, "-B", __file__], env=os.environ | variables, check=True)

def save_among_others(self, index, save=IndexDataCacheFile._save_index):
    machine(NUMBA_CPU_NAME="generic")  # it compiles and saves after this one read the index
    save(self, index)
    machine()  # it has this one's CPU, and starts before this one has saved its code

if "race" in sys.argv:
    IndexDataCacheFile._save_index = save_among_others
print(is_for_a_generic_cpu())
"""


def test_machines_that_share_a_cache_never_run_code_for_the_others_cpu(program, monkeypatch):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    program.write_text(FOR_ONE_CPU)
    assert python(program, "race").stdout.split() == ["True", "False", "False"]


def test_the_collector_is_left_as_it_was_and_an_inner_function_gets_no_machine_code():
    add_one = inner(lambda number: number + 1)
    try:
        for was_enabled in (False, True):
            gc.enable() if was_enabled else gc.disable()
            outer = kernel(lambda number: add_one(number))
            outer._cache.disable()
            assert (outer(1), gc.isenabled()) == (2, was_enabled)
    finally:
        gc.enable()
    (compiled,) = add_one.overloads.values()
    assert f"{compiled.fndesc.mangled_name}:" not in compiled.library.get_asm_str().split()
