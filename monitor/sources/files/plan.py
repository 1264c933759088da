"""What each column of a table is: time, name, unit, quality, value, or nothing."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.errors import InputError
from monitor.core.units import conversion
from monitor.sources.files import words
from monitor.sources.files.cells import Looks
from monitor.sources.files.key_columns import fill_merged, find_keys, holds_units, is_fixed_by, names_values
from monitor.sources.files.number_text import FLAG_WORDS, NumberStyle
from monitor.sources.files.options import NO_COLUMN, FileOptions, zone_name, zone_named
from monitor.sources.files.preview import ColumnPreview, preview_columns
from monitor.sources.files.quality_columns import Quality, judged_by, quality_in
from monitor.sources.files.remarks import listed
from monitor.sources.files.table import Chunk, Column, Table, as_text, encode
from monitor.sources.files.time_columns import find_timings
from monitor.sources.files.time_frame import settle_frame, settle_order
from monitor.sources.files.timing import SCALES, Timing
from monitor.sources.files.units import as_unit, is_unit

# A column of this many different texts and no number will never be a sensor's.
MOST_STATUS_WORDS = 10


@dataclass(frozen=True)
class ValueColumn:
    column: int
    name: str  # empty where the keys alone name the channel
    unit: str
    style: NumberStyle
    quality: Quality | None
    unit_column: int | None = None  # one that speaks of this column alone

    def cells(self, chunk: Chunk) -> Column:
        """Those in another unit than the column's are followed by it."""
        cells = chunk.columns[self.column]
        if self.unit_column is None:
            return cells
        codes, units = encode(chunk.columns[self.unit_column], as_unit)
        endings = pa.array(["" if unit in ("", self.unit) else f" {unit}" for unit in units], pa.string())
        return pc.binary_join_element_wise(as_text(cells), endings.take(codes), "")


@dataclass(frozen=True)
class Section:
    """Values that share a time. Most files have one section; some give each sensor its own time column."""

    timing: Timing
    values: tuple[ValueColumn, ...]


@dataclass(frozen=True)
class Key:
    column: int
    prefix: str  # makes a name of a bare number
    fills_down: bool


@dataclass(frozen=True)
class Plan:
    sections: tuple[Section, ...]
    keys: tuple[Key, ...]
    unit_column: int | None
    choices: dict[str, Any]  # fields of FileOptions
    labels_first: bool  # the first column is headed as the time, but the data leaves it empty

    @property
    def width(self) -> int:
        return max(len(section.values) for section in self.sections)


def make_plan(
    table: Table, head: Chunk, chunks: Callable[[], Iterator[Chunk]], options: FileOptions, notes: list[str]
) -> Plan:
    columns = preview_columns(table, head, options, notes)
    timing, other_timings = find_timings(table, head, columns, options)
    timings = _side_by_side([timing, *other_timings], columns, options)
    witness = next((t for t in other_timings if not t.is_relative and not t.read(head)[0].order_matters), None)
    for at, each in enumerate(timings):
        if each.columns:
            each = settle_order(each, witness, columns[each.columns[0]], head, chunks, options)
        timings[at] = settle_frame(each, table, head, columns, options, notes if at < 3 else [])
    timing = timings[0]

    roles = _Roles(table, columns, options, notes)
    roles.take([columns[at] for each in timings for at in each.all_columns])
    roles.leave_out([columns[at] for each in other_timings for at in each.all_columns], "as further times")
    roles.leave_out([columns[table.find(label)] for label in options.ignore_columns], "as asked")
    own_units = roles.own_units()
    unit_column = roles.unit_column()
    qualities = roles.qualities()
    keys = roles.keys(timing, head) if len(timings) == 1 else []
    values = roles.values(keys)
    quality_of = roles.quality_of(qualities, values)

    main = _main_column(values) if keys else None
    planned = [
        ValueColumn(
            column.position,
            "" if column is main else column.heading.name,
            column.style.suffix,
            column.style,
            quality_of.get(column.position),
            own_units.get(column.position),
        )
        for column in values
    ]
    sections = _sections(timings, columns, planned)
    marks = {column.style.decimal_marks for column in values} - {""}
    quality_columns = {quality.column for quality in quality_of.values()}
    choices = {
        "timezone": options.timezone or zone_name(zone_named(None)),
        "date_order": timing.order or options.date_order,
        "time_column": ("+".join(map(table.label, timing.all_columns)) or NO_COLUMN) if len(timings) == 1 else None,
        "time_format": timing.format if timing.format in SCALES else None,
        "channel_columns": tuple(table.label(key.position) for key in keys) or (NO_COLUMN,),
        "unit_column": table.label(unit_column.position) if unit_column else None,
        "quality_column": table.label(min(quality_columns))
        if len(quality_of) == len(values) and len(quality_columns) == 1
        else None,
        "decimal": marks.pop() if marks in ({"."}, {","}) else None,
    }
    prefixes = [
        f"{key.heading.name} " if key.is_whole and key.heading.text and not table.exact_text else "" for key in keys
    ]
    planned_keys = tuple(Key(key.position, prefix, key.fills_down) for key, prefix in zip(keys, prefixes, strict=True))
    labels_first = not columns[0].seen and words.names_time(columns[0].heading.name)
    return Plan(sections, planned_keys, unit_column.position if unit_column else None, choices, labels_first)


