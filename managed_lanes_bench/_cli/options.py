"""Options that several subcommands share."""

from typing import Annotated

from typer import Option

DEFAULT_SCENARIO = "sr91-eastbound"

ScenarioOption = Annotated[
    str, Option("--scenario", help="A built-in scenario, an environment id or a TOML file.")
]
TollIntervalOption = Annotated[
    int, Option("--toll-interval", help="Minutes between toll changes; any divisor of 60.")
]
ObservationOption = Annotated[str, Option("--observation", help="sensors or paper.")]
VehiclesOption = Annotated[str, Option("--vehicles", help="expected or sampled.")]
SeedOption = Annotated[int, Option("--seed", min=0, help="Seed of the search.")]
JobsOption = Annotated[
    int | None, Option("--jobs", min=1, help="Local processes. All cores by default.")
]
ClusterOption = Annotated[
    str | None, Option("--cluster", help="Address of a running Dask scheduler to use instead.")
]
JsonOption = Annotated[bool, Option("--json", help="Print the result as JSON.")]
