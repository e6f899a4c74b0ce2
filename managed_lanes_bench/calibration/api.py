"""Fitting and checking a whole corridor from Python."""

import dataclasses
import datetime
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from managed_lanes_bench.calibration import report, scenario_file
from managed_lanes_bench.calibration.freeway import fit
from managed_lanes_bench.calibration.freeway.report import check_measures
from managed_lanes_bench.calibration.options import Options
from managed_lanes_env import Corridor
from managed_lanes_env.seam import ScenarioLike
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, check_writable, write_text
from managed_lanes_env.utils.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CorridorFit:
    """A corridor, and how well it matches its detector stations. Print it to read the report.

    `calibrate` and `check` return one.

    Attributes:
        scenario: The corridor. Pass it to an environment as `scenario`.
        measures: How well the simulated road matches the measured one. `overlap`,
            `trip_time_within_15_percent` and `geh_under_5` run from 0 to 1, and higher is better.
            `worst_trip_time_error`, `measured_slow_share` and `simulated_slow_share` are fractions.
            A measure is NaN if there is nothing to take it from.
        is_poor: Whether one of the first three measures is too low to trust the road.
        stations: The mile of each mainline station on the corridor, by the station's name.
        warnings: The warnings at the top of the report.
    """

    def __init__(self, outcome: fit.Outcome) -> None:
        self._outcome, stations = outcome, outcome.check.stations
        self.scenario: Corridor = outcome.scenario
        self.measures: dict[str, float] = check_measures(outcome.check)
        self.is_poor: bool = outcome.check.is_poor
        self.stations: dict[str, float] = dict(
            zip(stations.names, stations.miles.tolist(), strict=True)
        )
        self.warnings: list[str] = list(outcome.log.warnings)

    def __repr__(self) -> str:
        return report.corridor_text(self._outcome)

    def plot(self) -> "Figure":
        """Draw the measured and the simulated speed maps side by side.

        Returns:
            A matplotlib figure.
        """
        from managed_lanes_bench.calibration.freeway.speed_maps import draw_speed_maps

        return draw_speed_maps(self.scenario, self._outcome.check)

    def save(self, path: PathLike) -> None:
        """Write the scenario file, with comments that say where each part comes from.

        Args:
            path: The file to write, such as `road.toml`.

        Raises:
            InputError: If the file cannot be written there.
        """
        write_text(check_writable(path), scenario_file.scenario_text(self._outcome))


def calibrate(
    files: PathLike | Sequence[PathLike],
    stations: PathLike,
    *,
    out: PathLike | None = None,
    **options: Any,
) -> CorridorFit:
    """Fit a whole-day corridor to the flows and speeds of its detector stations.

    This does the same as `managed-lanes calibrate FILES --stations LIST`. It takes about a minute.

    Args:
        files: A file or folder of detector data, or a list of them.
        stations: The list of stations, with a milepost for each.
        out: A scenario file to write. Its name, without the ending, names the scenario.
        **options: The command's options, with underscores for hyphens. Examples are
            `managed_lanes=2`, `entrance=[1, 5.5]`, `max_milepost=16.3` and
            `skip_date=["2022-01-17"]`.

    Returns:
        The fitted corridor and its check. Each of the report's warnings is also issued as a
        `ManagedLanesWarning`.

    Raises:
        InputError: If a file cannot be read or is ambiguous, or an option has a wrong value.
        TypeError: If there is no such option.

    Examples:
        >>> from managed_lanes_bench.calibration import calibrate
        >>> fit = calibrate("rows.csv", "list.csv", out="road.toml")  # doctest: +SKIP
        >>> fit.plot().savefig("road.png")  # doctest: +SKIP
    """
    paths = _listed(files)
    if out is not None:
        check_writable(out)
        scenario_file.check_replaceable(Path(out), "out")
        if Path(out).resolve() in {Path(each).resolve() for each in (*paths, stations)}:
            raise InputError(f"out is {out}, which is one of the files to read")
    name = "fitted" if out is None else Path(out).stem
    result = _warned(fit.fit_corridor(paths, stations, name, _options(options)))
    if out is not None:
        result.save(out)
    return result


def check(
    scenario: ScenarioLike, files: PathLike | Sequence[PathLike], stations: PathLike, **options: Any
) -> CorridorFit:
    """Simulate a corridor and compare it with detector stations, without changing it.

    This does the same as `managed-lanes calibrate FILES --stations LIST --check SCENARIO`.

    Args:
        scenario: A corridor, or the name or file of one.
        files: A file or folder of detector data, or a list of them.
        stations: The list of stations, with a milepost for each.
        **options: The command's options, as for `calibrate`. `start_milepost` is the milepost of
            the corridor's mile 0.

    Returns:
        The same corridor and its check. Each of the report's warnings is also issued as a
        `ManagedLanesWarning`.

    Raises:
        InputError: If the scenario is not a corridor, a file cannot be read or is ambiguous, or an
            option has a wrong value.
        TypeError: If there is no such option.
    """
    road = fit.corridor_to_check(scenario)
    return _warned(fit.check_own_corridor(road, _listed(files), stations, _options(options)))


def _warned(outcome: fit.Outcome) -> CorridorFit:
    for sentence in outcome.log.warnings:
        warn(sentence)
    return CorridorFit(outcome)


def _listed(value: Any) -> list[Any]:
    is_single = isinstance(value, str | os.PathLike) or not hasattr(value, "__iter__")
    return [value] if is_single else list(value)


def _options(given: dict[str, Any]) -> Options:
    """Take one value for a list, and text for a date, as the command does."""
    defaults = {each.name: each.default for each in dataclasses.fields(Options)}
    del defaults["columns"], defaults["lists_other_stations"]
    flags = {}
    for name, value in given.items():
        if name not in defaults and name.removesuffix("_column") not in fit.COLUMNS:
            raise TypeError(f"there is no option {name!r}; see managed-lanes calibrate --help")
        if value is None:
            continue
        values = _listed(value)
        if name.endswith("_date"):
            values = [datetime.date.fromisoformat(str(each)[:10]) for each in values]
        if name == "skip_station":
            values = list(map(str, values))
        if defaults.get(name, ()) != () and len(values) != 1:
            raise InputError(f"{name} is {value!r}; it must be one value")
        flags[name] = values if defaults.get(name, ()) == () else values[0]
    return Options.from_flags(flags)
