"""On I-210, how little delay is possible while the managed lane keeps the 45 mph rule?"""

from collections.abc import Sequence

from managed_lanes_agents.registry import shipped_for
from managed_lanes_baselines.registry import NAMES
from managed_lanes_baselines.tuned_files import shipped_prices
from managed_lanes_bench.adapters.playing import play_each
from managed_lanes_bench.adapters.policies import set_up_policy
from managed_lanes_bench.evaluation.federal_rule import judge, read_peaks, share_text
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_bench.evaluation.statistics import daily_gains, mean
from managed_lanes_bench.experiments.studies.finding import Finding
from managed_lanes_env import load_scenario
from managed_lanes_env.seam import Settings

LOWEST_TOLL = "lowest toll"


def _setups() -> list[PolicySetup]:
    """Two rules that need no tuning, and all that ships with a price on slow minutes."""
    road = load_scenario("corridor-i210")
    untuned = {LOWEST_TOLL: f"fixed={road.tolls.min_dollars}", "density": "density"}
    setups = [set_up_policy(label, name, Settings(road)) for label, name in untuned.items()]
    priced = [(name, *prices) for name in NAMES for prices in sorted(shipped_prices(name, road))]
    agents = (weights.description for weights in shipped_for(road))
    priced += [("ppo", each.delay_price, each.slow_minute_price) for each in agents]
    for name, delay_price, slow_minute_price in priced:
        if slow_minute_price:
            settings = Settings(road, delay_price=delay_price, slow_minute_price=slow_minute_price)
            label = f"{name}, {slow_minute_price / delay_price:g} h"
            setups.append(set_up_policy(label, name, settings))
    return setups


def study(seeds: Sequence[int]) -> Finding:
    played = play_each("compliance", _setups(), seeds)
    delay = {name: days.delay_hours() for name, days in played.items()}
    estimates, rows = {}, []
    for name, days in played.items():
        own = estimates[name] = {
            "peak_share_at_45_mph": mean(days.peak_share_at_45_mph()),
            "delay_hours": mean(delay[name]),
            "added_delay": mean(daily_gains(delay[name], delay[LOWEST_TOLL])),
            "revenue": mean(days.daily("revenue")),
        }
        share, hours, added, revenue = own.values()
        verdict = judge(days.hourly["cost"], days.setup.road.episode_minutes, read_peaks())
        at_speed = [share_text(share), verdict.text() if verdict else ""]
        added_text = "" if name == LOWEST_TOLL else added.percent()
        rows.append([name, *at_speed, hours.number(), added_text, revenue.dollars()])
    header = ["Policy", "Peak at 45 mph", "Periods that fail", "Delay, veh-h"]
    title = (
        f"I-210 over {len(seeds):,} test days, ± 95% intervals\n"
        "The hours after a policy's name are the delay that its reward accepts to avoid one slow "
        "minute"
    )
    return Finding(title, estimates, [*header, "Over the lowest toll", "Revenue"], rows)
