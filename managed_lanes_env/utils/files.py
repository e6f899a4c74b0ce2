"""Reading and writing the files that users keep: whole or not at all, and with a version."""

import codecs
import csv
import io
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from managed_lanes_env.utils.errors import InputError

PathLike = str | os.PathLike[str]
UNKNOWN = "\N{REPLACEMENT CHARACTER}"


def users_path(path: PathLike) -> Path:
    """The path, with ~ as the home folder. A name such as ~draft.csv is left as it is."""
    if "\0" in (text := os.fspath(path)):
        raise InputError(f"{text!r} cannot be the name of a file, because it holds a zero byte")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for an unknown user)


def check_writable(path: PathLike) -> Path:
    """Refuse an output path now, so that long work is not lost to it later."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent} is read-only")
    return path


def reason_of(error: OSError) -> str:
    """The error as a sentence, without its number."""
    if not error.strerror:
        return str(error)
    return f"{error.filename}: {error.strerror}" if error.filename else error.strerror


@contextmanager
def writing(target: object) -> Iterator[None]:
    """Name the target in an OSError of the block: that of a full disk names nothing."""
    try:
        yield
    except OSError as error:
        if hasattr(error, "target"):  # an inner block has named its own
            raise
        message = f"cannot write {target}: {error.strerror or error}"
        # No class of our own would do: the number chooses one, such as BrokenPipeError.
        named: Any = OSError(error.errno, message) if error.errno else OSError(message)
        named.target = str(target)
        raise named from error


def make_folder(path: Path) -> None:
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    path = check_writable(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with writing(path):
            yield path
        return
    real = path.resolve()
    scratch = real.with_name(f".{real.stem}.{uuid.uuid4().hex[:8]}{real.suffix}")
    try:
        with writing(path):
            yield scratch
            scratch.replace(real)
    finally:
        scratch.unlink(missing_ok=True)


def is_scratch(path: Path) -> bool:
    """Whether `atomic_path` made this file. A killed process leaves it behind."""
    return re.fullmatch(r"\..+\.[0-9a-f]{8}\.\w+", path.name) is not None


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        # The text may hold a file's name whose bytes are not UTF-8.
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")


def read_text(path: PathLike, max_bytes: int) -> str:
    """Read UTF-8, or the encoding that a byte-order mark names, with any line ends.

    Bytes of some other code page become UNKNOWN. They do no harm in a comment.
    """
    try:
        with Path(path).open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    text = raw.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text (it holds zero bytes); save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_version(found: object, newest: int, source: object) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{source}: format_version is {found!r}; it must be 1 to {newest}")
    if found > newest:
        raise InputError(
            f"{source} has format_version {found}, and this release reads up to {newest}; "
            "upgrade managed-lanes-env"
        )


def json_text(kind: str, version: int, content: Mapping[str, Any]) -> str:
    document = {"format": f"managed-lanes-{kind}", "format_version": version, **content}
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def write_json(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    write_text(path, json_text(kind, version, content))


def read_json(path: PathLike, kind: str, newest: int, max_bytes: int = 50_000_000) -> Any:
    """Read what `write_json` wrote, refusing another kind of file or a newer format."""
    text = read_text(path, max_bytes)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:  # a number may also be too long for Python
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != f"managed-lanes-{kind}":
        raise InputError(f'{path} is not a {kind} file: it lacks "format": "managed-lanes-{kind}"')
    check_version(document.get("format_version"), newest, path)
    return document


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text stays text: a spreadsheet will not run a cell as a formula."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(inert, header))
    writer.writerows(map(inert, row) for row in rows)
    return buffer.getvalue()
