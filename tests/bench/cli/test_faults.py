"""Whom the command blames for an error, and what it shows."""

import re
import sys
from pathlib import Path
from unittest import mock

import joblib
import pytest
from pydantic import model_validator

from managed_lanes_bench.cli import main
from managed_lanes_env import InputError, load_scenario
from managed_lanes_env.models.paper.scenario import scenario as paper
from managed_lanes_env.scenario.fields import Section, checked
from managed_lanes_env.utils import faults
from managed_lanes_env.utils.files import write_text
from managed_lanes_env.utils.importing import imported_module

SIMULATE = "simulate", "--policy"
USERS = """
import gymnasium as gym

def policy(observation):
    raise {0}("my own slip")

class Wrapper(gym.Wrapper):
    def step(self, action):
        raise {0}("my own slip")
"""
MISFITS = """
import gymnasium as gym
from managed_lanes_env.seam import Settings

def policy(observation):
    return [0.0]

def misreads(observation):
    return Settings("stylized").read_observation([0.0])

def needs_two(first, second):
    pass

class NeedsTwo:
    predict = staticmethod(needs_two)

class TakesNoSeed(gym.Wrapper):
    def reset(self):
        return self.env.reset()
"""


def failing(error):
    """A simulator that fails with no frame of this file in the traceback."""
    return mock.patch("managed_lanes_env.envs.base.simulator_for", side_effect=error)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    yield tmp_path
    sys.modules.pop("slips", None)


@pytest.mark.parametrize("kind", [ValueError, KeyError, TypeError])
def test_our_bug_is_one_sentence_and_its_traceback_is_kept(kind, folder, capsys, monkeypatch):
    monkeypatch.delenv(faults.PRINT_TRACEBACK, raising=False)
    with failing(kind("a slip")):
        assert main([*SIMULATE, "myopic"]) == 70
    (said,) = capsys.readouterr().err.splitlines()
    assert f"this is a bug in managed-lanes-env ({kind.__name__}: " in said
    assert "in _set_up" in Path(re.search(r"traceback in (.+), or", said)[1]).read_text()


def test_our_traceback_is_printed_on_request_or_if_it_cannot_be_kept(cli, monkeypatch):
    with failing(ValueError("a slip")):
        asked = cli(*SIMULATE, "myopic")
        monkeypatch.delenv(faults.PRINT_TRACEBACK)
        monkeypatch.setattr("tempfile.tempdir", "no-such-folder")
        unkept = cli(*SIMULATE, "myopic")
    for outcome in (asked, unkept):
        assert (outcome.status, "in _set_up" in outcome.err) == (70, True)


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (InputError("too high"), "too high"),
        (OSError(28, "No space"), "No space"),
        (MemoryError(), "there is not enough memory"),
        (ModuleNotFoundError("no torch", name="torch"), "a library cannot be imported: no torch"),
    ],
)
def test_what_the_user_can_mend_is_one_sentence(cli, error, said):
    with failing(error):
        status, _, err = cli(*SIMULATE, "myopic")
    assert (status, err.count("\n"), err.startswith(f"managed-lanes: {said}")) == (2, 1, True)


@pytest.mark.parametrize("kind", ["ValueError", "FileNotFoundError"])
@pytest.mark.parametrize("place", [".", "site-packages"])
@pytest.mark.parametrize(
    ("options", "more"),
    [
        (["--policy", "slips:policy"], ""),
        (["--policy", "builtins:len", "--wrapper", "slips:Wrapper"], ""),
        (["--scenario", "slips:Road-v0"], "policy(0)"),
    ],
)
def test_an_error_in_the_users_code_shows_their_traceback(cli, folder, kind, place, options, more):
    (folder / place).mkdir(exist_ok=True)
    (folder / place / "slips.py").write_text(USERS.format(kind) + more)
    sys.path += [str(folder / place)] * (place != ".")
    status, _, err = cli("benchmark", "--days", 2, *options)
    assert (status, "a bug in" in err) == (1, False)
    assert re.search(rf'(?s)slips.py", line \d+.*{kind}: my own slip.*your own code', err)