def _side_by_side(timings: Sequence[Timing], columns: Sequence[ColumnPreview], options: FileOptions) -> list[Timing]:
    """All the timings if the file repeats the pattern time, values, time, values; else only the best."""
    ordered = sorted(timings, key=lambda timing: timing.columns)
    if len(timings) < 2 or options.time_column or len({timing.format for timing in timings}) > 1:
        return [timings[0]]
    spacings = {second.columns[0] - first.columns[0] for first, second in pairwise(ordered)}
    followers = [max(timing.all_columns) + 1 for timing in ordered]
    if (len(spacings) == 1 or _are_tables(ordered, columns)) and all(
        at < len(columns) and columns[at].looks in (Looks.NUMBER, Looks.EMPTY) for at in followers
    ):
        return ordered
    return [timings[0]]


def _are_tables(timings: Sequence[Timing], columns: Sequence[ColumnPreview]) -> bool:
    """Whether each time column plainly begins a table: it has the same heading, or an empty column before it."""
    firsts = [min(timing.all_columns) for timing in timings]
    alike = len({columns[at].heading.text for at in firsts}) == 1
    return alike or all(not columns[at - 1].heading.text and not columns[at - 1].seen for at in firsts[1:])


def _sections(
    timings: Sequence[Timing], columns: Sequence[ColumnPreview], values: Sequence[ValueColumn]
) -> tuple[Section, ...]:
    starts = [timing.columns[0] for timing in timings[1:]]
    places = np.searchsorted(starts, [value.column for value in values]).tolist()
    groups = [[value for value, place in zip(values, places, strict=True) if place == at] for at in range(len(timings))]
    if len({len(group) for group in groups if group}) > 1 and not _are_tables(timings, columns):
        raise InputError("the file has several time columns with unlike columns between them; give --time-column")
    return tuple(Section(timing, tuple(group)) for timing, group in zip(timings, groups, strict=True) if group)


def _main_column(values: Sequence[ColumnPreview]) -> ColumnPreview | None:
    """The column of a long file that needs no name of its own."""
    numeric = [column for column in values if column.seen[Looks.NUMBER]] or values
    if len(numeric) == 1 and (names_values(numeric[0]) or not numeric[0].heading.text):
        return numeric[0]
    return next((c for c in values if names_values(c) and "state" not in words.words_of(c.heading.name)), None)


def _is_row_number(column: ColumnPreview) -> bool:
    name = column.heading.text
    named = (
        name in ("#", "№", "Unnamed: 0") or words.is_only(name, words.ROW_NUMBER) or (not name and column.position == 0)
    )
    if not (named or column.position == 0) or is_unit(column.heading.unit) or not column.is_whole:
        return False
    if len(column.numbers) == 1:
        return bool(name) and named
    numbers, steps = column.numbers, np.diff(column.numbers)
    by_ones = max((steps == 1).mean(), (steps == -1).mean())
    if name and not named:
        return bool(by_ones == 1 and numbers.min() in (0, 1) and len(numbers) >= 10)
    all_different = len(np.unique(numbers)) == len(numbers)
    in_order = (steps > 0).all() or (steps < 0).all()
    return bool(by_ones >= 0.8 or (all_different and ((name and in_order) or np.ptp(numbers) == len(numbers) - 1)))


def _holds_messages(column: ColumnPreview) -> bool:
    """Under such a heading, only plain numbers and words like "on" are readings."""
    if not words.is_only(column.heading.name, words.COMMENT | {"status"}):
        return False
    plain = [text.lower() in FLAG_WORDS or bool(re.fullmatch(r"[-+]?\d+([.,]\d+)?", text)) for text in column.texts]
    if words.mentions(column.heading.name, words.COMMENT):
        return not (plain and all(plain))
    return 2 * sum(plain) < len(plain)


