"""`managed-lanes benchmark`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from managed_lanes_bench import _benchmark
from managed_lanes_bench._cli import options
from managed_lanes_env._files import check_writable, write_text


def benchmark(
    policy: Annotated[
        list[str] | None, Option(help=f"{options.POLICY_HELP} Repeat it for several.")
    ] = None,
    scenario: options.ScenarioOption = options.DEFAULT_SCENARIO,
    days: Annotated[int, Option(help="How many days.")] = 1000,
    split: Annotated[str, Option(help="test to report, or validation to choose.")] = "test",
    toll_interval: options.TollIntervalOption = 5,
    observation: options.ObservationOption = "sensors",
    action: options.ActionOption = "normalized",
    vehicles: options.VehiclesOption = "expected",
    bound: Annotated[
        bool | None,
        Option(help="Compute or leave out the foresight bound. By default, show it if stored."),
    ] = None,
    csv: Annotated[Path | None, Option(help="Write each policy's days to this file.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare policies with Myopic on the same days.

    With no --policy, it shows every shipped policy that was made for the scenario.
    """
    if csv:
        check_writable(csv)
    results = _benchmark.benchmark(
        policy or None,
        scenario,
        days=days,
        split=split,
        bound=bound,
        toll_interval=toll_interval,
        observation=observation,
        action=action,
        vehicles=vehicles,
    )
    if csv:
        write_text(csv, results.to_csv())
    print(results.to_json().rstrip() if as_json else results)
