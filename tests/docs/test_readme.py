"""The README's table is what the benchmark prints, and its Python runs."""

import functools
import re

import pytest

import managed_lanes_bench
from paths import PROJECT

README = (PROJECT / "README.md").read_text(encoding="utf-8")
FENCED = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
EXAMPLE = "".join(code for language, code in FENCED.findall(README) if language == "python")


@pytest.mark.slow
def test_the_readmes_table_is_the_benchmarks_first(cli, monkeypatch):
    monkeypatch.setattr("managed_lanes_env.envs.playing.core_count", lambda: 2)  # as for a user
    printed = next(part for part in cli("benchmark").out.split("\n\n") if part.startswith("|"))
    assert len(printed.splitlines()) > 5
    assert printed in README


def test_the_example_prints_what_the_readme_says(capsys):
    exec(EXAMPLE, {})
    assert f"  # {capsys.readouterr().out}" in EXAMPLE
    seed, dollars = re.search(r"With\s+`(seed=\d+)`[^$]+(\$[\d,]+)", README).groups()
    exec(EXAMPLE.replace("seed=0", seed), {})
    assert capsys.readouterr().out == f"{dollars}\n"


def test_the_calls_in_comments_and_sentences_run_after_the_example(monkeypatch, capsys):
    shorter = functools.partial(managed_lanes_bench.benchmark, days=4, split="validation")
    monkeypatch.setattr(managed_lanes_bench, "benchmark", shorter)
    in_comments = re.findall(r"# or (.+)", EXAMPLE)
    in_sentences = [it for it in re.findall(r"`([^`]+)`", FENCED.sub("", README)) if "(" in it]
    assert in_comments
    names = {}
    for code in (EXAMPLE, *in_comments, *in_sentences):
        exec(code, names)
    assert "Over joint-lap" in capsys.readouterr().out
