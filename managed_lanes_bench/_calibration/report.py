"""What a calibration prints, for people and for programs."""

import dataclasses
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from managed_lanes_bench._calibration.calibrate import Calibration
from managed_lanes_bench._calibration.scenario_file import origins
from managed_lanes_env._common.files import json_text
from managed_lanes_env._scenario.fields import as_builtins
from managed_lanes_env._tables.cells import quoted
from managed_lanes_env.calibration._choice import ChoiceFit
from managed_lanes_env.calibration._demand import DemandFit, simulated_and_observed, worst_errors
from managed_lanes_env.calibration._speed import SpeedFit

_WIDTH = 100


def report_text(result: Calibration) -> str:
    ledger = result.ledger
    sections = {
        "Read": list(_files(result)),
        "Dropped": [f"{count:>7,} {what}" for what, count in ledger.dropped.items()] or ["nothing"],
        "Demand": list(_demand(result.demand)) if result.demand else [],
        "Speed": list(_speed(result.speed)) if result.speed else [],
        "Choice": list(_choice(result.choice)) if result.choice else [],
        "Scenario": [f"{part}: {origin}" for part, origin in origins(result).items()],
        "Notes": ledger.notes,
        "Warnings": ledger.warnings,
    }
    return "\n\n".join(
        "\n".join([title, *map(_wrapped, lines)]) for title, lines in sections.items() if lines
    )


def report_json(result: Calibration) -> str:
    content: dict[str, Any] = {"files": result.files, **dataclasses.asdict(result.ledger)}
    content |= {"dropped": dict(result.ledger.dropped), "origins": origins(result)}
    content |= dict.fromkeys(("demand", "speed", "choice"))
    if demand := result.demand:
        drawn, seen = simulated_and_observed(demand)
        content["demand"] = {
            "days_by_hour": demand.days_by_hour,
            "standard_errors": demand.standard_errors,
            "observed": seen._asdict(),
            "simulated": drawn._asdict(),
        }
    if speed := result.speed:
        content["speed"] = {
            "points": len(speed.mph),
            "rmse_mph": speed.rmse_mph,
            "standard_errors": speed.standard_errors,
        }
    if choice := result.choice:
        keys = ("hourly", "fitted_hours", "standard_errors", "log_likelihood", "dispersion")
        content["choice"] = {key: getattr(choice, key) for key in keys}
        content["choice"]["candidates"] = [dataclasses.asdict(each) for each in choice.candidates]
    return json_text(
        "calibration", 1, as_builtins(content | {"scenario": result.scenario})
    ).rstrip()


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


def _files(result: Calibration) -> Iterator[str]:
    shown = []
    for file in result.files:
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
        if roles and roles not in shown:
            yield "    " + "; ".join(roles)
            shown.append(roles)


def _demand(fit: DemandFit) -> Iterator[str]:
    drawn, seen = simulated_and_observed(fit)
    yield "         mean vehicles           deviation"
    yield " hour  observed simulated  observed simulated   days"
    for hour, days in enumerate(fit.days_by_hour):
        means = f"{seen.mean[hour]:>10,.0f}{drawn.mean[hour]:>10,.0f}"
        yield f"{hour:02}:00{means}{seen.sd[hour]:>10,.0f}{drawn.sd[hour]:>10,.0f}{days:>7,}"
    mean, sd = worst_errors(fit)
    yield f"Simulated means are within {mean:.1%} of those observed, deviations within {sd:.1%}."


def _speed(fit: SpeedFit) -> Iterator[str]:
    for key, value in fit.speed.model_dump().items():
        other = "joins the regimes" if key == "span_mph" else "not fitted"
        error = f"± {fit.standard_errors[key]:.2g}" if key in fit.standard_errors else other
        yield f"{key:<22}{value:>9.5g}  {error}"
    yield f"{len(fit.mph):,} points, with a root mean square error of {fit.rmse_mph:.1f} mph."


def _choice(fit: ChoiceFit) -> Iterator[str]:
    yield "utility  hourly  parameters  log-likelihood           BIC"
    for each in fit.candidates:
        chosen = (each.utility, each.hourly) == (fit.choice.utility, fit.hourly)
        verdict = "  ".join(["chosen"] * chosen + ["wrong sign"] * (not each.right_signs))
        scores = f"{each.parameters:>10}{each.log_likelihood:>16,.1f}{each.bic:>14,.1f}"
        yield f"{each.utility:<9}{each.hourly:<8}{scores}  {verdict}"
    for key, errors in fit.standard_errors.items():
        values = getattr(fit.choice, key)
        for hour in fit.fitted_hours if np.ptp(values) else (0,):
            when = f"at {hour:02}:00" if np.ptp(values) else "all day"
            yield f"{key} {when:<9}{values[hour]:>12.5g} ± {errors[hour]:.2g}"
    yield (
        f"{len(fit.vehicles):,} rows and {fit.vehicles.sum():,.0f} vehicles, with a dispersion of "
        f"{fit.dispersion:.2f}."
    )
