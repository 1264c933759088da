"""Tables whose times run along the header, turned into one row for each time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.times import DAY_US, MINUTE_US, SECOND_US
from monitor.sources.files import words
from monitor.sources.files.date_order import ORDERS
from monitor.sources.files.headings import plain_headings
from monitor.sources.files.options import FileOptions
from monitor.sources.files.table import Chunk, Heading, Piece, Table, as_text
from monitor.sources.files.time_text import NO_TIME, month_named, parse_times, parts_of
from monitor.sources.files.units import as_unit, is_unit

_FEWEST_SLOTS = 3
_TIME_WITHIN = re.compile(r"(\D*?)(\d.*?(?:\d|[ap]m|z))(\D*)", re.IGNORECASE)
_NUMBERED = re.compile(
    r"(?:h|he|hh|hr|hour|hour ending|stunde|slot|interval|period|d|day)?[ _]?(\d\d?\d?)(?: ?h| ?- ?\d\d?)?",
    re.IGNORECASE,
)
_HHMM_OR_HOUR = re.compile(r"([0-2]\d)([0-5]\d)|(\d\d?) ?([ap]m)", re.IGNORECASE)
# The finest part of the time that a column tells. The first four are places in words.CALENDAR_PARTS.
_YEAR, _MONTH, _DAY, _TIME, _BOTH = range(5)


def with_times_down(table: Table, head: Chunk, options: FileOptions) -> Table:
    """The table itself, unless its headings tell the part of the time that its rows do not."""
    slots, label = _written_slots(table.headings)
    is_written, numbered = bool(slots), _numbered(table.headings)
    if not (slots or numbered or any(month_named(heading.name) for heading in table.headings)):
        return table
    tells = {at: _finest_part(table, head, at) for at in range(len(table.headings)) if at not in (slots or numbered)}
    told = {part for part in tells.values() if part is not None}
    finest, heading = max(told, default=None), "time in the header"
    if is_written:
        are_dates = parts_of(next(iter(slots.values())))[0]
        slots = {} if told & {_DAY if are_dates else _TIME, _BOTH} else slots
    elif finest == _DAY:
        slots = _parts_of_a_day(numbered)
    elif finest == _MONTH and list(numbered.values()) == list(range(1, 32)):
        slots, heading = {column: str(day) for column, day in numbered.items()}, "day"
    elif finest == _YEAR:
        months = {at: month_named(own.name) for at, own in enumerate(table.headings)}
        slots, heading = {column: str(month) for column, month in months.items() if month}, "month"
    if len(slots) < _FEWEST_SLOTS or any(table.headings[at].text in (options.value_columns or ()) for at in slots):
        return table
    others = [column for column in range(len(table.headings)) if column not in slots]
    place = max((at + 1 for at, column in enumerate(others) if tells.get(column) is not None), default=len(others))
    named = table.headings[next(iter(slots))]
    value = plain_headings([f"value ({as_unit(label)})" if is_unit(label) else label or "value"])[0]
    headings = [table.headings[column] for column in others]
    headings.insert(place, Heading(heading, heading))
    headings.append(replace(value, unit=value.unit or named.unit))

    def pieces() -> Iterator[Piece]:
        for piece in table.pieces():
            yield replace(piece, parse=partial(_turned, piece, slots, others, place))

    note = (
        f'The times run along the header, from "{named.text}" on, so each cell below them is a sample. '
        "If they are sensors, name them with --value-columns."
    )
    implied = {"value_columns": (value.text,)}
    return replace(table, headings=headings, pieces=pieces, notes=[*table.notes, note], implied=implied)


def _finest_part(table: Table, head: Chunk, column: int) -> int | None:
    cells = as_text(head.columns[column].drop_null()[:50])
    dated, clocked = parts_of(cells[0].as_py()) if len(cells) else (False, False)
    if dated:
        walls = np.concatenate([times.wall_us for times in parse_times(cells, ORDERS)])
        return _BOTH if (walls[walls != NO_TIME] % DAY_US).any() else _DAY
    if clocked:
        return _TIME
    name, parts = table.headings[column].name, [*enumerate(words.CALENDAR_PARTS[:_BOTH]), (_DAY, words.DAY_OF_YEAR)]
    part = next((part for part, vocabulary in parts if words.is_only(name, vocabulary)), None)
    # In German, a column of days is headed "Tag".
    return part if part == _MONTH or (len(cells) and cells[0].as_py().strip().isdecimal()) else None


def _written_slots(headings: Sequence[Heading]) -> tuple[dict[int, str], str]:
    """The time that heads each such column, and what all their headings say besides, as in `kWh 00:30`."""
    found: dict[int, tuple[str, str]] = {}
    short = [_HHMM_OR_HOUR.fullmatch(heading.name) for heading in headings]
    fill_a_day = len(short) - short.count(None) in (24, 48, 96)
    for column, heading in enumerate(headings):
        if any(parts_of(heading.text)):
            found[column] = heading.text, ""
        elif (own := short[column]) and fill_a_day:
            found[column] = f"{own[1] or own[3]}:{own[2] or '00'}{own[4] or ''}", ""
        elif ":" in heading.text and (cut := _TIME_WITHIN.fullmatch(heading.text[:100])) and parts_of(cut[2])[1]:
            found[column] = cut[2], f"{cut[1]} {cut[3]}".strip(" _-")
    label, count = next(iter(Counter(label for _, label in found.values()).most_common(1)), ("", 0))
    times = {column: time for column, (time, own) in found.items() if own == label}
    if count < _FEWEST_SLOTS:
        return {}, ""
    if any(parts_of(time)[0] for time in times.values()):
        return times, label
    clock_us = parse_times(pa.array(times.values(), pa.string()), [None], dated=False)[0].wall_us
    if (clock_us == NO_TIME).any() or (fill_a_day and np.ptp(clock_us) < DAY_US // 2):  # 1001 is a sensor's number
        return {}, ""
    # The day's last slot may be headed 00:00, and a day may begin at 06:00.
    clock_us += DAY_US * np.cumsum(np.diff(clock_us, prepend=clock_us[0]) < -DAY_US // 2)
    return dict(zip(times, map(_as_clock, clock_us.tolist()), strict=True)), label


def _numbered(headings: Sequence[Heading]) -> dict[int, int]:
    return {at: int(found[1]) for at, heading in enumerate(headings) if (found := _NUMBERED.fullmatch(heading.name))}


def _parts_of_a_day(numbers: dict[int, int]) -> dict[int, str]:
    """A day's hours, half hours or quarters, counted from 0 or 1. Each counts as its start.

    Columns for a 25th hour, which only the day on which clocks go back has, are not among them.
    """
    first = min(numbers.values(), default=0)
    count = next((count for count in (24, 48, 96) if len(numbers) in (count, count * 25 // 24)), 0)
    if first > 1 or list(numbers.values()) != list(range(first, first + len(numbers))):
        return {}
    return {column: _as_clock(at * DAY_US // count) for at, column in enumerate(list(numbers)[:count])}


def _as_clock(time_us: int) -> str:
    return f"{time_us // MINUTE_US // 60:02}:{time_us // MINUTE_US % 60:02}:{time_us % MINUTE_US / SECOND_US:09.6f}"


def _turned(piece: Piece, slots: dict[int, str], others: Sequence[int], place: int) -> Chunk:
    chunk = piece.parse()
    count = len(chunk.lines)
    has_values = Chunk([chunk.columns[column] for column in slots], chunk.lines).filled_rows()
    row, slot = np.divmod(np.arange(count * len(slots)), len(slots))
    kept = has_values[row] | (slot == 0)  # a title stays one row
    row, slot = row[kept], slot[kept]
    columns = [chunk.columns[column].take(row) for column in others]
    columns.insert(place, pc.if_else(has_values[row], pa.array(slots.values(), pa.string()).take(slot), None))
    columns.append(pa.concat_arrays([as_text(chunk.columns[column]) for column in slots]).take(slot * count + row))
    return replace(chunk, columns=columns, lines=chunk.lines[row])
