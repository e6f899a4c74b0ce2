"""A full disk loses no finished result, and the message names the path."""

import json
from pathlib import Path

import pytest

from managed_lanes_env._common import files

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
NO_SPACE = "No space left on device"


@pytest.fixture
def full(tmp_path):
    """Give a path to which every write fails as on a full disk."""

    def link(name):
        (tmp_path / name).symlink_to("/dev/full")
        return tmp_path / name

    return link


def test_the_innermost_file_is_named_and_the_old_one_kept(tmp_path, full):
    kept, lost = tmp_path / "kept.txt", full("lost.txt")
    kept.write_text("old")
    with pytest.raises(OSError, match=NO_SPACE) as caught, files.atomic_path(kept):
        files.write_text(lost, "text")
    assert files.reason_of(caught.value) == f"cannot write {lost}: {NO_SPACE}"
    assert kept.read_text() == "old"
    assert sorted(tmp_path.iterdir()) == [kept, lost]


def test_benchmark_still_shows_its_tables(cli, full):
    command, path = ("benchmark", "--policy", "myopic", "--days", 2), full("days.csv")
    outcome = cli(*command, "--csv", path)
    assert (outcome.status, outcome.out) == (2, cli(*command).out)
    assert outcome.err.endswith(f"managed-lanes: cannot write {path}: {NO_SPACE}\n")


@pytest.mark.slow
def test_simulate_shows_the_day_and_writes_its_other_files(cli, full, tmp_path):
    path = full("day.csv")
    outcome = cli("simulate", "--csv", path, "--plot", tmp_path / "day.svg")
    assert (outcome.status, outcome.out) == (2, cli("simulate").out)
    assert f"cannot write {path}: {NO_SPACE}" in outcome.err
    assert (tmp_path / "day.svg").stat().st_size


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_tune_shows_the_file_that_it_could_not_write(cli, full, flags):
    path = full("fixed.json")
    outcome = cli("tune", "fixed", "--effort", 0.01, "--jobs", 1, "--out", path, *flags)
    assert (outcome.status, json.loads(outcome.out)["policy"]) == (2, "fixed")
    assert f"cannot write {path}: {NO_SPACE}" in outcome.err
