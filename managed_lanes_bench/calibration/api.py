"""Fitting and checking a road from Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from managed_lanes_bench.calibration import pipeline, report, scenario_file
from managed_lanes_bench.calibration.freeway.report import check_measures
from managed_lanes_bench.calibration.options import Options, listed
from managed_lanes_bench.calibration.result import Calibration
from managed_lanes_env.seam import ScenarioLike
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, check_writable
from managed_lanes_env.utils.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RoadFit:
    """A scenario, and how well it matches its detector data. Print it to read the report.

    `calibrate` and `check` return one. `CorridorFit` is another name for this class.

    Attributes:
        scenario: The `Corridor` or the `Scenario`. Pass it to an environment as `scenario`.
        measures: How well the simulated road matches a list of stations. It is empty if there was
            no list. `overlap`, `trip_time_within_15_percent` and `geh_under_5` run from 0 to 1, and
            higher is better. The other measures are fractions too. A measure is NaN if there is
            nothing to take it from.
        is_poor: Whether the simulated road is too unlike the measured one to be trusted.
        stations: The mile of each mainline station on the corridor, by the station's name.
        warnings: The warnings at the top of the report.
    """

    def __init__(self, outcome: Calibration[Any]) -> None:
        self._outcome = outcome
        self.scenario: Any = outcome.scenario
        self.is_poor: bool = outcome.is_poor
        self.warnings: list[str] = list(outcome.log.warnings)
        self.measures: dict[str, float] = {}
        self.stations: dict[str, float] = {}
        if found := outcome.check:
            self.measures = check_measures(found)
            self.stations = dict(
                zip(found.stations.names, found.stations.miles.tolist(), strict=True)
            )

    def __repr__(self) -> str:
        return report.report_text(self._outcome)

    def plot(self) -> "Figure":
        """Draw the fit against the data. A whole corridor gets two speed maps, side by side.

        Returns:
            A matplotlib figure.
        """
        from managed_lanes_bench.calibration.picture import draw

        return draw(self._outcome)

    def save(self, path: PathLike) -> None:
        """Write the scenario file, with comments that say where each part comes from.

        If a file of that name has been edited or is write-protected, it is kept beside the new one,
        as `road.old.toml`, with a warning.

        Args:
            path: The file to write, such as `road.toml`.

        Raises:
            InputError: If the file cannot be written there.
        """
        with scenario_file.saving(self._outcome, path):
            pass


CorridorFit = RoadFit


def calibrate(
    files: PathLike | Sequence[PathLike],
    stations: PathLike | None = None,
    *,
    out: PathLike | None = None,
    base: ScenarioLike | None = None,
    **options: Any,
) -> RoadFit:
    """Fit a scenario to detector data, as `managed-lanes calibrate` does.

    With `stations`, this fits a whole-day corridor to the flows and speeds of all the stations.
    Without it, this fits the paper's model to one station, or a corridor if `model="corridor"`.
    If `base` is a corridor, only its trips are fitted.

    Args:
        files: A file or folder of detector data, or a list of them.
        stations: The list of stations, with a milepost for each.
        out: A scenario file to write. Its name, without the ending, names the scenario.
        base: The scenario that supplies everything that is not fitted.
        **options: The command's options, with underscores for hyphens. Examples are
            `managed_lanes=2`, `entrance=[1, 5.5]`, `max_milepost=16.3` and
            `skip_date=["2022-01-17"]`.

    Returns:
        The fitted scenario and its check. Each of the report's warnings is also issued as a
        `ManagedLanesWarning`.

    Raises:
        InputError: If a file cannot be read or is ambiguous, or an option has a wrong value.
        TypeError: If there is no such option.

    Examples:
        >>> from managed_lanes_bench.calibration import calibrate
        >>> fit = calibrate("rows.csv", "list.csv", out="road.toml")  # doctest: +SKIP
        >>> fit.plot().savefig("road.png")  # doctest: +SKIP
    """
    paths = listed(files)
    if out is not None:
        check_writable(out)
        scenario_file.check_replaceable(Path(out), "out")
        if Path(out).resolve() in {Path(each).resolve() for each in (*paths, stations) if each}:
            raise InputError(f"out is {out}, which is one of the files to read")
    name = "fitted" if out is None else Path(out).stem
    result = _warned(pipeline.fit(paths, stations, base, name, Options.from_flags(options)))
    if out is not None:
        result.save(out)
    return result


def check(
    scenario: ScenarioLike, files: PathLike | Sequence[PathLike], stations: PathLike, **options: Any
) -> RoadFit:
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
    return _warned(pipeline.check(scenario, listed(files), stations, Options.from_flags(options)))


def _warned(result: Calibration[Any]) -> RoadFit:
    for sentence in result.log.warnings:
        warn(sentence)
    return RoadFit(result)
