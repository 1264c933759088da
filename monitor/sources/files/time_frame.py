"""What a time column leaves open: its date order, its zone, and where elapsed times start."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, tzinfo

import numpy as np
import pyarrow as pa

from monitor.core.errors import InputError
from monitor.core.times import DAY_US, SECOND_US, from_us, iso, parse_duration_s, to_us
from monitor.sources.files import words
from monitor.sources.files.date_order import IN_WORDS, ORDERS, OrderVote, order_named_in
from monitor.sources.files.local_time import to_utc
from monitor.sources.files.options import FileOptions, zone_named
from monitor.sources.files.preview import ColumnPreview
from monitor.sources.files.table import Chunk, Row, Table
from monitor.sources.files.time_text import NO_TIME, Times, parse_times, parts_of
from monitor.sources.files.timing import SCALES, Timing

_ZONE_IN_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([-+])(\d\d?)(?::?(\d\d))?)?", re.IGNORECASE)
_START_LABELS = frozenset(["start", "started", "begin", "beginn", "startzeit", "trigger", "t"])


def settle_order(
    timing: Timing,
    witness: Timing | None,
    column: ColumnPreview,
    head: Chunk,
    chunks: Callable[[], Iterator[Chunk]],
    options: FileOptions,
) -> Timing:
    """A file whose dates leave the order open is read through once for that alone."""
    if timing.format != "text" or not timing.read(head)[0].order_matters:
        return timing
    if order := options.date_order or order_named_in(f"{column.heading.text} {column.heading.unit}"):
        return replace(timing, order=order)
    vote = OrderVote()
    for chunk in chunks():
        vote.add(timing.read(chunk, ORDERS), chunk.lines, witness.read(chunk)[0].wall_us if witness else None)
    return replace(timing, order=vote.decide(column.example()))


def settle_frame(timing: Timing, table: Table, head: Chunk, options: FileOptions, notes: list[str]) -> Timing:
    """The timing with its zone, start and period, and notes that tell them."""
    headings = " ".join(f"{table.headings[at].text} {table.headings[at].unit}" for at in timing.all_columns)
    timing = replace(timing, zone=_zone_in(headings) or zone_named(options.timezone))
    named = " and ".join(f'"{table.headings[column].name}"' for column in timing.all_columns)
    if timing.format == "rows":
        period_s = parse_duration_s(options.period) if options.period else _period_in(table.preamble) or 1.0
        if period_s > 366 * 86400:
            raise InputError("the period must be at most a year")
        timing = replace(timing, period_us=period_s * SECOND_US)
        advice = "" if options.period else " Give --period to change that."
        notes.append(f"There is no time column, so the rows were taken to be {period_s:g} s apart.{advice}")
    elif timing.format in SCALES:
        notes.append(f"Times come from {named}, read as {SCALES[timing.format][2]}.")
    else:
        notes.append(f"Times come from {named}{f', {IN_WORDS[timing.order]}' if timing.order else ''}.")
    if timing.is_relative:
        return _with_start(timing, table, head, options, notes)
    if not any(np.any(times.zoned) for times in timing.read(head)):
        notes.append(f"The times name no zone and were taken to be in {timing.zone}.")
    return timing


def _period_in(preamble: Sequence[Row]) -> float | None:
    """Seconds in metadata like `Interval: 10 s`."""
    for row in preamble:
        label, *value = re.split(r"(?=\d)", " ".join(row.cells), maxsplit=1)
        if value and words.mentions(label, words.INTERVAL):
            with suppress(InputError):
                return parse_duration_s(value[0])
    return None


def _zone_in(heading: str) -> tzinfo | None:
    found = _ZONE_IN_HEADING.search(heading)
    if found is None:
        return None
    return zone_named(f"{found[1]}{found[2]:0>2}:{found[3] or '00'}") if found[1] else UTC


def _with_start(timing: Timing, table: Table, head: Chunk, options: FileOptions, notes: list[str]) -> Timing:
    line = None
    if options.start:
        moment = datetime.fromisoformat(options.start)
    elif found := _start_in(table.preamble, options):
        line, times = found
        moment = from_us(times.wall_us[0]).replace(tzinfo=UTC if np.any(times.zoned) else None)
    else:
        notes.append("The file gives no date, so the times count from 1970-01-01 UTC. Give --start to change that.")
        return replace(timing, zone=UTC, is_dated=False)
    wall_us = to_us(moment.replace(tzinfo=UTC))
    start_us = to_us(moment) if moment.tzinfo else int(to_utc(np.array([wall_us]), timing.zone)[0][0])
    source = f", as line {line} says" if line else ""
    if timing.format == "clock":
        clock_us = timing.read(head)[0].wall_us
        if clock_us[clock_us != NO_TIME].min(initial=DAY_US) > SECOND_US:
            zone = moment.tzinfo or timing.zone
            notes.append(f"They are times of day in {zone}, beginning on {moment.date()}{source}.")
            return replace(timing, start_us=wall_us - wall_us % DAY_US, zone=zone)
    notes.append(f"They count from {iso(start_us)}{source}.")
    return replace(timing, start_us=start_us, stopwatch=True)


def _start_in(preamble: Sequence[Row], options: FileOptions) -> tuple[int, Times] | None:
    """The start among metadata like `Start: 2025-03-01 10:00`, or `Date` and `Time` on a line each."""
    dates: list[tuple[bool, int, str, bool]] = []
    clocks: list[tuple[bool, int, str, bool]] = []
    for row in preamble:
        text = " ".join(cell.strip() for cell in row.cells[:3] if cell.strip())
        label = re.match(r"\D*", text.replace("t0", "t"))
        said = label[0] if label else ""
        starts = words.mentions(said, _START_LABELS)
        if not (starts or words.is_only(said, words.TIME)):
            continue
        for value in (text.partition(said.rstrip())[2], " ".join(row.cells[1:2]), text.partition(": ")[2]):
            dated, clocked = parts_of(value := value.removeprefix("0 ").strip(" :="))
            if dated or clocked:
                (dates if dated else clocks).append((not starts, row.line, value, clocked))
                break
    if not dates:
        return None
    _, line, text, clocked = min(dates)
    cell = pa.array([text if clocked or not clocks else f"{text} {min(clocks)[2]}"])
    order = options.date_order
    if order is None:
        vote = OrderVote()
        vote.add(parse_times(cell, ORDERS), np.array([line]))
        order = vote.decide(f'line {line}: "{text}"')
    times = parse_times(cell, [order])[0]
    return (line, times) if times.wall_us[0] != NO_TIME else None
