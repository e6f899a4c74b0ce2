"""`managed-lanes train`: PPO on any scenario."""

import dataclasses
import json
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from managed_lanes_agents.loading import require_training_extra
from managed_lanes_agents.registry import find, observation_of_start
from managed_lanes_agents.training.recipe import (
    CORRIDOR_DAY,
    CORRIDOR_PEAK,
    SIGNS,
    Recipe,
    recipe_for,
)
from managed_lanes_agents.training.run import (
    ARGUMENTS,
    SCENARIO_FILE,
    Checkpoint,
    Run,
    fitted_to_memory,
)
from managed_lanes_agents.training.validation import (
    validate_each_road,
    validation_days,
    validation_settings,
)
from managed_lanes_bench import text_table
from managed_lanes_bench.cli import options
from managed_lanes_env import load_scenario
from managed_lanes_env.models.corridor.scenario.generated_sets import PREFIX, RANDOM_ID
from managed_lanes_env.seam import BaseScenario, Settings
from managed_lanes_env.utils import checks, files, shell
from managed_lanes_env.utils.errors import InputError

_MAX_SEEDS = 1000


def train(
    context: typer.Context,
    scenario: Annotated[
        list[str] | None,
        Option(
            help="A built-in scenario, an environment id or a TOML file. Repeat it to train one "
            f"agent on several roads. The default is {options.DEFAULT_SCENARIO}.",
            callback=lambda names: names and [*map(options.name_a_newer_version, names)],
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(help="The folder for the run. The default is runs/SCENARIO.")
    ] = None,
    start_from: Annotated[
        str | None,
        Option(
            help="Fine-tune an existing agent. Give general-ppo, the name of a built-in scenario "
            "to use its agent, or the path of a run folder or a .safetensors file."
        ),
    ] = None,
    days: Annotated[
        int | None,
        Option(
            help=f"How many days to simulate for each seed. The default is {Recipe.days:,}. On a "
            f"corridor it is {CORRIDOR_DAY.days:,}, or {CORRIDOR_PEAK.days:,} if the period is "
            f"short, or {SIGNS.days:,} for the observation signs. With --start-from, the default "
            "is lower."
        ),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The first training seed.")] = 0,
    seeds: Annotated[int, Option(help="How many seeds to train, in parallel.")] = 1,
    toll_interval: options.TollIntervalOption = Settings.toll_interval,
    observation: options.ObservationOption = Settings.observation,
    vehicles: options.VehiclesOption = Settings.vehicles,
    delay_price: Annotated[
        float, Option(help="Dollars taken off the reward for each vehicle-hour of delay.")
    ] = Settings.delay_price,
    slow_minute_price: Annotated[
        float,
        Option(
            help="Dollars taken off the reward for each minute in which the managed lanes are "
            "below 45 mph."
        ),
    ] = Settings.slow_minute_price,
    validation_days: Annotated[
        int | None,
        Option(
            help="How many validation days are used to choose the best checkpoint. The default is "
            f"{Recipe.validation_days:,}. It is {CORRIDOR_DAY.validation_days:,} on a corridor, "
            f"and {SIGNS.validation_days:,} for the observation signs."
        ),
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue the run in the folder, with its settings.")
    ] = False,
    jobs: options.JobsOption = None,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Train a PPO agent, and keep the checkpoint that does best on validation days."""
    require_training_extra("training", "stable_baselines3", "torch", "tensorboard")
    names = scenario or [options.DEFAULT_SCENARIO]
    roads = load_scenario(names if len(names) > 1 else names[0])
    folder = files.users_path(out or Path("runs", re.sub(r"[^\w-]", "-", roads.name)))
    stored = Run.open(folder) if resume else None
    own = observation_of_start(start_from) if start_from and not resume else None
    if stored:
        roads, own = roads if scenario else stored.settings.scenario, stored.settings.observation
    settings = _settings(roads, own, context)
    recipe = recipe_for(settings.scenario, start_from is not None, settings.observation)
    days = recipe.days if days is None else days
    validation_days = recipe.validation_days if validation_days is None else validation_days
    run = Run(
        folder,
        settings,
        dataclasses.replace(recipe, days=days, validation_days=validation_days),
        tuple(range(seed, seed + checks.whole("seeds", seeds, 1, _MAX_SEEDS))),
        start_from,
    )
    if stored:
        _check_options(run, stored, context)
        run = stored
    else:
        run = dataclasses.replace(run, recipe=fitted_to_memory(run.recipe, settings))
        run.create()
        if (fewer := run.recipe.environments) != recipe.environments:
            print(f"To save memory on this large road, {fewer} days run at once.", file=sys.stderr)
    again = shell.join(["managed-lanes", "train", "--out", run.folder, "--resume"])
    advice = f"Continue from the last checkpoint with: {again}"
    try:
        from managed_lanes_agents.training import loop

        checkpoints = loop.train(run, jobs=jobs, cluster=cluster)
    except KeyboardInterrupt:
        print(f"Stopped. {advice}", file=sys.stderr)
        raise typer.Exit(130) from None
    except OSError as error:
        raise OSError(f"{files.reason_of(error)}. {advice}") from error
    from managed_lanes_bench.plots.training import save_learning_curve

    save_learning_curve(run.folder)
    summary = _summary(run, checkpoints)
    if as_json:
        print(json.dumps(summary, indent=1))
    else:
        _print_table(run, summary)


def _settings(roads: BaseScenario, own: str | None, context: typer.Context) -> Settings:
    """`own` is the observation of the run to resume, or of the agent to fine-tune."""
    arguments = {name: context.params[name] for name in ARGUMENTS}
    if not _is_typed("observation", context):
        arguments["observation"] = own if own == "signs" else Settings.observation
    elif own == "signs" and arguments["observation"] != own:
        raise InputError("this agent learns only with --observation signs; leave that option out")
    return Settings(roads, **arguments)


def _is_typed(name: str, context: typer.Context) -> bool:
    source = context.get_parameter_source(name)
    return bool(source and source.name == "COMMANDLINE")


def _check_options(asked: Run, stored: Run, context: typer.Context) -> None:
    """Refuse to resume if an option that was typed contradicts the stored run."""

    def as_options(run: Run) -> dict[str, Any]:
        scenario = run.settings.scenario
        return {
            "scenario": f"{scenario.name} ({scenario.fingerprint()})",
            "start_from": run.start_from,
            "days": run.recipe.days,
            "validation_days": run.recipe.validation_days,
            "seed": run.seeds[0],
            "seeds": len(run.seeds),
            **{name: getattr(run.settings, name) for name in ARGUMENTS},
        }

    own = as_options(stored)
    for name, value in as_options(asked).items():
        if _is_typed(name, context) and value != own[name]:
            raise InputError(
                f"--{name.replace('_', '-')} is {value}, but the run in {stored.folder} began "
                f"with {own[name]}; leave it out to resume, or start a new run with another --out"
            )


def _summary(run: Run, checkpoints: Mapping[int, Checkpoint]) -> dict[str, Any]:
    start = next((each.start for each in checkpoints.values() if each.start), None)
    return {
        "folder": str(run.folder),
        **({"roads": _by_road(run)} if run.settings.is_list else {}),
        "start": start and start._asdict(),
        "best_seed": max(checkpoints, key=lambda seed: checkpoints[seed].best.validation_reward),
        "seeds": [
            {"seed": seed, "best": each.best._asdict(), "last": each.curve[-1]._asdict()}
            for seed, each in checkpoints.items()
        ],
    }


def _by_road(run: Run) -> list[dict[str, Any]]:
    """What the best agent earns on each validation road."""
    dollars = validate_each_road(run.settings, run.recipe, find(run.folder, run.settings).tensors)
    roads = validation_settings(run.settings).roads
    return [
        {"name": road.name, "validation_revenue": revenue, "validation_reward": reward}
        for road, (revenue, reward) in zip(roads, dollars.tolist(), strict=True)
    ]


def _print_table(run: Run, summary: Mapping[str, Any]) -> None:
    header = ["Seed", "Revenue", "Reward", "Reached after days", "Of", "CPU seconds"]
    rows = []
    for each in summary["seeds"]:
        best, last = each["best"], each["last"]
        dollars = (_dollars(best[key]) for key in ("validation_revenue", "validation_reward"))
        counts = (f"{count:,.0f}" for count in (best["days"], last["days"], last["seconds"]))
        rows.append([str(each["seed"]), *dollars, *counts])
    days = validation_days(run.settings, run.recipe)
    print(f"Best checkpoints: daily means over {days:,} validation days\n")
    print(text_table.table(header, rows), end="\n\n")
    if roads := summary.get("roads"):
        rows = [[name, *map(_dollars, dollars)] for name, *dollars in map(dict.values, roads)]
        print(text_table.table(["The best seed on", "Revenue", "Reward"], rows), end="\n\n")
    if start := summary["start"]:
        kept = all(each["best"] == start for each in summary["seeds"])
        verdict = " No round of training did better, so the starting agent was kept." * kept
        print(f"The starting agent's reward was {_dollars(start['validation_reward'])}.{verdict}")
    scenario = run.built_in_scenario() or str(run.folder / SCENARIO_FILE)
    if scenario in (f"{PREFIX}-train", f"{PREFIX}-train-large"):
        scenario = RANDOM_ID  # its test roads
    command = ["managed-lanes", "benchmark", "--scenario", scenario, "--policy", str(run.folder)]
    print(f"Seed {summary['best_seed']} did best. Score it on the test days with:")
    print(f"  {shell.join(command)}")


def _dollars(amount: float) -> str:
    return f"${amount:,.0f}".replace("$-", "-$")
