"""One pass over a table that turns its cells into rows in the spool, and keeps account of what it leaves out."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.arrays import Bools, Floats
from monitor.core.errors import InputError
from monitor.sources.batch import Rejection
from monitor.sources.files import words
from monitor.sources.files.numbers import DOUBTED, FLAG, NUMBER, TEXT, Kinds, parse_numbers
from monitor.sources.files.plan import Plan, Section
from monitor.sources.files.remarks import Occurrences
from monitor.sources.files.series import NO_SERIES, SeriesBook
from monitor.sources.files.spool import Rows, Spool
from monitor.sources.files.table import Chunk, Piece, Table, as_text
from monitor.sources.files.time_text import NO_TIME, Times
from monitor.sources.files.timeline import Timeline
from monitor.sources.files.units import clean

# Rows beyond this many are counted but not named one by one.
MOST_NAMED_ROWS = 100_000
_THREADS = min(4, os.cpu_count() or 1)

_Result = TypeVar("_Result")


def in_parallel(work: Callable[[Piece], _Result], pieces: Iterable[Piece]) -> Iterator[tuple[Piece, _Result]]:
    """In order, with only a few pieces in memory. Arrow releases the GIL."""
    with ThreadPoolExecutor(_THREADS, "file-reader") as pool:
        running: deque[tuple[Piece, Future[_Result]]] = deque()
        for piece in pieces:
            running.append((piece, pool.submit(work, piece)))
            if len(running) > _THREADS:
                done, future = running.popleft()
                yield done, future.result()
        yield from ((piece, future.result()) for piece, future in running)


@dataclass(frozen=True)
class _Parsed:
    times: Times | None
    values: Floats
    kinds: Kinds


def _parse(chunk: Chunk, section: Section) -> _Parsed:
    shape = len(chunk.lines), len(section.values)
    values, kinds = np.empty(shape), np.zeros(shape, np.uint8)
    qualities = {value.quality for value in section.values if value.quality}
    doubted = {quality: quality.doubted(chunk.columns[quality.column]) for quality in qualities}
    for place, value in enumerate(section.values):
        numbers = parse_numbers(chunk.columns[value.column], value.style)
        values[:, place] = numbers.values
        if numbers.kinds is not None:
            kinds[:, place] = numbers.kinds
        if value.quality:
            kinds[doubted[value.quality], place] = DOUBTED
    return _Parsed(section.timing.read(chunk)[0] if section.timing.columns else None, values, kinds)


class Scan:
    def __init__(self, table: Table, plan: Plan, spool: Spool, first_line: int) -> None:
        self._table, self._plan, self._spool, self._first_line = table, plan, spool, first_line
        self._timelines = [Timeline(section.timing) for section in plan.sections]
        self._no_data = Occurrences("Left out as footers, totals or remarks: {lines}.")
        self._bad_rows = Occurrences("{count} row{s} rejected: {cases}.")
        self._short = Occurrences("Fewer cells than headings, so the last columns were taken to be empty: {lines}.")
        self._unsettled = Occurrences("Times that the clocks showed twice were taken as the first: {lines}.")
        self.book = SeriesBook(table, plan)
        self.rejected: list[Rejection] = []
        self.rows = 0
        self.last_line = 0
        self.is_dated = plan.sections[0].timing.is_dated

    @property
    def rejected_rows(self) -> int:
        return self._bad_rows.count

    def run(self, pieces: Iterable[Piece], progress: Callable[[float], None]) -> None:
        for piece, (chunk, parsed) in in_parallel(self._parse, pieces):
            self._reject(chunk.rejected)
            self._short.add_lines(chunk.short_lines)
            if parsed:
                used = [self._add(chunk, section, each) for section, each in enumerate(parsed)]
                self.rows += int(np.count_nonzero(np.logical_or.reduce(used) & (chunk.lines >= self._first_line)))
            self.last_line = piece.last_line
            progress(piece.fraction_done)
        for timeline in self._timelines:
            if rows := timeline.release(self._unsettled):
                self._keep(rows)

    def notes(self) -> list[str]:
        return [note for kind in (self._no_data, self._bad_rows, self._short, self._unsettled) for note in kind.notes()]

    def _parse(self, piece: Piece) -> tuple[Chunk, list[_Parsed]]:
        chunk = piece.parse()
        return chunk, [_parse(chunk, section) for section in self._plan.sections if len(chunk.lines)]

    def _reject(self, rejections: Iterable[Rejection]) -> None:
        new = [rejection for rejection in rejections if rejection.index >= self._first_line]
        self._bad_rows.add(
            len(new), ((r.index, f"{',' if r.reason.startswith('column') else ':'} {r.reason}") for r in new)
        )
        self.rejected += new[: MOST_NAMED_ROWS - len(self.rejected)]

    def _keep(self, rows: Rows) -> None:
        self._spool.add(rows if self._first_line <= 1 else rows.take(rows.line >= self._first_line))

    def _add(self, chunk: Chunk, at: int, parsed: _Parsed) -> Bools:
        """Spool one section of a chunk, and tell which rows were of use."""
        section, timeline = self._plan.sections[at], self._timelines[at]
        if parsed.times is None:
            timed = _is_reading(chunk)
            series = self.book.identify(chunk, at, timed)
            first_us, second_us = timeline.place(timeline.count_off(np.where(timed, series, NO_SERIES)))
        else:
            first_us, second_us = timeline.place(parsed.times)
            timed = (first_us != NO_TIME) & (first_us <= second_us)
            series = self.book.identify(chunk, at, timed)
        used: Bools = timed & (series != NO_SERIES) & (first_us != NO_TIME)
        rows = Rows(first_us, chunk.lines, series, parsed.values, parsed.kinds)
        if parsed.kinds.any():
            for place in np.flatnonzero((parsed.kinds == TEXT).any(axis=0)).tolist():
                text = (parsed.kinds[:, place] == TEXT) & used
                cells = chunk.columns[section.values[place].column].filter(text)
                parsed.values[text, place] = self.book.number_texts(cells, place)
        if not used.all():
            self._account_for(chunk, section, rows, ~used, timed)
            rows, second_us = rows.take(used), second_us[used]
        self.book.count(rows)
        if (repeated := rows.time_us < second_us).any():
            timeline.hold(rows.take(repeated), second_us[repeated])
            rows = rows.take(~repeated)
        self._keep(rows)
        return used

    def _account_for(self, chunk: Chunk, section: Section, rows: Rows, unused: Bools, timed: Bools) -> None:
        """Tell footers and remarks from rows of data whose time or name is at fault."""
        places = np.flatnonzero(unused)
        time_columns = section.timing.all_columns
        labels, *time_texts = (_texts(chunk, column, places) for column in (0, *time_columns))
        has_number = np.count_nonzero(np.isin(rows.kinds[places], (NUMBER, FLAG)), axis=1)
        has_text = np.count_nonzero(rows.kinds[places] == TEXT, axis=1)
        heading = self._table.headings[time_columns[0] if time_columns else 0]
        rejections, remarks = [], []
        for at, (row, line) in enumerate(zip(places.tolist(), chunk.lines[places].tolist(), strict=True)):
            text = " ".join(texts[at] for texts in time_texts).strip()
            if heading.text and (time_texts or [labels])[0][at] == heading.text:
                self._check_repeated_header(chunk, row)
                remarks.append(line)
            elif (
                not has_number[at]
                or labels[at].startswith("#")
                or words.SUMMARY_ROW.match(labels[at])
                or words.SUMMARY_ROW.match(text)
            ):
                if text or has_text[at] or has_number[at] or (labels[at] and len(self._plan.sections) == 1):
                    remarks.append(line)
            elif timed[row] and rows.series[row] == NO_SERIES:
                rejections.append(Rejection(line, "the row names no channel"))
            else:
                never = f"never existed in {section.timing.zone}: the clocks went forward"
                problem = never if rows.time_us[row] != NO_TIME else "is not a time"
                said = f'"{text[:60]}" {problem}' if text else "the time is missing"
                rejections.append(Rejection(line, f'column "{heading.name}": {said}'))
        self._reject(rejections)
        self._no_data.add_lines(remarks)

    def _check_repeated_header(self, chunk: Chunk, row: int) -> None:
        for column, heading in zip(chunk.columns, self._table.headings, strict=True):
            text = clean(str(column[row].as_py() or ""))
            if text and heading.text and text.casefold() != heading.text.casefold() and not text[0].isdigit():
                raise InputError(
                    f'line {chunk.lines[row]} begins another table, with "{text[:60]}" in place of "{heading.text}"; '
                    f"split the file there, or read the second table with --header-line {chunk.lines[row]}"
                )


def _texts(chunk: Chunk, column: int, rows: np.ndarray) -> list[str]:
    return [clean(text or "") for text in as_text(chunk.columns[column].take(rows)).to_pylist()]


def _is_reading(chunk: Chunk) -> Bools:
    """In a table with no time to tell them by: the rows that are neither blank nor totals."""
    filled = chunk.filled_rows()
    if pa.types.is_string(chunk.columns[0].type):
        total = pc.match_substring_regex(chunk.columns[0], rf"(?i)^{words.SUMMARY_ROW.pattern}\W*$").fill_null(False)
        filled &= ~total.to_numpy(zero_copy_only=False)
    return filled
