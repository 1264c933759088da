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
from monitor.sources.files.date_order import ORDERS
from monitor.sources.files.headings import plain_headings
from monitor.sources.files.options import FileOptions
from monitor.sources.files.table import Chunk, Heading, Piece, Table, as_text
from monitor.sources.files.time_text import NO_TIME, parse_times, parts_of

_FEWEST_SLOTS = 3
_TIME_WITHIN = re.compile(r"(\D*?)(\d.*?(?:\d|[ap]m|z))(\D*)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?i)(?:h|he|hh|hr|hour|hour ending|stunde|slot|interval|period)?[ _]?(\d\d?)")


def with_times_down(table: Table, head: Chunk, options: FileOptions) -> Table:
    """The table itself, unless its headings are times."""
    slots, label = _written_slots(table.headings)
    slots = slots or _numbered_slots(table.headings)
    if not slots or _any_asked(table, slots, options.value_columns or ()):
        return table
    others = [column for column in range(len(table.headings)) if column not in slots]
    kinds = {column: _parts(head, column) for column in others}
    has_date, has_clock = (any(kind[part] for kind in kinds.values()) for part in (0, 1))
    slot_date = parts_of(next(iter(slots.values())))[0]
    is_numbered = not label and not any(":" in table.headings[column].text for column in slots) and not slot_date
    # The header must tell what the rows do not.
    if has_date if slot_date else has_clock or (is_numbered and not has_date):
        return table

    place = next((at + 1 for at, column in enumerate(others) if any(kinds[column])), len(others))
    named = table.headings[next(iter(slots))]
    value = plain_headings([label or "value"])[0]
    headings = [table.headings[column] for column in others]
    headings.insert(place, Heading(*["time in the header"] * 2))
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


def _any_asked(table: Table, slots: dict[int, str], labels: Sequence[str]) -> bool:
    return any(table.headings[column].text in labels for column in slots)


def _parts(head: Chunk, column: int) -> tuple[bool, bool]:
    """Whether a column tells dates, and whether it tells times of day."""
    cells = as_text(head.columns[column].drop_null()[:50])
    dated, clocked = parts_of(cells[0].as_py()) if len(cells) else (False, False)
    if dated and clocked:
        walls = np.concatenate([times.wall_us for times in parse_times(cells, ORDERS)])
        clocked = bool((walls[walls != NO_TIME] % DAY_US).any())
    return dated, clocked


def _written_slots(headings: Sequence[Heading]) -> tuple[dict[int, str], str]:
    """The time that heads each such column, and what all their headings say besides, as in `kWh 00:30`."""
    found: dict[int, tuple[str, str]] = {}
    for column, heading in enumerate(headings):
        if any(parts_of(heading.text)):
            found[column] = heading.text, ""
        elif ":" in heading.text and (cut := _TIME_WITHIN.fullmatch(heading.text[:100])) and parts_of(cut[2])[1]:
            found[column] = cut[2], f"{cut[1]} {cut[3]}".strip(" _-")
    label, count = next(iter(Counter(label for _, label in found.values()).most_common(1)), ("", 0))
    times = {column: time for column, (time, own) in found.items() if own == label}
    if count < _FEWEST_SLOTS:
        return {}, ""
    if any(parts_of(time)[0] for time in times.values()):
        return times, label
    clock_us = parse_times(pa.array(times.values(), pa.string()), [None], dated=False)[0].wall_us
    if (clock_us == NO_TIME).any():
        return {}, ""
    # The day's last slot may be headed 00:00, and a day may begin at 06:00.
    clock_us += DAY_US * np.cumsum(np.diff(clock_us, prepend=clock_us[0]) < -DAY_US // 2)
    return dict(zip(times, map(_as_clock, clock_us.tolist()), strict=True)), label


def _numbered_slots(headings: Sequence[Heading]) -> dict[int, str]:
    """A day's hours, half hours or quarters, counted from 0 or 1. Each counts as its start."""
    numbers = {at: int(found[1]) for at, heading in enumerate(headings) if (found := _NUMBERED.fullmatch(heading.name))}
    first = min(numbers.values(), default=0)
    if (
        len(numbers) not in (24, 48, 96)
        or first > 1
        or list(numbers.values()) != list(range(first, first + len(numbers)))
    ):
        return {}
    return {column: _as_clock((number - first) * DAY_US // len(numbers)) for column, number in numbers.items()}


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
