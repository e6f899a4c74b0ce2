"""Each recipe for a policy or a model of one's own, read from the manual and followed."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import managed_lanes_baselines

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
RULE, TUNER = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
NAMED_POLICY, OWN_MODEL = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
SHORTER = {"tune": "--effort 0.01", "benchmark": "--days 4 --json", "train": "--days 64"}


def run(line, folder, first_on_path):
    """A line of the page, in a new process and cut short."""
    _, command, *arguments = shlex.split(line)
    arguments += SHORTER.get(command, "").split()
    path = os.pathsep.join([str(first_on_path), *sys.path])
    return subprocess.run(
        [sys.executable, "-m", "managed_lanes_bench", command, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        check=False,
    )


def test_a_policy_of_ones_own_is_scored(capsys):
    page = (ROOT / "docs" / "benchmark.md").read_text(encoding="utf-8")
    exec(re.search(r"(?s)## Score your own code.*?```python\n(.*?)```", page)[1], {})
    assert re.search(r"mine .*\$\d", capsys.readouterr().out)


@pytest.mark.slow
def test_a_named_policy_for_corridors_is_tuned_shipped_and_scored(tmp_path):
    package = tmp_path / "baselines" / "managed_lanes_baselines"
    shutil.copytree(Path(managed_lanes_baselines.__file__).parent, package)
    files = re.findall(r"to the end of `(.*?)`", PAGE)
    for name, code in zip(files, (RULE, TUNER), strict=True):
        with (package / name).open("a", encoding="utf-8") as file:
            file.write(f"\n\n{code}")
    make_folder, tune, benchmark = NAMED_POLICY.splitlines()
    (tmp_path / make_folder.split()[-1]).mkdir(exist_ok=True)
    for line in (tune, f"{benchmark} --report report.html"):
        done = run(line, tmp_path, package.parent)
        assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["policies"]["by-time-saved"]["revenue"]["mean"] > 50_000
    assert "by-time-saved" in (tmp_path / "report.html").read_text(encoding="utf-8")
    elsewhere = run("managed-lanes benchmark --policy by-time-saved", tmp_path, package.parent)
    assert "by-time-saved is not a policy of the paper model" in elsewhere.stderr


@pytest.mark.slow
@pytest.mark.parametrize("line", OWN_MODEL.splitlines()[1:], ids=lambda line: line.split()[1])
def test_a_model_of_ones_own_works_with_each_command(line, tmp_path):
    if " train " in line:
        pytest.importorskip("stable_baselines3")
    shutil.copy(ROOT / "examples" / "own_model.py", tmp_path)
    done = run(line, tmp_path, tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout
