"""One pass over a table that turns its cells into rows in the spool, and keeps account of what it leaves out."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from monitor.core.arrays import Bools, Floats
from monitor.sources.batch import Rejection
from monitor.sources.files import words
from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.error_codes import likely_codes
from monitor.sources.files.number_text import unmistakable
from monitor.sources.files.numbers import DOUBTED, EMPTY, FLAG, NUMBER, TEXT, Kinds, parse_numbers
from monitor.sources.files.options import FileOptions
from monitor.sources.files.plan import Plan, Section
from monitor.sources.files.remarks import EXAMPLES, Occurrences, listed
from monitor.sources.files.series import NO_SERIES, SeriesBook
from monitor.sources.files.spool import Rows, Spool
from monitor.sources.files.stacked import Part, Stack
from monitor.sources.files.table import Chunk, Piece, Table, as_text
from monitor.sources.files.time_text import NO_TIME, Times
from monitor.sources.files.timeline import Timeline
from monitor.sources.files.units import clean

# Rows beyond this many are counted but not named one by one.
MOST_NAMED_ROWS = 100_000
_COLUMNS_CHECKED_FOR_CODES = 200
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
    codes: dict[int, list[float]]  # likely error codes, by column

    def cut(self, rows: slice) -> "_Parsed":
        times = self.times and Times(
            self.times.wall_us[rows], np.broadcast_to(self.times.zoned, len(self.values))[rows]
        )
        return replace(self, times=times, values=self.values[rows], kinds=self.kinds[rows])


def _parse(chunk: Chunk, section: Section, width: int) -> _Parsed:
    shape = len(chunk.lines), width
    values, kinds, codes = np.empty(shape), np.zeros(shape, np.uint8), {}
    values[:, len(section.values) :], kinds[:, len(section.values) :] = np.nan, EMPTY
    qualities = {value.quality for value in section.values if value.quality}
    doubted = {quality: quality.doubted(chunk.columns[quality.column]) for quality in qualities}
    for place, value in enumerate(section.values):
        numbers = parse_numbers(value.cells(chunk), value.style)
        values[:, place] = numbers.values
        if numbers.kinds is not None:
            kinds[:, place] = numbers.kinds
        if value.quality:
            kinds[doubted[value.quality], place] = DOUBTED
        if place < _COLUMNS_CHECKED_FOR_CODES:
            codes[value.column] = likely_codes(
                numbers.values[~doubted[value.quality]] if value.quality else numbers.values
            )
    return _Parsed(section.timing.read(chunk)[0] if section.timing.columns else None, values, kinds, codes)


class Scan:
    def __init__(self, table: Table, plan: Plan, spool: Spool, first_line: int, options: FileOptions) -> None:
        self._table, self._plan, self._spool, self._first_line = table, plan, spool, first_line
        self._timelines = [Timeline(section.timing) for section in plan.sections]
        self._stacks = [Stack(table, plan, section, options) for section in plan.sections]
        self._parts = [Part() for _ in plan.sections]
        self._codes: dict[str, dict[str, None]] = {}
        self._no_data = Occurrences("Left out as footers, totals or remarks: {lines}.")
        self._bad_rows = Occurrences("{count} row{s} rejected: {cases}.")
        self._short = Occurrences("Fewer cells than headings, so the last columns were taken to be empty: {lines}.")
        self._unsettled = Occurrences("Times that the clocks showed twice were taken as the first: {lines}.")
        self.book = SeriesBook(table, plan)
        self.rejected: list[Rejection] = []
        self.rows = 0
        self.has_breaks = False  # whether there are several tables
        self.last_line = 0
        self.is_dated = plan.sections[0].timing.is_dated

    @property
    def rejected_rows(self) -> int:
        return self._bad_rows.count

    @property
    def first_title(self) -> str:
        return self._stacks[0].first_title

    def run(self, pieces: Iterable[Piece], progress: Callable[[float], None]) -> None:
        for piece, (chunk, parsed) in in_parallel(self._parse, pieces):
            self._reject(chunk.rejected)
            if parsed:
                used = np.logical_or.reduce([self._add_tables(chunk, at, each) for at, each in enumerate(parsed)])
                self.rows += int(np.count_nonzero(used & (chunk.lines >= self._first_line)))
                if chunk.short_lines:
                    self._short.add_lines(np.intersect1d(chunk.short_lines, chunk.lines[used]).tolist())
            self.last_line = piece.last_line
            progress(piece.fraction_done)
        for timeline in self._timelines:
            if rows := timeline.release(self._unsettled):
                self._keep(rows)

    def notes(self) -> list[str]:
        kinds = self._no_data, self._bad_rows, self._short, self._unsettled
        codes = [
            f"{code} stands far from the other values of {listed(list(names))}; "
            f"if it means no reading, give --missing={code}."
            for code, names in list(self._codes.items())[:EXAMPLES]
        ]
        return [*(note for kind in kinds for note in kind.notes()), *codes]

    def _parse(self, piece: Piece) -> tuple[Chunk, list[_Parsed]]:
        chunk = piece.parse()
        return chunk, [_parse(chunk, section, self._plan.width) for section in self._plan.sections if len(chunk.lines)]

    def _reject(self, rejections: Iterable[Rejection]) -> None:
        new = [rejection for rejection in rejections if rejection.index >= self._first_line]
        self._bad_rows.add(
            len(new), ((r.index, f"{',' if r.reason.startswith('column') else ':'} {r.reason}") for r in new)
        )
        self.rejected += new[: MOST_NAMED_ROWS - len(self.rejected)]

    def _keep(self, rows: Rows) -> None:
        self._spool.add(rows if self._first_line <= 1 else rows.take(rows.line >= self._first_line))

    def _add_tables(self, chunk: Chunk, at: int, parsed: _Parsed) -> Bools:
        """Spool one section of a chunk, a table at a time, and tell which rows were of use."""
        for column, codes in parsed.codes.items():
            for code in codes:
                self._codes.setdefault(unmistakable(code), {})[f'"{self._table.headings[column].name}"'] = None
        if parsed.times is None:
            is_data, time_us = self._is_reading(chunk, parsed.kinds), chunk.lines
        else:
            is_data, time_us = parsed.times.wall_us != NO_TIME, parsed.times.wall_us
        used, done = [], 0
        for found in [*self._stacks[at].breaks(chunk, is_data, time_us), None]:
            if found is None and not done:
                return self._add(chunk, at, parsed, is_data)
            rows = slice(done, found.row if found else None)
            if len(lines := chunk.lines[rows]):
                stretch = Chunk([column[rows] for column in chunk.columns], lines)
                used.append(self._add(stretch, at, parsed.cut(rows), is_data[rows]))
            if found:
                done, self._parts[at], self.has_breaks = found.row, found.part, True
                if found.start_us is not None:
                    self._timelines[at].restart(found.start_us)
        return np.concatenate(used)

    def _is_reading(self, chunk: Chunk, kinds: Kinds) -> Bools:
        """In a table with no time to tell them by: the rows that are neither blank, nor totals, nor a header's."""
        filled = chunk.filled_rows() & ~chunk.labelled_rows(any_word=self._plan.labels_first)
        own = [heading.text for heading in self._table.headings]
        for place in np.flatnonzero((kinds == TEXT).all(axis=1)).tolist():
            cells = [clean(str(column[place].as_py() or "")) for column in chunk.columns]
            filled[place] &= cells != own
        return filled

    def _add(self, chunk: Chunk, at: int, parsed: _Parsed, timed: Bools) -> Bools:
        section, timeline = self._plan.sections[at], self._timelines[at]
        if parsed.times is None:
            series = self.book.identify(chunk, at, self._parts[at], timed, parsed.values)
            first_us, second_us = timeline.place(timeline.count_off(np.where(timed, series, NO_SERIES)))
        else:
            first_us, second_us = timeline.place(parsed.times)
            timed = (first_us != NO_TIME) & (first_us <= second_us)
            series = self.book.identify(chunk, at, self._parts[at], timed, parsed.values)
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
            if not has_number[at] and _is_uncut(labels[at]):
                rejections.append(Rejection(line, "the row's cells are separated unlike the table's"))
            elif (
                not (has_number[at] or _has_slipped([texts[at] for texts in time_texts]))
                or (not time_columns and not timed[row])
                or (heading.text and time_texts and time_texts[0][at] == heading.text)
                or any(line in stack.between for stack in self._stacks)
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
        self._no_data.add_lines(list(dict.fromkeys(remarks)))


def _texts(chunk: Chunk, column: int, rows: np.ndarray) -> list[str]:
    return [clean(text or "") for text in as_text(chunk.columns[column].take(rows)).to_pylist()]


def _has_slipped(time_texts: list[str]) -> bool:
    """Whether a value stands in the last column of a time, as in a later table with fewer such columns."""
    return len(time_texts) > 1 and looks(time_texts[0]) is Looks.TIME and looks(time_texts[-1]) is Looks.NUMBER


def _is_uncut(cell: str) -> bool:
    """Whether one cell holds a whole row of data."""
    seen = [looks(text) for text in re.split(r"[;,|]| (?=[-+]?[\d.]+(?: |$))", cell[:200])]
    return seen[0] is Looks.TIME and 2 * seen.count(Looks.NUMBER) >= max(2, len(seen) - 1)
