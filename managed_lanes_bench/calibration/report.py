"""What a calibration prints, for people and for programs."""

import dataclasses
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from managed_lanes_bench.calibration.freeway.report import (
    check_content,
    check_sections,
    number_cell,
)
from managed_lanes_bench.calibration.paper.road import lane_capacity
from managed_lanes_bench.calibration.result import Calibration, CountCheck
from managed_lanes_bench.calibration.speed_check import SLOW_MPH, SpeedCheck
from managed_lanes_env.calibration.choice import ChoiceFit
from managed_lanes_env.calibration.demand import (
    DemandFit,
    profile,
    simulated_and_observed,
    worst_errors,
)
from managed_lanes_env.calibration.speed import SpeedFit
from managed_lanes_env.scenario.fields import as_builtins
from managed_lanes_env.tables.cells import quoted
from managed_lanes_env.utils.files import json_text

_WIDTH = 100


def report_text(result: Calibration[Any]) -> str:
    log = result.log
    parts = {key: f"{key}: {origin}" for key, origin in result.sources.items()}
    sections = {
        "Warnings": log.warnings,
        "Read": _files(result.files),
        "Dropped": [f"{count:>7,} {what}" for what, count in log.dropped.items()] or ["nothing"],
        "Demand": _demand(result.demand, result.arrivals) if result.demand else (),
        "Speed": _speed(result.speed) if result.speed else (),
        "Counts": _places(result.count_checks) if result.count_checks else (),
        "Speed by hour": _check(result.speed_check) if result.speed_check else (),
        "Choice": _choice(result.choice) if result.choice else (),
        "Notes": log.notes,
        "Scenario": [parts[key] for key in parts if key not in result.assumed],
        "Not from your files": [parts[key] for key in parts if key in result.assumed],
        **(check_sections(result.check) if result.check else {}),
    }
    wrapped = ([title, *map(_wrapped, lines)] for title, lines in sections.items())
    return "\n\n".join("\n".join(lines) for lines in wrapped if len(lines) > 1)


def closing_lines(result: Calibration[Any], written: str) -> str:
    """What must not be missed by someone who reads only the end."""
    lines = [f"Wrote {written}."] if written else []
    lines += ["The fit is POOR."] * result.is_poor
    has_gaps = bool(result.demand and result.demand.inherited_hours)
    if kept := [*result.kept, *["uncounted hours"] * has_gaps]:
        lines.append(f"INHERITED from {quoted(result.base.name)}: the {' and the '.join(kept)}.")
    if count := len(result.log.warnings):
        lines.append(f"Read the {'warning' if count == 1 else f'{count} warnings'} at the top.")
    return "\n".join(lines)


def report_json(result: Calibration[Any]) -> str:
    content: dict[str, Any] = {"files": result.files, **dataclasses.asdict(result.log)}
    content |= {"dropped": dict(result.log.dropped), "origins": result.sources}
    content |= {"not_from_files": sorted(result.assumed), "poor_fit": result.is_poor}
    content |= dict.fromkeys(("demand", "speed", "speed_by_hour", "choice", "diagram"))
    content["counts"] = [each._asdict() for each in result.count_checks]
    if result.check:
        content |= check_content(result.check)
    if demand := result.demand:
        drawn, arriving = simulated_and_observed(result.arrivals or demand)
        content["demand"] = {
            "days_by_hour": demand.days_by_hour,
            "inherited_hours": demand.inherited_hours,
            "standard_errors": (result.arrivals or demand).standard_errors,
            "observed": profile(demand.observed)._asdict(),
            "arriving": arriving._asdict() if result.arrivals else None,
            "simulated": drawn._asdict(),
        }
    if speed := result.speed:
        content["speed"] = {
            "points": len(speed.mph),
            "rmse_mph": speed.rmse_mph,
            "standard_errors": speed.standard_errors,
            "from_capacity": speed.from_capacity,
            "lane_capacity": lane_capacity(result.scenario),
        }
    if diagram := result.diagram:
        content["diagram"] = {
            "points": len(diagram.mph),
            "shows_capacity": diagram.shows_capacity,
            "busiest_lane_flow": diagram.busiest,
            "queued_lane_flow": diagram.queued,
        }
    if check := result.speed_check:
        days = {"observed": check.observed, "simulated": check.simulated}
        content["speed_by_hour"] = {"lanes": check.lanes, "rmse_mph": check.rmse_mph()} | {
            key: speeds._asdict() | {"slow_share_of_day": share}
            for (key, speeds), share in zip(days.items(), check.slow_shares(), strict=True)
        }
    if choice := result.choice:
        keys = ("hourly", "fitted_hours", "standard_errors", "log_likelihood", "dispersion")
        content["choice"] = {key: getattr(choice, key) for key in keys}
        content["choice"]["candidates"] = [dataclasses.asdict(each) for each in choice.candidates]
        if choice.constant_share:
            content["choice"]["constant_share"] = dataclasses.asdict(choice.constant_share)
    content["scenario"] = result.scenario
    return json_text("calibration", 1, _without_nan(as_builtins(content))).rstrip()


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and math.isnan(value) else value


