"""The report's charts. Each is drawn at the width of a phone, so its text keeps its size there."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from managed_lanes_bench.designs.results import Column
from managed_lanes_bench.evaluation.results import Scores
from managed_lanes_bench.plots import comparison, days, designs, road_map
from managed_lanes_bench.report.markup import Markup, tag
from managed_lanes_bench.simulation import Day
from managed_lanes_env.rendering.scene import sketch_of
from managed_lanes_env.rendering.style import new_figure, styled
from managed_lanes_env.seam import BaseScenario

_NARROW_INCHES, _WIDE_INCHES = 3.7, 5.7
_PHONE = "(max-width: 480px)"


@styled
def rows_chart(results: Scores, draw: Callable[[Axes, Scores], None], about: str) -> Markup:
    def address(width_inches: float) -> str:
        figure = new_figure(width_inches, comparison.rows_height(results))
        draw(figure.subplots(), results)
        return _address(figure)

    narrow = tag("source", media=_PHONE, srcset=address(_NARROW_INCHES))
    return tag("picture", narrow, tag("img", src=address(_WIDE_INCHES), alt=about))


@styled
def hourly_chart(results: Scores, name: str) -> Markup:
    figure = new_figure(_NARROW_INCHES, 3.2)
    comparison.draw_hourly(figure.subplots(2, sharex=True), results, name)
    return tag("img", src=_address(figure), alt=f"Toll and revenue by hour under {name}")


@styled
def day_chart(day: Day, colour: str, peers: Sequence[Day]) -> Markup:
    figure = days.figure_for([day], _NARROW_INCHES, days.column_inches(day))
    days.draw_column(figure, day, colour, peers)
    about = f"Toll, revenue and both roads' speeds on one day under {day.policy}"
    return tag("img", src=_address(figure), alt=about)


@styled
def road_chart(scenario: BaseScenario) -> Markup:
    sketch = sketch_of(scenario)
    figure = new_figure(_NARROW_INCHES, road_map.inches(sketch))
    road_map.draw(figure.subplots(), sketch, scenario.signs)
    return tag("img", src=_address(figure), alt="The road, with its signs, ramps and bottlenecks")


@styled
def design_sketch(scenario: BaseScenario, most_lanes: tuple[int, int]) -> Markup:
    figure = new_figure(_NARROW_INCHES, designs.SKETCH_INCHES)
    designs.draw_sketch(figure.subplots(), sketch_of(scenario), most_lanes)
    return tag("img", src=_address(figure), alt="The lanes, entrances and exits, along the road")


@styled
def design_chart(column: Column, baseline: Column, peers: Sequence[Column]) -> Markup:
    figure = new_figure(_NARROW_INCHES, designs.DAY_INCHES)
    designs.draw_day(figure, column, baseline, peers)
    about = f"Travel times, tolls and speeds through the day on {column.name}"
    return tag("img", src=_address(figure), alt=about)


def _address(figure: Figure) -> str:
    buffer = io.BytesIO()
    # The browser sets the text, so names show in any script, whatever matplotlib's font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
