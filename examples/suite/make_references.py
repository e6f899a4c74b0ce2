"""Make the suite's results that ship, and from them the manual's table and picture.

    python examples/suite/make_references.py [NAME ...]

It runs the named learners, or else those whose result does not ship. The trainings are kept in
runs/suite, so the same command continues them. To train a learner again, delete its file there.
"""

import re
import sys
from importlib.metadata import version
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
    """Ship the learner's result if it is whole, and say whether it is."""
    learner = LEARNERS[name]
    if callable(learner):  # it does not train, and its weights may have changed since the last run
        result = suite(learner, name=name, seeds=1)
    else:
        WORK.mkdir(parents=True, exist_ok=True)
        result = suite(learner, name=name, out=WORK / f"{name}.json", resume=True)
        libraries = {each: version(each) for each in ("stable-baselines3", "torch")}
        result = result.model_copy(update={"versions": result.versions | libraries})
    print(result, flush=True)
    if result.comparable:
        result.save(SHIPPED_FOLDER / f"{name}.json")
        update_the_manual()
    return result.comparable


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
    if not SHIPPED_FOLDER.resolve().is_relative_to(PROJECT / "managed_lanes_bench"):
        sys.exit(f"the package that Python finds is not the one in {PROJECT}; run pip install -e .")
    names = sys.argv[1:] or [name for name in LEARNERS if not ships(name)]
    if failed := [name for name in names if not make(name)]:
        sys.exit(f"the results of {' and '.join(failed)} are not comparable, and so do not ship")
