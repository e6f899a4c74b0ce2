"""`managed-lanes simulate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from managed_lanes_bench import simulation
from managed_lanes_bench.cli import options
from managed_lanes_bench.cli.outputs import check_outputs, write_each, write_or_show
from managed_lanes_env.utils.errors import InputError


def simulate(
    policy: Annotated[str, Option(help=options.POLICY_HELP)] = "myopic",
    scenario: options.OwnScenarioOption = None,
    seed: Annotated[
        int, Option(help="The seed, which chooses the day. The test days start at 1000000.")
    ] = 0,
    tuned_for: options.TunedForOption = None,
    toll_interval: options.OwnIntervalOption = None,
    observation: options.OwnObservationOption = None,
    action: options.ActionOption = None,
    vehicles: options.OwnVehiclesOption = None,
    wrapper: options.WrapperOption = None,
    vec_normalize: options.VecNormalizeOption = None,
    weekday: options.WeekdayOption = None,
    delay_price: options.DelayPriceOption = None,
    slow_minute_price: options.SlowMinutePriceOption = None,
    csv: Annotated[
        Path | None,
        Option("--csv", "--out", help="Write the CSV to this file instead of standard output."),
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Draw the day in this .png, .svg or .pdf file.")
    ] = None,
    gif: Annotated[Path | None, Option(help="Animate the day in this .gif file.")] = None,
    schedule: Annotated[
        Path | None, Option(help="Write the tolls to this .csv file, as a schedule for --policy.")
    ] = None,
    schedule_days: Annotated[
        int | None,
        Option(help="Give the schedule the median tolls of so many days, from --seed on."),
    ] = None,
) -> None:
    """Play one day, and give it minute by minute as CSV, as a picture or as an animation.

    The CSV goes to standard output when no file is asked for.
    """
    inputs = [policy, str(vec_normalize or "")]
    check_outputs(inputs, scenario or "", csv=csv, plot=plot, gif=gif, schedule=schedule)
    if schedule_days is not None and not schedule:
        raise InputError("--schedule-days is for a schedule; name its file with --schedule")
    if gif and gif.suffix.lower() != ".gif":
        raise InputError(f"cannot write {gif}: an animation must end in .gif")
    if plot or gif:
        from managed_lanes_bench import plots
        from managed_lanes_env.rendering import style
    if plot:
        style.check_picture_path(plot)
    arguments = options.given(
        seed=seed,
        tuned_for=tuned_for,
        wrapper=wrapper,
        vec_normalize=vec_normalize,
        weekday=weekday,
        toll_interval=toll_interval,
        observation=observation,
        action=action,
        vehicles=vehicles,
        delay_price=delay_price,
        slow_minute_price=slow_minute_price,
    )
    with options.playing():
        if schedule:
            days = options.given(days=schedule_days)
            write_or_show(schedule, simulation.toll_schedule(policy, scenario, **days, **arguments))
            if not (csv or plot or gif):
                return
        day = simulation.simulate(policy, scenario, **arguments)
    write_each(
        (csv, lambda path: write_or_show(path, day.to_csv())),
        (plot, lambda path: style.save(plots.day(day), path)),
        (gif, lambda path: plots.save_gif(day, path)),
    )
    if not (csv or plot or gif):
        sys.stdout.write(day.to_csv())
