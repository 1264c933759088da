"""Tables that stand below one another in a file, each under a title or a header of its own."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.core.arrays import Bools, Ints
from monitor.core.errors import InputError
from monitor.core.units import Conversion, conversion
from monitor.sources.files import words
from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.header import another_table, find_header
from monitor.sources.files.options import FileOptions
from monitor.sources.files.plan import Plan, Section
from monitor.sources.files.preamble import text_of
from monitor.sources.files.table import Chunk, Heading, Row, Table, encode
from monitor.sources.files.time_frame import restart_us
from monitor.sources.files.time_text import holds_date
from monitor.sources.files.units import clean

_MOST_LINES_BETWEEN = 100
_NAMING = words.DEVICE | words.CHANNEL


@dataclass(frozen=True)
class Part:
    """One of the tables. Those that only continue another, as pages do, are the same part."""

    title: str = ""  # empty for those that have the first table's
    headings: tuple[Heading, ...] = ()  # likewise
    conversions: tuple[tuple[int, Conversion], ...] = field(default=(), compare=False)  # by place among the values


@dataclass(frozen=True)
class Break:
    row: int  # of the chunk
    part: Part
    start_us: int | None  # where the times count from, if that is anew


class Stack:
    """Takes the chunks of one section in the file's order."""

    def __init__(self, table: Table, plan: Plan, section: Section, options: FileOptions) -> None:
        self._table, self._section, self._options = table, section, options
        values = [value for each in plan.sections for value in each.values]
        self._values = {value.column for value in values}
        # A later table may head its times and values otherwise, but not its names, units or quality.
        self._free = self._values | {at for each in plan.sections for at in each.timing.all_columns}
        self._fixed = {
            plan.unit_column,
            *(key.column for key in plan.keys),
            *(v.quality.column for v in values if v.quality),
        }
        self._anchor = (section.timing.columns or (0,))[0]
        header_line = table.choices.get("header_line") or np.inf
        self._first_titles = _titles([row for row in table.preamble if row.line < header_line])
        self._title_words = {_first_word(title) for title in self._first_titles}
        self._units = {("", heading.name): heading.unit for heading in table.headings}
        self._headings: dict[tuple[tuple[str, ...], ...], tuple[Heading, ...]] = {}
        self._waiting: list[Row] = []
        self._span_us: tuple[int, int] | None = None  # the times of the first row and of the last so far
        self._last_line = 0  # of data so far
        self._part, self._start_us = Part(), section.timing.start_us
        self.between: set[int] = set()  # the lines that lead up to the last chunk's headers
        self.first_title = ""  # once it is known to tell the first table from another

    def breaks(self, chunk: Chunk, is_data: Bools, time_us: Ints) -> Iterator[Break]:
        """The rows at which another part begins, or times start anew."""
        if "header_line" not in self._table.choices:
            return
        self.between = set()
        data = np.flatnonzero(is_data)
        marks = self._marks(chunk, np.flatnonzero(~is_data))
        # Each run of other rows is known by the place in `data` of the row after it.
        ends = np.unique(np.searchsorted(data, [*marks, *([0] if self._waiting else [])])).tolist()
        for at, end in enumerate(ends):
            first, last = data[end - 1] + 1 if end else 0, data[end] if end < len(data) else len(is_data)
            between = chunk.rows(range(max(first, last - _MOST_LINES_BETWEEN), last))
            rows = [*self._waiting, *(row for row in between if any(row.cells))][-_MOST_LINES_BETWEEN:]
            self._waiting = rows if end == len(data) else []
            if end < len(data):
                self._pass(chunk, time_us, data[:end])
                below = data[end : ends[at + 1] if at + 1 < len(ends) else None]
                if found := self._break(rows, chunk, below, time_us):
                    yield found
        self._pass(chunk, time_us, data)

    def _pass(self, chunk: Chunk, time_us: Ints, rows: Ints) -> None:
        if len(rows):
            self._last_line = int(chunk.lines[rows[-1]])
            self._span_us = self._span_us[0] if self._span_us else int(time_us[rows[0]]), int(time_us[rows[-1]])

    def _marks(self, chunk: Chunk, others: Ints) -> list[int]:
        """Among the rows that are no data: those that may be a header or a title, and the chunk's last."""
        if not len(others):
            return []
        marked = others == len(chunk.lines) - 1
        for column, fits in (
            (self._anchor, self._heads_time),
            (0, lambda text: _first_word(text) in self._title_words),
        ):
            codes, texts = encode(chunk.columns[column].take(others))
            marked |= np.array([fits(text) for text in texts])[codes]
        # Without these, blank lines would be looked at one by one.
        marked &= chunk.filled_rows()[others] | (others == len(chunk.lines) - 1)
        return list(others[marked])

    def _heads_time(self, text: str) -> bool:
        said = words.words_of(text[:100])
        ends_in_time = 0 < len(said) < 4 and said[-1] in words.TIME | words.PERIOD
        return clean(text) == self._table.headings[self._anchor].text or words.names_time(text) or ends_in_time

    def _is_header(self, row: Row, first_below: Row) -> bool:
        """A remark is no header: that has a word over each value below it, and one for the time."""
        own, said = self._table.headings[self._anchor].text, clean(row.cells[self._anchor])
        columns = [value.column for value in self._section.values]
        seen = {looks(row.cells[column]) for column in columns}
        if own and said == own:
            return Looks.TIME not in seen and seen != {Looks.EMPTY}
        filled = {looks(row.cells[column]) for column in columns if first_below.cells[column]}
        stands_apart = words.names_time(said) or not said or row.line > self._last_line + 1
        return filled == {Looks.TEXT} and stands_apart and self._heads_time(said)

    def _break(self, rows: Sequence[Row], chunk: Chunk, below: Ints, time_us: Ints) -> Break | None:
        first_below = chunk.rows(below[:1])[0]
        header = next((row for row in rows if self._is_header(row, first_below)), None)
        above = [row for row in rows if header is None or row.line < header.line]
        if header:
            self.between |= {row.line for row in rows if looks(row.cells[0]) is Looks.TEXT}
        timing, span_us = self._section.timing, (int(time_us[below[0]]), int(time_us[below[-1]]))
        start_us = restart_us(timing, above, self._options) if header and timing.is_relative else None
        runs_on = timing.format.startswith("elapsed") and self._span_us and span_us[0] > self._span_us[1]
        start_us = None if runs_on or start_us == self._start_us else start_us
        title = self._title(_titles(above), overlaps=start_us is None and _overlap(self._span_us, span_us))
        headings = self._read_header(rows, header, chunk, below) if header else self._part.headings
        part = self._in_known_units(title, headings) if header else replace(self._part, title=title)
        if (part, part.conversions, start_us) == (self._part, self._part.conversions, None):
            return None
        self._part, self._start_us = part, self._start_us if start_us is None else start_us
        return Break(int(below[0]), part, start_us)

    def _title(self, titles: list[str], *, overlaps: bool) -> str:
        """A new title is that of another machine if it says so, or if the times are those of the tables before."""
        new = [title for title in titles if title not in self._first_titles]
        gone = [title for title in self._first_titles if title not in titles]
        pairs = [(title, old) for title in new for old in gone if _form(title) == _form(old)]
        telling = [pair for pair in pairs if not _NAMING.isdisjoint(_form(pair[0]))]
        if telling or (overlaps and new and gone):
            title, old = (telling or pairs or [(new[-1], gone[-1])])[-1]
            self.first_title = self.first_title or _as_name(old)
            return _as_name(title)
        return "" if self.first_title in map(_as_name, titles) else self._part.title

    def _read_header(self, rows: Sequence[Row], header: Row, chunk: Chunk, below: Ints) -> tuple[Heading, ...]:
        # Lines of one cell, such as page numbers, have no bearing on the headings.
        key = tuple(tuple(row.cells) for row in rows if any(row.cells[1:]))
        if key not in self._headings:
            try:
                found = find_header([*rows, *chunk.rows(below[:5])], FileOptions(header_line=header.line))
            except InputError:
                raise another_table(header.line, "whose header is not understood") from None
            self._headings[key] = tuple(found.headings)
        headings, first = self._headings[key], self._table.headings
        for column, (new, old) in enumerate(zip(headings, first, strict=True)):
            differs = new.text and new.text.casefold() != old.text.casefold()
            is_new_time = words.names_time(new.name) and column in self._values
            if differs and (
                is_new_time
                or column in self._fixed
                or (column not in self._free and _holds_numbers(chunk, below, column))
            ):
                raise another_table(header.line, f'with "{new.text[:60]}" in place of "{old.text}"')
        if headings[self._anchor].unit not in ("", first[self._anchor].unit) and self._section.timing.is_relative:
            raise another_table(header.line, "whose times are in another unit")
        return tuple(old if _is_same(new, old) else new for new, old in zip(headings, first, strict=True))

    def _in_known_units(self, title: str, headings: tuple[Heading, ...]) -> Part:
        """A sensor keeps the unit that it first had."""
        settled, conversions = list(headings), []
        for place, value in enumerate(self._section.values):
            heading = headings[value.column]
            unit = self._units.setdefault((title, heading.name), heading.unit)
            if unit != heading.unit and (found := conversion(heading.unit, unit)):
                settled[value.column] = replace(heading, unit=unit)
                conversions.append((place, found))
        return Part(title, () if settled == list(self._table.headings) else tuple(settled), tuple(conversions))


def _is_same(new: Heading, old: Heading) -> bool:
    return new.text.casefold() == old.text.casefold() and new.unit in ("", old.unit)


def _holds_numbers(chunk: Chunk, rows: Ints, column: int) -> bool:
    return looks(str(chunk.columns[column][rows[0]].as_py() or "")) is Looks.NUMBER


def _titles(rows: Sequence[Row]) -> list[str]:
    texts = (clean(text_of(row)) for row in rows if sum(map(bool, row.cells)) <= 2)
    return [
        text
        for text in texts
        if words.words_of(text)
        and not (holds_date(text) or words.SUMMARY_ROW.match(text) or re.search(r"(?i)\d:\d\d|\b(page|seite) \d", text))
    ]


def _first_word(text: str) -> str:
    return "".join(words.words_of(text[:100])[:1])


def _form(title: str) -> list[str]:
    """What `Meter 1` and `Meter 2` share, or `Pump A` and `Pump B`, or `Site: North` and `Site: South`."""
    return [word for word in words.words_of(re.split("[:=]", title)[0]) if len(word) > 1]


def _as_name(title: str) -> str:
    """`Site: North` is North, but `Meter: 2` is Meter 2."""
    *label, value = (text.strip(' #[]"') for text in re.split("[:=]", title, maxsplit=1))
    return (value if words.words_of(value) else " ".join([*label, value]).strip())[:100]


def _overlap(first_us: tuple[int, int] | None, second_us: tuple[int, int]) -> bool:
    """Whether two spans share more than half of the shorter."""
    (a, b), (c, d) = sorted(first_us or (0, 0)), sorted(second_us)
    return 2 * (min(b, d) - max(a, c)) > min(b - a, d - c)
