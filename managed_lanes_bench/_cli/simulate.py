"""`managed-lanes simulate`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from managed_lanes_bench import _simulate
from managed_lanes_bench._cli import options
from managed_lanes_bench._cli.outputs import check_outputs
from managed_lanes_env._common.files import write_text


def simulate(
    policy: Annotated[str, Option(help=options.POLICY_HELP)] = "myopic",
    scenario: options.ScenarioOption = options.DEFAULT_SCENARIO,
    seed: Annotated[int, Option(help="The day. Test days are 1000000 and up.")] = 0,
    tuned_for: options.TunedForOption = None,
    toll_interval: options.TollIntervalOption = 5,
    observation: options.ObservationOption = "sensors",
    action: options.ActionOption = "normalized",
    vehicles: options.VehiclesOption = "expected",
    csv: Annotated[
        Path | None, Option("--csv", "--out", help="Write to this file, not to standard output.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Draw the day in this .png, .svg or .pdf file.")
    ] = None,
    gif: Annotated[Path | None, Option(help="Animate the day in this .gif file.")] = None,
) -> None:
    """Play one day, and give it minute by minute as CSV, as a picture or as an animation.

    The CSV goes to standard output when no file is asked for.
    """
    check_outputs([policy], scenario, csv=csv, plot=plot, gif=gif)
    if gif and gif.suffix.lower() != ".gif":
        raise ValueError(f"cannot write {gif}: an animation must end in .gif")
    if plot or gif:
        from managed_lanes_bench import plots
        from managed_lanes_env._pictures import style
    if plot:
        style.check_picture_path(plot)
    with redirect_stdout(sys.stderr):  # a user's policy may print
        day = _simulate.simulate(
            policy,
            scenario,
            seed=seed,
            tuned_for=tuned_for,
            toll_interval=toll_interval,
            observation=observation,
            action=action,
            vehicles=vehicles,
        )
    if csv:
        write_text(csv, day.to_csv())
    if plot:
        style.save(plots.day(day), plot)
    if gif:
        plots.save_gif(day, gif)
    if not (csv or plot or gif):
        sys.stdout.write(day.to_csv())