def _wrapped(line: str) -> str:
    # A file's own text must not steer the terminal.
    text = "".join(each if each.isprintable() else "?" for each in line)
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent="  ",
        subsequent_indent="      ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _files(files: list[dict[str, Any]]) -> Iterator[str]:
    shown = []
    for file in files:
        facts = [f"{file['rows']:,} rows ({file['form']})"]
        if "interval" in file:
            facts.append(f"every {file['interval']} from {file['first']} to {file['last']}")
        if "unused" in file:
            facts.append(f"not used: {file['unused']}")
        yield f"{file['source']}: {', '.join(facts)}"
        roles = [
            f"{role} = {', '.join(map(quoted, names))}"
            for role, names in file.get("columns", {}).items()
        ]
        roles += [f"{key}: {file[key]}" for key in ("station", "lanes") if key in file]
        if others := file.get("other_columns"):
            roles.append(
                f"not used: {', '.join(map(quoted, others[:12]))}{', ...' * (len(others) > 12)}"
            )
        if roles and roles not in shown:
            yield "    " + "; ".join(roles)
            shown.append(roles)


def _demand(counts: DemandFit, arrivals: DemandFit | None) -> Iterator[str]:
    fit, kind = (arrivals, "arriving") if arrivals else (counts, "observed")
    drawn, seen = simulated_and_observed(fit)
    columns = [
        (kind, seen.mean),
        ("simulated", drawn.mean),
        (kind, seen.sd),
        ("simulated", drawn.sd),
    ]
    columns[:0] = [("counted", profile(counts.observed).mean)] if arrivals else []
    yield f"{'mean vehicles':>{10 * len(columns) - 15}}{'deviation':>20}"
    yield f" hour{''.join(f'{title:>10}' for title, _ in columns)}   days"
    for hour, days in enumerate(fit.days_by_hour):
        cells = "".join(number_cell(values[hour]) for _, values in columns)
        yield f"{hour:02}:00{cells}{f'{days:>7,}' if days else '  inherited'}"
    mean, sd = worst_errors(fit)
    yield (
        f"The simulated means are within {mean:.1%} of those {kind}, and the standard deviations "
        f"are within {sd:.1%}."
    )


def _speed(fit: SpeedFit) -> Iterator[str]:
    for key, value in fit.speed.model_dump().items():
        other = "joins the regimes" if key == "span_mph" else "not fitted"
        if fit.from_capacity and key not in ("span_mph", "jam_density"):
            other = "from the capacity"
        error = f"± {fit.standard_errors[key]:.2g}" if key in fit.standard_errors else other
        yield f"{key:<22}{value:>9.5g}  {error}"
    yield f"{len(fit.mph):,} points, with a root mean square error of {fit.rmse_mph:.1f} mph."


def _places(places: Sequence[CountCheck]) -> Iterator[str]:
    yield "   counted simulated"
    for each in places:
        yield f"{number_cell(each.counted.sum())}{number_cell(each.simulated.sum())}  {each.label}"
    yield "Mean vehicles in the corridor's period."


def _check(check: SpeedCheck) -> Iterator[str]:
    yield f"                 mean mph        under {SLOW_MPH} mph"
    yield " hour  observed simulated  observed simulated"
    both = check.observed, check.simulated
    marks = dict.fromkeys(check.false_jams(), "  too slow")
    marks |= dict.fromkeys(check.missed_jams(), "  too fast")
    for hour in range(len(check.observed.mean_mph)):
        cells = [number_cell(each.mean_mph[hour]) for each in both]
        cells += [number_cell(each.slow_share[hour], ".0%") for each in both]
        yield f"{hour:02}:00{''.join(cells)}{marks.get(hour, '')}"
    observed, simulated = check.slow_shares()
    yield f"{'day':>5}{'':20}{number_cell(observed, '.1%')}{number_cell(simulated, '.1%')}"
    yield (
        f"The simulated column shows {check.how}, on {check.days} days. The hourly speeds have a "
        f"root mean square error of {check.rmse_mph():.1f} mph."
    )


def _choice(fit: ChoiceFit) -> Iterator[str]:
    yield "utility  hourly  constant  parameters  log-likelihood           BIC"
    for each in fit.candidates:
        chosen = (each.utility, each.hourly) == (fit.choice.utility, fit.hourly)
        verdict = "  ".join(["chosen"] * chosen + ["wrong sign"] * (not each.right_signs))
        scores = f"{each.parameters:>10}{each.log_likelihood:>16,.1f}{each.bic:>14,.1f}"
        form = f"{each.utility:<9}{each.hourly:<8}{'yes' if each.constant else 'no':<10}"
        yield f"{form}{scores}  {verdict}"
    if flat := fit.constant_share:
        yield f"{'a constant share':<27}{1:>10}{flat.log_likelihood:>16,.1f}{flat.bic:>14,.1f}"
    for key, errors in fit.standard_errors.items():
        values = np.atleast_1d(getattr(fit.choice, key))
        for hour in fit.fitted_hours if np.ptp(values) else (0,):
            when = f"at {hour:02}:00" if np.ptp(values) else "all day"
            yield f"{key:<17}{when:<9}{values[hour]:>12.5g} ± {errors[hour]:.2g}"
    yield (
        f"{len(fit.vehicles):,} rows and {fit.vehicles.sum():,.0f} vehicles, with a dispersion of "
        f"{fit.dispersion:.2f}."
    )
    usual = np.average(fit.observed_share, weights=fit.vehicles)
    ours, constant = (
        100 * np.average((fit.observed_share - share) ** 2, weights=fit.vehicles) ** 0.5
        for share in (fit.predicted_share, usual)
    )
    yield (
        f"The managed share has a root mean square error of {ours:.2f} percentage points. The "
        f"error would be {constant:.2f} with a constant share of {usual:.1%}."
    )
