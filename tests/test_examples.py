"""Every example runs, from another folder, with fewer steps and days."""

import re
import runpy
from pathlib import Path

import pytest

from paths import PROJECT

pytestmark = pytest.mark.slow

EXAMPLES = PROJECT / "examples"
# Those of the suite are tested with it.
SCRIPTS = sorted(path for path in EXAMPLES.rglob("*.py") if path.parent.name != "suite")
SHORTENED = {
    "100_000": "400",
    "300_000": "400",
    "200, 2_000": "5, 10",
    "= 1000,": "= 50,",
    "= 200, 2_000_000": "= 4, 2_000_000",
    'split="validation"': 'split="validation", days=20',
}
MYOPIC_THEN = r"(?s)\| myopic .*\| {} +\| +\d+ min \| +\$[1-9]"
PRINTS = {
    "audit_agent.py": r"(?s)eastbound.*as it is: \+[1-9].*westbound.*highest ΔT: \d+ minutes",
    "audit_corridor_agent.py": r"(?s)sr91-v1.*below \$1: (9|10)\d.*starts at mile 9",
    "check_corridor_drivers.py": r"(?s)v1.*20:00: 2[5-8].*no toll: 16.*no toll: 50",
    "d3rlpy_offline.py": MYOPIC_THEN.format(r"TD3\+BC"),
    "dqn.py": MYOPIC_THEN.format("DQN"),
    "minari_data_set.py": r"20 days. Day 3 earned (\$[1-9][\d,]+), and \1 when replayed",
    "plain_torch.py": MYOPIC_THEN.format("plain torch"),
    "supersuit_ppo.py": r"(?s)Revenue by sign.*\| shared PPO +\| +\$[1-9]",
    "torchrl_ppo.py": MYOPIC_THEN.format("TorchRL"),
    "own_model.py": r"(?s)bridge: daily means.*\| fixed=4 +\| +5 min \| +\$[1-9]",
    "own_policy.py": MYOPIC_THEN.format("mine"),
    "sac.py": MYOPIC_THEN.format("sac.zip"),
    "stock_ppo.py": MYOPIC_THEN.format("stock PPO"),
}


@pytest.mark.filterwarnings("ignore:.*Overriding environment Bridge-v0")
@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.name)
def test_an_example_prints_its_results(path, tmp_path, monkeypatch, capsys):
    name, source = path.name, path.read_text(encoding="utf-8")
    if path.parent.name == "libraries":
        pytest.importorskip(name.partition("_")[0])
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for full, short in SHORTENED.items():
        source = source.replace(full, short)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [name])
    Path(name).write_text(source, encoding="utf-8")
    runpy.run_path(name, run_name="__main__")
    assert re.search(PRINTS[name], capsys.readouterr().out)


def test_stock_ppo_takes_ten_lines():
    assert len((EXAMPLES / "stock_ppo.py").read_text().splitlines()) <= 10
