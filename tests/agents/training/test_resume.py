"""A run folder that was edited, lost a file or met a full disk, and what fine-tuning keeps."""

import dataclasses
import errno
import itertools
import json
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from managed_lanes_agents import registry
from managed_lanes_agents.training import loop
from managed_lanes_agents.training.run import Run
from managed_lanes_agents.weights import Weights, read_tensors, write_tensors
from managed_lanes_bench import benchmark, plots
from managed_lanes_bench.cli import main
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils import files
from paths import PROJECT
from remembering import remembered

pytestmark = pytest.mark.slow

RELEASED = PROJECT / "tests/release/first/run"
# Three rounds of one rollout each, and two when fine-tuning.
SHORT = ["--days", "1", "--validation-days", "8", "--toll-interval", "60"]
FINE = [*SHORT, "--start-from", "sr91-eastbound"]
AGENT, CHECKPOINT = "seed-0/agent.safetensors", "seed-0/checkpoint.safetensors"


@pytest.fixture(autouse=True, scope="module")
def _no_picture():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("managed_lanes_bench.plots.training.save_learning_curve", lambda _: None)
        yield


@pytest.fixture(autouse=True, scope="module")
def _each_round_once():
    """A round with the same arguments has the same result, which `test_train.py` checks."""

    def key(settings, recipe, work, seed, before):
        road = settings.arguments() | {"scenario": settings.scenario.fingerprint()}
        return repr((road, recipe, work, seed)), before

    with remembered(loop, "train_round", key):
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "short"
    assert main(["train", *SHORT, "--observation", "paper", "--out", str(folder)]) == 0
    return folder


@pytest.fixture(params=["today's", "the release's"])
def run(request, finished, tmp_path):
    return shutil.copytree(finished if request.param == "today's" else RELEASED, tmp_path / "run")


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def tensors(folder, name):
    return read_tensors(folder / name, Path(name).stem)[0]


def edit(folder, place, value):
    record = part = json.loads((folder / "run.json").read_text())
    *outer, last = place.split(".")
    for key in outer:
        part = part[key]
    part[last] = value
    (folder / "run.json").write_text(json.dumps(record))


def refusal(cli, folder):
    before = contents(folder)
    outcome = cli("train", "--out", folder, "--resume")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert contents(folder) == before
    return outcome.err


def spoil_rounds(monkeypatch, reward):
    """Give each round this score, whatever it learned."""
    real = loop.train_round

    def scored(*arguments):
        checkpoint, logs = real(*arguments)
        point = checkpoint.curve[-1]._replace(validation_reward=reward(len(checkpoint.curve)))
        return dataclasses.replace(checkpoint, curve=[*checkpoint.curve[:-1], point]), logs

    monkeypatch.setattr(loop, "train_round", scored)


EDITS = [
    ("environment.toll_interval", 30),
    ("environment.toll_interval", 7),
    ("environment.observation", "sensors"),
    ("environment.delay_price", 2),
    ("environment.action", "dollars"),
    ("environment", {}),
    ("seeds", [1]),
    ("seeds", [0, 0]),
    ("start_from", "sr91-eastbound"),
    ("recipe.plays", 0),
    ("recipe.stages", []),
    ("recipe.actor", [8]),
]


@pytest.mark.parametrize(("place", "value"), EDITS)
def test_an_edit_is_refused_in_one_sentence(cli, run, place, value):
    edit(run, place, value)
    assert "run.json" in refusal(cli, run)


@pytest.mark.parametrize(("place", "value"), [*EDITS, ("seeds", [0, 1]), ("recipe.days", 2)])
def test_an_edit_before_the_first_checkpoint_is_refused(cli, finished, tmp_path, place, value):
    run = shutil.copytree(finished, tmp_path / "run", ignore=shutil.ignore_patterns("seed-*"))
    edit(run, place, value)
    assert "run.json" in refusal(cli, run)


@pytest.mark.parametrize("keep_agent", [True, False])
def test_a_recipe_that_cannot_run_is_refused_with_no_checkpoint(cli, run, keep_agent):
    (run / CHECKPOINT).unlink()
    if not keep_agent:
        (run / AGENT).unlink()
    edit(run, "recipe.plays", 0)
    assert "run.json was edited" in refusal(cli, run)


def test_a_file_that_was_only_laid_out_anew_resumes(cli, run):
    text = json.dumps(json.loads((run / "run.json").read_text()), sort_keys=True, indent=4)
    (run / "run.json").write_text(text.replace(".0,", ","), encoding="utf-16", newline="\r\n")
    before = contents(run)
    assert cli("train", "--out", run, "--resume").status == 0
    assert contents(run) == before


@pytest.mark.parametrize("name", ["scenario.toml", CHECKPOINT])
def test_a_missing_file_is_named(cli, run, name):
    (run / name).unlink()
    assert f"{run / name} is missing" in refusal(cli, run)


@pytest.mark.parametrize("name", [AGENT, CHECKPOINT])
def test_a_file_that_was_cut_short_is_named(cli, run, name):
    os.truncate(run / name, 100)
    assert f"{run / name} is damaged" in refusal(cli, run)


