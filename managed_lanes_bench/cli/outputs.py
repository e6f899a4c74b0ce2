"""The files that a command writes besides its result."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from typer import Context

from managed_lanes_bench.adapters.policy_spec import files_in
from managed_lanes_env.utils import shell
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import check_writable, reason_of, write_text


def check_outputs(
    policies: Sequence[str] = (),
    scenario: str = "",
    files: Sequence[Path] = (),
    **paths: Path | None,
) -> None:
    """Refuse, before the work, a path that cannot be written, is an input, or is named twice."""
    taken = {_identity(path): "--policy" for each in policies for path in files_in(each)}
    taken[_identity(Path(scenario))] = "--scenario"
    taken |= dict.fromkeys(map(_identity, files), "one of the files to read")
    if (csv := paths.get("csv")) and csv.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(
            f"cannot write {csv}: the file is CSV, so give it a name that ends in .csv"
        )
    if (report := paths.get("report")) and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {report}: a report must end in .html")
    for option, path in paths.items():
        if path is not None:
            first = taken.setdefault(_identity(check_writable(path)), f"--{option}")
            if first != f"--{option}":
                raise InputError(
                    f"{first} and --{option} both name {path}; give each of them a different file"
                )
    if csv and csv.suffix.lower() == ".toml":  # it may be the base of a scenario
        raise InputError(f"cannot write {csv}: that names a scenario, so end the name in .csv")


def _identity(path: Path) -> object:
    """The same for all names of one file: links, and other cases where those do not matter."""
    try:
        found = path.stat()
    except OSError:
        return path.resolve()
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()


def write_each(*outputs: tuple[Path | None, Callable[[Path], object]]) -> None:
    """Write each file that was asked for. One that fails does not cost the others."""
    failures = []
    for path, write in outputs:
        try:
            if path is not None:
                write(path)
        except BrokenPipeError:
            raise
        except OSError as error:
            failures.append(reason_of(error))
    if failures:
        raise OSError("; ".join(failures))


def write_or_show(path: Path, text: str) -> None:
    """Write a result that is shown nowhere else, or failing that, show it."""
    try:
        write_text(path, text)
    except BrokenPipeError:
        raise
    except OSError as error:
        sys.stdout.write(text)
        raise OSError(f"{reason_of(error)}, so its content went to standard output") from error


def command_line(context: Context) -> str:
    """The running command, with each option that differs from its default."""
    words = context.command_path.split()
    for option in context.command.params:
        value = context.params[str(option.name)]
        if value is None or value == option.default:
            continue
        if isinstance(value, bool):
            words.append(option.opts[0] if value else option.secondary_opts[0])
        else:
            for each in value if isinstance(value, list | tuple) else [value]:
                words += [*option.opts[:1] * (option.param_type_name == "option"), str(each)]
    return shell.join(words)
