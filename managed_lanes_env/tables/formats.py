"""From a file to rows of text, whether it is CSV, a workbook or Parquet, and perhaps gzipped."""

import codecs
import csv
import datetime
import functools
import gzip
import importlib
import io
import itertools
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from managed_lanes_env.tables.cells import quoted
from managed_lanes_env.utils.checks import needs_extra
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, users_path

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
_CHUNK_BYTES = 1 << 22

Row = tuple[int, list[str]]  # the line's number, and its cells
_MAX_LINE_CHARACTERS = 100_000
# A comma or a space may be part of a number or a date, so they come last.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_MAX_SHEET_CELLS = 25_000_000
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"
_MAX_PARQUET_CELLS = 100_000_000


class Grid(NamedTuple):
    """A workbook's sheet, or a text file split at one delimiter."""

    source: str
    form: str
    delimiter: str
    # Given a text, it may leave out the rows that do not contain it.
    rows: Callable[[str], Iterator[Row]]


def read_grids(
    path: PathLike, max_bytes: int, sheet: str | None, encoding: str | None
) -> list[Grid]:
    """A workbook's sheets, a Parquet file's one grid, or a text's grid for each delimiter."""
    source = os.fspath(path)
    raw, gzipped = _read_bytes(path, max_bytes)
    if raw.startswith((_ZIP, _OLD_EXCEL)):
        grids = _sheet_grids(source, raw, max_bytes, sheet)
    elif raw.startswith(_PARQUET):
        grids = [_parquet_grid(source, raw, max_bytes)]
    else:
        grids = _text_grids(source, raw, encoding)
    return [grid._replace(form="gzip, " * gzipped + grid.form) for grid in grids]


def _read_bytes(path: PathLike, max_bytes: int) -> tuple[bytes, bool]:
    """The content, and whether it was gzipped."""
    file = users_path(path)
    try:
        if file.stat().st_size > max_bytes:
            raise _too_large(path, max_bytes)
        with file.open("rb") as stream:
            raw = _at_most(stream, path, max_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not raw.startswith(b"\x1f\x8b"):
        return raw, False
    try:
        return _at_most(gzip.GzipFile(fileobj=io.BytesIO(raw)), path, max_bytes), True
    except (OSError, EOFError, zlib.error):
        raise InputError(
            f"{path} is a damaged or incomplete gzip file; download it again"
        ) from None


def _as_text(cell: object) -> str:
    """A typed cell as text that can be read in only one way."""
    if isinstance(cell, float):
        text = f"{cell:.15g}"
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _too_large(path: PathLike, max_bytes: int) -> InputError:
    return InputError(
        f"{path} holds more than the limit of {max_bytes / 1e6:g} MB when it is unpacked"
    )


def _at_most(stream: io.BufferedIOBase, path: PathLike, max_bytes: int) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk)
        if content.tell() > max_bytes:
            raise _too_large(path, max_bytes)
    return content.getvalue()


def _text_grids(source: str, raw: bytes, encoding: str | None) -> list[Grid]:
    """One grid for each delimiter that the first lines hold."""
    encoding = encoding or _encoding(source, raw)
    try:
        start = _decoded(raw, encoding).read(_MAX_LINE_CHARACTERS).lstrip("\ufeff")
    except LookupError:
        raise InputError(f"--encoding is {encoding!r}; it must be a name such as cp1252") from None
    except UnicodeError:
        raise _undecodable(source, encoding) from None
    if re.search(r"[\x00-\x08]", start):
        raise InputError(f"{source} is neither text nor a workbook; save it as CSV or xlsx")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*\{)", start):
        raise InputError(f"{source} holds HTML, XML or JSON, not a table; save it as CSV or xlsx")
    if max(raw.count(b"\n"), raw.count(b"\r")) > MAX_ROWS:
        raise InputError(f"{source} has more than the limit of {MAX_ROWS:,} lines")
    declared = re.match(r'"?sep=([\t;|,])', start, re.IGNORECASE)
    return [
        Grid(
            source,
            f"{encoding}, {name}",
            mark,
            functools.partial(_text_rows, source, raw, encoding, mark),
        )
        for mark, name in _DELIMITERS.items()
        if mark in (declared[1] if declared else start)
    ]


