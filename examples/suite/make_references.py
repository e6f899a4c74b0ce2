"""Make the suite's results that ship, and from them the manual's table and picture.

    python examples/suite/make_references.py [NAME ...]

It runs the named learners, or else all of them, but none whose result already ships. Unfinished
work is kept in runs/suite, so the same command continues it.
"""

import re
import sys
from pathlib import Path

from managed_lanes_bench import SuiteResult, plots, suite
from managed_lanes_bench.standard_suite.result import SHIPPED_FOLDER
from managed_lanes_bench.standard_suite.tables import overview
from managed_lanes_env.rendering.style import save

PROJECT = Path(__file__).resolve().parents[2]
WORK, PAGE = PROJECT / "runs/suite", PROJECT / "docs/suite.md"


def myopic(make_env, seed):
    return "myopic"


def our_agents(make_env, seed):
    return "general-ppo" if "Random" in make_env.id else "ppo"


LEARNERS = {
    "myopic": myopic,
    "sb3-ppo": "sb3_ppo:train",
    "sb3-a2c": "sb3_a2c:train",
    "sb3-sac": "sb3_sac:train",
    "our-agents": our_agents,
}


def make(name):
    WORK.mkdir(parents=True, exist_ok=True)
    seeds = 1 if callable(LEARNERS[name]) else None  # these two do not train
    result = suite(LEARNERS[name], name=name, seeds=seeds, out=WORK / f"{name}.json", resume=True)
    print(result)
    if not result.comparable:
        sys.exit(f"{name} has not finished; run this command again")
    result.save(SHIPPED_FOLDER / f"{name}.json")
    (WORK / f"{name}.json").unlink()


def ships(name):
    return (SHIPPED_FOLDER / f"{name}.json").exists()


def update_the_manual():
    results = [SuiteResult.load(name) for name in LEARNERS if ships(name)]
    save(plots.suite_scores(*results), PROJECT / "docs/images/suite.png")
    page = PAGE.read_text(encoding="utf-8")
    page = re.sub(r"(?m)^\| Learner .*(\n\|.*)*", lambda _: overview(results), page)
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(LEARNERS):
        sys.exit(f"there is no learner {min(unknown)}; the learners are {', '.join(LEARNERS)}")
    for name in sys.argv[1:] or LEARNERS:
        if not ships(name):
            make(name)
        update_the_manual()
