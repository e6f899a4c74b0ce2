"""The paper's results, worked out again and set beside the printed ones."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from managed_lanes_bench.experiments.reproduce import (
    demand,
    lap_gap,
    parameters,
    residuals,
    revenue_tables,
    stylized,
)
from managed_lanes_bench.experiments.reproduce.comparison import ComparisonTable
from managed_lanes_bench.experiments.reproduce.work import Work
from managed_lanes_env.utils import checks, files
from managed_lanes_env.utils.errors import InputError

__all__ = ["FORMAT_VERSION", "KIND", "TABLES", "Work", "reproduce"]

KIND, FORMAT_VERSION = "reproduction", 1
TABLES: dict[str, Callable[[Work], ComparisonTable]] = {
    "1": revenue_tables.table_1,
    "2": revenue_tables.table_2,
    "3": revenue_tables.table_3,
    "4": revenue_tables.table_4,
    "5": revenue_tables.table_5,
    "6": stylized.table_6,
    "15": parameters.table_15,
    "16": parameters.table_16,
    "demand": demand.demand,
    "hours": parameters.hours,
    "bound-effort": revenue_tables.bound_effort,
    "lap-gap": lap_gap.lap_gap,
    "residuals": residuals.residuals,
}


def reproduce(names: Sequence[str], work: Work) -> Iterator[tuple[ComparisonTable, dict[str, Any]]]:
    """Yield each table and its JSON, which is written to the folder as table-NAME.json."""
    for name in names:
        checks.one_of("table", name, TABLES)
    if work.folder.exists() and not work.folder.is_dir():
        raise InputError(f"cannot write to {work.folder}: it is not a folder")
    files.make_folder(work.folder)
    # A quick look must not replace the tables of a full run.
    paths = {name: work.folder / f"table-{name}{'-quick' * work.quick}.json" for name in names}
    for path in paths.values():
        files.check_writable(path)
    for name, path in paths.items():
        table = TABLES[name](work)
        content = {"table": name, "quick": work.quick, "days": work.days, **table.as_json()}
        work.keep(path, KIND, FORMAT_VERSION, content)
        yield table, content
