"""`managed-lanes speed`."""

from typing import Annotated

from typer import Option

from managed_lanes_bench import _speed, _text
from managed_lanes_bench._cli import options
from managed_lanes_bench._scores import versions
from managed_lanes_env._common.files import json_text


def speed(
    rounds: Annotated[int, Option(min=1, help="Times that each workload is run.")] = 7,
    quick: Annotated[bool, Option("--quick", help="Use an eighth of the environments.")] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure speed and memory beside Gymnasium's CartPole. Run it on an idle machine."""
    measures = _speed.measure_speed(rounds, 1 / 8 if quick else 1)
    if as_json:
        content = {
            "hardware": _speed.hardware(),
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
    print(f"{_speed.hardware()}\n")
    print(_text.table(["Measure", "Median", f"Range of {rounds} rounds", "Best times"], rows))