def _encoding(source: str, raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding
    try:
        raw.isascii() or raw.decode()
    except UnicodeDecodeError as error:
        return _code_page(source, raw[max(error.start - 100, 0) : error.start + 100_000])
    return "utf-8"


def _code_page(source: str, sample: bytes) -> str:
    """Digits and delimiters are alike in every code page, so a wrong guess garbles only names."""
    if b"\0" in sample or not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"  # a few accents are too little for a detector to go on
    try:
        from charset_normalizer import from_bytes
    except ImportError:
        raise InputError(needs_extra(f"{source} is not UTF-8, and reading it", "data")) from None
    lines = [line for line in sample.splitlines()[:-1] or [sample] if not line.isascii()]
    best = from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _decoded(raw: bytes, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(raw), encoding)


def _undecodable(source: str, encoding: str) -> InputError:
    return InputError(
        f"{source} is not {encoding} text throughout; save it as UTF-8, or give its --encoding"
    )


def _text_rows(
    source: str, raw: bytes, encoding: str, delimiter: str, needle: str
) -> Iterator[Row]:
    number = 0
    if needle and b'"' in raw:  # a quoted cell may span lines
        needle = ""

    def lines() -> Iterator[str]:
        nonlocal number
        read = functools.partial(_decoded(raw, encoding).readline, _MAX_LINE_CHARACTERS)
        for number, line in enumerate(iter(read, ""), 1):
            if len(line) == _MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{source}, line {number}: longer than the limit of {len(line):,} characters"
                )
            if needle in line:
                yield line.lstrip("\ufeff").rstrip("\x1a")

    last = 0
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if not needle and number > last + 1 and _swallowed_rows(cells, delimiter):
                raise _open_quote(source, last + 1)
            last = number
            yield number, cells
    except UnicodeError:
        raise _undecodable(source, encoding) from None
    except csv.Error:
        raise _open_quote(source, last + 1) from None


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether the later lines of a cell look like rows, which an unclosed quote has taken in."""
    later = itertools.chain.from_iterable(cell.split("\n")[1:] for cell in cells)
    mark = re.escape(delimiter)
    return delimiter != " " and any(re.search(rf"\d{mark}|{mark}\d", line) for line in later)


def _open_quote(source: str, line: int) -> InputError:
    return InputError(f"{source}, line {line}: a quotation mark opens and is not closed")


def _sheet_grids(source: str, raw: bytes, max_bytes: int, only: str | None) -> list[Grid]:
    """The visible sheets, or the one named `only`."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise InputError(needs_extra(f"{source} is a workbook, and reading it", "data")) from None
    try:
        if raw.startswith(_ZIP):
            _check_size(source, raw, max_bytes)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and (only or sheet.visible == calamine.SheetVisibleEnum.Visible)
        ]
        if only and only.casefold() not in map(str.casefold, names):
            raise InputError(f"--sheet is {only!r}, and {source} has {', '.join(map(repr, names))}")
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in names
            if not only or name.casefold() == only.casefold()
        }
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(
            f"{source} cannot be opened as a workbook: it is damaged, has a password, or is an "
            "archive that you must unpack first"
        ) from None
    return [
        Grid(
            f"{source}[{name}]" if len(sheets) > 1 else source,
            f"sheet {quoted(name)}",
            "",
            functools.partial(_sheet_rows, cells),
        )
        for name, cells in sheets.items()
    ]


def _check_size(source: str, raw: bytes, max_bytes: int) -> None:
    """A sheet is loaded as a full rectangle, so one far cell can cost gigabytes."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > max_bytes:
        raise _too_large(source, max_bytes)
    cells = 0
    for part in archive.infolist():
        with archive.open(part) as stream:
            rows = columns = 0
            while chunk := stream.read(1 << 22) + stream.readline(100):
                # A cell that closes at once has a style and no value.
                found = re.findall(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', chunk)
                if found:
                    rows = max(rows, int(found[-1][1]))
                    columns = max(columns, *map(_column_number, {each[0] for each in found}))
                if cells + rows * columns > _MAX_SHEET_CELLS:
                    raise InputError(
                        f"{source} spans more than the limit of {_MAX_SHEET_CELLS:,} cells; "
                        "clear any stray cell far from the table, or save the table as CSV"
                    )
            cells += rows * columns


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _sheet_rows(cells: list[list[Any]], _needle: str) -> Iterator[Row]:
    for number, row in enumerate(cells, 1):
        yield number, [_as_text(cell) for cell in row]


def _parquet_grid(source: str, raw: bytes, max_bytes: int) -> Grid:
    try:
        arrow, parquet = map(importlib.import_module, ("pyarrow", "pyarrow.parquet"))
    except ImportError:
        raise InputError(needs_extra(f"{source} is Parquet, and reading it", "data")) from None
    damaged = InputError(f"{source} is a damaged or incomplete Parquet file; download it again")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(raw))
    except (arrow.ArrowException, OSError):
        raise damaged from None
    about = file.metadata
    if about.num_rows > MAX_ROWS or about.num_rows * about.num_columns > _MAX_PARQUET_CELLS:
        raise InputError(
            f"{source} has more than the limit of {MAX_ROWS:,} rows or {_MAX_PARQUET_CELLS:,} cells"
        )
    if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > max_bytes:
        raise _too_large(source, max_bytes)

    def cells(column: Any) -> list[str]:
        if column.type == arrow.float32():  # by way of text, 67.8 stays 67.8
            column = column.cast(arrow.string()).cast(arrow.float64())
        return ["" if cell is None else _as_text(cell) for cell in column.to_pylist()]

    def rows(_needle: str) -> Iterator[Row]:
        yield 1, list(file.schema_arrow.names)
        batches = (zip(*map(cells, each.columns), strict=True) for each in file.iter_batches(4096))
        try:
            yield from enumerate((list(row) for batch in batches for row in batch), 2)
        except (arrow.ArrowException, OSError):
            raise damaged from None

    return Grid(source, "Parquet", "", rows)
