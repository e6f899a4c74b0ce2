"""Every tutorial runs from top to bottom, with fewer steps and days.

The site shows a notebook's stored outputs. To renew them, run `pip install nbclient ipykernel` and
then `jupyter execute --inplace docs/tutorials/*.ipynb`. Delete the files that they write there.
"""

import json
import re

import pytest

from paths import PROJECT

NOTEBOOKS = sorted((PROJECT / "docs/tutorials").glob("*.ipynb"))
SHORTENED = {
    "first-day": {"days=1000": "days=20"},
    "train-an-agent": {"days=1000": "days=20", "STEPS = 500_000": "STEPS = 1"},
    "fit-a-corridor": {
        "periods=20": "periods=3",
        'scenario="road.toml"': 'scenario="road.toml", toll_interval=30',
        "effort=0.1": "effort=0.01",
        "days=200": "days=20",
    },
}
ROW = r"\| {} +\| +\d+ min \| +\$[1-9]"
PRINTS = {
    "first-day": [r"288 steps earned \$[1-9]", ROW.format("joint-lap"), ROW.format("mine")],
    "train-an-agent": [ROW.format("my agent"), r"Over Joint LAP: [-+]\d"],
    "fit-a-corridor": [r"Bottleneck at mile [345]\.\d: (4,[6-9]|5,[0-3])", ROW.format("feedback")],
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:20 days are too few", "ignore:.*which way traffic runs")
@each_notebook
def test_a_tutorial_prints_its_results(path, tmp_path, monkeypatch, capsys):
    source = "\n".join("".join(cell["source"]) for cell in code_cells(path))
    for full, short in SHORTENED[path.stem].items():
        assert full in source
        source = source.replace(full, short)
    monkeypatch.chdir(tmp_path)
    exec(compile(source, path.name, "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out
    assert [each for each in PRINTS[path.stem] if not re.search(each, printed)] == []


@each_notebook
def test_the_stored_outputs_come_from_one_clean_run(path):
    cells = code_cells(path)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    printed = "".join(line for each in outputs for line in each.get("text", ()))
    # Tracebacks and warnings would show the paths of the author's machine.
    assert not any("traceback" in each for each in outputs)
    assert not re.search(r"\.py:\d|(^|\s)/\w+/", printed)
    assert [each for each in PRINTS[path.stem] if not re.search(each, printed)] == []
