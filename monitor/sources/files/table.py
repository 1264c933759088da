"""A file of any format, seen as headings above chunks of cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.arrays import Bools, Ints
from monitor.core.errors import InputError
from monitor.sources.batch import Rejection
from monitor.sources.files import words

MOST_COLUMNS = 20_000
CELLS_IN_A_CHUNK = 500_000

# An Arrow array: text in which an empty cell is null, or numbers, booleans or timestamps where the format has them.
Column = Any


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Chunk:
    columns: Sequence[Column]
    lines: Ints
    rejected: Sequence[Rejection] = ()
    short_lines: Sequence[int] = ()  # rows with fewer cells than the headings
    footer: Sequence[Row] = ()  # see `for_preview`

    def filled_rows(self) -> Bools:
        filled = np.zeros(len(self.lines), dtype=bool)
        for column in self.columns:
            filled |= column.is_valid().to_numpy(zero_copy_only=False)
        return filled

    def labelled_rows(self, *, any_word: bool) -> Bools:
        """The rows whose first cell is a word like "Total", or begins with any word."""
        if not pa.types.is_string(self.columns[0].type):
            return np.zeros(len(self.lines), dtype=bool)
        pattern = r"^\W*[A-Za-z]" if any_word else rf"(?i)^{words.SUMMARY_ROW.pattern}\W*$"
        return np.asarray(
            pc.match_substring_regex(self.columns[0], pattern).fill_null(False).to_numpy(zero_copy_only=False)
        )

    def take(self, rows: Bools) -> "Chunk":
        return self if rows.all() else Chunk([column.filter(rows) for column in self.columns], self.lines[rows])

    def rows(self, places: Sequence[int] | Ints) -> list[Row]:
        texts = [
            as_text(column.take(np.asarray(places, np.int64))).fill_null("").to_pylist() for column in self.columns
        ]
        return [Row(int(self.lines[at]), cells) for at, *cells in zip(places, *texts, strict=True)]

    def for_preview(self, *, labels_first: bool) -> "Chunk":
        """Without blank rows, totals and remarks, in which no cell begins with a number. The last become the footer.

        With `labels_first`, the first column holds words only in remarks and settings, unless it begins with one.
        """
        filled = self.filled_rows()
        remarks = filled.copy()
        for column in self.columns:
            if remarks.any():
                numeric = pc.match_substring_regex(
                    as_text(column.filter(remarks)), r"(?i)^\W*(\d|(true|false|on|off)$)"
                )
                remarks[remarks] = ~numeric.fill_null(False).to_numpy(zero_copy_only=False)
        labelled = self.labelled_rows(any_word=labels_first)
        if filled.any() and not labelled[filled.argmax()]:
            remarks |= labelled
        if (remarks == filled).all():
            return self.take(filled)
        return replace(self.take(filled & ~remarks), footer=self.rows(np.flatnonzero(remarks)[-10:]))


@dataclass(frozen=True)
class Piece:
    """A stretch of the file that any thread can turn into a chunk."""

    parse: Callable[[], Chunk]
    last_line: int
    fraction_done: float


@dataclass(frozen=True)
class Heading:
    text: str  # as the file has it; empty if it has none
    name: str  # without its unit, and unlike every other
    unit: str = ""


@dataclass(frozen=True)
class Table:
    headings: Sequence[Heading]
    pieces: Callable[[], Iterator[Piece]]
    preamble: Sequence[Row] = ()
    choices: dict[str, Any] = field(default_factory=dict)  # fields of FileOptions
    notes: Sequence[str] = ()
    implied: dict[str, Any] = field(default_factory=dict)  # fields of FileOptions that the kind of table settles
    exact_text: Callable[[str], str] | None = None  # in an export, gives the name or unit that a cell stands for

    def label(self, column: int) -> str:
        """What to call a column in a message or an option."""
        text = self.headings[column].text
        return text if text and sum(other.text == text for other in self.headings) == 1 else str(column + 1)

    def find(self, label: str) -> int:
        wanted = label.strip().casefold()
        if label in (texts := [heading.text for heading in self.headings]) and label:
            return texts.index(label)
        for attribute in ("text", "name"):
            for column, heading in enumerate(self.headings):
                if getattr(heading, attribute).casefold() == wanted:
                    return column
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(self.headings):
            return int(wanted) - 1
        known = ", ".join(f'"{self.label(column)}"' for column in range(min(len(self.headings), 20)))
        raise InputError(f'there is no column "{label}"; the file has {known}')


def check_width(width: int) -> int:
    if width > MOST_COLUMNS:
        raise InputError(f"the file has {width:,} columns; the limit is {MOST_COLUMNS:,}")
    return width


def chunk_of_rows(rows: Sequence[Row], width: int, *, short_rows_fit: bool = True) -> Chunk:
    """A row with too many cells is rejected: nothing tells which of them have slipped."""
    kept, rejected, short_lines = [], [], []
    for row in rows:
        count = len(row.cells)
        if (count > width and any(map(str.strip, row.cells[width:]))) or (count < width and not short_rows_fit):
            rejected.append(Rejection(row.line, f"the row has {count} cells where the table has {width}"))
            continue
        if count < width:
            short_lines.append(row.line)
        kept.append(row)
    cells = list(zip_longest(*(row.cells for row in kept)))[:width]
    columns = [pa.array([cell or None for cell in column], pa.string()) for column in cells]
    columns += [pa.nulls(len(kept), pa.string())] * (width - len(columns))
    return Chunk(columns, np.array([row.line for row in kept], dtype=np.int64), rejected, short_lines)


def as_text(column: Column) -> Column:
    return column if pa.types.is_string(column.type) else column.cast(pa.string())


def encode(column: Column, tidy: Callable[[str], str] = str.strip) -> tuple[Ints, list[str]]:
    """A column as positions in the list of its distinct texts, once those are tidied."""
    encoded = as_text(column).fill_null("").dictionary_encode()
    distinct: dict[str, int] = {}
    merged = [distinct.setdefault(tidy(text), len(distinct)) for text in encoded.dictionary.to_pylist()]
    return np.array(merged, dtype=np.int64)[encoded.indices.to_numpy()], list(distinct)