def test_what_the_checkpoint_holds_is_written_again(cli, run):
    agent, curve = Weights.read(run / AGENT), Run.open(run).curve(0)
    assert agent.description.days == curve[-1].days
    (run / AGENT).unlink()
    os.truncate(run / "seed-0/curve.json", 20)
    assert cli("train", "--out", run, "--resume").status == 0
    np.testing.assert_equal(tensors(run, AGENT), agent.tensors)
    assert Run.open(run).curve(0) == curve


def test_a_best_agent_that_is_gone_is_no_success(cli, tmp_path, monkeypatch):
    spoil_rounds(monkeypatch, lambda rounds: -float(rounds))
    assert cli("train", *SHORT, "--out", tmp_path).status == 0
    (tmp_path / AGENT).unlink()
    assert f"{tmp_path / AGENT} is missing" in refusal(cli, tmp_path)
    shutil.rmtree(tmp_path / "seed-0")
    assert cli("train", "--out", tmp_path, "--resume").status == 0
    assert (tmp_path / AGENT).exists()


def test_another_runs_checkpoint_is_refused(cli, run, tmp_path):
    assert cli("train", *SHORT, "--out", tmp_path / "other").status == 0
    shutil.copy(tmp_path / "other" / CHECKPOINT, run / CHECKPOINT)
    assert "is not the best agent recorded in" in refusal(cli, run)


def test_a_disk_that_fills_at_any_write_costs_no_weights(cli, finished, tmp_path, monkeypatch):
    command = ["train", *SHORT, "--observation", "paper", "--out"]
    real = Path.open
    for room in itertools.count():
        folder, writes = tmp_path / f"room for {room}", itertools.count()

        def filling(path, mode="r", *arguments, room=room, writes=writes, **options):
            if "w" in mode and tmp_path in path.parents and next(writes) >= room:
                real(path, "w").close()
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(path, mode, *arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", filling)
            outcome = cli(*command, folder)
        if outcome.status == 0:
            break
        assert outcome.err.startswith(f"managed-lanes: cannot write {folder}")
        if "with: " in outcome.err:
            assert cli(*shlex.split(outcome.err.split("with: ")[1])[1:]).status == 0
        else:
            assert list(folder.iterdir()) == []
            assert cli(*command, folder).status == 0
        for name in (AGENT, CHECKPOINT):
            np.testing.assert_equal(tensors(folder, name), tensors(finished, name))
    assert room >= 2 + 3 * 3


def test_a_folder_left_by_a_kill_before_the_run_began_is_reused(cli, tmp_path):
    assert cli("train", *FINE, "--out", tmp_path).status == 0
    shutil.rmtree(tmp_path / "seed-0")
    with files.atomic_path(tmp_path / "run.json") as scratch:
        scratch.touch()
    (tmp_path / "run.json").rename(scratch)  # as if killed before the file took its name
    assert "not an empty folder" in cli("train", *SHORT, "--out", tmp_path).err
    assert cli("train", *FINE, "--out", tmp_path).status == 0


def test_fine_tuning_keeps_its_start_if_no_round_beats_it(cli, tmp_path, monkeypatch):
    spoil_rounds(monkeypatch, float)
    assert "No round of training did better" in cli("train", *FINE, "--out", tmp_path).out
    start = registry.find("ppo", Settings("sr91-eastbound"))
    np.testing.assert_equal(tensors(tmp_path, AGENT), start.tensors)

    (tmp_path / AGENT).unlink()
    summary = json.loads(cli("train", "--out", tmp_path, "--resume", "--json").out)
    np.testing.assert_equal(tensors(tmp_path, AGENT), start.tensors)
    assert summary["seeds"][0]["best"] == summary["start"]
    earned = benchmark({"kept": tmp_path}, days=8, split="validation").revenue["kept"].mean()
    assert summary["start"]["validation_revenue"] == pytest.approx(earned)
    lines = plots.learning_curve(tmp_path).axes[0].lines
    (star,) = (line for line in lines if line.get_label().startswith("kept"))
    assert star.get_xydata()[0] == pytest.approx([0, earned])


def test_fine_tuning_keeps_a_round_that_beats_its_start(cli, tmp_path, monkeypatch):
    spoil_rounds(monkeypatch, lambda rounds: 1e9 * rounds)
    assert "No round of training did better" not in cli("train", *FINE, "--out", tmp_path).out
    np.testing.assert_equal(tensors(tmp_path, AGENT), Run.open(tmp_path).checkpoint(0).policy)


def test_fine_tuning_that_began_with_its_start_unscored_scores_it(cli, tmp_path, monkeypatch):
    spoil_rounds(monkeypatch, float)
    assert cli("train", *FINE, "--out", tmp_path).status == 0
    run = Run.open(tmp_path)
    last = run.checkpoint(0)
    run.save(0, dataclasses.replace(last, curve=last.curve[:1], start=None))
    weights, content = read_tensors(tmp_path / CHECKPOINT, "checkpoint")
    del content["start"]
    write_tensors(tmp_path / CHECKPOINT, "checkpoint", weights, content)
    assert Weights.read(tmp_path / AGENT).description.days > 0

    (tmp_path / "start.safetensors").rename(tmp_path / "aside")
    assert "start.safetensors is missing" in cli("train", "--out", tmp_path, "--resume").err
    (tmp_path / "aside").rename(tmp_path / "start.safetensors")
    assert cli("train", "--out", tmp_path, "--resume").status == 0
    np.testing.assert_equal(tensors(tmp_path, AGENT), run.start().tensors)
