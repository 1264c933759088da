"""What a time column leaves open: its date order, its zone, and where elapsed times start."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, tzinfo
from itertools import takewhile
from zoneinfo import ZoneInfo

import numpy as np

from monitor.core.errors import InputError
from monitor.core.times import DAY_US, SECOND_US, from_us, iso, parse_duration_s, to_us
from monitor.sources.files import words
from monitor.sources.files.cells import Looks
from monitor.sources.files.date_order import IN_WORDS, ORDERS, OrderVote, order_named_in
from monitor.sources.files.local_time import to_utc
from monitor.sources.files.options import FileOptions, zone_named
from monitor.sources.files.preamble import date_above, period_above, start_above, text_of, zone_above
from monitor.sources.files.preview import ColumnPreview
from monitor.sources.files.table import Chunk, Row, Table
from monitor.sources.files.time_text import NO_TIME, holds_date
from monitor.sources.files.timing import MAGNITUDES, SCALES, SERIALS, Timing
from monitor.sources.files.zones import zone_in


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


def settle_frame(
    timing: Timing, table: Table, head: Chunk, columns: Sequence[ColumnPreview], options: FileOptions, notes: list[str]
) -> Timing:
    """The timing with its zone, start and period, and notes that tell them."""
    zone, source = _find_zone(timing, table, head, zone_named(options.timezone), notes)
    timing = replace(timing, zone=zone)
    named = " and ".join(f'"{table.headings[column].name}"' for column in timing.all_columns)
    if timing.format == "rows":
        numeric = [column.position for column in columns if column.looks is Looks.NUMBER]
        period_s = parse_duration_s(options.period) if options.period else period_above(table.preamble, numeric) or 1.0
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
        timing = _with_start(timing, table, head, options, notes)
        if not timing.is_dated and options.time_column is None:
            _refuse_unread_dates(table, columns)
    elif source:
        notes.append(f"The times are in {zone}, {source}.")
    elif not np.any(timing.read(head)[0].zoned):
        notes.append(f"The times name no zone and were taken to be in {zone}.")
    return timing


def _find_zone(timing: Timing, table: Table, head: Chunk, site: tzinfo, notes: list[str]) -> tuple[tzinfo, str]:
    """The zone of the times that name none, and where the file says so. The nearer to the times, the more it counts."""
    cells = [str(head.columns[at][0].as_py() or "") for at in timing.all_columns]
    for cell in cells:
        if isinstance(zone := zone_in(cell) if "/" in cell else None, ZoneInfo):
            return zone, "as their cells say"
    if timing.zone_column is not None:
        return site, ""
    if timing.columns and not timing.is_relative and np.all(replace(timing, zone=site).read(head)[0].zoned):
        return site, ""
    for heading in (table.headings[at] for at in timing.all_columns):
        if zone := zone_in(heading.text, site) or zone_in(heading.unit, site):
            return zone, "as the heading says"
    found = zone_above([*table.preamble, *head.footer], " ".join(cells), site, notes)
    return (found[1], f"as line {found[0]} says") if found else (site, "")


def _refuse_unread_dates(table: Table, columns: Sequence[ColumnPreview]) -> None:
    """For a file that would be dated to 1970."""
    if row := date_above(table.preamble):
        raise InputError(
            f'line {row.line} holds a date ("{text_of(row)[:60]}"), but does not say that the rows start then; '
            "give their start with --start"
        )
    for at, column in enumerate(columns):
        if dating := _dating(columns[at : at + 6]):
            raise InputError(
                f"{column.example()} looks like a date or a part of one, but was not understood; give "
                f"--time-column {'+'.join(table.label(one.position) for one in dating)} if that tells the time, "
                "or else --time-column none with --start and --period"
            )


def _dating(columns: Sequence[ColumnPreview]) -> Sequence[ColumnPreview]:
    """The first few columns, if they look as though they tell the date."""
    first = columns[0]
    if 2 * sum(map(holds_date, first.texts)) > len(first.texts):
        return [first]
    if first.looks is not Looks.NUMBER or len(first.numbers) < 2:
        return []
    low, high, rises = first.numbers.min(), first.numbers.max(), bool((np.diff(first.numbers) >= 0).all())
    if rises and low < high and any(start <= low and high < end for _, start, end in MAGNITUDES):
        return [first]
    if rises and low < high and first.position == 0 and not first.heading.text and SERIALS[0] < low < high < SERIALS[1]:
        return [first]
    parts = list(takewhile(lambda one: one.is_whole and 0 <= one.numbers.min() <= one.numbers.max() <= 2400, columns))
    if (
        rises
        and 1970 < low <= high < 2100
        and len(parts) > 1
        and 1 <= parts[1].numbers.min() <= parts[1].numbers.max() <= 366
    ):
        return parts if parts[1].numbers.max() <= 12 else parts[:3]
    return [first] if words.is_only(first.heading.name, words.CALENDAR_PARTS[1] | words.DAY_OF_YEAR - {"year"}) else []


def _with_start(timing: Timing, table: Table, head: Chunk, options: FileOptions, notes: list[str]) -> Timing:
    found = _start(timing, table.preamble, options)
    if found is None:
        notes.append("The file gives no date, so the times count from 1970-01-01 UTC. Give --start to change that.")
        return replace(timing, zone=UTC, is_dated=False)
    moment, source = found
    if timing.format == "clock":
        clock_us = timing.read(head)[0].wall_us
        if clock_us[clock_us != NO_TIME].min(initial=DAY_US) > SECOND_US or moment.time() == time():
            timing = replace(timing, zone=moment.tzinfo or timing.zone)
            notes.append(f"They are times of day in {timing.zone}, beginning on {moment.date()}{source}.")
            return replace(timing, start_us=_origin_us(timing, moment))
    timing = replace(timing, stopwatch=True)
    notes.append(f"They count from {iso(_origin_us(timing, moment))}{source}.")
    return replace(timing, start_us=_origin_us(timing, moment))


def restart_us(timing: Timing, above: Sequence[Row], options: FileOptions) -> int | None:
    """The `start_us` of a later table, if the lines above it give one."""
    found = _start(timing, above, options) if timing.is_dated else None
    return _origin_us(timing, found[0]) if found else None


def _start(timing: Timing, above: Sequence[Row], options: FileOptions) -> tuple[datetime, str] | None:
    if options.start:
        return datetime.fromisoformat(options.start), ""
    if (found := start_above(above, options.date_order, timing.zone)) is None:
        return None
    line, times = found
    return from_us(times.wall_us[0]).replace(tzinfo=UTC if np.any(times.zoned) else None), f", as line {line} says"


def _origin_us(timing: Timing, moment: datetime) -> int:
    wall_us = to_us(moment.replace(tzinfo=UTC))
    if not timing.stopwatch:
        return wall_us - wall_us % DAY_US
    return to_us(moment) if moment.tzinfo else int(to_utc(np.array([wall_us]), timing.zone)[0][0])
