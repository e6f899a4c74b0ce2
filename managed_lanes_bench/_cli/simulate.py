"""`managed-lanes simulate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from managed_lanes_bench import _simulate
from managed_lanes_bench._cli import options
from managed_lanes_env._files import check_writable, write_text


def simulate(
    policy: Annotated[str, Option(help=options.POLICY_HELP)] = "myopic",
    scenario: options.ScenarioOption = options.DEFAULT_SCENARIO,
    seed: Annotated[int, Option(help="The day. Test days are 1000000 and up.")] = 0,
    toll_interval: options.TollIntervalOption = 5,
    observation: options.ObservationOption = "sensors",
    action: options.ActionOption = "normalized",
    vehicles: options.VehiclesOption = "expected",
    csv: Annotated[
        Path | None, Option("--csv", "--out", help="Write to this file, not to standard output.")
    ] = None,
) -> None:
    """Play one day, and give it minute by minute as CSV."""
    if csv:
        check_writable(csv)
    day = _simulate.simulate(
        policy,
        scenario,
        seed=seed,
        toll_interval=toll_interval,
        observation=observation,
        action=action,
        vehicles=vehicles,
    )
    if csv:
        write_text(csv, day.to_csv())
    else:
        sys.stdout.write(day.to_csv())
