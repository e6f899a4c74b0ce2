"""`managed-lanes speed`."""

from typing import Annotated

from typer import Option

from managed_lanes_bench import text_table
from managed_lanes_bench.cli import options
from managed_lanes_bench.evaluation.results import versions
from managed_lanes_bench.experiments.speed import corridor, paper, road_lists, timing
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.files import json_text

_MODELS = {"paper": paper.measure, "corridor": corridor.measure, "lists": road_lists.measure}


def speed(
    rounds: Annotated[
        int, Option(min=1, max=100_000, help="How many times to run each measurement.")
    ] = 7,
    quick: Annotated[bool, Option("--quick", help="Use one eighth as many environments.")] = False,
    model: Annotated[
        str, Option(help="What to measure: paper, corridor, lists (of roads) or all.")
    ] = "all",
    as_json: options.JsonOption = False,
) -> None:
    """Measure the simulators' speed and memory, and compare them with Gymnasium's CartPole.

    Run this on a machine that is doing nothing else.
    """
    checks.one_of("--model", model, ["all", *_MODELS])
    chosen = [measure for name, measure in _MODELS.items() if model in (name, "all")]
    measures = [each for measure in chosen for each in measure(rounds, 1 / 8 if quick else 1)]
    if as_json:
        content = {
            "hardware": timing.hardware(),
            "versions": versions(),
            "rounds": rounds,
            "measures": [measure._asdict() for measure in measures],
        }
        print(json_text("speed", 1, content), end="")
        return
    rows = []
    for _, label, median, lowest, highest, best in measures:
        spread = [f"{lowest:.2f} to {highest:.2f}", f"{best:.2f}"] if lowest < highest else ["", ""]
        rows.append([label, f"{median:.2f}", *spread])
    print(f"{timing.hardware()}\n")
    print(text_table.table(["Measure", "Median", f"Range of {rounds} rounds", "Best times"], rows))
