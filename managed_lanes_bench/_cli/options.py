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
ActionOption = Annotated[
    str, Option("--action", help="What your own policy returns: normalized or dollars.")
]
TunedForOption = Annotated[
    str | None,
    Option("--tuned-for", help="Take the policies made for this other scenario, on purpose."),
]

POLICY_HELP = (
    "A shipped policy's name, fixed=DOLLARS, a tuned .json, a schedule .csv, a run folder, "
    "a .safetensors agent, an SB3 .zip (which can run code), or module:callable. "
    "End it with @MINUTES to give it its own toll interval."
)
