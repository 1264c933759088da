"""The first chunk of a table, from which the part that each column plays is decided."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError
from monitor.core.units import conversion
from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.number_text import NumberStyle, decimal_evidence, unit_suffix
from monitor.sources.files.numbers import NUMBER, parse_numbers
from monitor.sources.files.options import FileOptions
from monitor.sources.files.remarks import listed
from monitor.sources.files.table import Chunk, Column, Table, as_text, encode

_CELLS_LOOKED_AT = 20_000


def _spread(column: Column, count: int) -> list[str]:
    filled = column.drop_null()
    places = np.unique(np.linspace(0, len(filled) - 1, min(count, len(filled))).astype(np.int64))
    return [text.strip() for text in as_text(filled.take(places)).to_pylist()]


class ColumnPreview:
    def __init__(self, table: Table, chunk: Chunk, position: int) -> None:
        self.position = position
        self.heading = table.headings[position]
        self.cells = chunk.columns[position]
        self.lines = chunk.lines
        self.is_alone = len(chunk.columns) == 1
        self.texts = _spread(self.cells, max(12, min(200, _CELLS_LOOKED_AT // len(chunk.columns))))
        self.seen = Counter(map(looks, self.texts))
        del self.seen[Looks.EMPTY]
        self.looks = max(Looks, key=lambda kind: self.seen[kind]) if self.seen else Looks.EMPTY
        self.style = NumberStyle()
        self.fills_down = False

    @cached_property
    def numbers(self) -> Floats:
        """The cells that are numbers."""
        parsed = parse_numbers(self.cells, self.style)
        return parsed.values if parsed.kinds is None else parsed.values[parsed.kinds == NUMBER]

    @cached_property
    def is_whole(self) -> bool:
        return self.looks is Looks.NUMBER and len(self.numbers) > 0 and bool((self.numbers % 1 == 0).all())

    @cached_property
    def encoded(self) -> tuple[Ints, list[str]]:
        return encode(self.cells)

    def example(self, text: str | None = None) -> str:
        """A cell with its place, to begin a message."""
        text = text or next((text for text in self.texts if looks(text) is self.looks), "")
        line = self.lines[max(0, pc.index(pc.utf8_trim_whitespace(as_text(self.cells)), text).as_py())]
        return f'line {line}, column "{self.heading.name}": "{text[:60]}"'

    def marked_texts(self) -> list[str]:
        """Some cells with a comma and some with a point."""
        if not pa.types.is_string(self.cells.type) or not self.seen[Looks.NUMBER]:
            return []
        marked = (self.cells.filter(pc.match_substring(self.cells, mark)) for mark in ",.")
        return [text.removesuffix(unit_suffix(text)) for cells in marked for text in _spread(cells, len(self.texts))]


def preview_columns(table: Table, chunk: Chunk, options: FileOptions, notes: list[str]) -> list[ColumnPreview]:
    """Each column, with the style of its numbers settled."""
    columns = [ColumnPreview(table, chunk, position) for position in range(len(table.headings))]
    evidence = [decimal_evidence(column.marked_texts()) for column in columns]
    own_marks = ["." if points > commas else "," if commas else "" for points, commas, _ in evidence]
    file_marks = "".join(mark for mark in ".," if mark in own_marks)
    grouped = []
    for column, own_mark, (_, _, doubtful) in zip(columns, own_marks, evidence, strict=True):
        marks = options.decimal or own_mark or file_marks
        if doubtful and not marks:
            marks = _settle(column, doubtful, table.choices.get("separator"))
        elif not marks and table.choices.get("separator") == ";":  # semicolons are there to free the comma
            marks = ".,"
        if marks:
            grouped += [text for text in doubtful if not any(mark in text for mark in marks)][:1]
        column.style = NumberStyle(marks, _unit_of(column, notes), options.missing, not table.exact_text)
    if any(column.style.decimal_marks == "," for column in columns):
        notes.append("Numbers have a decimal comma.")
    if grouped and not options.decimal:
        notes.append(f"In numbers like {listed(grouped[:3])} the mark separates thousands; if not, give --decimal.")
    return columns


def _unit_of(column: ColumnPreview, notes: list[str]) -> str:
    """The heading's unit or the first cell's, if most cells can be converted to it; else that of most cells."""
    suffixes = Counter(map(unit_suffix, column.texts) if column.looks is Looks.NUMBER else ())
    unit = max(suffixes, key=suffixes.__getitem__, default="") or column.heading.unit
    unit = next(first for first in (column.heading.unit, *suffixes, unit) if conversion(unit, first))
    if converted := [own for own in suffixes if own != unit and conversion(own, unit)]:
        notes.append(f'In column "{column.heading.name}", values in {listed(converted)} were converted to {unit}.')
    return unit


def _settle(column: ColumnPreview, doubtful: Sequence[str], separator: str | None) -> str:
    """The decimal mark of a column like 1,234 or 1.234, in a file where no other number tells."""
    beside_hundreds = any(len(text) == 3 and text.isdecimal() for text in column.texts)
    if "." in doubtful[0]:
        if not (beside_hundreds and separator == ";"):
            return "."
    elif separator == ";" and not beside_hundreds:
        return ","
    elif separator != ";" and beside_hundreds:
        return "."
    raise InputError(
        f"{column.example(doubtful[0])} could have a decimal mark or a thousands separator; "
        "give --decimal . or --decimal ,"
    )
