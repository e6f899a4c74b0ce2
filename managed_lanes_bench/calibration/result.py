"""What a calibration of any kind comes to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

from managed_lanes_bench.calibration.capacity_search import Road
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway.check import Check
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.speed_check import SpeedCheck
from managed_lanes_env.calibration.choice import ChoiceFit
from managed_lanes_env.calibration.demand import DemandFit
from managed_lanes_env.calibration.fundamental_diagram import DiagramFit
from managed_lanes_env.calibration.speed import SpeedFit
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import quoted

GIVEN = "given as an option"
# For the drivers of a new corridor. Their noise and their cost of entering suit SR 91's ten miles.
BY_THE_MILE = {"reference_miles": 10}


class CountCheck(NamedTuple):
    """Vehicles at an origin or an off-ramp, in each hour of a corridor's period."""

    label: str
    hours: Floats  # their middles
    counted: Floats
    simulated: Floats


@dataclass
class Calibration(Generic[Road]):
    """Each step of the pipeline fills in its part.

    A stored result may lack any field that has a plain default, as well as `base` and `options`.
    """

    scenario: Road
    base: Road
    options: Options
    files: list[dict[str, Any]] = field(default_factory=list)
    log: FitLog = field(default_factory=FitLog)
    sources: dict[str, str] = field(default_factory=dict)  # of each part, by its key in the file
    assumed: frozenset[str] = frozenset()  # the keys of `sources` that owe nothing to the files
    kept: Sequence[str] = ()  # the main parts that are still the base's
    demand: DemandFit | None = None
    arrivals: DemandFit | None = None  # the demand in `scenario`, if it is not that of the counts
    speed: SpeedFit | None = None
    choice: ChoiceFit | None = None
    diagram: DiagramFit | None = None
    check: Check | None = None  # against a list of stations
    speed_check: SpeedCheck | None = None  # against one station
    count_checks: Sequence[CountCheck] = ()

    @property
    def is_poor(self) -> bool:
        if self.check:
            return self.check.is_poor
        return bool(self.speed_check and self.speed_check.warning("", ""))

    @property
    def inherited(self) -> str:
        return f"inherited from {quoted(self.base.name)}"

    def explain(self, key: str, origin: str, *, measured: bool) -> None:
        """Say where a part of the scenario comes from. `measured` means from the files."""
        self.sources[key] = origin
        self.assumed = self.assumed - {key} if measured else self.assumed | {key}

    def inherit(self, *keys: str) -> None:
        for key in keys:
            self.explain(key, self.inherited, measured=False)

    def sizes(self, free_lanes: int | None, managed_lanes: int, miles: float) -> str:
        """Where the road's lanes and length come from."""
        road = {f"{free_lanes} free lanes": self.options.free_lanes} if free_lanes else {}
        given = {f"{managed_lanes} managed": self.options.managed_lanes}
        every = road | given | {f"{miles:.4g} miles": self.options.length_miles}
        return "; ".join(
            f"{', '.join(listed)} {origin}"
            for origin, wanted in ((GIVEN, True), (self.inherited, False))
            if (listed := [text for text, option in every.items() if bool(option) == wanted])
        )
