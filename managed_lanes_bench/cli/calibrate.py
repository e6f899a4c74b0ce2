"""`managed-lanes calibrate`."""

import contextlib
import importlib.util
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand

from managed_lanes_bench.cli import options
from managed_lanes_bench.cli.outputs import check_outputs
from managed_lanes_env.utils.checks import needs_extra
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import warn

# The parameters that are not passed on as options.
_OWN = ("files", "out", "stations", "check", "base", "plot", "no_plot", "as_json")


class Command(TyperCommand):
    """Warns of a second value for an option that takes one, since only the last is used."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple and option.name not in ("out", "plot", "no_plot"):
                warn(f"{option.opts[0]} is given {count} times, and only the last one is used")
        return super().parse_args(ctx, args)


def _column(holding: str) -> Any:
    return Option(metavar="NAME", help=f"The column of {holding}.")


def _date(meaning: str) -> Any:
    return Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=meaning)


def _place(kind: str) -> Any:
    return Option(
        metavar="NAME=ID",
        help=f"The station or file that has the counts for {kind}. You can repeat this option.",
    )


def _milepost(meaning: str) -> Any:
    return Option(metavar="MILEPOST", help=f"{meaning} Give miles, or kilometres as in 12km.")


def _lanes(meaning: str) -> Any:
    return Option(min=1, max=20, metavar="N", help=meaning)


def calibrate(
    context: Context,
    files: Annotated[
        list[Path],
        Argument(help="The data: text files, workbooks, Parquet files, or folders of them."),
    ],
    out: Annotated[
        Path | None, Option(help="The scenario file to write, such as road.toml.")
    ] = None,
    stations: Annotated[
        Path | None,
        Option(help="A list of the stations and their mileposts, to fit a whole corridor."),
    ] = None,
    check: Annotated[
        str | None,
        Option(
            metavar="SCENARIO", help="Compare this corridor with the stations, and fit nothing."
        ),
    ] = None,
    entrance: Annotated[
        list[str] | None,
        _milepost(
            "An entrance to the managed lanes. You can repeat this option. By default, there is "
            "one about every 4 miles."
        ),
    ] = None,
    exit: Annotated[
        list[str] | None,
        _milepost(
            "An exit from the managed lanes. You can repeat this option. By default, there is one "
            "at each entrance after the first, and one at the end."
        ),
    ] = None,
    min_milepost: Annotated[
        str | None, _milepost("Leave out the stations below this milepost.")
    ] = None,
    max_milepost: Annotated[
        str | None, _milepost("Leave out the stations above this milepost.")
    ] = None,
    start_milepost: Annotated[str | None, _milepost("The milepost of the road's mile 0.")] = None,
    mileposts: Annotated[
        str | None,
        Option(
            help="Whether mileposts are rising or falling in the direction of travel. By default, "
            "this is found from the data."
        ),
    ] = None,
    milepost_column: Annotated[str | None, _column("mileposts in the station list")] = None,
    milepost_unit: Annotated[
        str | None, Option(help="The unit of the station list's mileposts: miles or km.")
    ] = None,
    hov: Annotated[
        bool,
        Option("--hov", help="Fit the HOV stations too, as a managed lane that only carpools use."),
    ] = False,
    keep_station: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="Use this station, even if it differs from its neighbours. You can repeat this "
            "option.",
        ),
    ] = None,
    skip_station: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Leave out this station. You can repeat this option."),
    ] = None,
    model: Annotated[
        str | None, Option(help="The model to fit to one station: paper (the default) or corridor.")
    ] = None,
    base: Annotated[
        str | None,
        Option(
            help="The base scenario, which supplies everything that is not fitted. If it is a "
            "corridor, its road is kept."
        ),
    ] = None,
    origin: Annotated[list[str] | None, _place("the start of the road or an on-ramp")] = None,
    off_ramp: Annotated[list[str] | None, _place("an off-ramp")] = None,
    free_lanes: Annotated[
        int | None, _lanes("The number of free lanes, for a fit to one station.")
    ] = None,
    managed_lanes: Annotated[
        int | None, _lanes("The number of managed lanes. For a whole corridor, the default is 1.")
    ] = None,
    length_miles: Annotated[
        float | None, Option(help="The road's length, for a fit to one station.")
    ] = None,
    demand_scale: Annotated[
        float | None, Option(help="Multiply the demand by this number.")
    ] = None,
    fit: Annotated[
        list[str] | None,
        Option(help="Fit only this part: demand, speed or choice. You can repeat this option."),
    ] = None,
    utility: Annotated[
        str | None,
        Option(
            help="How drivers value time: linear, log or squared. The default is the one that fits "
            "best."
        ),
    ] = None,
    hourly: Annotated[
        str | None,
        Option(help="Which choice coefficients vary by the hour: none, toll, time or both."),
    ] = None,
    constant: Annotated[
        bool | None,
        Option(
            "--constant/--no-constant",
            help="Give the drivers' utility a constant. By default, it has one if that fits "
            "better.",
        ),
    ] = None,
    choice_constant: Annotated[
        float | None,
        Option(
            min=-100,
            max=100,
            help="The constant in the drivers' utility, for when the drivers are not fitted.",
        ),
    ] = None,
    jam_density: Annotated[
        float | None,
        Option(help="The jam density: vehicles per mile and lane when traffic stands still."),
    ] = None,
    entry: Annotated[
        str | None,
        Option(
            help="How vehicles enter the paper's road: bunch or spread. The default is the one "
            "that fits better."
        ),
    ] = None,
    keep_curve: Annotated[
        bool,
        Option(
            "--keep-curve",
            help="Do not adjust the speed curve to match the measured speeds of each hour.",
        ),
    ] = False,
    keep_counts: Annotated[
        bool,
        Option(
            "--keep-counts",
            help="Use the counts as the demand. By default, vehicles counted in a jam may be "
            "moved earlier, to when they arrived.",
        ),
    ] = False,
    days: Annotated[
        str, Option(help="The days to use, such as weekdays, weekends, all, tue-thu or mon,fri.")
    ] = "weekdays",
    first_date: Annotated[datetime | None, _date("Leave out the days before this date.")] = None,
    last_date: Annotated[datetime | None, _date("Leave out the days after this date.")] = None,
    skip_date: Annotated[
        list[datetime] | None, _date("Leave out this day. You can repeat this option.")
    ] = None,
    skip_holidays: Annotated[
        bool, Option("--skip-holidays", help="Leave out the days that a holiday column marks.")
    ] = False,
    keep_imputed: Annotated[
        bool,
        Option("--keep-imputed", help="Keep imputed rows, which the file marks as 0% observed."),
    ] = False,
    station: Annotated[
        list[str] | None,
        Option(
            help="The station to use. Repeat the option to add several detectors together, such as "
            "one for each lane."
        ),
    ] = None,
    station_lanes: Annotated[
        int | None, _lanes("The number of lanes that the volumes cover.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE",
            help="Use only the rows that have this value in this column. If you give several "
            "values for one column, their counts are added together.",
        ),
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet to read in each workbook.")] = None,
    time_column: Annotated[str | None, _column("timestamps, or of times of day")] = None,
    date_column: Annotated[
        list[str] | None,
        _column(
            "dates, if they are separate from the times. Or give this option three times, for the "
            "year, the month and the day"
        ),
    ] = None,
    volume_column: Annotated[
        list[str] | None, _column("volumes. If you give several columns, they are added together")
    ] = None,
    speed_column: Annotated[str | None, _column("speeds")] = None,
    density_column: Annotated[str | None, _column("densities")] = None,
    managed_column: Annotated[list[str] | None, _column("the managed lanes' counts")] = None,
    free_column: Annotated[list[str] | None, _column("the free lanes' counts")] = None,
    toll_column: Annotated[str | None, _column("tolls")] = None,
    saving_column: Annotated[str | None, _column("time savings")] = None,
    managed_time_column: Annotated[str | None, _column("the managed lanes' travel times")] = None,
    free_time_column: Annotated[str | None, _column("the free lanes' travel times")] = None,
    volume_unit: Annotated[
        str | None,
        Option(
            help="The unit of volumes: count (vehicles in the row's interval), vph (vehicles an "
            "hour) or vphpl (vehicles an hour in each lane)."
        ),
    ] = None,
    speed_unit: Annotated[str | None, Option(help="The unit of speeds: mph or km/h.")] = None,
    density_unit: Annotated[
        str | None, Option(help="Whether densities are per mile or per km: mile or km.")
    ] = None,
    saving_unit: Annotated[
        str | None, Option(help="The unit of time savings: minutes or seconds.")
    ] = None,
    date_order: Annotated[
        str | None, Option(help="The order of day, month and year: dmy, mdy or ymd.")
    ] = None,
    timezone: Annotated[
        str | None, Option(help="The road's time zone, if the times are in UTC.")
    ] = None,
    stamps: Annotated[
        str | None,
        Option(help="Whether each time marks the start or the end of its interval: start or end."),
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: point or comma.")] = None,
    encoding: Annotated[str | None, Option(help="The text's encoding, such as cp1250.")] = None,
    plot: Annotated[
        Path | None,
        Option(
            help="The file for the picture of the fits. For road.toml, the default is road-fit.png."
        ),
    ] = None,
    no_plot: Annotated[bool, Option("--no-plot", help="Draw nothing.")] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Fit a scenario to your own road's data.

    With --stations, it fits a whole corridor to the flows and speeds of all its stations. With
    --check, it compares a corridor of yours with those stations, and fits nothing. Without
    --stations, it fits the paper's model to one station. Columns, units and formats are found from
    the files. If one is ambiguous, the message names the option that settles it.
    """
    if not importlib.util.find_spec("pandas"):
        raise InputError(needs_extra("calibrate", "data"))
    from managed_lanes_bench.calibration import pipeline, report, scenario_file
    from managed_lanes_bench.calibration.options import Options

    _check_task(out, stations, check, base)
    named = out or Path(Path(str(check)).name)
    usual = named.parent / f"{named.stem}-{'check' if check else 'fit'}.png"
    picture = None if no_plot else plot or usual
    _check_paths([*files, *filter(None, [stations])], out, picture)
    chosen = Options.from_flags({k: v for k, v in context.params.items() if k not in _OWN})
    if check and stations:
        result = pipeline.check(check, files, stations, chosen)
    else:
        result = pipeline.fit(files, stations, base, named.stem, chosen)
    account = report.report_json(result) if as_json else report.report_text(result)
    # The scenario lands last, and only if all else did.
    with scenario_file.saving(result, out) if out else contextlib.nullcontext():
        if picture:
            from managed_lanes_bench.calibration.picture import draw
            from managed_lanes_env.rendering.style import save

            save(draw(result), picture)
    written = " and ".join(str(path) for path in (out, picture) if path)
    print(account if as_json else f"{account}\n\n{report.closing_lines(result, written)}".rstrip())


def _check_task(
    out: Path | None, stations: Path | None, check: str | None, base: str | None
) -> None:
    if not (out or check):
        raise InputError("give --out with the scenario file to write, or --check with a corridor")
    if check and not stations:
        raise InputError("--check needs --stations, a list of the stations and their mileposts")
    if check and (out or base):
        raise InputError(f"--check fits nothing; leave out {'--out' if out else '--base'}")


def _check_paths(files: list[Path], out: Path | None, picture: Path | None) -> None:
    from managed_lanes_bench.calibration.scenario_file import check_replaceable

    check_outputs(files=files, out=out, plot=picture)
    if out:
        check_replaceable(out, "--out")
    if picture:
        from managed_lanes_env.rendering.style import check_picture_path

        check_picture_path(picture)
