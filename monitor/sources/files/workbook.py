"""Excel workbooks."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from monitor.core.errors import InputError
from monitor.sources.files.header import HEAD_ROWS, Header, find_header
from monitor.sources.files.number_text import unmistakable
from monitor.sources.files.options import FileOptions
from monitor.sources.files.remarks import listed
from monitor.sources.files.table import CELLS_IN_A_CHUNK, Piece, Row, Table, chunk_of_rows

# A sheet is held in memory as a full rectangle, at 32 bytes a cell.
LARGEST_UNPACKED_BYTES = 1 << 30
MOST_CELLS = 30_000_000

_CELL_ADDRESS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)(\d{1,12})["'][^<>]*(?<!/)>""")
_ROW_ADDRESS = re.compile(rb"""row [^<>]*?\br=["'](\d{1,12})""")
_BARE_CELL = re.compile(rb"<(?:\w+:)?c(?:>| (?![^<>]*\br\s*=))")


def check_size(archive: zipfile.ZipFile) -> None:
    """Before the workbook is loaded. Reading each part through also proves that it is no larger than it claims."""
    size = sum(part.file_size for part in archive.infolist())
    if size > LARGEST_UNPACKED_BYTES:
        raise InputError(
            f"the workbook unpacks to {size >> 20:,} MiB; the limit is {LARGEST_UNPACKED_BYTES >> 20:,} MiB"
        )
    for part in archive.infolist():
        rows, columns, tail = 0, 0, b""
        with archive.open(part) as file:
            while data := file.read(1 << 20):
                if addresses := _CELL_ADDRESS.findall(tail + data):
                    letters, numbers = zip(*addresses, strict=True)
                    rows = max(rows, *map(int, set(numbers)))
                    columns = max(columns, *map(_column_number, set(letters)))
                if _BARE_CELL.search(data):  # with no address, a cell follows the one before it
                    rows = max(rows + data.count(b"row>"), *map(int, _ROW_ADDRESS.findall(tail + data)), 1)
                    columns = max(columns, *(len(_BARE_CELL.findall(row)) for row in data.split(b"row>")))
                tail = data[-200:]
        if rows * columns > MOST_CELLS:
            raise InputError(f"a sheet spans {rows:,} rows by {columns:,} columns; the limit is {MOST_CELLS:,} cells")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8].upper())))


def workbook_table(path: Path, options: FileOptions) -> Table:
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            names = [
                sheet.name
                for sheet in workbook.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet
                and (sheet.visible == SheetVisibleEnum.Visible or sheet.name == options.sheet)
            ]
            sheet, header = _choose_sheet(workbook, names, options)
    except BaseException as error:
        # A panic in the library's Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"the workbook cannot be read: {error}") from None
    width = len(header.headings)

    def pieces() -> Iterator[Piece]:
        rows = (row for row in _rows(sheet) if row.line >= header.data_line)
        while some := list(islice(rows, CELLS_IN_A_CHUNK // width)):
            yield Piece(partial(chunk_of_rows, some, width), some[-1].line, some[-1].line / (sheet.total_height + 1))

    notes = [f'The sheet is "{sheet.name}".', *header.notes]
    if others := [f'"{name}"' for name in names if name != sheet.name]:
        notes.append(f"Sheets left out: {listed(others)}. Choose one with --sheet.")
    choices = {"sheet": sheet.name, "header_line": header.header_line, "data_line": header.data_line}
    return Table(header.headings, pieces, header.preamble, choices, notes)


def _choose_sheet(workbook: CalamineWorkbook, names: list[str], options: FileOptions) -> tuple[CalamineSheet, Header]:
    """The longest sheet that holds a table: the others are mostly covers, notes and summaries."""
    if options.sheet is not None and options.sheet not in names:
        raise InputError(f'there is no sheet "{options.sheet}"; the workbook has {listed(names)}')
    best: tuple[CalamineSheet, Header] | None = None
    problem = InputError("the file is empty")
    for name in reversed(names if options.sheet is None else [options.sheet]):
        sheet = workbook.get_sheet_by_name(name)
        if sheet.height and (best is None or sheet.height >= best[0].height):
            try:
                best = sheet, find_header(list(islice(_rows(sheet), HEAD_ROWS)), options)
            except InputError as error:
                problem = error
    if best is None:
        raise problem
    return best


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    for line, values in enumerate(sheet.iter_rows(), 1):
        cells = list(map(_as_text, values))
        if any(map(str.strip, cells)):
            yield Row(line, cells)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return unmistakable(value)
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    if isinstance(value, timedelta):
        hours, rest = divmod(value, timedelta(hours=1))
        return f"{hours}{str(rest)[1:]}"
    return str(value)
