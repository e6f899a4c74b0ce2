"""The 45 mph rule, against the binomial distribution."""

import json

import numpy as np
import pytest
from scipy.stats import binom

from managed_lanes_bench import simulate
from managed_lanes_bench.evaluation.federal_rule import judge, read_peaks

DAY = range(1440)


def days(morning=0, evening=0):
    """Of a thousand days, so many are slow for the whole of each peak. No day is slow in both."""
    slow = np.zeros((1000, 24))
    slow[:morning, 6:9] = slow[1000 - evening :, 15:18] = 60
    return slow


def test_a_lane_that_passes_on_average_still_fails_some_periods():
    verdict = judge(days(morning=80), DAY, read_peaks())
    assert [share.value for share in verdict.shares.values()] == pytest.approx([0.92, 1])
    assert verdict.failing == pytest.approx(binom.sf(12, 128, 0.08), abs=0.02)
    assert verdict.failing_range[0] < verdict.failing - 0.1 < verdict.failing_range[1] - 0.2


def test_each_peak_is_judged_alone():
    assert judge(days(evening=190), DAY, read_peaks()).failing > 0.99  # though both average 90.5%
    assert judge(days(evening=190), DAY, read_peaks("6-9, 18:00-20:00")).text() == "0%"
    both = judge(days(80, 80), DAY, read_peaks()).failing
    assert both == pytest.approx(1 - binom.cdf(12, 128, 0.08) ** 2, abs=0.03)


@pytest.mark.parametrize(("minutes", "failing"), [(3, 0), (4, 1)])
def test_only_the_part_of_a_peak_that_was_played_counts(minutes, failing):
    slow = np.eye(24)[[8]] * minutes
    verdict = judge(slow, range(510, 720), read_peaks())
    assert (list(verdict.shares), verdict.failing) == (["08:30-09:00"], failing)
    assert judge(slow, range(600, 720), read_peaks()) is None


@pytest.mark.parametrize(
    "text", ["", "6-9,3-6", "6-9,", "9-6", "6:30-9", "20-25", "1-2,3-4,5-6", 6]
)
def test_unclear_peaks_are_refused(text):
    with pytest.raises(ValueError, match="it must be like 6-9,15-18"):
        read_peaks(text)


def test_peaks_outside_the_period_are_refused():
    with pytest.raises(ValueError, match="within the period, 04:00 to 11:00"):
        read_peaks("15-18", [range(240, 660)])


def test_the_benchmark_judges_the_peaks_that_it_is_given(cli):
    flags = "--policy", "fixed=2", "--days", 1, "--peak-hours", "13-15"
    found = json.loads(cli("benchmark", *flags, "--json").out)
    slow = simulate("fixed=2", seed=found["first_seed"]).minutes["cost"][13 * 60 : 15 * 60].mean()
    shares = found["policies"]["fixed=2"]["federal_rule"]["share_at_45_mph"]
    assert shares["13:00-15:00"]["mean"] == pytest.approx(1 - slow)
    assert 0 < slow < 1
    assert "At 45 mph, 13:00-15:00" in cli("benchmark", *flags).out
