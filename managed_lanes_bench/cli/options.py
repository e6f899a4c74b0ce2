"""Options that several subcommands share."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

DEFAULT_SCENARIO = "sr91-eastbound"
_SUPERSEDED = ("corridor-sr91", "corridor-metro")


def name_a_newer_version(scenario: str | None) -> str | None:
    """These names look current beside corridor-lbj, so a user can choose one by mistake."""
    if scenario in _SUPERSEDED:
        print(
            f"managed-lanes: {scenario} is the old version of this road, whose drivers are not "
            f"realistic. For new work, use {scenario}-v1.",
            file=sys.stderr,
        )
    return scenario


ScenarioOption = Annotated[
    str,
    Option(
        "--scenario",
        help="A built-in scenario, an environment id or a TOML file.",
        callback=name_a_newer_version,
    ),
]
TollIntervalOption = Annotated[
    int, Option("--toll-interval", help="The minutes between toll changes. It must divide 60.")
]
ObservationOption = Annotated[
    str,
    Option(
        "--observation",
        help="What the policy observes: sensors (all the readings), paper (only the time of day "
        "and the time saving) or signs (a row for each toll sign of a corridor).",
    ),
]
VehiclesOption = Annotated[
    str,
    Option(
        "--vehicles",
        help="How drivers split between the lanes: expected (in exact shares) or sampled (each "
        "vehicle chooses at random).",
    ),
]
SeedOption = Annotated[int, Option("--seed", min=0, help="The random seed of the search.")]
JobsOption = Annotated[
    int | None,
    Option(
        "--jobs", min=1, help="The number of processes on this machine. The default is all cores."
    ),
]
ClusterOption = Annotated[
    str | None,
    Option(
        "--cluster",
        help="The address of a running Dask scheduler, to use instead of local processes.",
    ),
]
ReportOption = Annotated[
    Path | None,
    Option("--report", help="Write tables and charts to this self-contained .html file."),
]
JsonOption = Annotated[bool, Option("--json", help="Print the result as JSON.")]
TunedForOption = Annotated[
    str | None,
    Option(
        "--tuned-for",
        help="Use the policies that were made for this other scenario. A list of roads says where "
        "your own policies were trained.",
    ),
]

POLICY_HELP = (
    "The policy to play. Give the name of a built-in policy, fixed=DOLLARS, a tuned .json file, a "
    ".csv schedule, a run folder, a .safetensors agent, an SB3 .zip (which can run code), or "
    "module:callable. You can add settings for this policy after commas, as in "
    "model.zip,toll_interval=60,name=mine. The settings are name, env, wrapper, vec_normalize, "
    "toll_interval, observation, action and weekday. For agents that each set one sign's toll, "
    "write each_sign=POLICY or sign_1=POLICY,sign_2=POLICY and so on, and add sign_code=true or "
    "view=local if they need it."
)

# Where a policy plays, these are left to it unless they are given.
OwnScenarioOption = Annotated[
    str | None,
    Option(
        "--scenario",
        help="A built-in scenario, an environment id or a TOML file. The default is the one that "
        f"the policies record, or else {DEFAULT_SCENARIO}.",
        callback=name_a_newer_version,
    ),
]
OwnScenariosOption = Annotated[
    list[str] | None,
    Option(
        "--scenario",
        help="A built-in scenario, an environment id or a TOML file. Repeat the option to play "
        "several roads, or name a set of generated roads, such as corridor-random-test. The "
        f"default is the one that the policies record, or else {DEFAULT_SCENARIO}.",
        callback=lambda names: names and list(map(name_a_newer_version, names)),
    ),
]
OwnIntervalOption = Annotated[
    int | None,
    Option(
        "--toll-interval",
        help="The minutes between toll changes. It must divide 60. The default is the policy's "
        "own interval, or else 5.",
    ),
]
OwnObservationOption = Annotated[
    str | None,
    Option(
        "--observation",
        help="What the policy observes: sensors (all the readings, which is the default), paper "
        "(only the time of day and the time saving) or signs (a row for each toll sign of a "
        "corridor, which is the default for generated roads).",
    ),
]
OwnVehiclesOption = Annotated[
    str | None,
    Option(
        "--vehicles",
        help="How drivers split between the lanes: expected (in exact shares) or sampled (each "
        "vehicle chooses at random). The default is the policy's own setting.",
    ),
]
ActionOption = Annotated[
    str | None,
    Option("--action", help="What your own policy returns: normalized (the default) or dollars."),
]
WrapperOption = Annotated[
    str | None,
    Option(
        "--wrapper",
        help="A module:function that wraps an environment as it was wrapped in "
        "training. It applies to each of your own policies that has no wrapper of its own.",
    ),
]
VecNormalizeOption = Annotated[
    Path | None,
    Option(
        "--vec-normalize", help="The VecNormalize file of your SB3 model. Loading it can run code."
    ),
]
WeekdayOption = Annotated[
    str | None,
    Option("--weekday", help="The day to play, such as tue, from a schedule that has several."),
]
DelayPriceOption = Annotated[
    float | None,
    Option("--delay-price", help="Dollars taken off the reward for each vehicle-hour of delay."),
]
SlowMinutePriceOption = Annotated[
    float | None,
    Option(
        "--slow-minute-price",
        help="Dollars taken off the reward for each minute in which the managed lanes are below "
        "45 mph.",
    ),
]


def given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


@contextlib.contextmanager
def playing() -> Iterator[None]:
    """Send what a user's policy prints to standard error, and each warning as one sentence."""
    said = set()

    def say(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"managed-lanes: warning: {message}", file=sys.stderr)

    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.showwarning = say
        yield