class _Roles:
    """Hands out the columns that are not yet spoken for, and notes what becomes of them."""

    def __init__(self, table: Table, columns: list[ColumnPreview], options: FileOptions, notes: list[str]) -> None:
        self._table, self._columns, self._options, self._notes = table, columns, options, notes
        self._asked_values = self._asked(options.value_columns)
        self._free = [column for column in columns if column not in (self._asked_values or ())]

    def _asked(self, labels: Sequence[str] | str | None) -> list[ColumnPreview] | None:
        labels = [labels] if isinstance(labels, str) else labels
        if not labels:
            return None
        return list(
            dict.fromkeys(self._columns[self._table.find(label)] for label in labels if label.lower() != NO_COLUMN)
        )

    def take(self, columns: Sequence[ColumnPreview]) -> None:
        taken = set(columns)
        self._free = [column for column in self._free if column not in taken]

    def leave_out(self, columns: Sequence[ColumnPreview], why: str) -> None:
        if names := [f'"{column.heading.name}"' for column in columns if column in self._free]:
            self._notes.append(f"Columns left out {why}: {listed(names)}.")
        self.take(columns)

    def own_units(self) -> dict[int, int]:
        """In a table of several sensors, the unit column that follows each. The sensor takes its first unit."""
        found = {
            value: column
            for value, column in pairwise(self._columns)
            if value.looks is Looks.NUMBER
            and words.mentions(column.heading.name, words.UNIT)
            and column in self._free
            and (units := [unit for unit in map(as_unit, column.texts) if unit])
            and all(is_unit(unit) and conversion(unit, units[0]) for unit in units)
        }
        others = [column for column in self._free if column not in found.values()]
        may_be_long = any(column.looks is Looks.TEXT or names_values(column) for column in others) or len(others) < 2
        if self._options.unit_column or (len(found) == 1 and may_be_long and all(map(holds_units, found.values()))):
            return {}
        for value, column in found.items():
            unit = value.style.suffix or next(filter(None, map(as_unit, column.texts)))
            value.style = replace(value.style, suffix=unit)
            if other := [
                text for text in column.encoded[1] if as_unit(text) != unit and conversion(as_unit(text), unit)
            ]:
                self._notes.append(
                    f'In column "{value.heading.name}", values in {listed(other)} were converted to {unit}.'
                )
        self.take(list(found.values()))
        return {value.position: column.position for value, column in found.items()}

    def unit_column(self) -> ColumnPreview | None:
        found = self._asked(self._options.unit_column)
        if found is None:
            found = [column for column in self._free if holds_units(column)]
            found = found if len(found) == 1 else []
        self.take(found)
        return found[0] if found else None

    def qualities(self) -> dict[ColumnPreview, Quality]:
        asked = self._asked(self._options.quality_column)
        long = any(map(names_values, self._free)) and any(column.looks is Looks.TEXT for column in self._free)
        found = {
            column: quality
            for column in (self._free if asked is None else asked)
            if (quality := quality_in(column, self._options.good_quality, sure=bool(asked), long=long))
        }
        if asked is None:
            others = [column for column in self._columns if column not in found and column.looks is not Looks.TIME]
            found = {column: quality for column, quality in found.items() if judged_by(column, list(found), others)}
        self.take(list(found))
        return found

    def keys(self, timing: Timing, head: Chunk) -> list[ColumnPreview]:
        for column in self._free:
            fill_merged(column)
        keys = self._asked(self._options.channel_columns)
        if keys is None:
            time_us = timing.read(head)[0].wall_us if timing.columns else None
            keys = find_keys(self._free, time_us, has_values=bool(self._asked_values))
        if keys:
            self._notes.append(f"""Rows are told apart by {" and ".join(f'"{key.heading.name}"' for key in keys)}.""")
        self.take(keys)
        return keys

    def values(self, keys: Sequence[ColumnPreview]) -> list[ColumnPreview]:
        if self._asked_values:
            self.leave_out([column for column in self._free if column.seen], "as they are not among the value columns")
            return self._asked_values
        if sum(bool(column.seen[Looks.NUMBER]) for column in self._free) > 1:
            self.leave_out([column for column in self._free if _is_row_number(column)], "as row numbers")
        wordy = (c for c in self._free if c.seen and not c.seen[Looks.NUMBER] and not names_values(c))
        texts = [c for c in wordy if len(c.encoded[1]) > MOST_STATUS_WORDS and not len(c.numbers)]
        comments = list(filter(_holds_messages, self._free))
        self.leave_out(list(dict.fromkeys(texts + comments)), "as text")
        if keys and (main := _main_column(self._free)):
            fixed = [
                c
                for c in self._free
                if c is not main and not names_values(c) and (not len(c.numbers) or is_fixed_by(c, keys))
            ]
            self.leave_out(fixed, "as they only describe each channel")
        if not self._free:
            raise InputError("the file has no column of numbers beside its times and names")
        return self._free

    def quality_of(
        self, qualities: dict[ColumnPreview, Quality], values: Sequence[ColumnPreview]
    ) -> dict[int, Quality]:
        found: dict[int, Quality] = {}
        for at, (column, quality) in enumerate(qualities.items()):
            judged = values if self._options.quality_column else judged_by(column, list(qualities), values)
            found |= {value.position: quality for value in judged}
            if at < 3:
                good = [mark for mark in column.encoded[1] if mark and not quality.is_bad(mark)]
                meaning = f"{listed(good[:3])} counts" if good else "none of its first marks counts"
                self._notes.append(
                    f'Quality comes from "{column.heading.name}", where {meaning} as good (--good-quality).'
                )
        return found
