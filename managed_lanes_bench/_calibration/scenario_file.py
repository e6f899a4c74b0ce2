"""The scenario file that a calibration writes, with the origin of each part in comments."""

import re
import textwrap
from pathlib import Path

from managed_lanes_bench._calibration.calibrate import Calibration
from managed_lanes_bench._calibration.road import lane_capacity
from managed_lanes_bench._calibration.speed_check import spelt_hours
from managed_lanes_env._tables.cells import quoted

_NUMBERS_A_LINE = 6


def origins(result: Calibration) -> dict[str, str]:
    """Where each part of the scenario comes from, under its key in the file."""
    scenario, options = result.scenario, result.options
    inherited, given = f"inherited from {quoted(result.base.name)}", "given as an option"
    parts = dict.fromkeys(("demand", "demand.five_minute_shares", "demand.scale"), inherited)
    if not scenario.demand.five_minute_shares:
        parts["demand.five_minute_shares"] += ", which spreads each hour evenly"
    if demand := result.demand:
        parts["demand"] = f"fitted to {len(demand.observed):,} days ({options.days})"
        if demand.inherited_hours:
            parts["demand"] += (
                f", with {spelt_hours(demand.inherited_hours)} {inherited} and scaled"
            )
        parts["demand"] += ", as arrivals rather than counts" * bool(result.arrivals)
        parts["demand.scale"] = "the volumes as counted"
        if demand.demand.five_minute_shares:
            parts["demand.five_minute_shares"] = "fitted"
    if options.demand_scale:
        parts["demand.scale"] = f"{given}, {options.demand_scale:g}"
    parts["choice"] = inherited
    if options.choice_constant is not None:
        parts["choice"] += f", but for the constant, {given}"
    if choice := result.choice:
        parts["choice"] = f"fitted to {len(choice.vehicles):,} rows"
        if 0 < len(choice.fitted_hours) < 24:
            parts["choice"] += "; an hour without data repeats the last one with data"
    parts["speed"] = inherited + ", stretched to the given jam density" * bool(options.jam_density)
    if (speed := result.speed) and speed.from_capacity:
        parts["speed"] = (
            f"fitted to {len(speed.mph):,} points, and drawn to carry "
            f"{lane_capacity(scenario):,.0f} vehicles an hour and lane"
        )
    elif speed:
        kept = [key for key in type(speed.speed).model_fields if key not in speed.standard_errors]
        moved = ("span_mph", *(["jam_density"] if options.jam_density else []))
        if speed.speed.breakpoint_density != result.base.speed.breakpoint_density:
            moved += ("breakpoint_density",)
        kept = [key for key in kept if key not in moved]
        parts["speed"] = f"fitted to {len(speed.mph):,} points"
        parts["speed"] += f", with {', '.join(kept)} {inherited}" if kept else ""
    road = {
        f"{scenario.road.free_lanes} free lanes": options.free_lanes,
        f"{scenario.road.managed_lanes} managed": options.managed_lanes,
        f"{scenario.length_miles:.4g} miles": options.length_miles,
    }
    parts["road"] = "; ".join(
        f"{', '.join(listed)} {origin}"
        for origin, wanted in ((given, True), (inherited, False))
        if (listed := [text for text, option in road.items() if bool(option) == wanted])
    )
    parts["road.entry"] = given if options.entry else inherited
    if scenario.road.entry != (options.entry or result.base.road.entry):
        parts["road.entry"] = f"{scenario.road.entry}, which matches the speeds by hour better"
    return parts | dict.fromkeys(("tolls", "incidents", "detectors"), inherited)


def scenario_text(result: Calibration) -> str:
    """A complete scenario, which needs no base."""
    text = re.sub(r"\[\n((?: +[-+\d.e]+,\n)+) *\]", _compact, result.scenario.to_toml())
    for part, origin in origins(result).items():
        section, _, key = part.partition(".")
        start = f"{key} =" if key else f"[{section}]"
        text = text.replace(f"\n{start}", f"\n{_comment(origin[0].upper() + origin[1:])}{start}", 1)
    sources = ", ".join(Path(file["source"]).name for file in result.files if "unused" not in file)
    heading = _comment(f"Written by managed-lanes calibrate from {sources}")
    warnings = "".join(_comment(f"Warning: {warning}") for warning in result.ledger.warnings)
    return f"{heading}{warnings}{text}"


def _comment(sentence: str) -> str:
    printable = "".join(each if each.isprintable() else "?" for each in sentence.removesuffix("."))
    lines = textwrap.wrap(printable + ".", 96, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)


def _compact(match: re.Match[str]) -> str:
    """A list of numbers on a few lines, where the TOML writer gives each its own."""
    numbers = match[1].split()
    if len(numbers) <= 12:
        return f"[{' '.join(numbers).removesuffix(',')}]"
    starts = range(0, len(numbers), _NUMBERS_A_LINE)
    rows = (" ".join(numbers[start : start + _NUMBERS_A_LINE]) for start in starts)
    return "[\n" + "".join(f"    {row}\n" for row in rows) + "]"
