"""The scenario file that a calibration writes, with the origin of each part in comments."""

import os
import re
import shutil
import stat
import textwrap
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from managed_lanes_bench.calibration.result import Calibration
from managed_lanes_env.seam import BaseScenario
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, atomic_path
from managed_lanes_env.utils.warning import warn

_NUMBERS_A_LINE, _QUARTERS_A_LINE, _MOST_NAMES = 6, 12, 20


def check_replaceable(out: Path, option: str) -> None:
    # Under a shell's wildcard, a forgotten name would make a data file the output.
    if out.is_file() and out.suffix.lower() != ".toml":
        raise InputError(f"{option} is {out}, which exists and is not a .toml file")


@contextmanager
def saving(result: Calibration[Any], out: PathLike) -> Iterator[None]:
    """Write the scenario, if the block succeeds. A file of the user's own is kept beside it."""
    out = Path(out)
    with atomic_path(out) as scratch:
        text = _scenario_text(result)
        scratch.write_text(text + _checksum_line(text), encoding="utf-8", newline="")
        yield
        if reason := _why_to_keep(out):
            names = (out.with_stem(f"{out.stem}.old{n if n > 1 else ''}") for n in count(1))
            kept = shutil.copy2(out, next(name for name in names if not os.path.lexists(name)))
            warn(f"{out} {reason}, so it is kept as {kept}")


def _checksum_line(text: str) -> str:
    checksum = zlib.crc32(text.encode())
    return f"\n# This checksum tells calibrate whether you have edited the file: {checksum:08x}\n"


def _why_to_keep(out: Path) -> str | None:
    if not out.is_file():
        return None
    if not (out.stat().st_mode & stat.S_IWUSR and os.access(out, os.W_OK)):
        return "was write-protected"
    text = out.read_text(encoding="utf-8", errors="replace")
    body = text[: -len(_checksum_line(""))]
    return None if text == body + _checksum_line(body) else "may hold your own changes"


def _scenario_text(result: Calibration[Any]) -> str:
    """A complete scenario, which needs no base."""
    text = compact_toml(result.scenario)
    for part, origin in result.sources.items():
        section, _, key = part.partition(".")
        if found := re.search(rf"^(\[+{part}]|{key or section} =)", text, re.MULTILINE):
            comment = _comment(origin[0].upper() + origin[1:])
            text = text[: found.start()] + comment + text[found.start() :]
    used = (Path(file["source"]).name for file in result.files if "unused" not in file)
    names = list(dict.fromkeys(used))
    sources = ", ".join(names[:_MOST_NAMES])
    sources += f" and {len(names) - _MOST_NAMES:,} more files" * (len(names) > _MOST_NAMES)
    heading = _comment(f"Written by managed-lanes calibrate from {sources}")
    warnings = "".join(_comment(f"Warning: {warning}") for warning in result.log.warnings)
    return f"{heading}{warnings}{text}"


def compact_toml(scenario: BaseScenario) -> str:
    """The scenario's file, with its lists of numbers on a few lines."""
    return re.sub(r"\[\n((?: +[-+\d.e]+,\n)+) *\]", _compact, scenario.to_toml())


def _comment(sentence: str) -> str:
    printable = "".join(each if each.isprintable() else "?" for each in sentence.removesuffix("."))
    lines = textwrap.wrap(printable + ".", 96, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)


def _compact(match: re.Match[str]) -> str:
    """A list of numbers on a few lines, where the TOML writer gives each its own."""
    numbers = match[1].split()
    if len(numbers) <= 12:
        return f"[{' '.join(numbers).removesuffix(',')}]"
    width = _NUMBERS_A_LINE
    if all(each.endswith(".0,") for each in numbers):
        numbers, width = [each.replace(".0,", ",") for each in numbers], _QUARTERS_A_LINE
    rows = (" ".join(numbers[start : start + width]) for start in range(0, len(numbers), width))
    return "[\n" + "".join(f"    {row}\n" for row in rows) + "]"
