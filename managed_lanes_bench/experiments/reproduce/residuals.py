"""Why westbound gains are above the paper's: Table 8's residuals, as printed and narrowed."""

import dataclasses

from managed_lanes_baselines.tuned_files import chosen_parameters
from managed_lanes_bench.experiments.reproduce.comparison import ComparisonTable, Row
from managed_lanes_bench.experiments.reproduce.published import PAPER, WESTBOUND
from managed_lanes_bench.experiments.reproduce.revenue_tables import (
    REVENUE_AND_GAIN,
    TITLES,
    earnings,
)
from managed_lanes_bench.experiments.reproduce.work import Case, Work

_FITTED_SCALE = 0.7  # chosen because it brings Time-of-Use and the bound to Table 5's
_INTERVALS = {"myopic": 1, "time-of-use": 60, "lap": 60}
_EVENING = (21, 22, 23)  # the hours of Table 9


def residuals(work: Work) -> ComparisonTable:
    printed = {(policy, each): dollars for policy, each, dollars in PAPER["table5"]["policies"]}
    papers = [*(printed[each] for each in _INTERVALS.items()), PAPER["table5"]["bound"]]
    titles = {policy: f"{TITLES[policy]}, {each} min" for policy, each in _INTERVALS.items()}
    titles["bound"] = "Foresight bound"
    rows, deviations = [], []
    summary: dict[str, float] = {}
    for scale in (1.0, _FITTED_SCALE):
        case = Case("lap", WESTBOUND, _INTERVALS["lap"], residual_scale=scale)
        found = work.tuned(case, ("time-of-use", "lap"))
        if scale == 1:
            bound = work.bound(WESTBOUND, work.days)
        else:
            bound = work.searched_bound(case, work.days, work.effort, base=found[0])
        parameters = [{}, *(chosen_parameters(each, case.toll_interval) for each in found)]
        cases = [
            dataclasses.replace(case, policy=policy, toll_interval=interval, parameters=own)
            for (policy, interval), own in zip(_INTERVALS.items(), parameters, strict=True)
        ]
        revenues = [*work.revenues("Residuals", cases), bound]
        for (policy, title), ours, paper in zip(titles.items(), revenues, papers, strict=True):
            keys = {"residual_scale": scale, "policy": policy}
            compared = earnings(ours, paper, revenues[0], papers[0])
            rows.append(Row(f"× {scale:g}, {title}", keys, compared))
        implied = case.road().demand.hourly_sd()
        summary |= {f"hour_{h}_sd_vehicles_at_{scale:g}": float(implied[h]) for h in _EVENING}
        deviations.append(" / ".join(f"{implied[h]:,.0f}" for h in _EVENING) + f" at × {scale:g}")
    fit = case.road().demand.autoregressive
    assert fit is not None
    return ComparisonTable(
        "Westbound with narrower residuals: a fitted sensitivity",
        "Residuals, policy",
        REVENUE_AND_GAIN,
        rows,
        f"The factor {_FITTED_SCALE} is fitted to Table 5, so agreement with it is no evidence "
        f"for the model, and {WESTBOUND} keeps the printed residuals. Every policy is tuned for "
        f"its own demand. Hours 21 to 23 have deviations of {' and '.join(deviations)}, where "
        f"Table 9 prints {' / '.join(f'{each:,.0f}' for each in fit.start_sd_vehicles)}.",
        summary,
    )