@pytest.mark.parametrize(
    "policy",
    [
        "slips:NeedsTwo",
        "math:log",  # compiled, with no signature
        "slips:policy,env=slips:needs_two",
        "slips:policy,wrapper=slips:TakesNoSeed",
        "slips:policy,wrapper=gymnasium.wrappers:FrameStackObservation",
    ],
)
def test_a_call_that_fails_before_any_line_of_the_users_is_still_theirs(cli, folder, policy):
    (folder / "slips.py").write_text(MISFITS)
    status, _, err = cli("benchmark", "--days", 2, "--policy", policy)
    assert (status, "TypeError" in err, "a bug in" in err) == (1, True, False), err


def test_a_refusal_inside_a_users_policy_names_their_line(cli, folder):
    (folder / "slips.py").write_text(MISFITS)
    status, _, err = cli("benchmark", "--days", 2, "--policy", "slips:misreads")
    assert status == 2
    assert re.search(r"observation is .*slips\.py, line 9", err)


def test_a_slip_in_our_own_policy_is_ours_though_a_library_raises_it(cli):
    with mock.patch("numpy.log1p", side_effect=ValueError("a slip")):
        status, _, err = cli("benchmark", "--days", 2, "--policy", "fixed=2")
    assert (status, "in predict" in err) == (70, True)


@pytest.mark.slow
def test_a_workers_traceback_shows_whose_code_failed(folder):
    (folder / "slips.py").write_text(USERS.format("ValueError"))
    users = imported_module("slips", "it").policy
    for job, is_theirs in [(users, True), (load_scenario, False)]:
        with pytest.raises((ValueError, TypeError)) as raised:
            joblib.Parallel(2)([(job, (0,), {})])
        error = raised.value.with_traceback(None)  # without this file's frame
        assert faults.passed_through_users_file(error) is is_theirs


def test_a_slip_in_our_validator_is_not_taken_for_a_refusal():
    slip = ValueError("a slip")
    with (
        mock.patch.object(paper, "expand_model", side_effect=slip),
        pytest.raises(ValueError, match="a slip") as raised,
    ):
        load_scenario({"base": "stylized", "choice": {}})
    assert raised.value is slip
    with (
        mock.patch("numpy.linalg.eigvalsh", side_effect=slip),
        pytest.raises(ValueError, match="a slip") as raised,
    ):
        load_scenario({"base": "sr91-eastbound"})
    assert raised.value is slip


def test_a_users_validator_may_refuse_with_a_plain_value_error():
    class Own(Section):
        @model_validator(mode="after")
        def refuse(self):
            raise ValueError("too narrow")

    with pytest.raises(InputError, match=r"^too narrow$"):
        checked(Own, {})


def test_the_working_folder_joins_the_path_only_for_a_module_in_it(folder):
    imported_module("json", "it")
    assert str(folder) not in sys.path
    (folder / "slips.py").write_text("")
    imported_module("slips", "it")
    assert sys.path[0] == str(folder)


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("benchmark --scenario ~draft.toml", "it must be the path of a TOML file"),
        ("tune lap --base ~draft.json", "which is not a file"),
        ("benchmark --scenario long.toml", "not valid TOML"),
        ("benchmark --policy long.json", "not valid JSON"),
        ("benchmark --scenario zero.toml", "zero byte"),
        (f"speed --rounds {10**30}", "--rounds"),
    ],
)
def test_bad_input_that_a_library_meets_first_is_still_the_users(cli, folder, command, said):
    (folder / "long.toml").write_text("a = " + "1" * 5000)
    (folder / "long.json").write_text("1" * 5000)
    (folder / "zero.toml").write_text('base = "corridor-lbj"\ntrips = "\\u0000"')
    status, _, err = cli(*command.split())
    assert (status, said in err) == (2, True), err


def test_a_name_that_is_not_utf8_does_not_cost_the_result(tmp_path):
    write_text(tmp_path / "days.csv", "tolls\udcff.csv,4")
    assert (tmp_path / "days.csv").read_text() == "tolls?.csv,4"
