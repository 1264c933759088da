"""Biaswatch's own export of samples, which is read back exactly, with nothing worked out."""

import re
from dataclasses import replace

import pyarrow as pa

from monitor.sources.files.table import Chunk, Table

COLUMNS = ("time", "channel", "value", "unit", "quality")
DIALECT = {"separator": ",", "header_line": 1, "data_line": 2}
_ROLES = {
    "time_column": "time",
    "channel_columns": ("channel",),
    "value_columns": ("value",),
    "unit_column": "unit",
    "quality_column": "quality",
    "good_quality": ("good",),
}
_TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z"
_CSV_START = re.compile(rf'{",".join(COLUMNS)}\n"{_TIME}",'.encode())

# Where the list separator is a semicolon, a spreadsheet starts a new cell there, and at a line end, quoted or not.
# Text that has such an apostrophe of its own gets a second, so that taking one away always restores it.
_CELL_START, _FORMULA = r"(^|[;\t\r\n])", r"(?=[\s\"']*[=+\-@＝＋－＠])"
_UNGUARDED, _GUARDED = re.compile(_CELL_START + _FORMULA), re.compile(f"{_CELL_START}'{_FORMULA}")


def as_plain_text(cell: str) -> str:
    """Puts an apostrophe before whatever a spreadsheet would run as a formula."""
    return _UNGUARDED.sub(r"\1'", cell)


def is_exported_csv(head: bytes) -> bool:
    return bool(_CSV_START.match(head))


def as_export(table: Table, head: Chunk) -> Table:
    """The table with the roles of its columns fixed, if its headings and its first time are those of an export."""
    if tuple(heading.text for heading in table.headings) != COLUMNS:
        return table
    if head.columns[0].type == pa.timestamp("us", "UTC"):
        return replace(table, implied=_ROLES, exact_text=str)
    if re.fullmatch(_TIME, str(head.columns[0][0])):
        return replace(table, implied=_ROLES, exact_text=lambda cell: _GUARDED.sub(r"\1", cell))
    return table
