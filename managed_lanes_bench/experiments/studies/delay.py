"""What does jam-and-harvest cost drivers?"""

import dataclasses
from collections.abc import Sequence

from managed_lanes_agents.registry import shipped_delay_prices
from managed_lanes_baselines.policies.paper.rules import POLICIES
from managed_lanes_bench.adapters.playing import play_each
from managed_lanes_bench.adapters.policies import set_up_policy
from managed_lanes_bench.evaluation.federal_rule import share_text
from managed_lanes_bench.evaluation.results import MYOPIC
from managed_lanes_bench.evaluation.statistics import mean
from managed_lanes_bench.experiments.studies.finding import EASTBOUND, Finding
from managed_lanes_env import load_scenario
from managed_lanes_env.seam import Settings

PRICED = "ppo, delay at $"
_FIXED_TOLLS = (4, 8)


def study(seeds: Sequence[int]) -> Finding:
    settings = Settings(load_scenario(EASTBOUND))
    names = [name for name in POLICIES if name != "fixed"]
    names += [*(f"fixed={dollars}" for dollars in _FIXED_TOLLS), "ppo"]
    players = [set_up_policy(name, name, settings) for name in names]
    for price in filter(None, shipped_delay_prices(EASTBOUND)):
        priced = dataclasses.replace(settings, delay_price=price)
        players.append(set_up_policy(f"{PRICED}{price:g}", "ppo", priced))
    played = play_each("delay", players, seeds)

    delay = {name: days.delay_hours() for name, days in played.items()}
    estimates, rows = {}, []
    for name, days in played.items():
        own = estimates[name] = {
            "revenue": mean(days.daily("revenue")),
            "delay_hours": mean(delay[name]),
            "added_revenue": mean(days.daily("revenue") - played[MYOPIC].daily("revenue")),
            "added_delay_hours": mean(delay[name] - delay[MYOPIC]),
            "peak_share_at_45_mph": mean(days.peak_share_at_45_mph()),
        }
        dollars, hours = own["added_revenue"].value, own["added_delay_hours"].value
        trade = f"${dollars / hours:.2f}" if dollars > 0 and hours > 0 else ""
        at_speed = share_text(own["peak_share_at_45_mph"])
        rows.append([name, own["revenue"].dollars(), own["delay_hours"].number(), trade, at_speed])
    header = ["Policy", "Revenue", "Delay, veh-h", "Gain for each added hour", "Peak at 45 mph"]
    title = f"Revenue and delay in a day, over {len(seeds):,} test days, ± 95% intervals"
    return Finding(title, estimates, header, rows)
