"""CSV, TSV and logger text."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from monitor.core.errors import InputError
from monitor.sources.batch import Rejection
from monitor.sources.files import words
from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.encoding import TextBlock
from monitor.sources.files.header import HEAD_ROWS, another_table, find_header
from monitor.sources.files.line_repairs import find_repair
from monitor.sources.files.options import FileOptions
from monitor.sources.files.separator import BLANKS, CHARACTERS, IN_WORDS, detect_separator, split_rows
from monitor.sources.files.table import Chunk, Piece, Row, Table, chunk_of_rows


def text_table(blocks: Callable[[], Iterator[TextBlock]], head: TextBlock, options: FileOptions) -> Table:
    repair = find_repair(head)
    lines = repair(head).lines(HEAD_ROWS)
    separator = options.separator or detect_separator(lines)
    header = find_header(list(islice(split_rows(lines, 1, separator), HEAD_ROWS)), options, separator)
    width = len(header.headings)

    def pieces() -> Iterator[Piece]:
        for block in map(repair, blocks()):
            if block.first_line < header.data_line:
                data = block.data.split(b"\n", header.data_line - block.first_line)[-1]
                block = replace(block, data=data, first_line=header.data_line)
            if block.data:
                yield Piece(partial(_parse, block, separator, width), block.last_line, block.fraction_done)

    choices = {"separator": separator, "header_line": header.header_line, "data_line": header.data_line}
    notes = [f"Cells are separated by {IN_WORDS.get(separator, separator)}.", *header.notes]
    return Table(header.headings, pieces, header.preamble, choices, notes)


def _parse(block: TextBlock, separator: str, width: int) -> Chunk:
    if separator not in BLANKS:
        character = CHARACTERS.get(separator, separator)
        if chunk := _parse_regular(block, character, width) or _parse_padded(block, character, width):
            return chunk
    rows = list(split_rows(block.lines(), block.first_line, separator, width))
    rows = [row if len(row.cells) == width else _misfit(row, width, separator) for row in rows]
    cut_off = []
    if block.unfinished and len(rows) > 1 and 1 < len(rows[-1].cells) < width <= len(rows[-2].cells):
        cut_off.append(Rejection(rows[-1].line, "the file ends in the middle of this row; its last cell is left out"))
        rows[-1].cells.pop()
    if len(rows) * width > 50 * len(block.data) + 100_000:
        raise InputError(
            f"the rows from line {block.first_line} on are far shorter than the header; give --header-line"
        )
    # Between blanks an empty cell leaves no trace, so the cells after it would land in the wrong columns.
    chunk = chunk_of_rows(rows, width, short_rows_fit=separator not in BLANKS)
    return replace(chunk, rejected=[*chunk.rejected, *cut_off])


def _misfit(row: Row, width: int, separator: str) -> Row:
    """A row of words that was cut into too many cells, or too few between blanks, is one remark."""
    if separator not in BLANKS and not any(map(str.strip, row.cells[width:])):
        return row
    seen = Counter(map(looks, row.cells[:100]))
    if seen[Looks.TIME] or seen[Looks.NUMBER] > 1 or looks(row.cells[0]) is not Looks.TEXT:
        return row
    if separator not in BLANKS and not seen[Looks.NUMBER] and words.names_time(row.cells[0]):
        raise another_table(row.line, "with more columns")
    return Row(row.line, [" ".join(row.cells), *[""] * (width - 1)])


def _parse_padded(block: TextBlock, character: str, width: int) -> Chunk | None:
    """The quick way too, where some rows only leave off their last empty cells."""
    if b'"' in block.data or block.unfinished:
        return None
    data = np.frombuffer(re.sub(rb"(?m)^ +$", b"", block.data), np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    lacking = width - 1 - np.diff(np.searchsorted(np.flatnonzero(data == ord(character)), ends), prepend=0)
    if lacking.min() < 0 or lacking.sum() > 10 * len(data):
        return None
    padded = np.insert(data, ends.repeat(lacking), ord(character)).tobytes()
    chunk = _parse_regular(replace(block, data=padded), character, width)
    return chunk and replace(chunk, short_lines=chunk.lines[(lacking > 0) & chunk.filled_rows()].tolist())


def _parse_regular(block: TextBlock, character: str, width: int) -> Chunk | None:
    """The quick way, where each line is one full row."""
    if b'"' in block.data and f'{character} "'.encode() in block.data:  # Arrow takes such a quote for text
        return None
    names = [str(column) for column in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(block.data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block.data) + 1),
            csv.ParseOptions(delimiter=character, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != block.last_line - block.first_line + 1:
        return None
    columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
    return Chunk(columns, np.arange(block.first_line, block.last_line + 1))
