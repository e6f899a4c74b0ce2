"""The `managed-lanes` command. Each subcommand is a module of this package, named after it."""

import importlib
import io
import sys
import traceback
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from managed_lanes_bench.cli.process import (
    TERMINATED,
    discard_standard_output,
    interrupted_by_sigterm,
    named_standard_output,
)
from managed_lanes_env.utils import faults
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import reason_of
from managed_lanes_env.utils.importing import IMPORT_PATH

USERS_BUG, BAD_INPUT, OUR_BUG = 1, 2, 70  # exit statuses; 70 is EX_SOFTWARE in sysexits.h
_COMMANDS = (
    *("benchmark", "suite", "simulate", "tune", "train", "reproduce", "study"),
    *("calibrate", "compare", "speed"),
)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("managed-lanes-env"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Price express toll lanes: simulate, tune, train and compare toll policies."""


def _app(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    # Importing only the command that was asked for keeps the start quick.
    for name in [name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        command, parser = getattr(module, name), getattr(module, "Command", None)
        # Left to itself, the list of commands cuts each one's sentence short.
        app.command(name, cls=parser, short_help=command.__doc__.partition("\n\n")[0])(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a narrow locale must not lose a result to a "±"
        sys.stdout.reconfigure(errors="replace")
    status = None
    try:
        with interrupted_by_sigterm() as terminated, named_standard_output():
            status = _app(arguments)(arguments, prog_name="managed-lanes", standalone_mode=False)
        return TERMINATED if terminated.is_set() else int(status or 0)
    except typer.TyperException as mistake:  # a wrong option or value
        print(
            f"managed-lanes: {getattr(mistake, 'format_message', mistake.__str__)()}",
            file=sys.stderr,
        )
        return BAD_INPUT
    except BrokenPipeError:
        discard_standard_output()
        return 1
    except Warning:  # the user has turned warnings into errors
        raise
    except Exception as error:
        message, status = _verdict(error, arguments)
        print(f"managed-lanes: {message}", file=sys.stderr)
        return status


def _verdict(error: Exception, arguments: Sequence[str]) -> tuple[str, int]:
    """What to say of an error, and the exit status."""
    if isinstance(error, InputError):
        return "; ".join([str(error), *getattr(error, "__notes__", [])]), BAD_INPUT
    named = [found["module"] for each in arguments for found in IMPORT_PATH.finditer(each)]
    is_theirs = faults.passed_through(error, named) or faults.is_marked_as_users(error)
    if isinstance(error, OSError) and not is_theirs:
        return reason_of(error), BAD_INPUT
    if is_theirs or faults.passed_through_users_file(error):
        traceback.print_exception(error)
        return (
            "the error above came from your own code, or from something that it called",
            USERS_BUG,
        )
    if isinstance(error, MemoryError):
        return "there is not enough memory; ask for less at a time, or use fewer --jobs", BAD_INPUT
    if (
        isinstance(error, ImportError)
        and str(error.name).partition(".")[0] not in faults.OUR_PACKAGES
    ):
        return f"a library cannot be imported: {error}", BAD_INPUT
    return faults.our_bug(error), OUR_BUG
