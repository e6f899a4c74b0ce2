import json
from collections import defaultdict

import pytest

from made_up import EASTBOUND
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.observations import read_observations
from managed_lanes_env.calibration import speed
from managed_lanes_env.calibration.demand import fit_hours
from remembering import remembered


@pytest.fixture(autouse=True, scope="session")
def _each_search_for_a_breakpoint_once():
    with remembered(speed, "_search_breakpoint"):
        yield


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Write files, given as {name: text, bytes or None}, into a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def saved(files):
        files = files if isinstance(files, dict) else {"data.csv": files}
        for name, content in files.items():
            if content is not None:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                raw = content if isinstance(content, bytes) else content.encode()
                (tmp_path / name).write_bytes(raw)
        return list(files)

    return saved


@pytest.fixture
def observe(saved):
    """Read one station's files and fit nothing. Options are pairs of a flag and its value."""

    def observe(files, *options, log=None):
        flags = defaultdict(list)
        for flag, value in zip(options[::2], options[1::2], strict=True):
            flags[flag[2:].replace("-", "_")].append(int(value) if "lanes" in flag else value)
        return read_observations(saved(files), Options.from_flags(flags), log or FitLog())[0]

    return observe


@pytest.fixture
def demand(observe):
    """The demand of the volumes that are read, with no road around it."""

    def demand(files, *options):
        seen = observe(files, *options)
        fit = fit_hours(seen.hours, "weekdays", seen.skipped_days, EASTBOUND.demand)
        return fit.demand.model_dump(mode="json")

    return demand


@pytest.fixture
def run(cli, saved):
    return lambda files, *options: cli("calibrate", *saved(files), "--out", "road.toml", *options)


@pytest.fixture
def report(run):
    def report(files, *options):
        outcome = run(files, "--json", "--no-plot", *options)
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return report


@pytest.fixture
def refusal(run, tmp_path):
    def refusal(files, *options):
        outcome = run(files, *options)
        assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
        assert not (tmp_path / "road-fit.png").exists()
        return outcome.err

    return refusal
